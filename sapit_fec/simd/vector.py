"""The numba type of a SIMD vector, and the functions with which its operations emit code.

The code is in LLVM's intermediate representation (IR). docs/glossary.md defines kernel and lane.
"""

from collections.abc import Callable, Sequence
from typing import Any, TypeAlias

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, models, register_model

VECTOR_BYTES = 64
LANES = 16
"""Lanes of a float32 vector."""

Vec: TypeAlias = Any
"""A vector value inside a kernel. It has no Python counterpart."""

I32 = ir.IntType(32)


class Vector(types.Type):
    """The numba type of `lanes` elements of `dtype`. Comparisons give vectors of booleans."""

    def __init__(self, dtype: Any, lanes: int) -> None:
        self.dtype = dtype
        self.lanes = lanes
        super().__init__(f"Vector({dtype}x{lanes})")

    @classmethod
    def full(cls, dtype: Any) -> "Vector":
        """The 64-byte vector of `dtype`."""
        return cls(dtype, 8 * VECTOR_BYTES // dtype.bitwidth)

    @property
    def is_float(self) -> bool:
        return isinstance(self.dtype, types.Float)

    @property
    def mask(self) -> "Vector":
        return Vector(types.boolean, self.lanes)

    @property
    def llvm(self) -> Any:
        if self.is_float:
            return ir.VectorType(ir.FloatType(), self.lanes)
        return ir.VectorType(ir.IntType(getattr(self.dtype, "bitwidth", 1)), self.lanes)


@register_model(Vector)
class _VectorModel(models.PrimitiveModel):
    def __init__(self, manager: Any, vector: Vector) -> None:
        super().__init__(manager, vector, vector.llvm)


operation: Callable[[Any], Any] = intrinsic
"""Declares a vector operation, which is a numba intrinsic.

The decorated function runs at compile time. It gets numba's typing context, which kernels do not
pass, and the types of the arguments. It returns a signature and a function that emits the IR, or
None if the types do not fit. In numba, calling a type makes a signature: `result(*arguments)`.
"""


def call_intrinsic(builder: Any, name: str, *args: Any) -> Any:
    """Call the LLVM intrinsic `llvm.NAME`, whose result has the type of its first argument."""
    signature = ir.FunctionType(args[0].type, [arg.type for arg in args])
    function = cgutils.get_or_insert_function(builder.module, signature, f"llvm.{name}")
    return builder.call(function, args)


def call_generic(builder: Any, name: str, *args: Any) -> Any:
    """Call an intrinsic that exists for every vector type, such as `sqrt` or `sadd.sat`."""
    vector = args[0].type
    element = "f32" if isinstance(vector.element, ir.FloatType) else f"i{vector.element.width}"
    return call_intrinsic(builder, f"{name}.v{vector.count}{element}", *args)


def shuffle(builder: Any, first: Any, second: Any, lanes: Sequence[int]) -> Any:
    """Pick `lanes` from the concatenation of two vectors."""
    indices = ir.Constant(ir.VectorType(I32, len(lanes)), list(lanes))
    return builder.shuffle_vector(first, second, indices)


def broadcast(context: Any, builder: Any, value: Any, value_type: Any, target: Vector) -> Any:
    """Return `value`, a scalar or already a vector, as a vector of type `target`.

    `value` is a value in the IR, and `value_type` is its numba type.
    """
    if isinstance(value_type, Vector):
        return value
    scalar = context.cast(builder, value, value_type, target.dtype)
    one = builder.insert_element(ir.Constant(target.llvm, None), scalar, I32(0))
    return shuffle(builder, one, one, [0] * target.lanes)


def common_vector(*operands: Any) -> Vector | None:
    """The one vector type among `operands`, provided that all the others are scalars."""
    vectors = {operand for operand in operands if isinstance(operand, Vector)}
    known = all(isinstance(operand, Vector | types.Number) for operand in operands)
    return vectors.pop() if known and len(vectors) == 1 else None
