"""Loads, stores and transposes of SIMD vectors.

Offsets count elements from the start of a C-contiguous array of any shape. Nothing is checked
against the array's bounds, and nothing needs to be aligned, though aligned access is faster.

`@operation` is numba's `@intrinsic` (see vector.py). Such a function runs at compile time, on
numba's typing context `_` and on the types of its arguments. It returns a signature, written
`result_type(*argument_types)`, and a function that emits the LLVM code. It returns None if the
types do not fit.

docs/glossary.md defines kernel and lane.
"""

import math
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numpy.typing import DTypeLike, NDArray

from sapit_fec.simd.vector import LANES, VECTOR_BYTES, Vector, operation, shuffle

REGISTERS = 32
"""The number of vectors in a local array from `registers`."""

_FLOATS = Vector.full(types.float32)  # The type of a full, 64-byte vector of float32.
_INDEX = ir.IntType(64)


def aligned_empty(shape: int | tuple[int, ...], dtype: DTypeLike = np.float32) -> NDArray[Any]:
    """An uninitialised array that starts on a vector boundary."""
    size = math.prod(shape if isinstance(shape, tuple) else (shape,)) * np.dtype(dtype).itemsize
    raw = np.empty(size + VECTOR_BYTES, np.uint8)
    return np.ndarray(shape, dtype, raw, -raw.__array_interface__["data"][0] % VECTOR_BYTES)


def aligned_zeros(shape: int | tuple[int, ...], dtype: DTypeLike = np.float32) -> NDArray[Any]:
    """An array of zeros that starts on a vector boundary."""
    array = aligned_empty(shape, dtype)
    array.fill(0)
    return array


def _address(context: Any, builder: Any, signature: Any, args: Any, first: int = 0) -> Any:
    """The address of array[offset], where these are arguments `first` and `first + 1`."""
    if signature.args[first].layout != "C":
        raise TypeError("vector access needs a C-contiguous array")
    keep_loop_rolled(builder)
    data = context.make_array(signature.args[first])(context, builder, args[first]).data
    return builder.gep(data, [args[first + 1]], inbounds=True)


def keep_loop_rolled(builder: Any) -> None:
    """Emit an empty instruction that stops LLVM from partly unrolling the loop around it.

    The kernels' loops are short and already vectorised. Unrolling them adds set-up code and
    spills registers, which costs up to half the speed and much compile time.
    """
    builder.asm(ir.FunctionType(ir.VoidType(), []), "", "", [], side_effect=True)


def _on_stack(builder: Any, kind: Any) -> Any:
    """Allocate on the stack. numba's `alloca_once` would also zero it at every execution."""
    with builder.goto_entry_block():
        return builder.alloca(kind)


def emit_load(builder: Any, address: Any, vector: Any) -> Any:
    return builder.load(builder.bitcast(address, vector.as_pointer()), align=1)


def emit_store(builder: Any, address: Any, value: Any) -> None:
    builder.store(value, builder.bitcast(address, value.type.as_pointer()), align=1)


def _copy(builder: Any, target: Any, source: Any, count: Any, strides: tuple[Any, Any]) -> None:
    with cgutils.for_range(builder, count) as loop:
        keep_loop_rolled(builder)
        element = builder.load(builder.gep(source, [builder.mul(loop.index, strides[1])]))
        builder.store(element, builder.gep(target, [builder.mul(loop.index, strides[0])]))


def _emit_partial_load(builder: Any, address: Any, vector: Any, count: Any, stride: Any) -> Any:
    address = builder.bitcast(address, vector.element.as_pointer())
    is_full = builder.icmp_signed(">=", count, _INDEX(vector.count))
    result, spill = _on_stack(builder, vector), _on_stack(builder, vector)
    with builder.if_else(is_full, likely=True) as (full, partial):
        with full, builder.if_else(builder.icmp_signed("==", stride, _INDEX(1))) as (dense, spaced):
            with dense:
                builder.store(emit_load(builder, address, vector), result)
            with spaced:
                value = ir.Constant(vector, None)  # None stands for all zeros.
                for lane in map(_INDEX, range(vector.count)):
                    element = builder.load(builder.gep(address, [builder.mul(lane, stride)]))
                    value = builder.insert_element(value, element, lane)
                builder.store(value, result)
        with partial:
            builder.store(ir.Constant(vector, None), spill)
            elements = builder.bitcast(spill, address.type)
            _copy(builder, elements, address, count, (_INDEX(1), stride))
            builder.store(builder.load(spill), result)
    return builder.load(result)


def _emit_partial_store(builder: Any, address: Any, value: Any, count: Any, stride: Any) -> None:
    address = builder.bitcast(address, value.type.element.as_pointer())
    is_full = builder.icmp_signed(">=", count, _INDEX(value.type.count))
    spill = _on_stack(builder, value.type)
    with builder.if_else(is_full, likely=True) as (full, partial):
        with full, builder.if_else(builder.icmp_signed("==", stride, _INDEX(1))) as (dense, spaced):
            with dense:
                emit_store(builder, address, value)
            with spaced:
                for lane in map(_INDEX, range(value.type.count)):
                    target = builder.gep(address, [builder.mul(lane, stride)])
                    builder.store(builder.extract_element(value, lane), target)
        with partial:
            builder.store(value, spill)
            elements = builder.bitcast(spill, address.type)
            _copy(builder, address, elements, count, (stride, _INDEX(1)))


