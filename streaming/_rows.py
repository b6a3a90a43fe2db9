"""Single rows: dicts become packed doubles, in the order of the known features."""

from __future__ import annotations

import math
import re
import struct
import sys
from collections.abc import Hashable, Iterable, Mapping
from operator import itemgetter
from typing import Any

from trimstream.core._checks import MAX_VALUE, as_float, check_width, value_fault

Row = Mapping[Any, Any]
_TOP_BYTES = slice(7 if sys.byteorder == "little" else 0, None, 8)


def is_finite(packed: bytes) -> bool:
    """False for NaN, infinity and the very largest doubles, all known by their top byte."""
    top = packed[_TOP_BYTES]
    return 0x7F not in top and 0xFF not in top


class BadRowError(ValueError):
    """A row has a value or a weight that cannot be learned."""


class Packer:
    """Packs rows that have these features, some of them, or more."""

    def __init__(self, features: tuple[Hashable, ...]) -> None:
        self.features = features
        self._columns = {feature: column for column, feature in enumerate(features)}
        self._pack = struct.Struct(f"{len(features)}d").pack
        self._get = itemgetter(*features) if len(features) > 1 else self._get_each

    def __reduce__(self) -> tuple[Any, ...]:
        return Packer, (self.features,)

    def pack(self, x: Row) -> tuple[bytes, dict[Hashable, float] | None]:
        """The values of the known features, with 0 for absent ones, and any unknown features."""
        # The usual row is checked and packed without a loop in Python.
        if type(x) is dict and len(x) == len(self.features):
            try:
                if is_finite(packed := self._pack(*self._get(x))):
                    return packed, None
            except (KeyError, struct.error):
                pass
        return self._pack_carefully(x)

    def _get_each(self, x: Row) -> tuple[Any, ...]:
        return tuple(x[feature] for feature in self.features)

    def _pack_carefully(self, x: Row) -> tuple[bytes, dict[Hashable, float] | None]:
        if not hasattr(x, "items"):
            raise TypeError(f"a row must be a dict of features, not {type(x).__name__}")
        check_width(len(x))
        packed, unknown = bytearray(8 * len(self.features)), {}
        values = memoryview(packed).cast("d")
        for feature, given in x.items():
            value = as_float(given)
            if not math.isfinite(value):
                raise BadRowError(value_fault(feature, given))
            value = max(-MAX_VALUE, min(value, MAX_VALUE))
            if feature in self._columns:
                values[self._columns[feature]] = value
            else:
                unknown[feature] = value
        return bytes(packed), unknown or None


def naturally_sorted(features: Iterable[Hashable]) -> list[Hashable]:
    """An order that does not depend on a dict's own: "x2" comes before "x10"."""

    def key(feature: Hashable) -> tuple[Any, ...]:
        parts = re.split(r"([0-9]{1,18})", str(feature))
        return [int(part) if odd % 2 else part for odd, part in enumerate(parts)], repr(feature)

    return sorted(features, key=key)
