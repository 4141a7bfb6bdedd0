"""All that we take from numba's private interfaces. With a numba that lacks any, the import fails.

They give the kernel cache, and options that halve the time to compile. core/dispatch.py does
without them if it must.
"""

import importlib
import pickle
from collections.abc import Callable
from functools import cache, partial
from typing import Any, NamedTuple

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
from bayestx.core.machine_code import MachineCode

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
    return kernel_cache.cpu_tag(*context.codegen().magic_tuple()[1:])


@cache
def _describe(kind: Any) -> str:
    """A type's name, with the field names that it leaves out for a named tuple."""
    members = [_describe(member) for member in getattr(kind, "types", ())]
    return f"{kind}{getattr(kind, 'fields', '')}{members}"


class _Callee(NamedTuple):
    """A kernel kept apart, whose machine code must be loaded before that of its callers."""

    module: str
    name: str
    arguments: tuple[Any, ...]

    def load(self) -> Any:
        dispatcher = getattr(importlib.import_module(self.module), self.name).dispatcher
        dispatcher.compile(self.arguments)
        return dispatcher.overloads[self.arguments]


def _rebuilt(context: Any, library: Any, function: Any, *rest: Any) -> Any:
    """Its bitcode takes longer to read than its machine code, and waits until a kernel that calls
    this one is compiled. Until then numba needs only the names that it will look up."""
    name, kind, (machine_code, bitcode) = library
    names = {function.llvm_func_name, function.llvm_cpython_wrapper_name, function.env_name}
    names |= {environment.env_name for environment in rest[-1]}
    listed = llvmlite.binding.parse_assembly("".join(f'@"{n}" = global i8 0\n' for n in names))
    library = name, kind, (machine_code, listed.as_bitcode())
    result = CompileResult._rebuild(context, library, function, *rest)
    result.library._get_module_for_linking = cache(partial(llvmlite.binding.parse_bitcode, bitcode))
    result.library.machine_code = machine_code
    return result


class _KernelCache(NullCache):
    def __init__(self, function: Callable[..., Any], apart: bool) -> None:
        self._function = function
        self._apart = apart

    def _file_name(self, signature: Any) -> str:
        function = self._function
        config: Any = numba.config  # its settings are made at run time
        ingredients = (
            serialize.dumps([cell.cell_contents for cell in function.__closure__ or ()]),
            [_describe(kind) for kind in normalize_signature(signature)[0]],
            (numba.__version__, config.BOUNDSCHECK, int(config.OPT)),
        )
        return kernel_cache.entry_name(function, ingredients)

    def _offer_apart(self, result: Any) -> None:
        if self._apart:
            place = self._function.__module__, self._function.__name__
            result.library.as_callee = _Callee(*place, result.signature.args)

    def load_overload(self, signature: Any, context: Any) -> Any:
        name = self._file_name(signature)
        for folder in kernel_cache.folders_to_read(_cpu_tag(context)):
            if entry := kernel_cache.read_entry(folder / name):
                # Compiled code needs only numba's runtime. numba's cache loads its compiler too.
                rtsys.initialize(context)
                callees, *parts = pickle.loads(entry)
                for callee in callees:
                    callee.load()
                result = _rebuilt(context, *parts)
                result.library.callees = callees
                self._offer_apart(result)
                return result
        kernel_cache.announce()
        return None

    def save_overload(self, signature: Any, result: Any) -> None:
        kernel_cache.count_compiled()
        self._offer_apart(result)
        folder = kernel_cache.cache_folder()
        # Code that holds addresses of this process is of no use to another.
        if folder and not result.library.has_dynamic_globals:
            path = folder / _cpu_tag(result.target_context) / self._file_name(signature)
            *entry, environments = result._replace(type_annotation="")._reduce()
            result.library.machine_code = entry[0][2][0]
            # Those of numba's own functions serve only object mode, and would import their modules.
            own = [each for each in environments if each.globals["__name__"].startswith("bayestx")]
            callees: frozenset[_Callee] = getattr(result.library, "callees", frozenset())
            kernel_cache.write_entry(path, serialize.dumps((callees, *entry, own)))


class _InternalKernel(CPUDispatcher):
    def get_call_template(self, args: Any, kws: Any) -> Any:
        # Otherwise each constant passed as an argument compiles a copy of its own.
        return super().get_call_template(tuple(map(numba.types.unliteral, args)), kws)

    def __call__(self, *args: Any) -> None:
        # With no Python wrapper compiled, the call would crash the interpreter.
        raise TypeError(f"{self.py_func.__name__} can be called only from another kernel")


def machine_code_of(dispatcher: Any, args: tuple[Any, ...]) -> MachineCode | None:
    """What a call with these arguments runs, or None if that cannot be kept."""
    signature = tuple(map(dispatcher.typeof_pyval, args))
    dispatcher.compile(signature)
    result = dispatcher.overloads[signature]
    objects = {}
    waiting = [result]
    while waiting:
        each = waiting.pop()
        if not hasattr(each.library, "machine_code"):
            return None
        objects[each.fndesc.llvm_func_name] = each.library.machine_code
        waiting += [callee.load() for callee in each.library.callees]
    wrapper, environment = result.fndesc.llvm_cpython_wrapper_name, result.fndesc.env_name
    return MachineCode(list(objects.values()), wrapper, environment, result.environment.consts)


def fit_out(kernel: Any, internal: bool, apart: bool) -> None:
    if internal:
        kernel.__class__ = _InternalKernel
    if apart or not internal:
        kernel._cache = _KernelCache(kernel.py_func, apart)
