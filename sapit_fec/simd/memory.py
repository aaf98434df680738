"""Loads, stores and transposes.

Offsets count elements from the start of a C-contiguous array of any shape. Nothing is checked
against the array's bounds, and nothing needs to be aligned, though aligned access is faster.
"""

import math
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numpy.typing import DTypeLike, NDArray

from sapit_fec.simd.vector import LANES, VECTOR_BYTES, Vector, operation, shuffle

_FLOATS = Vector.full(types.float32)
_INDEX = ir.IntType(64)


def aligned_zeros(shape: int | tuple[int, ...], dtype: DTypeLike = np.float32) -> NDArray[Any]:
    """An array of zeros that starts on a vector boundary."""
    size = math.prod(shape if isinstance(shape, tuple) else (shape,)) * np.dtype(dtype).itemsize
    raw = np.zeros(size + VECTOR_BYTES, np.uint8)
    skip = -raw.ctypes.data % VECTOR_BYTES
    return raw[skip : skip + size].view(dtype).reshape(shape)


def _address(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    """The address that the first two arguments, an array and an offset, stand for."""
    if signature.args[0].layout != "C":
        raise TypeError("vector access needs a C-contiguous array")
    data = context.make_array(signature.args[0])(context, builder, args[0]).data
    return builder.gep(data, [args[1]], inbounds=True)


def _read(builder: Any, address: Any, vector: Any) -> Any:
    return builder.load(builder.bitcast(address, vector.as_pointer()), align=1)


def _write(builder: Any, address: Any, value: Any) -> None:
    builder.store(value, builder.bitcast(address, value.type.as_pointer()), align=1)


def _copy(builder: Any, target: Any, source: Any, count: Any, strides: tuple[Any, Any]) -> None:
    with cgutils.for_range(builder, count) as loop:
        element = builder.load(builder.gep(source, [builder.mul(loop.index, strides[1])]))
        # An atomic store stops LLVM from vectorising this rare, short loop at each of its uses.
        address = builder.gep(target, [builder.mul(loop.index, strides[0])])
        raw = ir.IntType(_bits(element.type))
        builder.store_atomic(
            builder.bitcast(element, raw),
            builder.bitcast(address, raw.as_pointer()),
            "monotonic",
            raw.width // 8,
        )


def _bits(element: Any) -> int:
    return 32 if isinstance(element, ir.FloatType) else element.width


def _is_whole(builder: Any, count: Any, stride: Any, lanes: int) -> tuple[Any, Any]:
    """Whether one plain access serves, and the count limited to the lanes."""
    enough = builder.icmp_signed(">=", count, _INDEX(lanes))
    whole = builder.and_(enough, builder.icmp_signed("==", stride, _INDEX(1)))
    return whole, builder.select(enough, _INDEX(lanes), count)


def _read_part(builder: Any, address: Any, vector: Any, count: Any, stride: Any) -> Any:
    address = builder.bitcast(address, vector.element.as_pointer())
    whole, count = _is_whole(builder, count, stride, vector.count)
    result, spill = cgutils.alloca_once(builder, vector), cgutils.alloca_once(builder, vector)
    with builder.if_else(whole, likely=True) as (plain, partial):
        with plain:
            builder.store(_read(builder, address, vector), result)
        with partial:
            builder.store(ir.Constant(vector, None), spill)
            elements = builder.bitcast(spill, address.type)
            _copy(builder, elements, address, count, (_INDEX(1), stride))
            builder.store(builder.load(spill), result)
    return builder.load(result)


def _write_part(builder: Any, address: Any, value: Any, count: Any, stride: Any) -> None:
    address = builder.bitcast(address, value.type.element.as_pointer())
    whole, count = _is_whole(builder, count, stride, value.type.count)
    spill = cgutils.alloca_once(builder, value.type)
    with builder.if_else(whole, likely=True) as (plain, partial):
        with plain:
            _write(builder, address, value)
        with partial:
            builder.store(value, spill)
            elements = builder.bitcast(spill, address.type)
            _copy(builder, address, elements, count, (stride, _INDEX(1)))


def _loader(array: Any, offset: Any, vector: Vector) -> Any:
    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return _read(builder, _address(context, builder, signature, args), vector.llvm)

    return vector(array, types.intp), generate


@operation
def load(_: Any, array: Any, offset: Any) -> Any:
    """The 64 bytes at `offset`."""
    return _loader(array, offset, Vector.full(array.dtype))


@operation
def load16(_: Any, array: Any, offset: Any) -> Any:
    """The 16 elements at `offset`, whatever their width."""
    return _loader(array, offset, Vector(array.dtype, LANES))


@operation
def store(_: Any, array: Any, offset: Any, value: Any) -> Any:
    """Write all lanes of `value` at `offset`."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        _write(builder, _address(context, builder, signature, args), args[2])

    return (types.void(array, types.intp, value), generate) if value.dtype == array.dtype else None


@operation
def load_part(_: Any, array: Any, offset: Any, count: Any, stride: Any) -> Any:
    """16 elements `stride` apart, of which only the first `count` are read; the rest are 0."""
    vector = Vector(array.dtype, LANES)

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        address = _address(context, builder, signature, args)
        return _read_part(builder, address, vector.llvm, *args[2:])

    return vector(array, types.intp, types.intp, types.intp), generate


@operation
def store_part(_: Any, array: Any, offset: Any, count: Any, stride: Any, value: Any) -> Any:
    """Write at most the first `count` lanes of `value`, `stride` apart."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        _write_part(builder, _address(context, builder, signature, args), args[4], *args[2:4])

    signature = types.void(array, types.intp, types.intp, types.intp, value)
    return (signature, generate) if value.dtype == array.dtype else None


@operation
def load_complex(_: Any, array: Any, offset: Any, count: Any) -> Any:
    """Real and imaginary parts of 16 complex64 values; those past `count` read as 0."""
    pair = types.UniTuple(_FLOATS, 2)

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        address = _address(context, builder, signature, args)
        wide = ir.VectorType(ir.FloatType(), 2 * LANES)
        both = _read_part(builder, address, wide, builder.add(args[2], args[2]), _INDEX(1))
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
        _write_part(builder, address, both, builder.add(args[2], args[2]), _INDEX(1))

    signature = types.void(array, types.intp, types.intp, _FLOATS, _FLOATS)
    return (signature, generate) if array.dtype == types.complex64 else None


@operation
def transpose_tile(_: Any, array: Any, offset: Any) -> Any:
    """Transpose in place the 16 x 16 elements that start at `offset`."""
    row = Vector(array.dtype, LANES).llvm

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        start = _address(context, builder, signature, args)
        addresses = [builder.gep(start, [_INDEX(LANES * i)]) for i in range(LANES)]
        rows = [_read(builder, address, row) for address in addresses]
        # Swapping the off-diagonal blocks at each scale transposes the whole.
        for size in (1, 2, 4, 8):
            upper = [LANES + lane - size if lane & size else lane for lane in range(LANES)]
            lower = [LANES + lane if lane & size else lane + size for lane in range(LANES)]
            for i in (i for i in range(LANES) if not i & size):
                a, b = rows[i], rows[i + size]
                rows[i] = shuffle(builder, a, b, upper)
                rows[i + size] = shuffle(builder, a, b, lower)
        for address, value in zip(addresses, rows, strict=True):
            _write(builder, address, value)

    return types.void(array, types.intp), generate
