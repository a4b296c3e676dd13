"""numba's compiler, without the work that kernels have no use for.

Left alone, numba optimises every function and makes machine code of it, and does both again in each caller, at every
level. Python never calls a part of a kernel, so once, in the kernel, is enough.
"""

from typing import Any

from llvmlite import binding
from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import CompilerBase, DefaultPassBuilder
from numba.core.typed_passes import NopythonRewrites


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


class KernelCompiler(CompilerBase):  # type: ignore[misc]
    library: type[_Machine] = _Machine

    def define_pipelines(self) -> list[Any]:
        pipeline = DefaultPassBuilder.define_nopython_pipeline(self.state)
        pipeline.passes = [each for each in pipeline.passes if each[0] is not NopythonRewrites]  # of array expressions
        pipeline.finalize()
        return [pipeline]

    def compile_extra(self, function: Any) -> Any:
        self.state.library = self.library(self.state.targetctx.codegen(), function.__qualname__)
        self.state.library.enable_object_caching()
        return super().compile_extra(function)


class PartCompiler(KernelCompiler):
    library = _Intermediate

    def compile_extra(self, function: Any) -> Any:
        self.state.flags.no_compile = True
        # Callers look a function up by its entry point. That is never run, but must be a built-in of its own.
        compiled = super().compile_extra(function)._replace(entry_point={}.update)
        self.state.targetctx.insert_user_function(compiled.entry_point, compiled.fndesc, [compiled.library])
        return compiled
