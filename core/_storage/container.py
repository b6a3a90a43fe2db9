"""The container of every saved summary and model, as `docs/format.md` describes it.

A file is a prefix, a header of JSON, a body with the bytes of the arrays, and a checksum.
"""

import json
import math
import os
import struct
import zlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any, TypeVar

import numpy as np

from .._kernels.jit import Array

MAGIC = b"TRIMSTRM"
VERSION = 3
_PREFIX = struct.Struct("<8sIQQ")  # magic, version, bytes of header, bytes of body
_CHECKSUM = struct.Struct("<I")
# No other type is read, so that a file cannot make an array of Python's objects.
_ARRAY_TYPES = ("<f8", "<i4", "|i1", "|u1")
# numpy's codes for the scalars that JSON can hold: booleans, integers, floats and text.
_JSON_SCALAR_CODES = "?bBhHiIlLqQefdU"
# The kinds of file, each with the function that an error recommends for it.
_OPENERS = {
    "model": "RobustKMeans.load",
    "detector": "OutlierDetector.load",
    "clustering": "Clustering.load",
    "summary": "Summary.from_bytes",
}
# What reading a document can raise when its keys, types or numbers are not as they should be.
_SIGNS_OF_DAMAGE = (
    ValueError,
    LookupError,
    TypeError,
    AttributeError,
    ArithmeticError,
    RecursionError,
)

Document = dict[str, Any]  # JSON values, and arrays
Saved = TypeVar("Saved")


def encode(kind: str, document: Document) -> bytes:
    """The bytes of a file of this kind."""
    header, arrays = _header_and_arrays({"kind": kind, **document})
    body_size = sum(array.nbytes for array in arrays)
    prefix = _PREFIX.pack(MAGIC, VERSION, len(header), body_size)
    # These are views of the arrays, so that the join below makes the only copy.
    body = [array.reshape(-1).data for array in arrays]
    parts: list[Any] = [prefix, header, *body]
    checksum = 0
    for part in parts:
        checksum = zlib.crc32(part, checksum)
    return b"".join([*parts, _CHECKSUM.pack(checksum)])


def _header_and_arrays(document: Document) -> tuple[bytes, list[Array]]:
    """The document as JSON with a description in place of each array, and those arrays in order."""
    arrays: list[Array] = []

    def describe(value: Any) -> Any:
        """`json` calls this for each value that it cannot write itself."""
        if isinstance(value, np.generic) and value.dtype.char in _JSON_SCALAR_CODES:
            return value.item()
        if not isinstance(value, np.ndarray):  # only the names of features can be of any type
            raise ValueError(
                f"cannot save the feature name {value!r}: use text, numbers or tuples of them"
            )
        offset = sum(earlier.nbytes for earlier in arrays)
        dtype = "<f8" if value.dtype.kind == "f" else value.dtype.newbyteorder("<")
        array = np.ascontiguousarray(value, dtype)
        arrays.append(array)
        return {"type": array.dtype.str, "shape": value.shape, "offset": offset}

    header = json.dumps(document, default=describe, separators=(",", ":"))
    return header.encode(), arrays


@contextmanager
def decoding(data: bytes, *kinds: str) -> Iterator[Document]:
    """The document in `data`, with its `version`. The file must be of one of these kinds.

    A fault that the enclosed code finds in the document is reported as damage to the file.
    """
    version, header, body = _sections(memoryview(data).cast("B"))
    with _as_damage():
        document = _document_from(header, body)
        kind = document["kind"]
        opener = _OPENERS[kind]
    if kind not in kinds:
        raise ValueError(f"this is a saved {kind}, not a {kinds[0]}; in Python, {opener} opens it")
    with _as_damage():
        yield {**document, "version": version}


def _sections(data: memoryview) -> tuple[int, memoryview, memoryview]:
    """The version, the header and the body of a file whose size and checksum are right."""
    _check_magic(bytes(data[: len(MAGIC)]))
    require(len(data) >= _PREFIX.size + _CHECKSUM.size, "the file is cut off")
    _, version, header_size, body_size = _PREFIX.unpack_from(data)
    check_version(version)

    header_end = _PREFIX.size + header_size
    body_end = header_end + body_size
    file_size = body_end + _CHECKSUM.size
    if len(data) != file_size:
        fault = "cut off or damaged" if len(data) < file_size else "damaged"
        raise ValueError(f"the file is {fault}: it has {len(data):,} bytes, not {file_size:,}")

    (saved_checksum,) = _CHECKSUM.unpack_from(data, body_end)
    intact = zlib.crc32(data[:body_end]) == saved_checksum
    require(intact and version > 0, "the file is damaged: its checksum does not match")
    return version, data[_PREFIX.size : header_end], data[header_end:body_end]


def _document_from(header: memoryview, body: memoryview) -> Any:
    """The header's JSON, with each description of an array replaced by the array.

    The arrays must lie back to back, so that together they take no more memory than the body.
    """
    start = 0  # of the next array in the body

    def revive(value: dict[str, Any]) -> Any:
        """`json` calls this for each object that it reads."""
        nonlocal start
        if "offset" not in value:
            return value
        well_formed = value["type"] in _ARRAY_TYPES and min(value["shape"]) >= 0
        require(well_formed, "an array is malformed")
        dtype = np.dtype(value["type"])
        end = start + math.prod(value["shape"]) * dtype.itemsize
        require(value["offset"] == start and end <= len(body), "an array has a false size")
        view = np.frombuffer(body[start:end], dtype).reshape(value["shape"])
        start = end
        # The copy is aligned and in this machine's byte order, and does not keep the file alive.
        return view.astype(dtype.newbyteorder("="))

    return json.loads(bytes(header), object_hook=revive)


@contextmanager
def _as_damage() -> Iterator[None]:
    try:
        yield
    except _SIGNS_OF_DAMAGE as error:
        raise ValueError(f"the file is damaged: {error}") from None


def read_saved(path: str | os.PathLike[str], decode: Callable[[bytes], Saved]) -> Saved:
    """What `decode` makes of a file. A `ValueError` gains the path."""
    with open(path, "rb") as stream:
        try:
            # A foreign file may be huge, so it is refused before the rest is read.
            start = stream.read(len(MAGIC))
            _check_magic(start)
            return decode(start + stream.read())
        except ValueError as error:
            raise ValueError(f"{os.fspath(path)}: {error}") from None


def versioned(document: Document) -> Document:
    """The form in which a pickle holds a document."""
    return {"version": VERSION, **document}


def check_version(version: int) -> None:
    fault = f"the file has format version {version}, newer than {VERSION}: upgrade trimstream"
    require(version <= VERSION, fault)


def _check_magic(start: bytes) -> None:
    """A file that ends within the magic passes, so that it is reported as cut off."""
    require(len(start) > 0, "not a trimstream file: it is empty")
    require(MAGIC.startswith(start[: len(MAGIC)]), "not a trimstream file")


def require(condition: Any, fault: str) -> None:
    if not condition:
        raise ValueError(fault)
