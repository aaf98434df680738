"""Moving values between the lanes (elements) of a SIMD vector, in an order given at run time.

`@operation` is numba's `@intrinsic` (see vector.py). Such a function runs at compile time, on
numba's typing context `_` and on the types of its arguments. It returns a signature, written
`result_type(*argument_types)`, and a function that emits the LLVM code. It returns None if the
types do not fit.
"""

from typing import Any

from llvmlite import ir

from sapit_fec.simd.vector import I32, LANES, call_intrinsic, operation, shuffle

_FULL, _HALF = ir.VectorType(I32, LANES), ir.VectorType(I32, LANES // 2)


@operation
def permute(_: Any, values: Any, order: Any) -> Any:
    """Lane i is lane order[i] of `values`, counted modulo the number of lanes."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        # LLVM can merge the instructions of `_lane_by_lane` into one x86 permute, but not after it
        # has moved some of them out of a loop. So call the x86 permute directly where it exists.
        # numba's `magic_tuple` is the target triple, the processor's name and its features.
        features = context.codegen().magic_tuple()[2].split(",")
        is_32_bit = values.lanes == LANES and values.dtype.bitwidth == order.dtype.bitwidth == 32
        if not (is_32_bit and "+avx2" in features):
            return _lane_by_lane(builder, *args)
        emit = _avx512 if "+avx512f" in features else _avx2
        moved = emit(builder, builder.bitcast(args[0], _FULL), args[1])
        return builder.bitcast(moved, values.llvm)

    return (values(values, order), generate) if values.lanes == order.lanes else None


def _lane_by_lane(builder: Any, values: Any, order: Any) -> Any:
    lanes = order.type.count
    indices = builder.and_(order, ir.Constant(order.type, [lanes - 1] * lanes))
    result = ir.Constant(values.type, ir.Undefined)
    for lane in map(I32, range(lanes)):
        element = builder.extract_element(values, builder.extract_element(indices, lane))
        result = builder.insert_element(result, element, lane)
    return result


def _avx512(builder: Any, values: Any, order: Any) -> Any:
    return call_intrinsic(builder, "x86.avx512.permvar.si.512", values, order)


def _avx2(builder: Any, values: Any, order: Any) -> Any:
    """AVX2 permutes 8 lanes. So permute both halves of `values`, and select by bit 3 of `order`."""
    half = LANES // 2
    halves, results = (range(half), range(half, LANES)), []
    sources = [shuffle(builder, values, values, lanes) for lanes in halves]
    for lanes in halves:
        part = shuffle(builder, order, order, lanes)
        low, high = (call_intrinsic(builder, "x86.avx2.permd", source, part) for source in sources)
        bit = builder.and_(part, ir.Constant(_HALF, [half] * half))
        is_low = builder.icmp_signed("==", bit, _HALF(0))
        results.append(builder.select(is_low, low, high))
    return shuffle(builder, results[0], results[1], range(LANES))
