"""Processor instructions on single integers.

`@operation` is numba's `@intrinsic` (see vector.py). Such a function runs at compile time, on
numba's typing context `_` and on the types of its arguments. It returns a signature, written
`result_type(*argument_types)`, and a function that emits the LLVM code.
"""

from typing import Any

from llvmlite import ir
from numba import types

from sapit_fec.simd.vector import operation


@operation
def trailing_zeros(_: Any, a: Any) -> Any:
    """The position of the lowest set bit of a 64-bit integer other than 0."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        # "Count trailing zeros". The flag 1 tells LLVM that the result for 0 may be undefined.
        return builder.cttz(args[0], ir.IntType(1)(1))

    return types.int64(types.int64), generate
