"""A summary's layers, to and from documents.

Kernels check no bounds, so whatever is read is checked here, even under a valid checksum.
"""

import numpy as np

from .._kernels.jit import Array
from .._kernels.rows import Coded, doubles, has_extremes
from .._rows.parameters import whole_number
from .._rows.values import MAX_VALUE
from .._solver.points import Points
from .._summary.layer import Layer
from .._summary.sample import N_TIERS, Sample
from .container import Document, require


def layer_document(layer: Layer) -> Document:
    rows, weights, tiers, whole = layer.sample
    sample = {"codes": rows.codes, "steps": rows.steps, "owners": rows.owners}
    sample |= {"weights": weights, "tiers": tiers}
    own = {"reaches": layer.reaches, "level": layer.level, "whole": whole}
    return {**layer.points._asdict(), **own, "sample": sample}


def layer_from(document: Document, width: int) -> Layer:
    points, sample = points_from(document, width), document["sample"]
    codes, owners = sample["codes"], sample["owners"]
    shape = len(owners), points.rows.shape[1]
    require(codes.dtype == np.int8 and codes.shape == shape, "a sample is malformed")
    steps, weights = (amounts(sample[name], len(owners)) for name in ("steps", "weights"))
    require(weights.all() and (steps <= MAX_VALUE).all(), "a sample is malformed")
    rows = Coded(codes, steps, indices(owners, np.int32, len(steps), points.size), points.rows)
    tiers = indices(sample["tiers"], np.uint8, len(steps), N_TIERS)
    return Layer(
        points,
        amounts(document["reaches"], points.size),
        Sample(rows, weights, tiers, bool(document["whole"])),
        whole_number("level", document["level"], 0),
    )


def points_from(document: Document, width: int) -> Points:
    rows, weights = weighted_rows(document, width)
    require(len(rows), "a layer is empty")
    return Points(doubles(rows), weights, amounts(document["spreads"], len(rows)))


def plain_rows(rows: Array, width: int) -> Array:
    require(rows.dtype.kind == "f" and rows.ndim == 2, "an array of rows is malformed")
    require(rows.shape[1] <= width, "rows are wider than the list of features")
    require(not has_extremes(rows, 2 * MAX_VALUE), "a value is not finite")
    return rows


def weighted_rows(document: Document, width: int) -> tuple[Array, Array]:
    rows = plain_rows(document["rows"], width)
    weights = amounts(document["weights"], len(rows))
    require(weights.all(), "a weight is 0")
    return rows, weights


def amounts(values: Array, length: int) -> Array:
    require(values.dtype == np.float64 and values.shape == (length,), "an array has a false size")
    require(((values >= 0) & (values < 1e290)).all(), "a weight or spread is out of range")
    return values


def indices(values: Array, dtype: type, length: int, beyond: int) -> Array:
    require(values.dtype == dtype and values.shape == (length,), "an array has a false size")
    require(((values >= 0) & (values < beyond)).all(), "an index is out of range")
    return values
