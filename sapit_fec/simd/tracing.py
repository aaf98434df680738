"""Kernels that are written out by running a Python function once, on stand-ins for its arguments.

Python's own loops, branches, lists and objects then act while the kernel is being compiled and
leave no trace in it. That specialises a kernel on something as rich as a trellis, and compiles
several times faster than numba's analysis of the same source. What must happen at run time is
spelled with `span`, `when`, `block`, `where` and `Variable`. Every whole number is an int64.
"""

import hashlib
import operator
import sys
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, field
from functools import cache, wraps
from pathlib import Path
from typing import Any

from llvmlite import ir
from numba import typeof, types
from numba.core import cgutils

from sapit_fec.simd.jit import kernel
from sapit_fec.simd.memory import _keep_loop_rolled, _read, _write
from sapit_fec.simd.vector import I32, Vector, operation

_WHOLE = ir.IntType(64)
_PACKAGE = __name__.partition(".")[0]
_INSTRUCTIONS = {"floordiv": "sdiv", "lshift": "shl", "rshift": "lshr"}
_COMPARISONS = {"lt": "<", "le": "<=", "gt": ">", "ge": ">=", "eq": "==", "ne": "!="}


@dataclass
class _Trace:
    context: Any
    builder: Any
    start: Any
    known: dict[Any, Any] = field(default_factory=dict)


_trace: ContextVar[_Trace] = ContextVar("trace")


def _binary(name: str, *, swapped: bool = False) -> Callable[[Any, Any], Any]:
    def method(a: Any, b: Any) -> Any:
        a, b = map(_value, (b, a) if swapped else (a, b))
        builder = _trace.get().builder
        if a.type != b.type or a.type not in (types.int64, types.boolean):
            return call(getattr(operator, name), a, b)
        if name in _COMPARISONS:
            return Value(types.boolean, builder.icmp_signed(_COMPARISONS[name], a.ir, b.ir))
        return Value(a.type, getattr(builder, _INSTRUCTIONS.get(name, name))(a.ir, b.ir))

    return method


class Value:
    """A number, a vector or an array that is known only at run time.

    An array is indexed by one offset, whatever its shape. Whole numbers shift in zeros.
    """

    def __init__(self, kind: Any, llvm: Any) -> None:
        self.type, self.ir = kind, llvm

    __add__, __radd__ = _binary("add"), _binary("add", swapped=True)
    __sub__, __rsub__ = _binary("sub"), _binary("sub", swapped=True)
    __mul__, __rmul__ = _binary("mul"), _binary("mul", swapped=True)
    __truediv__, __rtruediv__ = _binary("truediv"), _binary("truediv", swapped=True)
    __lshift__, __rlshift__ = _binary("lshift"), _binary("lshift", swapped=True)
    __floordiv__, __rfloordiv__ = _binary("floordiv"), _binary("floordiv", swapped=True)
    __rshift__, __and__, __or__, __xor__ = map(_binary, ("rshift", "and_", "or_", "xor"))
    __lt__, __le__, __gt__, __ge__ = map(_binary, ("lt", "le", "gt", "ge"))
    __eq__, __ne__ = _binary("eq"), _binary("ne")

    def __neg__(self) -> Any:
        return call(operator.neg, self)

    def __abs__(self) -> Any:
        return call(abs, self)

    def __invert__(self) -> Any:
        return Value(self.type, _trace.get().builder.not_(self.ir))

    def __bool__(self) -> bool:
        raise TypeError("this value is known only at run time; branch on it with when or where")

    def __getitem__(self, offset: Any) -> Any:
        return _widened(self.type.dtype, _trace.get().builder.load(self.address(offset)))

    def __setitem__(self, offset: Any, value: Any) -> None:
        trace, value = _trace.get(), _value(value)
        cast = trace.context.cast(trace.builder, value.ir, value.type, self.type.dtype)
        trace.builder.store(cast, self.address(offset))

    def address(self, offset: Any) -> Any:
        """A pointer to an element of an array."""
        if self.type.layout != "C":
            raise TypeError("a traced kernel needs C-contiguous arrays")
        builder = _trace.get().builder
        return builder.gep(self._member("data"), [_value(offset).ir], inbounds=True)

    def length(self, axis: int = 0) -> Any:
        """The size of an array along an axis."""
        return Value(types.int64, _trace.get().builder.extract_value(self._member("shape"), axis))

    def _member(self, name: str) -> Any:
        trace = _trace.get()
        return trace.context.data_model_manager[self.type].get(trace.builder, self.ir, name)


