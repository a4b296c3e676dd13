"""numba's compiler, without the work that kernels have no use for.

Left alone, numba optimises every function and makes machine code of it, and does both again in each caller, at every
level. Python never calls a part of a kernel, so once, in the kernel, is enough.
"""

from copy import copy
from functools import cache
from typing import Any

from llvmlite import binding
from numba.core import typed_passes, types, untyped_passes
from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import CompilerBase
from numba.core.compiler_machinery import PassManager

_PASSES = (
    untyped_passes.TranslateByteCode,
    untyped_passes.FixupArgs,
    untyped_passes.IRProcessing,
    untyped_passes.GenericRewrites,
    untyped_passes.ReconstructSSA,
    typed_passes.NopythonTypeInference,
    typed_passes.PreLowerStripPhis,
    typed_passes.IRLegalization,
    typed_passes.AnnotateTypes,
    typed_passes.NativeLowering,
    typed_passes.NoPythonBackend,
)
"""numba's others are for closures, comprehensions, `with`, `raise` and array expressions, which kernels do without."""


class _Machine(JITCodeLibrary):  # type: ignore[misc]
    """A kernel's code, with that of all its parts."""

    def _optimize_functions(self, module: Any) -> None:
        module.data_layout = self._codegen._data_layout

    def _optimize_final_module(self) -> None:
        tuning = binding.create_pipeline_tuning_options(speed_level=3)
        tuning.loop_vectorization, tuning.slp_vectorization = True, False
        tuning.loop_unrolling = tuning.loop_interleaving = False  # loops are short, or else written in lanes
        builder = binding.create_pass_builder(self._codegen._tm, tuning)
        passes = builder.getModulePassManager()
        passes.add_refprune_pass()
        passes.run(self._final_module, builder)


class _Intermediate(_Machine):
    """A part's code, as LLVM reads it."""

    def _optimize_final_module(self) -> None:
        pass

    def _finalize_final_module(self) -> None:
        self._finalize_dynamic_globals()
        self._finalized = True


@cache
def _remembering(typing: Any) -> Any:
    """numba's typing context, which now looks up each call's type once, and not in every round of every function."""
    quick, remembered = copy(typing), cache(lambda callee, *args: typing.resolve_function_type(callee, args, {}))

    def resolve(callee: Any, args: Any, named: Any) -> Any:
        is_plain = not named and all(isinstance(each, types.Type) for each in args)  # a constant index is no type
        return remembered(callee, *args) if is_plain else typing.resolve_function_type(callee, args, named)

    quick.resolve_function_type = resolve
    return quick


class KernelCompiler(CompilerBase):  # type: ignore[misc]
    library: type[_Machine] = _Machine

    def define_pipelines(self) -> list[Any]:
        pipeline = PassManager("nopython")
        for each in _PASSES:
            pipeline.add_pass(each)
        pipeline.finalize()
        return [pipeline]

    def compile_extra(self, function: Any) -> Any:
        self.state.library = self.library(self.state.targetctx.codegen(), function.__qualname__)
        self.state.library.enable_object_caching()
        self.state.typingctx = _remembering(self.state.typingctx)
        return super().compile_extra(function)


class PartCompiler(KernelCompiler):
    library = _Intermediate

    def compile_extra(self, function: Any) -> Any:
        self.state.flags.no_compile = True
        # Callers look a function up by its entry point. That is never run, but must be a built-in of its own.
        compiled = super().compile_extra(function)._replace(entry_point={}.update)
        self.state.targetctx.insert_user_function(compiled.entry_point, compiled.fndesc, [compiled.library])
        return compiled
