"""What earlier format versions held, in today's form."""

import numpy as np

from .._kernels.distances import nearest
from .._kernels.rows import encoded
from .._rows.features import Features
from .._rows.parameters import whole_number
from .._solver.points import Points
from .._summary.layer import Layer
from .._summary.sample import N_TIERS, Sample
from .._summary.stack import Stack
from .arrays import amounts, indices, points_from, weighted_rows
from .container import Document


def stack_of_version_1(pane: Document, features: Features) -> Stack:
    """Its blocks of representatives become one layer, and its raw samples are coded around them."""
    blocks, parts = pane["blocks"], [points_from(block, features) for block in pane["blocks"]]
    if not blocks:
        return ()
    points = Points.join(parts, features.width)
    level = max(whole_number("level", block["level"], 0) for block in blocks)
    if not level:
        return (Layer.of_raw(points),)
    reaches = np.repeat([float(block["reach"]) for block in blocks], [part.size for part in parts])
    samples = [Points.raw(*weighted_rows(sample, features)) for sample in pane["samples"]]
    rows, weights, _ = Points.join(samples, features.width)
    tiers = np.concatenate([np.empty(0, np.uint8), *(part["tiers"] for part in pane["samples"])])
    owners = nearest(rows, points.rows)[0].astype(np.int32)
    coded = encoded(rows, np.arange(len(rows)), points.rows, owners)
    sample = Sample(*coded, owners, weights, indices(tiers, np.uint8, len(rows), N_TIERS), False)
    return (Layer(points, amounts(reaches, points.size), sample, level),)


def summary_in_version_2(old: Document) -> Document:
    """With the keys that version 1 lacked. Its panes are for `stack_of_version_1`."""
    added = {"sparse": False, "n_columns": 0, "depth": 0, "now": old["clock"], "seeds": None}
    return {**old, **added, "settings": {**old["settings"], "metric": "euclidean", "timed": False}}
