"""The elements of a `PCollection`, as single rows and as blocks of rows."""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from typing import Any

import apache_beam as beam
import numpy as np
import scipy.sparse

from trimstream.core._seam import Batch, Names, as_frame, check_width, mismatch, suggestion

# What elements must share to be clustered together: an array's width, or a table's columns.
# Dicts may have any keys, and their shape is None. So is that of any element under `features=`,
# which makes all elements alike.
Shape = int | frozenset[Hashable] | None


def checked_features(features: Sequence[Hashable] | None) -> Names | None:
    """A user's `features=` as a tuple. A bad one raises."""
    if features is None:
        return None
    if isinstance(features, str) or len(features) == 0 or len(set(features)) < len(features):
        raise ValueError(f"features must be a list of distinct names, not {features!r}")
    check_width(len(features))
    return tuple(features)


def is_pair(element: Any) -> bool:
    """Whether this can be a key and an element."""
    return isinstance(element, tuple | list) and len(element) == 2


def key_type(pairs: beam.PCollection) -> Any:
    """The hint on the keys, so that they keep their coder."""
    part_types: Sequence[Any] = getattr(pairs.element_type, "tuple_types", ())
    return part_types[0] if len(part_types) == 2 else Any


def count_rows(element: Any) -> int:
    """How many rows an element stands for, even if it cannot be parsed."""
    if isinstance(element, Batch):
        return element.size
    if isinstance(element, list | tuple) and element and isinstance(element[0], list | np.ndarray):
        return len(element)
    dimensions: Sequence[int] = getattr(element, "shape", ())
    return int(dimensions[0]) if len(dimensions) == 2 else 1


def parse(
    element: Any, features: Names | None = None, missing: str | None = None
) -> tuple[dict[Any, Any] | Batch, Shape]:
    """One row as a dict, or many as a batch, and the shape. The values are still unchecked.

    `features` picks among named columns, and names those of an array. An element that does not fit
    them, or that holds no rows of any kind, raises. `missing` is the user's option.
    """
    # The commonest kinds come first, and are told by their exact type, which is quickest.
    if type(element) is dict:
        if features is None:
            return element, None
        return _named_row(element, features)
    if type(element) is np.ndarray:
        if element.ndim == 1:
            return _positional_row(element.tolist(), features)
        return _block(element, features, missing)
    # A batch is a named tuple, and a named tuple is a tuple, so the order of these three matters.
    if isinstance(element, Batch):
        return _block(element, features, missing)
    if hasattr(element, "_asdict"):  # a named tuple or a `beam.Row`
        return _named_row(element._asdict(), features)
    if _is_flat_sequence(element):
        return _positional_row(element, features)
    if _is_dict_like(element):
        return _named_row(dict(element), features)
    return _block(element, features, missing)


def _is_flat_sequence(element: Any) -> bool:
    """Whether this is a list or a tuple of values, as opposed to one of rows."""
    if not isinstance(element, list | tuple):
        return False
    return not element or np.ndim(element[0]) == 0


def _is_dict_like(element: Any) -> bool:
    """Whether this is one row with keys, such as a pandas `Series`."""
    if as_frame(element) is not None or scipy.sparse.issparse(element):  # these may have keys too
        return False
    return hasattr(element, "keys")


def _named_row(row: dict[Any, Any], features: Names | None) -> tuple[dict[Any, Any], Shape]:
    """A row may lack some of the features, but one that has only other keys is a mistake."""
    if features is None:
        return row, None
    picked = {feature: row[feature] for feature in features if feature in row}
    if row and not picked:
        keys = list(row)
        raise ValueError(mismatch(features, keys) + suggestion(features, keys))
    return picked, None


def _positional_row(values: Sequence[Any], features: Names | None) -> tuple[dict[Any, Any], Shape]:
    _check_columns(len(values), features)
    if features is None:
        return dict(enumerate(values)), len(values)
    return dict(zip(features, values, strict=True)), None


def _block(element: Any, features: Names | None, missing: str | None) -> tuple[Batch, Shape]:
    frame = as_frame(element)
    is_array_like = isinstance(element, list | tuple) or hasattr(element, "shape")
    if frame is None and not is_array_like:
        raise ValueError(f"expected a row or a block of rows, not {type(element).__name__}")
    if features is not None:
        if frame is not None:
            features = _features_in(frame, features, missing)
            element = _picked_columns(frame, features)
        batch = Batch.of(element, missing)
        _check_columns(batch.width, features)
        return batch._replace(names=features), None
    batch = Batch.of(element, missing)
    if batch.open_ended:
        return batch, None
    _check_columns(batch.width, features)
    if frame is None:
        return batch, batch.width
    return batch, frozenset(batch.names)


def _features_in(frame: Any, features: Names, missing: str | None) -> Names:
    """The features that a table has. It needs them all, or just one if an absent one is a gap."""
    columns = set(frame.columns)
    present = tuple(feature for feature in features if feature in columns)
    n_needed = 1 if missing == "absent" else len(features)
    if len(present) < n_needed:
        raise ValueError(mismatch(features, frame.columns))
    return present


def _picked_columns(frame: Any, features: Names) -> Any:
    """A table of the user's own kind, with just these columns and in this order."""
    columns = tuple(frame.columns)
    # Columns are picked by position, since their names need not be strings.
    positions = [columns.index(feature) for feature in features]
    return frame[:, positions].to_native()


def _check_columns(width: int, features: Names | None) -> None:
    if width == 0:
        raise ValueError("the rows have no columns")
    if features is not None and width != len(features):
        raise ValueError(f"expected {len(features)} columns, got {width}")
