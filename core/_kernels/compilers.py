"""numba's compiler, without the work that kernels do not need, which is a third of its time.

Nothing here touches other code that numba compiles. It does lean on numba's private parts, so
wherever it fails, numba's own compiler takes over, and only the saving is lost.
"""

import gc
import operator
from typing import Any, ClassVar

from llvmlite import binding
from numba.core import config, typed_passes, typing, untyped_passes
from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Compiler, Flags
from numba.core.compiler_machinery import register_pass

from .lowering import BriefLower, is_fixed_pick

_NEEDLESS_PASSES = (
    untyped_passes.InlineClosureLikes,  # kernels define no functions
    typed_passes.IRLegalization,  # it marks where to release references, and kernels count none
)
_LIGHTEST_LEVEL = 1  # of LLVM's optimiser
_OPERATORS = {getattr(operator, name) for name in operator.__all__}


class _KernelFlags(Flags):
    """numba compares the options, one by one, whenever it looks up a function such as `min`.

    Those of kernels differ only in how they are called, so they can share these functions.
    """

    def __eq__(self, other: object) -> bool:
        return isinstance(other, _KernelFlags)

    def __hash__(self) -> int:
        return hash(_KernelFlags)


class _RememberedTyping:
    """A typing context that finds the signature of an operator only once for the same operands."""

    _signatures: ClassVar[dict[Any, Any]] = {}

    def __init__(self, context: Any) -> None:
        self._context = context

    def __getattr__(self, name: str) -> Any:
        return getattr(self._context, name)

    def resolve_function_type(self, function: Any, operands: Any, keywords: Any) -> Any:
        operation = getattr(function, "typing_key", function)
        if operation not in _OPERATORS:
            return self._context.resolve_function_type(function, operands, keywords)
        if operation is operator.getitem and is_fixed_pick(*operands):
            return typing.signature(operands[0].dtype, *operands)
        key = (operation, *operands)
        if key not in self._signatures:
            self._signatures[key] = self._context.resolve_function_type(
                function, operands, keywords
            )
        return self._signatures[key]


@register_pass(mutates_CFG=True, analysis_only=False)
class _BriefLowering(typed_passes.NativeLowering):
    _name = "trimstream_lowering"
    lowering_class = BriefLower


class _KernelLibrary(JITCodeLibrary):
    """LLVM optimises a kernel once. numba has it do so three times, to prune reference counts."""

    widens_loops = True

    def _optimize_functions(self, module: Any) -> None:
        """Only tidy up, since the whole module is optimised later."""
        passes = binding.create_new_module_pass_manager()
        passes.add_sroa_pass()
        passes.add_simplify_cfg_pass()
        passes.add_instruction_combine_pass()
        passes.run(module, self._pass_builder(_LIGHTEST_LEVEL))

    def _optimize_final_module(self) -> None:
        for function in self._final_module.functions:
            if function.linkage == binding.Linkage.linkonce_odr:  # a copy of a helper
                function.linkage = binding.Linkage.internal  # so its unused arguments can go
        builder = self._pass_builder(int(config.OPT))
        builder.getModulePassManager().run(self._final_module, builder)

    def _pass_builder(self, level: int) -> Any:
        tuning = binding.create_pipeline_tuning_options(level)
        tuning.loop_vectorization = self.widens_loops
        tuning.loop_interleaving = self.widens_loops
        tuning.loop_unrolling = self.widens_loops
        return binding.create_pass_builder(self.codegen._tm, tuning)  # noqa: SLF001


class _PlainLibrary(_KernelLibrary):
    widens_loops = False


class _HelperLibrary(_KernelLibrary):
    """A helper never runs by itself. It is optimised, and gets machine code, inside each caller."""

    def _optimize_functions(self, module: Any) -> None:
        """Its loops are simplified before it is inlined. Otherwise Ward's run a fifth slower."""
        builder = self._pass_builder(_LIGHTEST_LEVEL)
        for function in module.functions:
            if not function.is_declaration:
                builder.getFunctionPassManager().run(function, builder)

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
    library_class: type[_KernelLibrary] = _KernelLibrary

    def __init__(self, *arguments: Any) -> None:
        super().__init__(*arguments)
        self._arguments = arguments

    def compile_extra(self, function: Any) -> Any:
        # Compiling makes so many objects that the collector would search the heap again and again.
        was_collecting = gc.isenabled()
        gc.disable()
        try:
            return self._compile_briefly(function)
        except Exception:  # if the kernel itself is at fault, this raises again
            return Compiler(*self._arguments).compile_extra(function)
        finally:
            if was_collecting:
                gc.enable()

    def define_pipelines(self) -> list[Any]:
        [pipeline] = super().define_pipelines()
        pipeline.passes = [
            (_BriefLowering if step is typed_passes.NativeLowering else step, description)
            for step, description in pipeline.passes
            if step not in _NEEDLESS_PASSES
        ]
        pipeline.finalize()
        return [pipeline]

    def _compile_briefly(self, function: Any) -> Any:
        state = self.state
        state.flags = _KernelFlags(state.flags)
        state.typingctx = _RememberedTyping(state.typingctx)
        state.library = self.library_class(state.targetctx.codegen(), function.__qualname__)
        state.library.enable_object_caching()
        return super().compile_extra(function)


class PlainCompiler(KernelCompiler):
    library_class = _PlainLibrary


class HelperCompiler(KernelCompiler):
    library_class = _HelperLibrary
