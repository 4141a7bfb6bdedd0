"""The one decorator that compiles kernels."""

from collections.abc import Callable
from typing import Any, TypeVar, cast, overload

from bayestx.core.dispatch import Kernel

Function = TypeVar("Function", bound=Callable[..., Any])

# Lets sums vectorise, and unlike full fast-math keeps infinities and NaN meaningful.
REORDERING = {"reassoc", "contract", "arcp", "nsz"}


@overload
def jit(function: Function, /) -> Function: ...
@overload
def jit(
    *,
    inline: bool = False,
    fast: bool = False,
    internal: bool = False,
    allocates: bool = True,
    pasted: bool = False,
    apart: bool = False,
) -> Callable[[Function], Function]: ...
def jit(
    function: Any = None,
    /,
    *,
    inline: bool = False,
    fast: bool = False,
    internal: bool = False,
    allocates: bool = True,
    pasted: bool = False,
    apart: bool = False,
) -> Any:
    """Compile on first use, without the GIL, and cache the result on disk.

    `fast` lets floating-point sums be reordered. `internal` marks a kernel that only other kernels
    call, which halves its compile time. `inline` has LLVM copy it into its callers, which
    spares a short, hot kernel the copying of every field of its NamedTuples at each call. A kernel
    that neither makes nor returns an array may say `allocates=False` and skip reference counting.
    A `pasted` kernel is compiled as part of each caller, so it is as `fast` as that caller is.
    A large kernel with several callers is best kept `apart`: it is compiled and cached once, and
    they call that code in place of a copy of their own.
    """

    def decorate(function: Function) -> Function:
        kernel = Kernel(
            function,
            apart,
            nogil=True,
            error_model="numpy",
            fastmath=REORDERING if fast else False,
            inline="always" if pasted else "never",
            forceinline=inline,
            no_cpython_wrapper=internal,
            no_cfunc_wrapper=True,
            _nrt=allocates,
        )
        return cast(Function, kernel)

    return decorate(function) if function else decorate
