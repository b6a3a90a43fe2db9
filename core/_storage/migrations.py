"""What earlier format versions held, in today's form."""

import numpy as np

from .._kernels.distances import nearest
from .._kernels.rows import Coded
from .._rows.parameters import whole_number
from .._solver.points import Points
from .._summary.layer import Layer
from .._summary.sample import N_TIERS, Sample
from .._summary.stack import Stack
from .container import Document
from .layers import amounts, indices, points_from, weighted_rows


def stack_of_version_1(pane: Document, width: int) -> Stack:
    """Its blocks of representatives become one layer, and its raw samples are coded around them."""
    blocks, parts = pane["blocks"], [points_from(block, width) for block in pane["blocks"]]
    if not blocks:
        return ()
    points = Points.join(parts, width)
    level = max(whole_number("level", block["level"], 0) for block in blocks)
    if not level:
        return (Layer.of_raw(points),)
    reaches = np.repeat([float(block["reach"]) for block in blocks], [part.size for part in parts])
    samples = [Points.raw(*weighted_rows(sample, width)) for sample in pane["samples"]]
    rows, weights, _ = Points.join(samples, width)
    tiers = np.concatenate([np.empty(0, np.uint8), *(part["tiers"] for part in pane["samples"])])
    coded = Coded.of(rows, np.arange(len(rows)), points.rows, nearest(rows, points.rows)[0])
    sample = Sample(coded, weights, indices(tiers, np.uint8, len(rows), N_TIERS), False)
    return (Layer(points, amounts(reaches, points.size), sample, level),)
