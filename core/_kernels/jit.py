"""The one set of options that every numba kernel is compiled with."""

import hashlib
from collections.abc import Callable
from contextlib import suppress
from ctypes import addressof, c_char
from functools import cache
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numba.core.caching import FunctionCache
from numpy.typing import NDArray

Array = NDArray[Any]
Function = TypeVar("Function", bound=Callable[..., Any])

# Full fast-math would compile away the comparisons that notice NaN and infinity.
_OPTIONS: dict[str, Any] = {
    "nogil": True,
    "fastmath": {"contract"},
    "error_model": "numpy",
    "no_cfunc_wrapper": True,
    "_nrt": False,
}


@cache
def _digest(own_file: str) -> str:
    """Of a file with kernels, and of this folder, which has all the helpers that they share."""
    paths = [Path(own_file), *sorted(Path(__file__).parent.glob("*.py"))]
    return hashlib.sha256(b"".join(path.read_bytes() for path in paths)).hexdigest()


class _Cache(FunctionCache):
    """numba's cache on disk, but keyed on every kernel's source, and never fatal."""

    def __init__(self, function: Any) -> None:
        super().__init__(function)
        # numba looks only at the date of a kernel's own file, and so misses a changed helper.
        self._cache_file._source_stamp = _digest(function.__code__.co_filename)  # noqa: SLF001

    def load_overload(self, signature: Any, context: Any) -> Any:
        try:
            return super().load_overload(signature, context)
        except Exception:  # damaged, or from another release
            with suppress(OSError):
                self.flush()
            return None

    def save_overload(self, signature: Any, data: Any) -> None:
        with suppress(Exception):  # a full disk, for one
            super().save_overload(signature, data)


def kernel(function: Function) -> Function:
    """Compile a serial kernel that releases the GIL, cached on disk where that is possible.

    Kernels allocate nothing, so they count no references, and compile in half the time.
    """
    compiled = numba.njit(**_OPTIONS)(function)
    with suppress(RuntimeError, OSError):  # no folder is writable, or there is no source
        compiled._cache = _Cache(function)  # noqa: SLF001
    return cast(Function, compiled)


def inner(function: Function) -> Function:
    """Compile a helper that only kernels call."""
    return cast(
        Function, numba.njit(**_OPTIONS, no_cpython_wrapper=True, forceinline=True)(function)
    )


def aligned(n_rows: int, width: int, dtype: Any) -> Array:
    """Zeros that start on a cache line, so that no set of lanes straddles two."""
    memory = np.zeros(n_rows * width + 16, dtype)
    start = -addressof(c_char.from_buffer(memory.data)) % 64 // memory.itemsize
    return memory[start : start + n_rows * width].reshape(n_rows, width)


def frozen(array: Array) -> Array:
    """A read-only, C-ordered view, so that one compiled kernel serves every caller's arrays."""
    view = np.ascontiguousarray(array).view()
    view.setflags(write=False)
    return view
