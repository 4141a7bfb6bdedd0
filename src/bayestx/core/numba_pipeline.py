"""A compiler for kernels that leaves out work which numba would do twice.

It overrides private methods, so core/dispatch.py uses it only with the newest tested numba.
"""

from types import SimpleNamespace
from typing import Any

from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Compiler


class _Library(JITCodeLibrary):
    def _optimize_functions(self, module: Any) -> None:
        """numba also sets up all the passes for each function that is only declared."""
        module.data_layout = self._codegen._data_layout
        for function in module.functions:
            if not function.is_declaration:
                passes, builder = self._codegen._function_pass_manager()
                passes.run(function, builder)


class _InternalLibrary(_Library):
    """Its code is optimised, and turned into machine code, only as a part of each caller."""

    _finalized: bool

    @property
    def codegen(self) -> Any:
        # Once it is whole, numba would store an address in its machine code, and it has none.
        return SimpleNamespace(set_env=lambda *_: None) if self._finalized else self._codegen

    def _optimize_final_module(self) -> None:
        pass

    def _finalize_final_module(self) -> None:
        self._finalize_dynamic_globals()
        self._finalized = True

    def get_pointer_to_function(self, name: str) -> int:
        self._ensure_finalized()
        return 0


class KernelCompiler(Compiler):
    def compile_extra(self, function: Any) -> Any:
        state = self.state
        kind = _InternalLibrary if state.flags.no_cpython_wrapper else _Library
        state.library = kind(state.targetctx.codegen(), function.__qualname__)
        state.library.enable_object_caching()
        return super().compile_extra(function)