def _loader(array: Any, offset: Any, vector: Vector) -> Any:
    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return emit_load(builder, _address(context, builder, signature, args), vector.llvm)

    return vector(array, types.intp), generate


@operation
def lanes_of(_: Any, array: Any) -> Any:
    """The number of elements of `array` that fill a vector, as a compile-time constant."""
    return types.intp(array), lambda *_: _INDEX(Vector.full(array.dtype).lanes)


@operation
def registers(_: Any, like: Any) -> Any:
    """A local array of `REGISTERS` vectors of `like`'s type, for `load` and `store` only.

    In loops of constant length, the compiler keeps it in registers.
    """
    vector, array = Vector.full(like.dtype), types.Array(like.dtype, 1, "C")

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        local = context.make_array(array)(context, builder)
        space = _on_stack(builder, ir.ArrayType(vector.llvm, REGISTERS))
        local.data = builder.bitcast(space, local.data.type)
        return local._getvalue()

    return array(like), generate


@operation
def load(_: Any, array: Any, offset: Any) -> Any:
    """The 64 bytes at `offset`."""
    return _loader(array, offset, Vector.full(array.dtype))


@operation
def lookup(_: Any, table: Any, index: Any) -> Any:
    """table[index] for a table that the kernel never writes, so the compiler may reuse the load."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        value = builder.load(_address(context, builder, signature, args))
        value.set_metadata("invariant.load", builder.module.add_metadata([]))
        return value

    return table.dtype(table, types.intp), generate


@operation
def load16(_: Any, array: Any, offset: Any) -> Any:
    """The 16 elements at `offset`, whatever their width."""
    return _loader(array, offset, Vector(array.dtype, LANES))


@operation
def store(_: Any, array: Any, offset: Any, value: Any) -> Any:
    """Write all lanes of `value` at `offset`."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        emit_store(builder, _address(context, builder, signature, args), args[2])

    return (types.void(array, types.intp, value), generate) if value.dtype == array.dtype else None


@operation
def load_part(_: Any, array: Any, offset: Any, count: Any, stride: Any) -> Any:
    """16 elements `stride` apart, of which only the first `count` are read; the rest are 0."""
    vector = Vector(array.dtype, LANES)

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        address = _address(context, builder, signature, args)
        return _emit_partial_load(builder, address, vector.llvm, *args[2:])

    return vector(array, types.intp, types.intp, types.intp), generate


@operation
def store_part(_: Any, array: Any, offset: Any, count: Any, stride: Any, value: Any) -> Any:
    """Write at most the first `count` lanes of `value`, `stride` apart."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        address = _address(context, builder, signature, args)
        _emit_partial_store(builder, address, args[4], *args[2:4])

    signature = types.void(array, types.intp, types.intp, types.intp, value)
    return (signature, generate) if value.dtype == array.dtype else None


@operation
def load_complex(_: Any, array: Any, offset: Any, count: Any) -> Any:
    """Real and imaginary parts of 16 complex64 values; those past `count` read as 0."""
    pair = types.UniTuple(_FLOATS, 2)

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        address = _address(context, builder, signature, args)
        wide = ir.VectorType(ir.FloatType(), 2 * LANES)
        both = _emit_partial_load(builder, address, wide, builder.add(args[2], args[2]), _INDEX(1))
        parts = [shuffle(builder, both, both, range(part, 2 * LANES, 2)) for part in (0, 1)]
        return context.make_tuple(builder, pair, parts)

    signature = pair(array, types.intp, types.intp)
    return (signature, generate) if array.dtype == types.complex64 else None


@operation
def store_complex(_: Any, array: Any, offset: Any, count: Any, real: Any, imag: Any) -> Any:
    """Write at most the first `count` of 16 complex64 values."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        order = [lane + LANES * part for lane in range(LANES) for part in (0, 1)]
        both = shuffle(builder, args[3], args[4], order)
        address = _address(context, builder, signature, args)
        _emit_partial_store(builder, address, both, builder.add(args[2], args[2]), _INDEX(1))

    signature = types.void(array, types.intp, types.intp, _FLOATS, _FLOATS)
    return (signature, generate) if array.dtype == types.complex64 else None


@operation
def transpose_tile(
    _: Any, source: Any, start_in: Any, stride_in: Any, target: Any, start_out: Any, stride_out: Any
) -> Any:
    """Transpose a 16 x 16 tile. The source and the target may be the same memory.

    Row i begins at start_in + i * stride_in in the source, and at start_out + i * stride_out in the
    target.
    """
    row = Vector(source.dtype, LANES).llvm

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        def addresses(first: int) -> list[Any]:
            base = _address(context, builder, signature, args, first)
            return [
                builder.gep(base, [builder.mul(args[first + 2], _INDEX(i))]) for i in range(LANES)
            ]

        rows = [emit_load(builder, address, row) for address in addresses(0)]
        # Swapping the off-diagonal blocks at each scale transposes the whole tile.
        for size in (1, 2, 4, 8):
            upper = [LANES + lane - size if lane & size else lane for lane in range(LANES)]
            lower = [LANES + lane if lane & size else lane + size for lane in range(LANES)]
            for i in (i for i in range(LANES) if not i & size):
                a, b = rows[i], rows[i + size]
                rows[i] = shuffle(builder, a, b, upper)
                rows[i + size] = shuffle(builder, a, b, lower)
        for address, value in zip(addresses(3), rows, strict=True):
            emit_store(builder, address, value)

    return types.void(source, types.intp, types.intp, target, types.intp, types.intp), generate
