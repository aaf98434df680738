"""Moving values between the lanes of a vector, in an order known only at run time."""

from typing import Any

from llvmlite import ir
from numba.core import cgutils

from sapit_fec.simd.vector import I32, LANES, operation, shuffle

_WHOLE, _HALF = ir.VectorType(I32, LANES), ir.VectorType(I32, LANES // 2)


@operation
def permute(_: Any, values: Any, order: Any) -> Any:
    """Lane i is lane order[i] of `values`, counted modulo the number of lanes."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        # LLVM finds x86's instructions in the generic form only if no part of it leaves a loop.
        features = context.codegen().magic_tuple()[2].split(",")
        is_common = values.lanes == LANES and values.dtype.bitwidth == order.dtype.bitwidth == 32
        if not (is_common and "+avx2" in features):
            return _lane_by_lane(builder, *args)
        emit = _avx512 if "+avx512f" in features else _avx2
        moved = emit(builder, builder.bitcast(args[0], _WHOLE), args[1])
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


def _call(builder: Any, name: str, values: Any, order: Any) -> Any:
    shape = ir.FunctionType(values.type, [values.type] * 2)
    function = cgutils.get_or_insert_function(builder.module, shape, f"llvm.x86.{name}")
    return builder.call(function, [values, order])


def _avx512(builder: Any, values: Any, order: Any) -> Any:
    return _call(builder, "avx512.permvar.si.512", values, order)


def _avx2(builder: Any, values: Any, order: Any) -> Any:
    """Each half of the result picks from both halves, and bit 3 of the order chooses."""
    half = LANES // 2
    halves, results = (range(half), range(half, LANES)), []
    sources = [shuffle(builder, values, values, lanes) for lanes in halves]
    for lanes in halves:
        part = shuffle(builder, order, order, lanes)
        low, high = (_call(builder, "avx2.permd", source, part) for source in sources)
        bit = builder.and_(part, ir.Constant(_HALF, [half] * half))
        is_low = builder.icmp_signed("==", bit, ir.Constant(_HALF, None))
        results.append(builder.select(is_low, low, high))
    return shuffle(builder, results[0], results[1], range(LANES))
