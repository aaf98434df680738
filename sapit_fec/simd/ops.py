"""Arithmetic, comparisons and conversions on SIMD vectors.

Importing this module also gives vectors Python's operators. A scalar operand is broadcast.
Integer arithmetic wraps, except in `add_clipped` and `sub_clipped`; `abs` is for floats.

`@operation` is numba's `@intrinsic` (see vector.py). Such a function runs at compile time, on
numba's typing context `_` and on the types of its arguments. It returns a signature, written
`result_type(*argument_types)`, and a function that emits the LLVM code. It returns None if the
types do not fit. In that code, `ir.Constant(type, None)` is a vector of zeros.

A mask is a vector of booleans, such as a comparison gives. docs/glossary.md defines lane.
"""

import operator
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.core.imputils import lower_builtin
from numba.core.typing.templates import AbstractTemplate, infer_global

from sapit_fec.simd.vector import Vector, broadcast, call_generic, common_vector, operation

_Emit = Callable[..., Any]


def _lanewise(emit: _Emit) -> Callable[..., Any]:
    """A code generator that broadcasts its operands and calls emit(builder, type, *operands)."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        vector = next(kind for kind in signature.args if isinstance(kind, Vector))
        pairs = zip(args, signature.args, strict=True)
        return emit(builder, vector, *(broadcast(context, builder, *p, vector) for p in pairs))

    return generate


def _lanewise_operation(emit: _Emit, *operands: Any) -> Any:
    """What an `@operation` returns if its result has the vector type of its operands."""
    vector = common_vector(*operands)
    return None if vector is None else (vector(*operands), _lanewise(emit))


def _install(function: Any, emit: _Emit, *, unary: bool = False, compares: bool = False) -> None:
    """Make a Python operator work on vectors. If it `compares`, its result is a mask.

    It registers the IR directly, since numba's `overload` would compile a function for each use.
    """

    class Template(AbstractTemplate):
        def generic(self, args: Any, keywords: Any) -> Any:
            vector = common_vector(*args)
            return None if vector is None else (vector.mask if compares else vector)(*args)

    infer_global(function)(Template)
    binary = [(Vector, Vector), (Vector, types.Number), (types.Number, Vector)]
    for operands in [(Vector,)] if unary else binary:
        lower_builtin(function, *operands)(_lanewise(emit))


def _instruction(on_floats: str, on_integers: str) -> _Emit:
    """Emit the LLVM operation with the first name for floats, and the second for integers."""

    def emit(builder: Any, vector: Vector, *args: Any) -> Any:
        name = on_floats if vector.is_float else on_integers
        if name.endswith(".sat"):  # LLVM has saturating arithmetic only as intrinsics.
            return call_generic(builder, name, *args)
        return getattr(builder, name)(*args)

    return emit


def _comparison(symbol: str) -> _Emit:
    def emit(builder: Any, vector: Vector, a: Any, b: Any) -> Any:
        if vector.is_float:
            return builder.fcmp_ordered(symbol, a, b)
        return (builder.icmp_signed if vector.dtype.signed else builder.icmp_unsigned)(symbol, a, b)

    return emit


def _bitwise(name: str) -> _Emit:
    def emit(builder: Any, vector: Vector, *args: Any) -> Any:
        raw = Vector(types.int32, vector.lanes).llvm if vector.is_float else vector.llvm
        result = getattr(builder, name)(*(builder.bitcast(arg, raw) for arg in args))
        return builder.bitcast(result, vector.llvm)

    return emit


def _shift_right(builder: Any, vector: Vector, a: Any, b: Any) -> Any:
    return (builder.ashr if vector.dtype.signed else builder.lshr)(a, b)


def _negate(builder: Any, vector: Vector, a: Any) -> Any:
    return builder.fneg(a) if vector.is_float else builder.sub(ir.Constant(a.type, None), a)


def _intrinsic(name: str) -> _Emit:
    """Emit the LLVM intrinsic `llvm.NAME`, in its version for the type of the operands."""
    return lambda builder, vector, *args: call_generic(builder, name, *args)


for _name, _emit in {
    "add": _instruction("fadd", "add"),
    "sub": _instruction("fsub", "sub"),
    "mul": _instruction("fmul", "mul"),
    "truediv": _instruction("fdiv", "sdiv"),
    "and": _bitwise("and_"),
    "or": _bitwise("or_"),
    "xor": _bitwise("xor"),
    "lshift": _bitwise("shl"),
    "rshift": _shift_right,
}.items():
    _install(getattr(operator, f"__{_name}__"), _emit)
    _install(getattr(operator, f"__i{_name}__"), _emit)
for _name, _symbol in {"lt": "<", "le": "<=", "gt": ">", "ge": ">=", "eq": "=="}.items():
    _install(getattr(operator, _name), _comparison(_symbol), compares=True)
_install(operator.neg, _negate, unary=True)
_install(operator.invert, _bitwise("not_"), unary=True)
_install(abs, _intrinsic("fabs"), unary=True)


def _extremum(symbol: str) -> _Emit:
    compare = _comparison(symbol)
    return lambda builder, vector, a, b: builder.select(compare(builder, vector, a, b), a, b)


@operation
def minimum(_: Any, a: Any, b: Any) -> Any:
    """The smaller of a and b in each lane."""
    return _lanewise_operation(_extremum("<"), a, b)


@operation
def maximum(_: Any, a: Any, b: Any) -> Any:
    """The larger of a and b in each lane."""
    return _lanewise_operation(_extremum(">"), a, b)


@operation
def fma(_: Any, a: Any, b: Any, c: Any) -> Any:
    """a * b + c, fused where the processor can."""
    return _lanewise_operation(_intrinsic("fmuladd"), a, b, c)


@operation
def sqrt(_: Any, a: Any) -> Any:
    """The square root of each lane."""
    return _lanewise_operation(_intrinsic("sqrt"), a)


@operation
def add_clipped(_: Any, a: Any, b: Any) -> Any:
    """a + b, saturating for signed integers."""
    return _lanewise_operation(_instruction("fadd", "sadd.sat"), a, b)


@operation
def sub_clipped(_: Any, a: Any, b: Any) -> Any:
    """a - b, saturating for signed integers."""
    return _lanewise_operation(_instruction("fsub", "ssub.sat"), a, b)


@operation
def magnitude(_: Any, a: Any) -> Any:
    """|a|. For integers it is unsigned, so that the most negative one fits."""
    if a.is_float:
        return _lanewise_operation(_intrinsic("fabs"), a)

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        # The flag 0 tells LLVM that the most negative integer is a valid input.
        return call_generic(builder, "abs", args[0], ir.IntType(1)(0))

    return Vector(types.Integer.from_bitwidth(a.dtype.bitwidth, False), a.lanes)(a), generate


def _scaled_in_pairs(context: Any, builder: Any, a: Vector, value: Any, steps: Any) -> Any:
    """Multiply by the factor steps/128 with rounding: (value * steps + 64) >> 7.

    The even and the odd lanes are multiplied separately, in lanes twice as wide.
    """
    half = a.dtype.bitwidth
    wide = Vector(types.Integer.from_bitwidth(2 * half, False), a.lanes // 2)
    gain = broadcast(context, builder, steps, types.int32, wide)

    def scale(part: Any) -> Any:
        return builder.lshr(builder.add(builder.mul(part, gain), wide.llvm(64)), wide.llvm(7))

    pairs = builder.bitcast(value, wide.llvm)
    low = scale(builder.and_(pairs, wide.llvm(2**half - 1)))
    high = builder.shl(scale(builder.lshr(pairs, wide.llvm(half))), wide.llvm(half))
    return builder.bitcast(builder.or_(low, high), a.llvm)


def _scaled_16_bit(context: Any, builder: Any, a: Vector, value: Any, steps: Any) -> Any:
    """Like `_scaled_in_pairs`, for 16-bit lanes, by a single multiply-high instruction.

    The high half of (2 * value) * (512 * steps) is the result with one fractional bit, which is
    then rounded off. 512 * steps overflows at 128 steps, so 2^16 - 1 is used there. That rounds to
    the same result, except that the value 2^15 comes out as 2^15 - 1.
    """
    wide = ir.VectorType(ir.IntType(32), a.lanes)
    # 512 * steps, minus 1 if steps is 128.
    gain = builder.sub(builder.shl(steps, steps.type(9)), builder.lshr(steps, steps.type(7)))
    doubled = call_generic(builder, "uadd.sat", value, value)  # 2^15 must not wrap to 0.
    factors = doubled, broadcast(context, builder, gain, types.int32, a)
    product = builder.mul(*(builder.zext(factor, wide) for factor in factors))
    high_half = builder.trunc(builder.lshr(product, wide(16)), a.llvm)
    return builder.lshr(builder.add(high_half, a.llvm(1)), a.llvm(1))


@operation
def shrink(_: Any, a: Any, factor: Any, offset: Any) -> Any:
    """max(a * factor - offset, 0), the correction of normalised and offset min-sum.

    `a` is a result of `magnitude`. The factor and the offset are scalars, and the offset may be
    None. For integers the factor is rounded to a multiple of 1/128.
    """

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        if a.is_float:
            scaled = builder.fmul(args[0], broadcast(context, builder, args[1], types.float64, a))
            if offset == types.none:
                return scaled
            cut = broadcast(context, builder, args[2], offset, a)
            return _extremum(">")(builder, a, builder.fsub(scaled, cut), ir.Constant(a.llvm, None))
        # The factor in units of 1/128. Adding 0.5 makes the conversion to an integer round.
        steps = builder.fadd(builder.fmul(args[1], args[1].type(128)), args[1].type(0.5))
        scale = _scaled_16_bit if a.dtype.bitwidth == 16 else _scaled_in_pairs
        scaled = scale(context, builder, a, args[0], builder.fptosi(steps, ir.IntType(32)))
        if offset == types.none:
            return scaled
        cut = broadcast(context, builder, args[2], offset, a)
        return call_generic(builder, "usub.sat", scaled, cut)

    return a(a, types.float64, offset), generate


@operation
def flip_sign(_: Any, value: Any, sign: Any) -> Any:
    """`value` in the type of `sign`, negated in the lanes where the sign bit of `sign` is set."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        a, b = args
        if sign.is_float:
            bit = _bitwise("and_")(builder, sign, b, ir.Constant(b.type, [-0.0] * sign.lanes))
            return _bitwise("xor")(builder, sign, a, bit)
        negative = builder.icmp_signed("<", b, ir.Constant(b.type, None))
        return builder.select(negative, _negate(builder, sign, a), a)

    return sign(value, sign), generate


