"""The one set of options that every numba kernel is compiled with."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]
Index = int | np.uint64  # an unsigned one spares numba its test for a negative index
Function = TypeVar("Function", bound=Callable[..., Any])

# Full fast-math would compile away the comparisons that notice NaN and infinity.
_OPTIONS: dict[str, Any] = {
    "nogil": True,
    "fastmath": {"contract"},
    "error_model": "numpy",
    "no_cfunc_wrapper": True,
}


def kernel(function: Function) -> Function:
    """Compile a serial kernel that releases the GIL, cached on disk where that is possible."""
    try:
        return cast(Function, numba.njit(cache=True, **_OPTIONS)(function))
    except RuntimeError:  # numba found no writable folder
        return cast(Function, numba.njit(**_OPTIONS)(function))


def inner(function: Function) -> Function:
    """Compile a helper that only kernels call. It allocates nothing, so it counts no references."""
    options = {**_OPTIONS, "no_cpython_wrapper": True, "forceinline": True, "_nrt": False}
    return cast(Function, numba.njit(**options)(function))


@kernel
def aligned(n_rows: int, width: int, dtype: Any) -> Array:
    """An empty matrix that starts on a cache line, so that no set of lanes straddles two."""
    memory = np.empty(n_rows * width + 16, dtype)
    start = -np.int64(memory.ctypes.data) % 64 // memory.itemsize
    return memory[start : start + n_rows * width].reshape(n_rows, width)


def frozen(array: Array) -> Array:
    """A read-only, C-ordered view, so that one compiled kernel serves every caller's arrays."""
    view = np.ascontiguousarray(array).view()
    view.flags.writeable = False
    return view
