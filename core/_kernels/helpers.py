"""How numba compiles the helpers that only kernels call.

numba optimises every function and turns it into machine code, and then does both again inside each
caller. A helper never runs by itself, so its own turn is skipped. That saves a quarter of the first
compile. If a later numba renames these methods, it only stops saving that.
"""

from typing import Any

from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Compiler


class _LibraryForLinking(JITCodeLibrary):
    def _optimize_final_module(self) -> None:
        """Each caller does that."""

    def _finalize_final_module(self) -> None:
        self._finalized = True
        self._get_module_for_linking()  # which keeps a copy for the callers
        for function in self._final_module.functions:
            if not function.is_declaration:
                function.linkage = "available_externally"  # so that it gets no machine code
        super()._finalize_final_module()


class HelperCompiler(Compiler):
    def compile_extra(self, function: Any) -> Any:
        codegen = self.state.targetctx.codegen()
        self.state.library = _LibraryForLinking(codegen, function.__qualname__)
        return super().compile_extra(function)
