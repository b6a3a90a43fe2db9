"""numba's compiler, without the work that kernels do not need, which is a quarter of its time.

If a later numba renames the methods that are replaced here, it only stops saving that time.
"""

import gc
from typing import Any

from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Compiler


class _HelperLibrary(JITCodeLibrary):
    """A helper never runs by itself. It is optimised, and gets machine code, inside each caller."""

    def _optimize_final_module(self) -> None:
        pass

    def _finalize_final_module(self) -> None:
        self._finalized = True
        self._get_module_for_linking()  # which keeps a copy for the callers
        for function in self._final_module.functions:
            if not function.is_declaration:
                function.linkage = "available_externally"  # so that it gets no machine code
        super()._finalize_final_module()


class KernelCompiler(Compiler):
    def compile_extra(self, function: Any) -> Any:
        # Compiling makes so many objects that the collector would search the heap again and again.
        was_collecting = gc.isenabled()
        gc.disable()
        try:
            return super().compile_extra(function)
        finally:
            if was_collecting:
                gc.enable()


class HelperCompiler(KernelCompiler):
    def compile_extra(self, function: Any) -> Any:
        self.state.library = _HelperLibrary(self.state.targetctx.codegen(), function.__qualname__)
        return super().compile_extra(function)
