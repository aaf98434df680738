"""The key of a kernel in the cache: a hash of everything that numba can compile into it.

The hash follows the names that the kernel's bytecode uses. It covers helpers (the inlined functions
of `jit.py`) by their bytecode, wherever they are defined, and constants by their values. Comments,
line numbers and the Python code around a kernel do not affect it. Operators such as `+` on vectors
are registered with numba, and no name leads to them, so the files of vector operations are hashed
by their text.

docs/glossary.md defines kernel.
"""

import hashlib
import sys
from collections.abc import Iterator
from enum import Enum
from functools import partial
from pathlib import Path
from types import CodeType, FunctionType, ModuleType
from typing import Any, cast

import numpy as np
from numba import types
from numba.extending import intrinsic, is_jitted

_PACKAGE = __name__.partition(".")[0]
# Hashed at import, so that the hash matches the loaded code even if a file is edited during a run.
_VECTOR_SOURCES = {
    f"{__package__}.{path.stem}": hashlib.sha256(path.read_bytes()).hexdigest()
    for path in Path(__file__).parent.glob("*.py")
    if path.stem not in ("__init__", "cache", "digest", "jit")
}
_OPERATORS = (f"{__package__}.vector", f"{__package__}.ops")
_INTRINSIC: Any = type(intrinsic(lambda typing_context: None))


def inlined_digest(dispatcher: Any) -> str:
    """A hash of a kernel and of all the helpers, constants and operations inlined into it."""
    describer = _Describer(dispatcher.py_func.__module__)
    text = describer.text(dispatcher)
    sources = [_VECTOR_SOURCES.get(name) for name in sorted(describer.vector_modules)]
    return hashlib.sha256(repr((text, sources)).encode()).hexdigest()


def type_text(kind: Any) -> str:
    """A numba type as text. Unlike `str`, this includes the field names of named tuples."""
    if isinstance(kind, tuple | list | types.BaseTuple):
        owner = getattr(kind, "instance_class", None)
        named = owner and (owner.__module__, owner.__qualname__, owner._fields)
        return f"{named}({', '.join(type_text(part) for part in cast(Any, kind))})"
    return str(kind)


class _Describer:
    """Describes values recursively as text, and collects the vector modules that they use."""

    def __init__(self, module: str) -> None:
        self.vector_modules = set(_OPERATORS)
        self._packages = {_PACKAGE, str(module).partition(".")[0]}
        self._seen: dict[FunctionType, int] = {}

    def text(self, value: Any, names: tuple[str, ...] = ()) -> str:
        """A description of `value` that changes whenever the code compiled from it could.

        `names` are the names in the bytecode of the function that uses `value`. Of a module or a
        class, only the attributes with these names are described.
        """
        # `py_func`, `targetoptions` and `_defn` are numba's. If one is missing, let the error pass:
        # a digest that left out a function would give different kernels the same cache entry.
        if is_jitted(value):
            function = cast(FunctionType, value.py_func)
            return self.text(value.targetoptions) + self._function(function)
        if type(value) is _INTRINSIC:
            value = value._defn
        if isinstance(value, FunctionType) and self._is_ours(value.__module__):
            return self._function(value)
        if isinstance(value, ModuleType | type):
            return self._namespace(value, names)
        if isinstance(value, CodeType):
            shape = value.co_argcount, value.co_varnames, value.co_freevars, value.co_names
            return f"{value.co_code.hex()}{shape}{self.text(value.co_consts)}"
        if isinstance(value, np.ndarray):
            return f"{value.dtype}{value.shape}{hashlib.sha256(value.tobytes()).hexdigest()}"
        if isinstance(value, np.generic):
            return f"{value.dtype}:{value.tobytes().hex()}"
        if isinstance(value, tuple | list):
            items = [self.text(item, names) for item in value]
            return f"{getattr(value, '_fields', '')}({','.join(items)})"
        if isinstance(value, dict):  # As a set of items, so that their order does not matter.
            return self.text(set(map(self.text, value.items())))
        if isinstance(value, set | frozenset):
            return f"{{{','.join(sorted(map(self.text, value)))}}}"
        if isinstance(value, property | classmethod | staticmethod):
            return self.text(value.fget if isinstance(value, property) else value.__func__)
        if isinstance(value, partial):
            return self.text((value.func, value.args, value.keywords))
        if isinstance(value, types.Type | Enum) or not callable(value):
            no_repr = type(value).__repr__ is object.__repr__ and hasattr(value, "__dict__")
            return self.text((type(value), vars(value)), names) if no_repr else repr(value)
        if self._is_ours(getattr(value, "__module__", None)) and hasattr(value, "__wrapped__"):
            return self.text(value.__wrapped__)
        return f"{getattr(value, '__module__', '')}.{getattr(value, '__name__', type(value))}"

    def _function(self, function: FunctionType) -> str:
        if function in self._seen:
            return f"#{self._seen[function]}"
        self._seen[function] = len(self._seen)
        self._add_module(function.__module__)
        names = tuple(dict.fromkeys(_names(function.__code__)))
        used = {name: function.__globals__[name] for name in names if name in function.__globals__}
        cells = [cell.cell_contents for cell in function.__closure__ or ()]
        parts = function.__module__, function.__code__, function.__defaults__, cells
        return self.text((*parts, list(used.items())), names)

    def _namespace(self, owner: Any, names: tuple[str, ...]) -> str:
        module = getattr(owner, "__module__", owner.__name__)
        if not self._is_ours(module):
            return f"{module}.{owner.__name__}"
        self._add_module(module)
        members = []
        for name in names:
            is_field = name in getattr(owner, "_fields", ())
            if name in vars(owner) and not name.startswith("__") and not is_field:
                # Dropping the name ends the recursion if modules refer to each other.
                other_names = tuple(other for other in names if other != name)
                members.append((name, self.text(vars(owner)[name], other_names)))
        fields = getattr(owner, "_fields", None), getattr(owner, "_field_defaults", None)
        return f"{module}.{owner.__name__}{self.text(fields)}{members}"

    def _add_module(self, module: str) -> None:
        """Record a module of vector operations, and the others that it imports from."""
        if module in _VECTOR_SOURCES and module not in self.vector_modules:
            self.vector_modules.add(module)
            for value in list(vars(sys.modules[module]).values()):
                is_module = isinstance(value, ModuleType)
                self._add_module(value.__name__ if is_module else getattr(value, "__module__", ""))

    def _is_ours(self, module: object) -> bool:
        return str(module).partition(".")[0] in self._packages


def _names(code: CodeType) -> Iterator[str]:
    """The globals and attributes that a function and those nested in it name."""
    yield from code.co_names
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _names(constant)
