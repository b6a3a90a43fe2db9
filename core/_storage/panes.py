"""A summary's panes and their layers, to and from documents.

The keys and their order are part of the file format, so they are written out here and are not
taken from the fields of the classes.
"""

import numpy as np

from .._kernels.rows import doubles
from .._rows.features import Features
from .._rows.parameters import whole_number
from .._rows.values import MAX_VALUE
from .._solver.points import Points
from .._summary.cover import Cover
from .._summary.layer import Layer
from .._summary.sample import N_TIERS, Sample
from .._summary.stack import Stack
from .arrays import amounts, indices, learned_rows, rows_document, weighted_rows
from .container import Document, require


def pane_document(end: float, stack: Stack) -> Document:
    return {"end": end, "layers": [_layer_document(layer) for layer in stack]}


def _layer_document(layer: Layer) -> Document:
    if layer.level == 0 and layer.sample.whole:  # all else follows from its rows
        return {"rows": rows_document(layer.points.rows), "weights": layer.points.weights}
    return {
        "rows": rows_document(layer.points.rows),
        "weights": layer.points.weights,
        "spreads": layer.points.spreads,
        "reaches": layer.reaches,
        "level": layer.level,
        "units": layer.units,
        "sample": _sample_document(layer.sample),
        "cover": None if layer.cover is None else _cover_document(layer.cover),
    }


def _cover_document(cover: Cover) -> Document:
    return {"hubs": cover.hubs, "radii": cover.radii}


def _sample_document(sample: Sample) -> Document:
    return {
        "codes": rows_document(sample.codes),
        "steps": sample.steps,
        "owners": sample.owners,
        "weights": sample.weights,
        "tiers": sample.tiers,
        "whole": sample.whole,
    }


def stack_from(pane: Document, features: Features, exact_sample: bool) -> Stack:
    """A pane's layers. With `exact_sample`, their samples hold rows in place of one-byte codes."""
    return tuple(_layer_from(layer, features, exact_sample) for layer in pane["layers"])


def _layer_from(document: Document, features: Features, exact_sample: bool) -> Layer:
    if "sample" not in document:
        rows, weights = weighted_rows(document, features)
        require(len(rows) > 0, "a layer is empty")
        return Layer.of_raw(Points.raw(rows, weights), exact_sample)
    points = points_from(document, features)
    sample = _sample_from(document["sample"], points, features, exact_sample)
    reaches = amounts(document["reaches"], points.size)
    level = whole_number("level", document["level"], 0)
    units = document.get("units")
    if units is not None:
        require(not features.sparse, "sparse rows have no units")
        amounts(units, points.rows.shape[1])
    cover = None
    if document.get("cover") is not None:
        cover = _cover_from(document["cover"], points, features)
    return Layer(points, reaches, sample, level, units, cover)


def _cover_from(document: Document, representatives: Points, features: Features) -> Cover:
    require(not features.sparse, "sparse rows have no cover")
    hubs = learned_rows(document["hubs"], features)
    require(hubs.shape == representatives.rows.shape, "a cover is malformed")
    return Cover(doubles(hubs), amounts(document["radii"], representatives.size))


def points_from(document: Document, features: Features) -> Points:
    """The representatives of a layer."""
    rows, weights = weighted_rows(document, features)
    require(len(rows) > 0, "a layer is empty")
    spreads = amounts(document["spreads"], len(rows))
    return Points(doubles(rows), weights, spreads)


def _sample_from(
    document: Document, representatives: Points, features: Features, exact_sample: bool
) -> Sample:
    codes = document["codes"]
    if exact_sample:
        codes = learned_rows(codes, features)
    n_rows, width = codes.shape
    steps = amounts(document["steps"], n_rows)
    weights = amounts(document["weights"], n_rows)

    malformed = "a sample is malformed"
    require(width == representatives.rows.shape[1], malformed)
    require(exact_sample or codes.dtype == np.int8, malformed)
    require(weights.all(), malformed)
    require((steps <= MAX_VALUE).all(), malformed)

    owners = indices(document["owners"], np.int32, n_rows, stop=representatives.size)
    tiers = indices(document["tiers"], np.uint8, n_rows, stop=N_TIERS)
    return Sample(codes, steps, owners, weights, tiers, bool(document["whole"]))