class Vectors:
    """An array seen as a list of vectors. A slice with a start and a step is a view of it."""

    def __init__(self, array: Value, start: Any = 0, step: int = 1) -> None:
        self.array, self._start, self._step = array, start, step
        self._vector = Vector.full(array.type.dtype)
        self.lanes = self._vector.lanes

    def __getitem__(self, index: Any) -> Any:
        if not isinstance(index, slice):
            return self.load(index, 0)
        return Vectors(self.array, self.offset(index.start), self._step * (index.step or 1))

    def __setitem__(self, index: Any, vector: Value) -> None:
        self.store(index, 0, vector)

    def offset(self, index: Any) -> Any:
        """Where a vector starts in the array."""
        return self._start + index * (self._step * self.lanes)

    def load(self, index: Any, lane: Any, lanes: int = 0) -> Any:
        """A whole vector, or just `lanes` elements, from a given lane on."""
        vector = Vector(self._vector.dtype, lanes or self.lanes)
        address = self.array.address(self.offset(index) + lane)
        return Value(vector, _read(_trace.get().builder, address, vector.llvm))

    def store(self, index: Any, lane: Any, vector: Value) -> None:
        """Write a vector of any length from a given lane on."""
        if vector.type.dtype != self._vector.dtype:
            raise TypeError(f"cannot store {vector.type} in {self.array.type}")
        _write(_trace.get().builder, self.array.address(self.offset(index) + lane), vector.ir)


class Variable:
    """A `value` that run-time loops and branches can change."""

    def __init__(self, initial: Any) -> None:
        first = _value(initial)
        self._type, self._slot = (
            first.type,
            cgutils.alloca_once(_trace.get().builder, first.ir.type),
        )
        self.value = first

    @property
    def value(self) -> Any:
        return Value(self._type, _trace.get().builder.load(self._slot))

    @value.setter
    def value(self, new: Any) -> None:
        _trace.get().builder.store(_value(new).ir, self._slot)


def span(start: Any, stop: Any, step: int = 1) -> Iterator[Any]:
    """Like `range`, but the loop runs in the kernel, so Python passes through its body once."""
    builder, index = _trace.get().builder, Variable(start)
    head = builder.append_basic_block("head")
    builder.branch(head)
    builder.position_at_end(head)
    with block() as leave_if:
        leave_if(index.value >= stop if step > 0 else index.value <= stop)
        _keep_loop_rolled(builder)
        yield index.value
        index.value += step
        builder.branch(head)


def each(start: Any, stop: Any) -> Iterable[Any]:
    """An unrolled loop if Python knows both bounds, and otherwise a `span`."""
    known = isinstance(start, int) and isinstance(stop, int)
    return range(start, stop) if known else span(start, stop)


@contextmanager
def block() -> Iterator[Callable[[Any], None]]:
    """Gives a function that jumps to the end of the `with` statement if its argument holds."""
    builder = _trace.get().builder
    end = builder.append_basic_block("end")

    def leave_if(condition: Any) -> None:
        rest = builder.append_basic_block("rest")
        builder.cbranch(_value(condition).ir, end, rest)
        builder.position_at_end(rest)

    yield leave_if
    if not builder.block.is_terminated:
        builder.branch(end)
    builder.position_at_end(end)


@contextmanager
def when(condition: Any) -> Iterator[None]:
    """A run-time `if`. Only a `Variable` or memory carries a value out of it."""
    with block() as leave_if:
        leave_if(~_value(condition))
        yield


def where(condition: Any, a: Any, b: Any) -> Any:
    """`a if condition else b`, for one condition that Python may or may not know."""
    if not isinstance(condition, Value):
        return a if condition else b
    a, b = _value(a), _value(b)
    return Value(a.type, _trace.get().builder.select(condition.ir, a.ir, b.ir))


def opaque(number: float) -> Any:
    """A float32 constant that the compiler cannot see, and so cannot simplify away."""
    trace = _trace.get()
    if number not in trace.known:
        with trace.builder.goto_block(trace.start):
            bits = ir.FloatType()(number).bitcast(I32)
            hidden = trace.builder.asm(ir.FunctionType(I32, [I32]), "", "=r,0", [bits], True)
            trace.known[number] = trace.builder.bitcast(hidden, ir.FloatType())
    return Value(types.float32, trace.known[number])


