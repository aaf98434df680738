"""Processor instructions on single integers."""

from typing import Any

from llvmlite import ir
from numba import types

from sapit_fec.simd.vector import operation


@operation
def trailing_zeros(_: Any, a: Any) -> Any:
    """The position of the lowest set bit of a 64-bit integer other than 0."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.cttz(args[0], ir.IntType(1)(1))

    return types.int64(types.int64), generate
