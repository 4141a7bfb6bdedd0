"""A compiler for kernels that leaves out work which numba would do twice.

It overrides private methods, so core/dispatch.py uses it only with the newest tested numba.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from types import SimpleNamespace
from typing import Any

from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Compiler
from numba.core.typed_passes import NativeLowering

from bayestx.core.numba_lowering import BorrowingLowering


@contextmanager
def _making(codegen: Any, kind: type[JITCodeLibrary]) -> Iterator[None]:
    """numba's compiler lock keeps other threads from seeing the change."""
    usual, codegen._library_class = codegen._library_class, kind
    try:
        yield
    finally:
        codegen._library_class = usual


class _Library(JITCodeLibrary):
    callees: frozenset[Any] = frozenset()  # the kernels kept apart that its code calls

    def add_linking_library(self, library: Any) -> None:
        if callee := getattr(library, "as_callee", None):
            self.callees |= {callee}
        else:
            self.callees |= getattr(library, "callees", frozenset())
            super().add_linking_library(library)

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

    @classmethod
    def _unserialize(cls, codegen: Any, state: Any) -> Any:
        """What comes from a cache is machine code, even while a kernel is being compiled."""
        with _making(codegen, JITCodeLibrary):
            return JITCodeLibrary._unserialize(codegen, state)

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
    internal_library: type[_Library] = _InternalLibrary

    def define_pipelines(self) -> Any:
        (manager,) = super().define_pipelines()
        manager.passes = [
            (BorrowingLowering if step is NativeLowering else step, purpose)
            for step, purpose in manager.passes
        ]
        manager.finalize()
        return [manager]

    def compile_extra(self, function: Any) -> Any:
        state = self.state
        kind = self.internal_library if state.flags.no_cpython_wrapper else _Library
        codegen = state.targetctx.codegen()
        state.library = kind(codegen, function.__qualname__)
        state.library.enable_object_caching()
        # numba's own functions, such as np.zeros, are compiled on the way, and are internal too.
        with _making(codegen, _InternalLibrary):
            return super().compile_extra(function)


class ApartCompiler(KernelCompiler):
    internal_library = _Library

    def define_pipelines(self) -> Any:
        # Callers know it by its symbol, which must be the same whichever process compiled it.
        self.state.func_id.unique_id = 0
        return super().define_pipelines()
