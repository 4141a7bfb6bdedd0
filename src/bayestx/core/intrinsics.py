"""Processor instructions for kernels. Called from Python, each does the same job slowly."""

import ctypes
import threading
from collections.abc import Callable
from functools import partial
from typing import Any, TypeVar

import numpy as np
from llvmlite import ir
from numpy.typing import NDArray

from bayestx.core.arrays import Int64s, Ints
from bayestx.core.dispatch import teach_numba

Function = TypeVar("Function", bound=Callable[..., Any])

INT64 = ir.IntType(64)
INT32 = ir.IntType(32)
BYTE_POINTER = ir.IntType(8).as_pointer()
THREE_WORDS = ir.FunctionType(INT64, [INT64] * 3)
FALSE = ir.IntType(1)(0)
CACHE_LINE = 64  # bytes
_SWAPPING = threading.Lock()


def _instruction(
    result: str, inputs: tuple[str, ...], emit: Callable[..., Any]
) -> Callable[[Function], Function]:
    """Have kernels replace the function by `emit(builder, *inputs)`, at no cost in compile time.

    Types are named as in `numba.types`. An Integer arrives as 64 bits, a Float as a double, and an
    Array as the address of its first item.
    """

    def teach(function: Function) -> None:
        from numba import types
        from numba.extending import lower_builtin, type_callable

        def ready(context: Any, builder: Any, kind: Any, value: Any) -> Any:
            if isinstance(kind, types.Array):
                return context.make_array(kind)(context, builder, value).data
            wide = types.float64 if isinstance(kind, types.Float) else types.uint64
            return context.cast(builder, value, kind, wide)

        def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
            emitted = emit(builder, *map(partial(ready, context, builder), signature.args, values))
            return context.get_dummy_value() if result == "none" else emitted

        kind = getattr(types, result)
        typers: Any = (
            lambda a: kind,
            lambda a, b: kind,
            lambda a, b, c: kind,
            lambda a, b, c, d: kind,
        )
        type_callable(function)(lambda _: typers[len(inputs) - 1])
        lower_builtin(function, *(getattr(types, name) for name in inputs))(lower)

    def decorate(function: Function) -> Function:
        teach_numba(partial(teach, function))
        return function

    return decorate


def _declared(builder: Any, kind: Any, name: str) -> Any:
    return builder.module.globals.get(name) or ir.Function(builder.module, kind, name)


def _emit_named_call(name: str, builder: Any, *words: Any) -> Any:
    return builder.call(_declared(builder, THREE_WORDS, name), words)


def _emit_call(builder: Any, address: Any, *words: Any) -> Any:
    return builder.call(builder.inttoptr(address, THREE_WORDS.as_pointer()), words)


def _emit_prefetch(builder: Any, data: Any, index: Any) -> None:
    kind = ir.FunctionType(ir.VoidType(), [BYTE_POINTER, INT32, INT32, INT32])
    function = _declared(builder, kind, "llvm.prefetch.p0")
    address = builder.bitcast(builder.gep(data, [index]), BYTE_POINTER)
    builder.call(function, [address, INT32(0), INT32(3), INT32(1)])  # read, keep close, data


def _emit_load_word(builder: Any, data: Any, index: Any) -> Any:
    return builder.load(builder.bitcast(builder.gep(data, [index]), INT64.as_pointer()), align=1)


def _emit_multiply_high(builder: Any, a: Any, b: Any) -> Any:
    wide = ir.IntType(128)
    product = builder.mul(builder.zext(a, wide), builder.zext(b, wide))
    return builder.trunc(builder.lshr(product, wide(64)), INT64)


def _emit_compare_and_swap(builder: Any, data: Any, index: Any, seen: Any, new: Any) -> Any:
    outcome = builder.cmpxchg(builder.gep(data, [index]), seen, new, "seq_cst", "seq_cst")
    return builder.extract_value(outcome, 1)


@_instruction("boolean", ("Array", *["Integer"] * 3), _emit_compare_and_swap)
def compare_and_swap(array: Int64s, index: Any, seen: Any, new: Any) -> bool:
    """Set an item of an int64 array to `new` if it still is `seen`, in one indivisible step."""
    with _SWAPPING:
        if unchanged := bool(array[index] == seen):
            array[index] = new
    return unchanged


@_instruction("none", ("Array", "Integer"), _emit_prefetch)
def prefetch(array: NDArray[np.generic], index: Any) -> None:
    """Start fetching item `index` of a contiguous array, counted flat. Any index is safe."""


@_instruction("uint64", ("Array", "Integer"), _emit_load_word)
def load_word(array: Ints, index: Any) -> Any:
    """The eight bytes from `array[index]` on, as a uint64. All eight must lie in the array."""
    return array[index:].view(np.uint8)[:8].view(np.uint64)[0]


@_instruction("int64", ("Integer",), lambda b, x: b.ctpop(x))
def popcount(bits: Any) -> int:
    return (int(bits) % 2**64).bit_count()


@_instruction("int64", ("Integer",), lambda b, x: b.cttz(x, FALSE))
def trailing_zeros(bits: Any) -> int:
    """Of 64 bits, so 64 for zero."""
    return (int(bits) & -int(bits)).bit_length() - 1 if bits else 64


@_instruction("int64", ("Integer",), lambda b, x: b.ctlz(x, FALSE))
def leading_zeros(bits: Any) -> int:
    """Of 64 bits, so 64 for zero."""
    return 64 - (int(bits) % 2**64).bit_length()


@_instruction("uint64", ("Integer",), lambda b, x: b.bswap(x))
def byte_swap(bits: Any) -> Any:
    return np.uint64(bits).byteswap()


@_instruction("int64", ("Integer", "Integer"), _emit_multiply_high)
def scale_hash(hashed: Any, size: Any) -> int:
    """A uint64 mapped evenly, and in order, onto 0 to size - 1: the high half of their product."""
    return int(hashed) * int(size) >> 64


@_instruction("int64", ("Float",), lambda b, x: b.bitcast(x, INT64))
def bits_of(value: float) -> int:
    return int(np.float64(value).view(np.int64))


@_instruction("float64", ("Integer",), lambda b, x: b.bitcast(x, ir.DoubleType()))
def float_of(bits: int) -> float:
    return float(np.int64(bits).view(np.float64))


@_instruction("int64", ("Integer",) * 3, partial(_emit_named_call, "memchr"))
def memchr(address: Any, byte: int, count: int) -> int:
    at = ctypes.string_at(int(address), int(count)).find(byte)
    return 0 if at < 0 else int(address) + at


@_instruction("none", ("Integer",) * 3, partial(_emit_named_call, "memcpy"))
def memcpy(target: Any, source: Any, count: int) -> None:
    ctypes.memmove(int(target), int(source), int(count))


@_instruction("int64", ("Integer",) * 4, _emit_call)
def call_c(address: int, first: Any, second: Any, third: Any) -> int:
    """Call a C function of up to three integers or pointers. Mask its result to its own width."""
    words = map(int, (first, second, third))
    return int(ctypes.CFUNCTYPE(ctypes.c_int64, *[ctypes.c_uint64] * 3)(address)(*words))
