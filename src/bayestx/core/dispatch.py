"""numba's dispatcher for a kernel: with our cache, or plain if numba has changed too much."""

import logging
from collections.abc import Callable
from functools import cache, cached_property
from typing import Any

import numba

PUBLIC_OPTIONS = ("nogil", "error_model", "fastmath", "inline")
NEWEST_TESTED = "0.68"  # a test keeps it equal to the release in requirements.lock

log = logging.getLogger("bayestx")


@cache
def _private_fitter() -> Callable[[Any, bool], None] | None:
    try:
        from bayestx.core.numba_private import fit_out
    except (ImportError, AttributeError) as error:
        log.warning(
            "numba %s lacks an interface that the kernel cache needs (%s), so every command "
            "compiles afresh and may run slower; install numba %s, or a newer bayestx",
            numba.__version__,
            error,
            NEWEST_TESTED,
        )
        return None
    return fit_out


def _kernel(function: Callable[..., Any], options: dict[str, Any]) -> Any:
    untyped: Any = numba  # its stubs leave out these options and its settings
    if untyped.config.DISABLE_JIT or not (fit_out := _private_fitter()):
        return untyped.njit(**{name: options[name] for name in PUBLIC_OPTIONS})(function)
    if numba.__version__.startswith(f"{NEWEST_TESTED}."):
        from bayestx.core.numba_pipeline import KernelCompiler

        options = options | {"pipeline_class": KernelCompiler}
    kernel = untyped.njit(**options)(function)
    fit_out(kernel, options["no_cpython_wrapper"])
    return kernel


class Deferred:
    """An internal kernel, made only when a caller is compiled. Making all is a tenth of a start."""

    def __init__(self, function: Callable[..., Any], options: dict[str, Any]) -> None:
        self.py_func = function
        self._options = options

    @cached_property
    def kernel(self) -> Any:
        return _kernel(self.py_func, self._options)

    @property
    def _numba_type_(self) -> Any:
        return numba.typeof(self.kernel)

    def __call__(self, *args: Any) -> Any:
        return self.kernel(*args)


def make_kernel(function: Callable[..., Any], **options: Any) -> Any:
    if options["no_cpython_wrapper"] and options["inline"] == "never":
        return Deferred(function, options)
    return _kernel(function, options)
