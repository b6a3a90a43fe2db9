"""A summary's layers, to and from documents.

Kernels check no bounds, so whatever is read is checked here, even under a valid checksum.
"""

from typing import Any

import numpy as np

from .._kernels.forms import Matrix
from .._kernels.jit import Array
from .._kernels.rows import doubles, has_extremes
from .._kernels.sparse import Sparse
from .._rows.features import Features
from .._rows.parameters import whole_number
from .._rows.values import MAX_VALUE
from .._solver.points import Points
from .._summary.layer import Layer
from .._summary.sample import N_TIERS, Sample
from .container import Document, require


def layer_document(layer: Layer) -> Document:
    points = {**layer.points._asdict(), "rows": rows_document(layer.points.rows)}
    sample = {**layer.sample._asdict(), "codes": rows_document(layer.sample.codes)}
    return {**points, "reaches": layer.reaches, "level": layer.level, "sample": sample}


def rows_document(rows: Matrix) -> Any:
    if not isinstance(rows, Sparse):
        return rows
    lengths, columns = np.diff(rows.csr.indptr).astype(np.int32), rows.columns.astype(np.int32)
    return {"values": rows.values, "columns": columns, "lengths": lengths, "width": rows.shape[1]}


def layer_from(document: Document, features: Features, exact: bool) -> Layer:
    points, saved = points_from(document, features), document["sample"]
    codes = plain_rows(saved["codes"], features) if exact else saved["codes"]
    size, width = codes.shape
    steps, weights = (amounts(saved[name], size) for name in ("steps", "weights"))
    fitting = width == points.rows.shape[1] and (exact or codes.dtype == np.int8)
    require(fitting and weights.all() and (steps <= MAX_VALUE).all(), "a sample is malformed")
    owners = indices(saved["owners"], np.int32, size, points.size)
    tiers = indices(saved["tiers"], np.uint8, size, N_TIERS)
    sample = Sample(codes, steps, owners, weights, tiers, bool(saved["whole"]))
    reaches = amounts(document["reaches"], points.size)
    return Layer(points, reaches, sample, whole_number("level", document["level"], 0))


def points_from(document: Document, features: Features) -> Points:
    rows, weights = weighted_rows(document, features)
    require(len(rows), "a layer is empty")
    return Points(doubles(rows), weights, amounts(document["spreads"], len(rows)))


def plain_rows(rows: Any, features: Features, limit: float = 2 * MAX_VALUE) -> Matrix:
    if features.sparse:
        rows = _sparse_rows(rows, whole_number("width", rows["width"], 0, features.width))
    else:
        require(rows.dtype.kind == "f" and rows.ndim == 2, "an array of rows is malformed")
        require(rows.shape[1] <= features.width, "rows are wider than the list of features")
    wild = has_extremes(rows.values if features.sparse else rows, limit)
    require(not wild, "a value is not finite")
    return rows


def _sparse_rows(document: Document, width: int) -> Sparse:
    values, lengths = document["values"], document["lengths"]
    starts = np.append(0, indices(lengths, np.int32, len(lengths), width + 1).cumsum())
    require(values.dtype == np.float64 and values.shape == (starts[-1],), "rows are malformed")
    columns = indices(document["columns"], np.int32, len(values), width)
    return Sparse.of_parts(values, columns, starts, width)


def weighted_rows(document: Document, features: Features) -> tuple[Matrix, Array]:
    rows = plain_rows(document["rows"], features)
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
