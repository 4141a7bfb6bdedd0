"""A kernel as Python and other kernels see it. numba is loaded only if there is need."""

import logging
import threading
from collections.abc import Callable
from functools import cache
from typing import Any

from bayestx.core import machine_code

PUBLIC_OPTIONS = ("nogil", "error_model", "fastmath", "inline")
NEWEST_TESTED = "0.68"  # a test keeps it equal to the release in requirements.lock

log = logging.getLogger("bayestx")
_MAKING = threading.Lock()
_lessons: list[Callable[[], None]] = []


def teach_numba(lesson: Callable[[], None]) -> None:
    """Have `lesson` run before the next kernel is given to numba."""
    _lessons.append(lesson)


@cache
def _private_interface() -> Any:
    import numba

    try:
        from bayestx.core import numba_private
    except (ImportError, AttributeError) as error:
        log.warning(
            "numba %s lacks an interface that the kernel cache needs (%s), so every command "
            "compiles afresh and may run slower; install numba %s, or a newer bayestx",
            numba.__version__,
            error,
            NEWEST_TESTED,
        )
        return None
    return numba_private


def _is_tested_numba() -> bool:
    import numba

    return numba.__version__.startswith(f"{NEWEST_TESTED}.") and bool(_private_interface())


def _dispatcher_of(function: Callable[..., Any], apart: bool, options: dict[str, Any]) -> Any:
    """With our cache and compiler, or plainer if numba has changed too much."""
    import numba

    while _lessons:
        _lessons.pop()()
    untyped: Any = numba  # its stubs leave out these options and its settings
    if untyped.config.DISABLE_JIT or not (private := _private_interface()):
        return untyped.njit(**{name: options[name] for name in PUBLIC_OPTIONS})(function)
    if _is_tested_numba():
        from bayestx.core.numba_pipeline import ApartCompiler, KernelCompiler

        options = options | {"pipeline_class": ApartCompiler if apart else KernelCompiler}
    dispatcher = untyped.njit(**options)(function)
    private.fit_out(dispatcher, options["no_cpython_wrapper"], apart and _is_tested_numba())
    return dispatcher


class Kernel:
    def __init__(self, function: Callable[..., Any], apart: bool, **options: Any) -> None:
        self.py_func = function  # numba looks for this and the next, to paste a kernel
        self.targetoptions = options
        self.entries: dict[Any, Callable[..., Any]] = {}  # by the kinds of their arguments
        self._apart = apart
        self._dispatcher: Any = None

    @property
    def dispatcher(self) -> Any:
        with _MAKING:
            if self._dispatcher is None:
                self._dispatcher = _dispatcher_of(self.py_func, self._apart, self.targetoptions)
        return self._dispatcher

    @property
    def _numba_type_(self) -> Any:
        import numba

        return numba.typeof(self.dispatcher)

    def __call__(self, *args: Any) -> Any:
        kinds = machine_code.kinds_of(args)
        if (entry := self.entries.get(kinds)) is None:
            entry = self.entries[kinds] = self._entry(args, kinds)
        return entry(*args)

    def _entry(self, args: tuple[Any, ...], kinds: tuple[Any, ...]) -> Any:
        name = machine_code.entry_name(self.py_func, kinds)
        if name and (entry := machine_code.load(name)):
            return entry
        dispatcher = self.dispatcher
        if name and _is_tested_numba() and not self.targetoptions["no_cpython_wrapper"]:
            machine_code.save(name, _private_interface().machine_code_of(dispatcher, args))
        return dispatcher
