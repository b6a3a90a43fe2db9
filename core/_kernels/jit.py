"""The one set of options that every numba kernel is compiled with."""

import hashlib
from collections.abc import Callable
from contextlib import suppress
from ctypes import addressof, c_char
from functools import cache, cached_property
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numba.core import config
from numba.core.caching import FunctionCache
from numba.core.compiler import Compiler
from numpy.typing import NDArray

try:
    from .compilers import HelperCompiler, KernelCompiler, PlainCompiler
except Exception:  # a later numba has moved a private part; its own compiler is only slower
    HelperCompiler = KernelCompiler = PlainCompiler = Compiler  # type: ignore[misc]

Array = NDArray[Any]
Function = TypeVar("Function", bound=Callable[..., Any])

_OPTIONS: dict[str, Any] = {
    "nogil": True,
    # Full fast-math would compile away the comparisons that notice NaN and infinity.
    "fastmath": {"contract"},
    "error_model": "numpy",  # a division by zero gives infinity or NaN, and needs no test
    "no_cfunc_wrapper": True,  # nothing calls a kernel through a C pointer
    "_nrt": False,  # no allocation, and no counting of references
    "no_rewrites": True,  # they are for array expressions, and take time to find none
    "pipeline_class": KernelCompiler,
}
_HELPER_OPTIONS = {**_OPTIONS, "no_cpython_wrapper": True, "pipeline_class": HelperCompiler}

_CACHE_LINE = 64  # bytes
_SPARE_VALUES = 16  # a cache line of singles, which are the smallest values that `aligned` serves


@cache
def _digest(folder: Path) -> str:
    """A hash of a folder with kernels, and of this one, which has the helpers that all share."""
    paths = sorted({*folder.glob("*.py"), *Path(__file__).parent.glob("*.py")})
    source = b"".join(path.read_bytes() for path in paths)
    return hashlib.sha256(source).hexdigest()


class _Cache(FunctionCache):
    """numba's cache on disk, but keyed on every kernel's source, and never fatal."""

    def __init__(self, function: Any) -> None:
        super().__init__(function)
        # numba looks only at the date of a kernel's own file, and so misses a changed helper.
        folder = Path(function.__code__.co_filename).parent
        self._cache_file._source_stamp = _digest(folder)  # noqa: SLF001

    def _index_key(self, signature: Any, codegen: Any) -> Any:
        """numba compiles in the numbers that a file imports, and any bounds checks, unnoticed."""
        names = self._py_func.__globals__
        numbers = {name: value for name, value in names.items() if isinstance(value, int | float)}
        return super()._index_key(signature, codegen), repr(numbers), bool(config.BOUNDSCHECK)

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
    return _cached(function, _OPTIONS)


def plain_kernel(function: Function) -> Function:
    """A kernel whose loops LLVM neither unrolls nor vectorises, which halves its work.

    It suits one whose loops are short, or branch, or already work on lanes.
    """
    return _cached(function, {**_OPTIONS, "pipeline_class": PlainCompiler})


def atomic_kernel(function: Function) -> Function:
    """A short kernel that keeps the GIL. No two run at once, so they can share an array."""
    return _cached(function, {**_OPTIONS, "nogil": False})


class Direct:
    """Calls a kernel without looking at the types of its arguments, which is half of a short call.

    So they must always have the types of the `examples`. It is compiled at its first call.
    """

    def __init__(self, compiled: Any, *examples: Any) -> None:
        self._compiled = compiled
        self._examples = examples

    @cached_property
    def call(self) -> Any:
        return self._compiled.compile(tuple(map(numba.typeof, self._examples)))


def _cached(function: Function, options: dict[str, Any]) -> Function:
    compiled = numba.njit(**options)(function)
    with suppress(RuntimeError, OSError):  # no folder is writable, or there is no source
        compiled._cache = _Cache(function)  # noqa: SLF001
    return cast(Function, compiled)


def inner(function: Function) -> Function:
    """Compile a helper that only kernels call."""
    compiled = numba.njit(**_HELPER_OPTIONS, forceinline=True)(function)
    return cast(Function, compiled)


def helper(function: Function) -> Function:
    """As `inner`, for one that is called from several places. Inlining would compile it in each."""
    compiled = numba.njit(**_HELPER_OPTIONS)(function)
    return cast(Function, compiled)


def aligned(n_rows: int, width: int, dtype: Any) -> Array:
    """Zeros that start on a cache line, so that no set of lanes straddles two."""
    size = n_rows * width
    memory = np.zeros(size + _SPARE_VALUES, dtype)
    address = addressof(c_char.from_buffer(memory.data))
    bytes_to_skip = -address % _CACHE_LINE
    start = bytes_to_skip // memory.itemsize
    return memory[start : start + size].reshape(n_rows, width)


def frozen(array: Array) -> Array:
    """A read-only, C-ordered view, so that one compiled kernel serves every caller's arrays."""
    view = np.ascontiguousarray(array).view()
    view.setflags(write=False)
    return view
