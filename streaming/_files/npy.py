"""NumPy's .npy files, whose rows are mapped into memory and so never read whole."""

import math
import os
import tempfile
from collections.abc import Hashable, Iterator, Sequence
from typing import Any, BinaryIO, NamedTuple

import numpy as np
import pyarrow as pa

from trimstream.core._seam import Array, check_width

from .options import Options
from .table import BLOCK_VALUES, Block, Span, Table

_COPIED_BYTES = 2**22  # at once, on the way to a file that can be mapped


class _Header(NamedTuple):
    shape: tuple[int, ...]
    fortran_order: bool
    dtype: np.dtype[Any]


class NpyTable(Table):
    """A 2-D array. `local_file` is the same content, if that can be mapped where it is."""

    unit = "row"

    def __init__(self, content: BinaryIO, local_file: BinaryIO | None, options: Options) -> None:
        super().__init__(options)
        self._content = content
        self._local_file = local_file
        self._header = _read_header(content)
        self._n_rows, width = self._header.shape
        self._row_bytes = width * self._header.dtype.itemsize
        if content.seekable():
            self._data_start = content.tell()
            _check_size(content.seek(0, os.SEEK_END) - self._data_start, self._header)
        self.is_empty = self._n_rows * width == 0
        self.names = list(range(width))
        self.numeric = list(self.names)
        self.schema = pa.schema({"row": pa.int64()})  # A row is written back as its position.

    def spans(self, file_size: int, span_size: int) -> Sequence[Span | None]:
        rows_lie_together = self._content.seekable() and not self._header.fortran_order
        if self._local_file is None and not rows_lie_together:
            return [None]  # Each part would have to copy it all.
        step = max(1, self._n_rows * span_size // file_size)
        starts = range(0, self._n_rows, step)
        return [Span(start, min(start + step, self._n_rows)) for start in starts]

    def blocks(
        self, columns: Sequence[Hashable], *, cells: bool = False, span: Span | None = None
    ) -> Iterator[Block]:
        if self.is_empty:
            return  # There are no bytes to map.
        if span is None:
            span = Span(0, self._n_rows)
        mapped = self._mapped(span)
        step = BLOCK_VALUES // len(columns)
        # A slice picks all the columns without a copy.
        picked: Any = slice(None) if list(columns) == self.names else columns
        for start in range(0, len(mapped), step):
            rows = np.asarray(mapped[start : start + step])
            positions = span.start + start + np.arange(len(rows))
            yield Block(
                rows[:, picked],
                tuple(columns),
                lines=positions + 1,
                cells=pa.table({"row": positions}),
                array=rows,
                takes_gaps=self.takes_gaps,
            )

    def _mapped(self, span: Span) -> Array:
        """The span's rows, where they are or else in a temporary file."""
        if self._local_file is not None:
            return _map(self._local_file, self._data_start, self._header)[span.start : span.stop]
        n_rows = span.stop - span.start
        header = self._header._replace(shape=(n_rows, len(self.names)))
        n_left: float = math.inf  # A decompressor finds some damage only at the very end.
        if self._content.seekable():
            self._content.seek(self._data_start + span.start * self._row_bytes)
            n_left = n_rows * self._row_bytes
        with tempfile.TemporaryFile() as copy:
            while data := self._content.read(int(min(n_left, _COPIED_BYTES))):
                copy.write(data)
                n_left -= len(data)
            _check_size(copy.tell(), header)
            copy.flush()
            return _map(copy, 0, header)


def _read_header(content: BinaryIO) -> _Header:
    """It leaves the stream at the first byte of the array."""
    version = np.lib.format.read_magic(content)
    try:
        if version == (1, 0):
            header = _Header(*np.lib.format.read_array_header_1_0(content))
        else:
            header = _Header(*np.lib.format.read_array_header_2_0(content))
    except Exception as error:  # NumPy lets its parser's own errors through.
        raise ValueError(f"has a damaged header: {error}") from None
    shape, _, dtype = header
    if len(shape) != 2 or dtype.kind not in "fiub" or min(shape) < 0:
        raise ValueError(f"holds {dtype} of shape {shape}, not a 2-D array of numbers")
    check_width(shape[1])
    return header


def _check_size(n_bytes: int, header: _Header) -> None:
    if n_bytes < math.prod(header.shape) * header.dtype.itemsize:
        raise ValueError("is cut off")


def _map(file: BinaryIO, offset: int, header: _Header) -> Array:
    if header.fortran_order:
        return np.memmap(file, header.dtype, "r", offset, header.shape, order="F")
    return np.memmap(file, header.dtype, "r", offset, header.shape)
