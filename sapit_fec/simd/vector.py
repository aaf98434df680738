"""The vector type, and the plumbing that operations on it share."""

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
"""Declares an operation: it takes numba types and returns a signature and a code generator."""


def call_llvm(builder: Any, name: str, result: Any, args: Sequence[Any]) -> Any:
    """Call the generic LLVM intrinsic `name`, overloaded on the type of its first argument."""
    vector = args[0].type
    element = "f32" if isinstance(vector.element, ir.FloatType) else f"i{vector.element.width}"
    signature = ir.FunctionType(result, [arg.type for arg in args])
    function = cgutils.get_or_insert_function(
        builder.module, signature, f"llvm.{name}.v{vector.count}{element}"
    )
    return builder.call(function, args)


def shuffle(builder: Any, first: Any, second: Any, lanes: Sequence[int]) -> Any:
    """Pick `lanes` from the concatenation of two vectors."""
    return builder.shuffle_vector(
        first, second, ir.Constant(ir.VectorType(I32, len(lanes)), list(lanes))
    )


def broadcast(context: Any, builder: Any, value: Any, source: Any, target: Vector) -> Any:
    """Return `value`, a scalar or already a vector, as a vector of type `target`."""
    if isinstance(source, Vector):
        return value
    scalar = context.cast(builder, value, source, target.dtype)
    one = builder.insert_element(ir.Constant(target.llvm, None), scalar, I32(0))
    return shuffle(builder, one, one, [0] * target.lanes)


def common_vector(*operands: Any) -> Vector | None:
    """The one vector type among `operands`, provided that all the others are scalars."""
    vectors = {operand for operand in operands if isinstance(operand, Vector)}
    known = all(isinstance(operand, Vector | types.Number) for operand in operands)
    return vectors.pop() if known and len(vectors) == 1 else None
