"""numba's dispatcher for a kernel, fitted with our cache through numba's private interfaces."""

from collections.abc import Callable
from typing import Any

import numba

from bayestx.core.kernel_cache import KernelCache


class _InternalKernel(numba.core.registry.CPUDispatcher):
    def get_call_template(self, args: Any, kws: Any) -> Any:
        # Otherwise each constant passed as an argument compiles a copy of its own.
        return super().get_call_template(tuple(map(numba.types.unliteral, args)), kws)

    def __call__(self, *args: Any) -> None:
        # With no Python wrapper compiled, the call would crash the interpreter.
        raise TypeError(f"{self.py_func.__name__} can be called only from another kernel")


def make_kernel(function: Callable[..., Any], **options: Any) -> Any:
    untyped: Any = numba  # its stubs leave out these options and its settings
    kernel = untyped.njit(**options)(function)
    if untyped.config.DISABLE_JIT:
        return kernel
    if options["no_cpython_wrapper"]:
        kernel.__class__ = _InternalKernel
    else:
        kernel._cache = KernelCache(function)
    return kernel