@operation
def select(_: Any, mask: Any, a: Any, b: Any) -> Any:
    """a where `mask` is true, else b. Two scalars give a float32 vector."""
    vector = common_vector(a, b) or Vector(types.float32, mask.lanes)

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        first = broadcast(context, builder, args[1], a, vector)
        return builder.select(args[0], first, broadcast(context, builder, args[2], b, vector))

    return vector(mask, a, b), generate


@operation
def splat(_: Any, like: Any, value: Any) -> Any:
    """A vector with `value` in each lane, typed like a vector, an array or a NumPy scalar type."""
    vector = like if isinstance(like, Vector) else Vector.full(like.dtype)

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return broadcast(context, builder, args[1], value, vector)

    return vector(like, value), generate


@operation
def lane_bits(_: Any, mask: Any) -> Any:
    """A mask as a uint64 whose bit i is lane i."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.zext(builder.bitcast(args[0], ir.IntType(mask.lanes)), ir.IntType(64))

    return types.uint64(mask), generate


@operation
def lane_mask(_: Any, like: Any, bits: Any) -> Any:
    """The inverse of `lane_bits`, with as many lanes as the vector `like`."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.bitcast(builder.trunc(args[1], ir.IntType(like.lanes)), like.mask.llvm)

    return like.mask(like, types.uint64), generate


@operation
def reinterpret(_: Any, a: Any, dtype: Any) -> Any:
    """The same bytes as a vector of the NumPy scalar type `dtype`."""
    vector = Vector(dtype.dtype, a.lanes * a.dtype.bitwidth // dtype.dtype.bitwidth)

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.bitcast(args[0], vector.llvm)

    return vector(a, dtype), generate


@operation
def convert(_: Any, a: Any, like: Any) -> Any:
    """Each lane as the element type of `like`: a vector, an array or a NumPy scalar type.

    Floats are rounded to the nearest integer and must fit the target.
    """
    vector = Vector(like.dtype, a.lanes)

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        value = args[0]
        if a.is_float and vector.is_float:
            return value
        if vector.is_float:
            return (builder.sitofp if a.dtype.signed else builder.uitofp)(value, vector.llvm)
        if a.is_float:
            rounded = call_generic(builder, "rint", value)
            value = builder.fptosi(rounded, Vector(types.int32, a.lanes).llvm)
        if value.type.element.width >= vector.dtype.bitwidth:
            return builder.trunc(value, vector.llvm)
        signed = a.is_float or a.dtype.signed
        return (builder.sext if signed else builder.zext)(value, vector.llvm)

    return vector(a, like), generate
