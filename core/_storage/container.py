"""The container of every saved summary and model, as `docs/format.md` describes it."""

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
VERSION = 2
_PREFIX = struct.Struct("<8sIQQ")  # magic, version, bytes of header, bytes of arrays
_CHECKSUM = struct.Struct("<I")
_TYPES = ("<f8", "<i4", "|i1", "|u1")
_OPENERS = {
    "model": "RobustKMeans.load",
    "detector": "OutlierDetector.load",
    "clustering": "Clustering.load",
    "summary": "Summary.from_bytes",
}

Document = dict[str, Any]  # JSON values, and arrays
Saved = TypeVar("Saved")


def encode(kind: str, document: Document) -> bytes:
    arrays: list[Array] = []

    def describe(value: Any) -> Any:
        if isinstance(value, np.generic) and value.dtype.char in "?bBhHiIlLqQefdU":
            return value.item()
        if not isinstance(value, np.ndarray):
            raise ValueError(
                f"cannot save the feature name {value!r}: use text, numbers or tuples of them"
            )
        offset = sum(array.nbytes for array in arrays)
        kind = "<f8" if value.dtype.kind == "f" else value.dtype.newbyteorder("<")
        arrays.append(np.ascontiguousarray(value, kind))
        return {"type": arrays[-1].dtype.str, "shape": value.shape, "offset": offset}

    header = json.dumps(
        {"kind": kind, **document}, default=describe, separators=(",", ":")
    ).encode()
    prefix = _PREFIX.pack(MAGIC, VERSION, len(header), sum(array.nbytes for array in arrays))
    parts: list[Any] = [prefix, header, *(array.reshape(-1).data for array in arrays)]
    checksum = 0
    for part in parts:
        checksum = zlib.crc32(part, checksum)
    return b"".join([*parts, _CHECKSUM.pack(checksum)])


@contextmanager
def decoding(data: bytes, *kinds: str) -> Iterator[Document]:
    """The document in `data`. A fault that the enclosed code finds in it is reported as damage."""
    version, header, body = _sections(memoryview(data).cast("B"))
    used = 0

    def revive(value: dict[str, Any]) -> Any:
        nonlocal used
        if "offset" not in value:
            return value
        require(value["type"] in _TYPES and min(value["shape"]) >= 0, "an array is malformed")
        size = math.prod(value["shape"]) * np.dtype(value["type"]).itemsize
        require(value["offset"] == used and used + size <= len(body), "an array has a false size")
        used += size
        array = np.frombuffer(body[used - size : used], value["type"]).reshape(value["shape"])
        return array.astype(array.dtype.newbyteorder("="))

    with _as_damage():
        document = json.loads(bytes(header), object_hook=revive)
        found = document["kind"]
        opener = _OPENERS[found]
    if found not in kinds:
        raise ValueError(f"this is a saved {found}, not a {kinds[0]}; in Python, {opener} opens it")
    with _as_damage():
        yield {**document, "version": version}


def versioned(document: Document) -> Document:
    """The form in which a pickle holds a document."""
    return {"version": VERSION, **document}


def read_saved(path: str | os.PathLike[str], decode: Callable[[bytes], Saved]) -> Saved:
    """A foreign file, which may be huge, is refused by its first bytes."""
    with open(path, "rb") as stream:
        try:
            _check_magic(start := stream.read(len(MAGIC)))
            return decode(start + stream.read())
        except ValueError as error:
            raise ValueError(f"{os.fspath(path)}: {error}") from None


def check_version(version: int) -> None:
    fault = f"the file has format version {version}, newer than {VERSION}: upgrade trimstream"
    require(version <= VERSION, fault)


def _check_magic(start: bytes) -> None:
    if not start or not MAGIC.startswith(start[: len(MAGIC)]):
        raise ValueError("not a trimstream file" + ("" if start else ": it is empty"))


def require(condition: Any, fault: str) -> None:
    if not condition:
        raise ValueError(fault)


def _sections(data: memoryview) -> tuple[int, memoryview, memoryview]:
    _check_magic(bytes(data[: len(MAGIC)]))
    require(len(data) >= _PREFIX.size + _CHECKSUM.size, "the file is cut off")
    _, version, header_size, body_size = _PREFIX.unpack_from(data)
    check_version(version)
    end = _PREFIX.size + header_size + body_size
    expected = end + _CHECKSUM.size
    if len(data) != expected:
        fault = "cut off or damaged" if len(data) < expected else "damaged"
        raise ValueError(f"the file is {fault}: it has {len(data):,} bytes, not {expected:,}")
    intact = (zlib.crc32(data[:end]),) == _CHECKSUM.unpack_from(data, end)
    require(intact and version > 0, "the file is damaged: its checksum does not match")
    return version, data[_PREFIX.size : end - body_size], data[end - body_size : end]


@contextmanager
def _as_damage() -> Iterator[None]:
    try:
        yield
    except (
        ValueError,
        LookupError,
        TypeError,
        AttributeError,
        ArithmeticError,
        RecursionError,
    ) as error:
        raise ValueError(f"the file is damaged: {error}") from None
