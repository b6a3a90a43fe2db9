"""The fast way in for a single row: it becomes the bytes of its doubles, with no loop in Python.

The bytes are checked as they are. A double's top byte has its sign and the high bits of its
exponent, which is enough to tell an ordinary value from NaN, infinity or a huge one. A row that
fails this check need not be bad: it takes the slow way, through `Features.entries`.
"""

import struct
import sys
from collections.abc import Callable, Mapping
from operator import itemgetter
from typing import Any

from .batch import Names
from .values import MAX_VALUE

Row = Mapping[Any, Any]
Packer = Callable[[Row], bytes | None]

DOUBLE_BYTES = 8

TOP_BYTES = slice(DOUBLE_BYTES - 1 if sys.byteorder == "little" else 0, None, DOUBLE_BYTES)
_WITHOUT_SIGN = 0x7F
_TOP_BYTE_OF_MAX_VALUE = struct.pack(">d", MAX_VALUE)[0]
# A table for `bytes.translate`. It turns the top byte of an ordinary value into an ASCII byte, and
# any other into one that is not, so that `bytes.isascii` checks a whole row. That check is
# written out where it is used, since a function would cost a call on every row.
ASCII_IF_ORDINARY = bytes(
    0x00 if (byte & _WITHOUT_SIGN) < _TOP_BYTE_OF_MAX_VALUE else 0xFF for byte in range(256)
)


def dict_packer(names: Names) -> Packer:
    """A function that packs a plain dict of just these features, in this order.

    It gives None for any other row, and for one with a value that is not an ordinary number.
    """
    width = len(names)
    pack = struct.Struct(f"{width}d").pack

    def few_values_of(x: Row) -> list[Any]:
        return [x[name] for name in names]

    # `itemgetter` gives a tuple only for two names or more.
    values_of = itemgetter(*names) if width > 1 else few_values_of

    def pack_dict(x: Row) -> bytes | None:
        if type(x) is not dict or len(x) != width:
            return None
        try:
            packed = pack(*values_of(x))
        except (KeyError, struct.error):
            return None
        if packed[TOP_BYTES].translate(ASCII_IF_ORDINARY).isascii():
            return packed
        return None

    return pack_dict


def pack_nothing(x: Row) -> None:
    """The packer for sparse features, whose rows all take the slow way."""
    return None
