"""The one decorator that compiles kernels."""

from collections.abc import Callable
from typing import Any, TypeVar, cast, overload

import numba

from bayestx.core.kernel_cache import KernelCache

Function = TypeVar("Function", bound=Callable[..., Any])

# Lets sums vectorise, and unlike full fast-math keeps infinities and NaN meaningful.
REORDERING = {"reassoc", "contract", "arcp", "nsz"}


@overload
def jit(function: Function, /) -> Function: ...
@overload
def jit(
    *, inline: bool = False, fast: bool = False, internal: bool = False, allocates: bool = True
) -> Callable[[Function], Function]: ...
def jit(
    function: Any = None,
    /,
    *,
    inline: bool = False,
    fast: bool = False,
    internal: bool = False,
    allocates: bool = True,
) -> Any:
    """Compile on first use, without the GIL, and cache the result on disk.

    `fast` lets floating-point sums be reordered. `internal` marks a kernel that only other kernels
    call, which halves its compile time. `inline` has LLVM copy it into its callers. A kernel
    that neither makes nor returns an array may say `allocates=False` and skip reference counting.
    """

    def decorate(function: Function) -> Function:
        untyped: Any = numba  # its stubs leave out these options and its settings
        kernel = untyped.njit(
            nogil=True,
            error_model="numpy",
            fastmath=REORDERING if fast else False,
            forceinline=inline,
            no_cpython_wrapper=internal,
            no_cfunc_wrapper=True,
            _nrt=allocates,
        )(function)
        if internal and not untyped.config.DISABLE_JIT:
            kernel.__class__ = _InternalKernel
        elif not untyped.config.DISABLE_JIT:
            kernel._cache = KernelCache(function)
        return cast(Function, kernel)

    return decorate(function) if function else decorate


class _InternalKernel(numba.core.registry.CPUDispatcher):
    def get_call_template(self, args: Any, kws: Any) -> Any:
        # Otherwise each constant passed as an argument compiles a copy of its own.
        return super().get_call_template(tuple(map(numba.types.unliteral, args)), kws)

    def __call__(self, *args: Any) -> None:
        # With no Python wrapper compiled, the call would crash the interpreter.
        raise TypeError(f"{self.py_func.__name__} can be called only from another kernel")
