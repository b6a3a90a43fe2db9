"""What earlier format versions held, in the form of the current one."""

import numpy as np

from .._kernels.distances import nearest
from .._kernels.rows import encoded
from .._rows.features import Features
from .._rows.parameters import whole_number
from .._solver.points import Points
from .._summary.layer import Layer
from .._summary.sample import N_TIERS, Sample
from .._summary.stack import Stack
from .arrays import amounts, indices, weighted_rows
from .container import Document
from .panes import points_from


def summary_in_version_2(old: Document) -> Document:
    """With the keys that version 1 lacked. Its panes are left for `stack_of_version_1`."""
    return {
        **old,
        "sparse": False,
        "n_columns": 0,
        "depth": 0,
        "now": old["clock"],  # version 1 counted time only in rows
        "seeds": None,
        "settings": {**old["settings"], "metric": "euclidean", "timed": False},
    }


def summary_in_version_3(old: Document) -> Document:
    """Version 2 knew a detector by a metric of its own. Its layers do not say their units."""
    settings = old["settings"]
    is_a_detector = settings["metric"] == "standardised"
    added = {"auto_units": is_a_detector, "missing": None, "detector": is_a_detector}
    metric = "euclidean" if is_a_detector else settings["metric"]
    return {**old, "settings": {**settings, **added, "metric": metric}}


def stack_of_version_1(pane: Document, features: Features) -> Stack:
    """The pane's blocks of representatives, and its samples of raw rows, as one layer."""
    blocks = pane["blocks"]
    block_points = [points_from(block, features) for block in blocks]
    if not blocks:
        return ()
    points = Points.join(block_points, features.width)
    level = max(whole_number("level", block["level"], 0) for block in blocks)
    if level == 0:
        return (Layer.of_raw(points),)
    # A block had one reach, which holds for each of its representatives.
    block_reaches = [float(block["reach"]) for block in blocks]
    block_sizes = [part.size for part in block_points]
    reaches = np.repeat(block_reaches, block_sizes)
    sample = _coded_sample(pane["samples"], points, features)
    return (Layer(points, amounts(reaches, points.size), sample, level),)


def _coded_sample(samples: list[Document], representatives: Points, features: Features) -> Sample:
    """Samples of raw rows as one sample, with each row coded around its nearest representative."""
    parts = []
    for sample in samples:
        rows, weights = weighted_rows(sample, features)
        parts.append(Points.raw(rows, weights))
    sampled = Points.join(parts, features.width)

    no_tiers = np.empty(0, np.uint8)  # `concatenate` needs an array even if there is no sample
    tiers = np.concatenate([no_tiers, *(sample["tiers"] for sample in samples)])

    labels, _ = nearest(sampled.rows, representatives.rows)
    owners = labels.astype(np.int32)
    positions = np.arange(sampled.size)
    codes, steps = encoded(sampled.rows, positions, positions, representatives.rows, owners)
    tiers = indices(tiers, np.uint8, sampled.size, stop=N_TIERS)
    return Sample(codes, steps, owners, sampled.weights, tiers, whole=False)
