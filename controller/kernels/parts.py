"""Compiling a part of a kernel no further than LLVM's intermediate code.

Left alone, numba optimises every function and makes machine code of it, and does both again in each caller, at every
level. Python never calls a part, so once, in the kernel, is enough.
"""

from typing import Any

from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Compiler


class _Unfinished(JITCodeLibrary):  # type: ignore[misc]
    def _optimize_functions(self, module: Any) -> None:
        module.data_layout = self._codegen._data_layout
        if any(function.name == "NRT_decref" for function in module.functions):
            super()._optimize_functions(module)  # which drops needless counting of references, while that is easy

    def _optimize_final_module(self) -> None:
        pass

    def _finalize_final_module(self) -> None:
        self._finalize_dynamic_globals()
        self._finalized = True


class PartCompiler(Compiler):  # type: ignore[misc]
    def compile_extra(self, function: Any) -> Any:
        context = self.state.targetctx
        self.state.flags.no_compile = True
        self.state.library = _Unfinished(context.codegen(), function.__qualname__)
        # Callers look a function up by its entry point. That is never run, but must be a built-in of its own.
        compiled = super().compile_extra(function)._replace(entry_point={}.update)
        context.insert_user_function(compiled.entry_point, compiled.fndesc, [compiled.library])
        return compiled
