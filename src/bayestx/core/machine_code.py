"""Running a compiled kernel without importing numba, which is most of a command's start.

Such a kernel needs only LLVM's linker and three of numba's C extensions. Entries are written only
by the tested release of numba, and are named by it, so any other takes numba's usual way.
"""

import builtins
import ctypes
import importlib.machinery
import importlib.util
import os
import pickle
import sys
import threading
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any, NamedTuple

import llvmlite.binding as llvm
import numpy as np

from bayestx.core import kernel_cache

SIGNED = range(-(2**63), 2**63)  # numba takes a larger int as unsigned
TARGET = ("NUMBA_CPU_NAME", "NUMBA_CPU_FEATURES")  # the settings by which kernels are baked
# Each result's class is unpickled by this, and numba's own would import it. No Python may run here:
# an interrupt that waited for the kernel would be raised where nothing can pass it on.
UNPICKLE = """
@bayestx_loads = external global i8
declare ptr @PyBytes_FromStringAndSize(ptr, i64)
declare ptr @PyObject_CallFunctionObjArgs(ptr, ...)
declare void @Py_DecRef(ptr)
define ptr @bayestx_unpickle(ptr %data, i32 %size, ptr %digest) {
  %length = zext i32 %size to i64
  %bytes = call ptr @PyBytes_FromStringAndSize(ptr %data, i64 %length)
  %value = call ptr (ptr, ...) @PyObject_CallFunctionObjArgs(
    ptr @bayestx_loads, ptr %bytes, ptr null)
  call void @Py_DecRef(ptr %bytes)
  ret ptr %value
}
"""

_LINKING = threading.Lock()
_loads = cache(pickle.loads)
_engines: list[Any] = []  # they own the machine code


class MachineCode(NamedTuple):
    objects: list[bytes]  # the kernel's, and those of the kernels apart that it calls
    wrapper: str  # the symbol that Python calls
    environment: str  # the symbol at which that finds the `constants`
    constants: list[Any]


def _kind_of(value: Any) -> Any:
    kind = type(value)
    if isinstance(value, tuple):
        return kind, kinds_of(value)
    if kind is np.ndarray:
        flags = value.flags
        order = "C" if flags.c_contiguous else "F" if flags.f_contiguous else "any"
        return value.dtype, value.ndim, order, flags.writeable
    return np.uint64 if kind is int and value not in SIGNED else kind


def kinds_of(values: tuple[Any, ...]) -> tuple[Any, ...]:
    """All that numba's types of these values depend on. Every call pays for this, so the usual
    array takes a short way."""
    array = np.ndarray
    return tuple(
        [
            (value.dtype, value.ndim)
            if type(value) is array and value.flags.carray
            else _kind_of(value)
            for value in values
        ]
    )


def _is_plain(kind: Any) -> bool:
    """Whether a kind settles numba's type. That of a list or a function does not."""
    if isinstance(kind, type):
        return kind in (bool, int, float) or issubclass(kind, np.number | np.bool_)
    return isinstance(kind[0], np.dtype) or all(map(_is_plain, kind[1]))


def _spelled(kind: Any) -> Any:
    """With the fields of each named tuple, whose class a kernel's file need not import."""
    if isinstance(kind, tuple):
        return list(map(_spelled, kind))
    return kind, getattr(kind, "_fields", ())


@cache
def _numba_folder() -> Path:
    spec = importlib.util.find_spec("numba")
    assert spec and spec.origin
    return Path(spec.origin).parent


@cache
def _numba_release() -> bytes | None:
    """None if numba has settings, which only it can read, or the system is untested."""
    is_set = any(name.startswith("NUMBA_") and name not in TARGET for name in os.environ)
    if is_set or sys.platform != "linux" or os.path.exists(".numba_config.yaml"):
        return None
    version = _numba_folder() / "_version.py"
    return version.read_bytes() if version.is_file() else None


@cache
def _cpu_tag() -> str:
    name, features = (os.environ.get(variable) for variable in TARGET)
    if features is None:
        features = "" if name == "generic" else llvm.get_host_cpu_features().flatten()
    return kernel_cache.cpu_tag(name or llvm.get_host_cpu_name(), features)


def entry_name(function: Callable[..., Any], kinds: tuple[Any, ...]) -> str | None:
    """None for a call that only numba can make."""
    release = _numba_release()
    if not release or getattr(function, "__closure__", None) or not all(map(_is_plain, kinds)):
        return None
    return kernel_cache.entry_name(function, (release, _spelled(kinds))) + ".bare"


def _extension(name: str) -> Any:
    """One of numba's, without the package around it. A later import of numba shares its state."""
    if name in sys.modules:
        return sys.modules[name]
    folder = _numba_folder().joinpath(*name.split(".")[1:-1])
    spec = importlib.machinery.PathFinder.find_spec(name, [str(folder)])
    assert spec and spec.loader
    module = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(module)
    sys.modules.pop(name, None)
    return module


def _engine(module: Any) -> Any:
    target = llvm.Target.from_triple(llvm.get_process_triple())
    engine = llvm.create_mcjit_compiler(module, target.create_target_machine(opt=0, jit=True))
    _engines.append(engine)
    return engine


@cache
def _unpickler() -> int:
    llvm.add_symbol("bayestx_loads", id(_loads))
    engine = _engine(llvm.parse_assembly(UNPICKLE))
    engine.finalize_object()
    return int(engine.get_function_address("bayestx_unpickle"))


@cache
def _runtime() -> Any:
    """Tell LLVM of the symbols that numba would. Returns the module that makes functions."""
    functions = _extension("numba._dynfunc")
    memory = _extension("numba.core.runtime._nrt_python")
    memory.memsys_use_cpython_allocator()
    symbols = {"_Py_NoneStruct": id(None)}
    for name, address in (_extension("numba._helperlib").c_helpers | functions.c_helpers).items():
        symbols[f"numba_{name}"] = address
    for name, address in memory.c_helpers.items():
        symbols[name if name.startswith("_") else f"NRT_{name}"] = address
    for name, value in vars(builtins).items():
        if isinstance(value, type) and issubclass(value, BaseException):
            symbols[f"PyExc_{name}"] = id(value)
    for name, address in symbols.items():
        llvm.add_symbol(name, address)
    llvm.initialize_native_target()
    llvm.initialize_native_asmprinter()
    return functions


def _link(code: MachineCode) -> Callable[..., Any]:
    functions = _runtime()
    ours = llvm.parse_assembly("declare ptr @numba_unpickle(ptr, i32, ptr)")
    engine = _engine(ours)
    engine.add_global_mapping(ours.get_function("numba_unpickle"), _unpickler())
    for content in code.objects:
        engine.add_object_file(llvm.ObjectFileRef.from_data(content))
    engine.finalize_object()
    environment = functions.Environment({})
    environment.consts[:] = code.constants
    place = engine.get_global_value_address(code.environment)
    ctypes.c_void_p.from_address(place).value = id(environment)
    wrapper = engine.get_function_address(code.wrapper)
    module = sys.modules[__name__]
    return functions.make_function(module, "kernel", "", wrapper, environment, ())


def load(name: str) -> Callable[..., Any] | None:
    for folder in kernel_cache.folders_to_read(_cpu_tag()):
        if entry := kernel_cache.read_entry(folder / name):
            with _LINKING:
                return _link(pickle.loads(entry))
    return None


def save(name: str, code: MachineCode | None) -> None:
    if code and (folder := kernel_cache.cache_folder()):
        kernel_cache.write_entry(folder / _cpu_tag() / name, pickle.dumps(code))
