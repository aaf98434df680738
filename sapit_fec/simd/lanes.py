"""Moving values between the lanes of a vector, in an order known only at run time."""

from typing import Any

from llvmlite import ir

from sapit_fec.simd.vector import I32, operation


@operation
def permute(_: Any, values: Any, order: Any) -> Any:
    """Lane i is lane order[i] of `values`, counted modulo the number of lanes."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        # LLVM turns this pattern into one instruction where the processor has it.
        indices = builder.and_(args[1], ir.Constant(order.llvm, [values.lanes - 1] * order.lanes))
        result = ir.Constant(values.llvm, ir.Undefined)
        for lane in map(I32, range(values.lanes)):
            element = builder.extract_element(args[0], builder.extract_element(indices, lane))
            result = builder.insert_element(result, element, lane)
        return result

    return (values(values, order), generate) if values.lanes == order.lanes else None
