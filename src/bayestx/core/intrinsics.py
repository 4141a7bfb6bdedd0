"""Processor instructions for kernels. Called from Python, each does the same job slowly."""

import threading
from collections.abc import Callable
from typing import Any, TypeVar

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import lower_builtin, type_callable
from numpy.typing import NDArray

from bayestx.core.arrays import Int64s, Ints

Function = TypeVar("Function", bound=Callable[..., Any])

INT64 = ir.IntType(64)
INT32 = ir.IntType(32)
BYTE_POINTER = ir.IntType(8).as_pointer()
CACHE_LINE = 64  # bytes
_SWAPPING = threading.Lock()


def _instruction(
    result: Any, inputs: tuple[Any, ...], emit: Callable[..., Any]
) -> Callable[[Function], Function]:
    """Have kernels replace the function by `emit(builder, *inputs)`, at no cost in compile time.

    An integer arrives as 64 bits, and an array as the address of its first item.
    """

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        ready = [
            context.make_array(kind)(context, builder, value).data
            if isinstance(kind, types.Array)
            else context.cast(builder, value, kind, types.uint64)
            for kind, value in zip(signature.args, values, strict=True)
        ]
        emitted = emit(builder, *ready)
        return context.get_dummy_value() if result is types.none else emitted

    def decorate(function: Function) -> Function:
        typers: Any = {1: lambda a: result, 2: lambda a, b: result, 4: lambda a, b, c, d: result}
        type_callable(function)(lambda _: typers[len(inputs)])
        lower_builtin(function, *inputs)(lower)
        return function

    return decorate


def _emit_prefetch(builder: Any, data: Any, index: Any) -> None:
    kind = ir.FunctionType(ir.VoidType(), [BYTE_POINTER, INT32, INT32, INT32])
    function = cgutils.get_or_insert_function(builder.module, kind, "llvm.prefetch.p0")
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


@_instruction(types.boolean, (types.Array, *[types.Integer] * 3), _emit_compare_and_swap)
def compare_and_swap(array: Int64s, index: Any, seen: Any, new: Any) -> bool:
    """Set an item of an int64 array to `new` if it still is `seen`, in one indivisible step."""
    with _SWAPPING:
        if unchanged := bool(array[index] == seen):
            array[index] = new
    return unchanged


@_instruction(types.none, (types.Array, types.Integer), _emit_prefetch)
def prefetch(array: NDArray[np.generic], index: Any) -> None:
    """Start fetching item `index` of a contiguous array, counted flat. Any index is safe."""


@_instruction(types.uint64, (types.Array, types.Integer), _emit_load_word)
def load_word(array: Ints, index: Any) -> Any:
    """The eight bytes from `array[index]` on, as a uint64. All eight must lie in the array."""
    return array[index:].view(np.uint8)[:8].view(np.uint64)[0]


@_instruction(types.int64, (types.Integer,), lambda b, x: b.ctpop(x))
def popcount(bits: Any) -> int:
    return (int(bits) % 2**64).bit_count()


@_instruction(types.int64, (types.Integer,), lambda b, x: b.cttz(x, cgutils.false_bit))
def trailing_zeros(bits: Any) -> int:
    """Of 64 bits, so 64 for zero."""
    return (int(bits) & -int(bits)).bit_length() - 1 if bits else 64


@_instruction(types.int64, (types.Integer,), lambda b, x: b.ctlz(x, cgutils.false_bit))
def leading_zeros(bits: Any) -> int:
    """Of 64 bits, so 64 for zero."""
    return 64 - (int(bits) % 2**64).bit_length()


@_instruction(types.uint64, (types.Integer,), lambda b, x: b.bswap(x))
def byte_swap(bits: Any) -> Any:
    return np.uint64(bits).byteswap()


@_instruction(types.int64, (types.Integer, types.Integer), _emit_multiply_high)
def scale_hash(hashed: Any, size: Any) -> int:
    """A uint64 mapped evenly, and in order, onto 0 to size - 1: the high half of their product."""
    return int(hashed) * int(size) >> 64