def call(function: Any, *arguments: Any) -> Any:
    """Apply a vector operation, a helper or an operator."""
    trace, values = _trace.get(), [_value(argument) for argument in arguments]
    context, builder, kinds = trace.context, trace.builder, tuple(v.type for v in values)
    if (function, kinds) not in trace.known:
        kind = context.typing_context.resolve_value_type(function)
        signature = context.typing_context.resolve_function_type(kind, kinds, {})
        trace.known[function, kinds] = signature, context.get_function(kind, signature)
    signature, generate = trace.known[function, kinds]
    pairs = zip(values, signature.args, strict=True)
    cast = [context.cast(builder, value.ir, value.type, wanted) for value, wanted in pairs]
    return _widened(signature.return_type, generate(builder, cast))


def traced(function: Callable[..., None]) -> Callable[..., Callable[..., None]]:
    """Declare a family of kernels: `f(variant, *arguments)` becomes `f(variant)(*arguments)`.

    The variant is any hashable value whose `repr` tells it from the others. The arguments are
    numbers, C-contiguous arrays and named tuples of these.
    """
    sources = _sources_digest(function.__module__)

    @cache
    @wraps(function)
    def specialised(variant: Any = None) -> Callable[..., None]:
        program = _Program(function.__qualname__, variant, sources, function)

        @operation
        def body(_: Any, arguments: Any) -> Any:
            return types.void(arguments), program.generate

        def entry(*arguments: Any) -> None:
            body(arguments)

        return kernel(entry, f"_{function.__name__}")

    return specialised


@dataclass(frozen=True)
class _Program:
    """One member of a family. Its `repr` is what the kernel cache knows it by."""

    name: str
    variant: Any
    sources: str
    function: Callable[..., None] = field(repr=False)

    def generate(self, context: Any, builder: Any, signature: Any, args: Any) -> None:
        start, rest = builder.block, builder.append_basic_block("rest")
        builder.branch(rest)
        builder.position_at_end(rest)
        token = _trace.set(_Trace(context, builder, start))
        try:
            self.function(self.variant, *_widened(signature.args[0], args[0]))
        finally:
            _trace.reset(token)


def _value(given: Any) -> Value:
    if isinstance(given, Value):
        return given
    if isinstance(given, bool):
        return Value(types.boolean, ir.IntType(1)(given))
    if isinstance(given, int):
        return Value(types.int64, _WHOLE(given))
    if isinstance(given, float):
        return Value(types.float64, ir.DoubleType()(given))
    return Value(typeof(given), _trace.get().context.get_dummy_value())


def _widened(kind: Any, llvm: Any) -> Any:
    """A stand-in in which whole numbers have 64 bits and tuples are Python's own."""
    builder = _trace.get().builder
    if issubclass(type(kind), types.BaseTuple):
        parts = [_widened(part, builder.extract_value(llvm, i)) for i, part in enumerate(kind)]
        return kind.instance_class(*parts) if hasattr(kind, "instance_class") else parts
    if kind in types.integer_domain:
        return Value(types.int64, (builder.sext if kind.signed else builder.zext)(llvm, _WHOLE))
    return Value(kind, llvm)


def _sources_digest(root: str) -> str:
    """A hash of a module's text and constants, and of the package's modules that it draws on."""
    found, pending = {}, [root]
    while pending:
        name = pending.pop()
        if name not in found and (name == root or name.partition(".")[0] == _PACKAGE):
            members = vars(sys.modules[name])
            if "__path__" in members:  # A package holds whatever has been imported so far.
                continue
            numbers = {key: v for key, v in members.items() if type(v) in (int, float)}
            found[name] = _file_digest(members["__file__"]), sorted(numbers.items())
            pending += [_home(member) for member in members.values()]
    return hashlib.sha256(repr(sorted(found.items())).encode()).hexdigest()


def _home(member: Any) -> str:
    return str(getattr(member, "__module__", None) or getattr(member, "__name__", ""))


@cache
def _file_digest(path: str) -> str:
    return hashlib.sha256(Path(path).read_bytes()).hexdigest()
