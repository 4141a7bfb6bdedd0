"""All that we take from numba's private interfaces. With a numba that lacks any, the import fails.

They give the kernel cache, and options that halve the time to compile. core/dispatch.py does
without them if it must.
"""

import hashlib
import pickle
import platform
import sys
from collections.abc import Callable
from functools import cache, partial
from pathlib import Path
from typing import Any

import llvmlite.binding
import numba
from numba.core import serialize
from numba.core.caching import NullCache
from numba.core.codegen import CPUCodeLibrary
from numba.core.compiler import CompileResult
from numba.core.cpu import CPUTargetOptions
from numba.core.registry import CPUDispatcher
from numba.core.runtime import rtsys
from numba.core.sigutils import normalize_signature

from bayestx.core import kernel_cache

OPTIONS = ("forceinline", "no_cpython_wrapper", "no_cfunc_wrapper", "_nrt")
# What is used only once a kernel is called, and would otherwise fail in the middle of a job.
MEMBERS = (
    (CPUTargetOptions, OPTIONS),
    (CPUDispatcher, ("get_call_template",)),
    (CompileResult, ("_rebuild", "_reduce")),
    (CPUCodeLibrary, ("_get_module_for_linking",)),
    (NullCache, ("load_overload", "save_overload")),
    (serialize, ("dumps",)),
    (rtsys, ("initialize",)),
)
for owner, names in MEMBERS:
    for name in names:
        getattr(owner, name)


def _cpu_tag(context: Any) -> str:
    _, name, features = context.codegen().magic_tuple()
    return f"{name}-{hashlib.sha256(features.encode()).hexdigest()[:8]}" if features else name


@cache
def _describe(kind: Any) -> str:
    """A type's name, with the field names that it leaves out for a named tuple."""
    members = [_describe(member) for member in getattr(kind, "types", ())]
    return f"{kind}{getattr(kind, 'fields', '')}{members}"


def _rebuilt(context: Any, library: Any, function: Any, *rest: Any) -> Any:
    """Its bitcode takes longer to read than its machine code, and waits until a kernel that calls
    this one is compiled. Until then numba needs only the names that it will look up."""
    name, kind, (machine_code, bitcode) = library
    names = {function.llvm_cpython_wrapper_name, function.env_name, *(e.env_name for e in rest[-1])}
    listed = llvmlite.binding.parse_assembly("".join(f'@"{n}" = global i8 0\n' for n in names))
    library = name, kind, (machine_code, listed.as_bitcode())
    result = CompileResult._rebuild(context, library, function, *rest)
    result.library._get_module_for_linking = cache(partial(llvmlite.binding.parse_bitcode, bitcode))
    return result


@cache
def _stamp_of(file: str) -> str:
    return kernel_cache.source_stamp(Path(file).resolve())


class _KernelCache(NullCache):
    def __init__(self, function: Callable[..., Any]) -> None:
        self._function = function
        self._stamp = _stamp_of(function.__code__.co_filename)

    def _file_name(self, signature: Any) -> str:
        function = self._function
        config: Any = numba.config  # its settings are made at run time
        ingredients = (
            self._stamp,
            function.__code__.co_firstlineno,
            serialize.dumps([cell.cell_contents for cell in function.__closure__ or ()]),
            [_describe(kind) for kind in normalize_signature(signature)[0]],
            (numba.__version__, llvmlite.__version__, sys.implementation.cache_tag),
            (sys.platform, platform.machine(), config.BOUNDSCHECK, int(config.OPT)),
        )
        digest = hashlib.sha256(repr(ingredients).encode()).hexdigest()[:24]
        return f"{function.__module__}.{function.__name__}-{digest}"

    def load_overload(self, signature: Any, context: Any) -> Any:
        name = self._file_name(signature)
        for folder in kernel_cache.folders_to_read(_cpu_tag(context)):
            if entry := kernel_cache.read_entry(folder / name):
                # Compiled code needs only numba's runtime. Loading its compiler too, as numba's
                # cache does, would be a third of a command's start.
                rtsys.initialize(context)
                return _rebuilt(context, *pickle.loads(entry))
        kernel_cache.announce()
        return None

    def save_overload(self, signature: Any, result: Any) -> None:
        kernel_cache.count_compiled()
        folder = kernel_cache.cache_folder()
        # Code that holds addresses of this process is of no use to another.
        if folder and not result.library.has_dynamic_globals:
            path = folder / _cpu_tag(result.target_context) / self._file_name(signature)
            *entry, environments = result._reduce()
            # Those of numba's own functions serve only object mode, and would import their modules.
            own = [each for each in environments if each.globals["__name__"].startswith("bayestx")]
            kernel_cache.write_entry(path, serialize.dumps((*entry, own)))


class _InternalKernel(CPUDispatcher):
    def get_call_template(self, args: Any, kws: Any) -> Any:
        # Otherwise each constant passed as an argument compiles a copy of its own.
        return super().get_call_template(tuple(map(numba.types.unliteral, args)), kws)

    def __call__(self, *args: Any) -> None:
        # With no Python wrapper compiled, the call would crash the interpreter.
        raise TypeError(f"{self.py_func.__name__} can be called only from another kernel")


def fit_out(kernel: Any, internal: bool) -> None:
    if internal:
        kernel.__class__ = _InternalKernel
    else:
        kernel._cache = _KernelCache(kernel.py_func)
