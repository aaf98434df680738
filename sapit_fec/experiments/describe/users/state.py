"""Describing an object by everything that it holds and all of the user's code that it uses.

The description is a nest of lists and strings, made by a depth-first traversal of attributes,
containers, classes, closures and global variables. It enters stored hashes, so its order and its
tags, such as "dict" and "same", must not change.

`Origin` in base/origins.py defines trusted, installed and user code. docs/glossary.md defines hash,
plug-in and spec.
"""

import copyreg
import hashlib
import inspect
import logging
import random
import struct
import sys
import threading
from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from enum import Enum
from functools import cached_property
from pathlib import PurePath
from types import (
    CodeType,
    FunctionType,
    GetSetDescriptorType,
    MappingProxyType,
    MemberDescriptorType,
    MethodType,
    ModuleType,
)
from typing import Any

import numpy as np
import scipy.sparse

from sapit_fec.base.origins import module_origin
from sapit_fec.experiments.describe.users import bytecode
from sapit_fec.fec.concatenated.composite import CompositeCode
from sapit_fec.fec.contract import Code, Decoder
from sapit_fec.fec.loading.plugins import CodeWithDecoder, PluginCode

_MOST_OBJECTS = 500_000
_SCALARS = (type(None), bool, int, float, str, np.float64)
_LOCKS = type(threading.Lock()), type(threading.RLock())
_INERT = (*_LOCKS, logging.Logger, MemberDescriptorType, GetSetDescriptorType)
_DYNAMIC = {"eval", "exec", "globals", "__import__", "import_module"}


class UnreadableStateError(Exception):
    """The object holds or does something that cannot be compared. The message says what."""


class ObjectState:
    """A description of an object that differs if anything in the object does.

    In the methods, `where` is the path to a value, such as "MyCode.table", for messages.

    Attributes:
        description: The object as JSON values.
        visited: Each value in it, other than scalars and tuples. The key is the value's id and the
            name of the global variable that holds it, or "".
        functions: The user's functions that it can call.
        modules: The names of the modules that it uses, which are hashed by the text of their files.
        spec_codes: The plug-in codes in it that were loaded from a spec.
        strings: The strings that it holds, any of which may name a file.
        methods: The functions that run only if the user's code names them, as in `self.name()`.
            This excludes any that the object holds as a bound method, or that a library's base
            class could call.
        variables: Parts of the description by name, such as "variable LIMIT", for messages.
    """

    def __init__(self, root: Any, name: str) -> None:
        self.visited: dict[tuple[int, str], Any] = {}
        self.functions: list[FunctionType] = []
        self.modules: set[str] = set()
        self.spec_codes: list[PluginCode] = []
        self.strings: set[str] = set()
        self.methods: set[FunctionType] = set()
        self.variables: dict[str, list[Any]] = {}
        self._bound_functions: list[Any] = []  # The function behind each bound method.
        # A serial number for the id of each object. An object that is met again is given by it.
        self._serials: dict[int, int] = {}
        self._user_modules: list[ModuleType] = []
        try:
            self.description = [self._describe(root, name), list(self._module_attributes())]
        except RecursionError:
            raise UnreadableStateError(f"{name} is nested too deeply") from None
        self.methods = {method for method in self.methods if method not in self._bound_functions}

    def _describe(self, value: Any, where: str, global_name: str = "") -> Any:
        """Describe any value. `global_name` is the global variable that holds it, if one does."""
        if type(value) in _SCALARS:
            if isinstance(value, str):
                self.strings.add(value)
            text = repr(float(value) if isinstance(value, float) else value)
            return text if value is None else self._record("variable", where, text)
        if type(value) is tuple:
            return ["tuple", self._each(value, where)]
        self.visited[id(value), global_name] = value  # This also keeps its id from being reused.
        if isinstance(value, np.generic) or type(value) in (bytes, complex):
            return self._array(np.asarray(value), where)
        if isinstance(value, ModuleType):
            return self._module(value)
        if name := library_name(value):
            return ["library", name]
        if is_inert(value):
            return "inert"
        if id(value) in self._serials:
            return ["same", self._serials[id(value)]]
        if len(self._serials) > _MOST_OBJECTS:
            raise UnreadableStateError(f"{where} leads to more than {_MOST_OBJECTS:,} objects")
        self._serials[id(value)] = len(self._serials)
        return self._describer(value)(value, where)

    def _record(self, kind: str, where: str, description: Any) -> Any:
        """Add the description to `variables`, under the outermost attribute that leads to it."""
        name = ".".join(where.split(".")[:2])
        # Of the special names with double underscores, messages show only these two methods.
        if "__" not in name or name.endswith((".__init__", ".__call__")):
            self.variables.setdefault(f"{kind} {name}", []).append(description)
        return description

    def _describer(self, value: Any) -> Callable[[Any, str], Any]:
        exact: dict[type, Callable[[Any, str], Any]] = {
            list: self._each,
            dict: self._dict,
            set: self._set,
            frozenset: self._set,
            np.ndarray: self._array,
            FunctionType: self._function,
        }
        if type(value) in exact:
            return exact[type(value)]
        if isinstance(value, type):
            return self._class
        if scipy.sparse.issparse(value):
            return self._sparse
        is_ours = type(value).__module__.startswith("sapit_fec.")
        return self._sapit_object if is_ours else self._object

    def _each(self, values: Iterable[Any], where: str) -> list[Any]:
        return [self._describe(value, where) for value in values]

    def _named(self, values: dict[str, Any], where: str) -> list[Any]:
        return [[name, self._describe(values[name], f"{where}.{name}")] for name in sorted(values)]

    def _dict(self, value: dict[Any, Any], where: str) -> Any:
        return ["dict", self._each(value.items(), where)]

    def _set(self, value: set[Any], where: str) -> Any:
        return ["set", sorted(self._each(sorted(value, key=repr), where), key=repr)]

    def _array(self, array: np.ndarray, where: str) -> Any:
        if array.dtype.hasobject:
            return ["objects", array.shape, self._each(array.ravel().tolist(), where)]
        content = hashlib.sha256(array.tobytes()).hexdigest()
        return self._record("variable", where, [str(array.dtype), array.shape, content])

    def _sparse(self, matrix: Any, where: str) -> Any:
        rows, columns, entries = scipy.sparse.find(matrix)
        indices = [self._array(index.astype(np.int64), where) for index in (rows, columns)]
        return ["sparse", matrix.shape, indices, self._array(entries, where)]

    def _module(self, module: ModuleType) -> Any:
        origin = module_origin(module.__name__)
        if origin != "trusted":
            self.modules.add(module.__name__)
        if origin == "user" and module not in self._user_modules:
            self._user_modules.append(module)
        return ["module", module.__name__]

    def _module_attributes(self) -> Iterator[Any]:
        """Describe the attributes of the user's modules that the functions name.

        An attribute can be another function, so this repeats until nothing new is found.
        """
        done: set[tuple[str, str]] = set()
        while self._user_modules:
            used = self.strings.union(*(bytecode.names(f.__code__) for f in self.functions))
            wanted = [
                (module, name)
                for module in self._user_modules
                for name in sorted(used & vars(module).keys())
                if (module.__name__, name) not in done and not name.startswith("__")
            ]
            if not wanted:
                return
            for module, name in wanted:
                done.add((module.__name__, name))
                yield [name, self._describe(vars(module)[name], f"{module.__name__}.{name}", name)]

    def _class(self, cls: type, where: str) -> Any:
        where = cls.__name__
        if is_library_class(cls):
            return ["library", cls.__qualname__]
        bases = self._each(cls.__bases__, where)
        if module_origin(cls.__module__) == "installed" and _is_importable(cls):
            settings = {k: v for k, v in vars(cls).items() if _is_configurable(k, v)}
            return self._installed(cls, bases, self._named(settings, where))
        defined = class_members(cls)
        # Only if all base classes are the user's, since a library's may call any method.
        if all(map(is_user_defined, cls.__mro__[:-1])):
            self.methods |= {v for k, v in defined.items() if _is_function_named(k, v)}
        if issubclass(cls, Enum):
            defined = {k: v for k, v in defined.items() if not k.startswith("_") or k[:2] == "__"}
            defined |= {name: member.value for name, member in cls.__members__.items()}
        return ["class", self._describe(type(cls), where), bases, self._named(defined, where)]

    def _installed(self, definition: type | FunctionType, *parts: Any) -> Any:
        """Describe a class or function of an installed package.

        Its module is hashed by its text, so only the values that a program may have assigned to the
        module's variables are needed here. Strings are left out.
        """
        self.modules.add(name := definition.__module__)
        settings = {k: v for k, v in vars(sys.modules[name]).items() if _is_configurable(k, v)}
        named = self._named({k: v for k, v in settings.items() if not isinstance(v, str)}, name)
        return ["installed", name, definition.__qualname__, named, *parts]

    def _function(self, function: FunctionType, where: str) -> Any:
        code, scope, where = function.__code__, function.__globals__, function.__qualname__
        cells = dict(zip(code.co_freevars, function.__closure__ or (), strict=True))
        closure = {name: cell.cell_contents for name, cell in cells.items() if is_filled(cell)}
        attached = {k: v for k, v in vars(function).items() if not k.startswith("__")}
        origin = module_origin(scope.get("__name__"))
        if origin == "installed" and _is_importable(function):
            return self._installed(function)
        keywords = function.__kwdefaults__ or {}
        state = [self._named(part, where) for part in (closure, attached, keywords)]
        state.append(self._describe(function.__defaults__, where))
        # A function that a library made, such as a decorator's wrapper, is identified by its module
        # and name. One that `exec` made has the file name "<string>", and is described in full.
        if origin != "user" and not code.co_filename.startswith("<string"):
            self.modules.add(scope["__name__"])
            return ["made by", scope["__name__"], code.co_qualname, state]
        self.functions.append(function)
        used = bytecode.global_names(code)
        # import_module also counts as an attribute, unlike eval: `model.eval()` is harmless.
        if dynamic := _DYNAMIC & {*used, *(bytecode.names(code) & {"import_module"})}:
            raise UnreadableStateError(f"{where} calls {min(dynamic)}, which can reach anything")
        values = [[name, self._describe(scope[name], name, name)] for name in used if name in scope]
        return ["function", self._record("function", where, _function_text(code)), state, values]

    def _sapit_object(self, value: Any, where: str) -> Any:
        if isinstance(value, PluginCode) and value.spec is not None:
            self.spec_codes.append(value)
            objects = self._named(value.object_options, where)
            return [value.fingerprint(), objects] if objects else value.fingerprint()
        if isinstance(value, PluginCode):
            return ["plug-in", self._describe(value.plugin, where)]
        if isinstance(value, Code):
            inner = self._each(plugins_within(value), where)
            return [value.fingerprint(), inner] if inner else value.fingerprint()
        if isinstance(value, CodeWithDecoder):
            return ["decoded by", self._each((value.code, value.factory), where)]
        if isinstance(value, Decoder) and hasattr(value, "options"):
            # `revision` is the version number of the decoder's algorithm.
            parts = value.code, vars(value).get("options"), value.revision
            return ["decoder", self._each(parts, where)]
        if isinstance(value, Enum):
            return self._object(value, where)
        state = {
            name: part
            for name, part in attributes(value).items()
            if not isinstance(getattr(type(value), name, None), cached_property)
        }
        items = self._each(value, where) if isinstance(value, tuple) else []
        return [type(value).__name__, self._named(state, where), items]

    def _object(self, value: Any, where: str) -> Any:
        cls = type(value)
        if cls in (staticmethod, classmethod):
            return [cls.__name__, self._describe(value.__func__, where)]
        if cls is property:
            return ["property", self._each((value.fget, value.fset), where)]
        if cls is MethodType:
            self._bound_functions.append(value.__func__)
            return ["method", self._each((value.__func__, value.__self__), where)]
        if cls is MappingProxyType:
            return self._dict(dict(value), where)
        if isinstance(value, PurePath):
            return ["path", self._describe(str(value), where)]
        if isinstance(value, Enum):
            return ["member", self._describe(cls, where), self._describe(value.value, where)]
        if module_origin(cls.__module__) == "trusted":
            if isinstance(getattr(value, "py_func", None), FunctionType):  # Compiled by numba.
                return self._describe(value.py_func, where)
            if hasattr(value, "__wrapped__"):
                return [cls.__name__, self._describe(value.__wrapped__, where)]
        if not is_user_defined(cls) and (tensor := as_tensor(value)) is not None:
            return ["tensor", self._array(tensor, where)]
        described = [self._describe(cls, where), self._named(attributes(value), where)]
        if has_hidden_state(cls):
            return ["reduced", described, self._each(_reduced(value, where), where)]
        return described


def plugins_within(code: Code) -> list[Code]:
    """The users' codes inside a built-in code that is made of others."""
    parts = code.parts.values() if isinstance(code, CompositeCode) else ()
    return [found for part in parts for found in plugins_of(part)]


def plugins_of(code: Code) -> list[Code]:
    """The code itself if it is a plug-in, and otherwise the plug-ins within it."""
    return [code] if is_plugin(code) else plugins_within(code)


def is_plugin(code: Code) -> bool:
    """Whether a code comes from a user or from another package."""
    return isinstance(code, PluginCode) or module_origin(type(code).__module__) != "trusted"


def is_user_defined(definition: type | FunctionType) -> bool:
    """Whether a class or function comes from a script, a notebook or a module not installed."""
    return module_origin(definition.__module__) == "user"


def class_members(cls: type) -> dict[str, Any]:
    """What a class defines, without the data that Python itself keeps in it."""
    return {
        name: member
        for name, member in vars(cls).items()
        if not name.startswith(("__", "_abc_")) or callable(member)
    }


def library_name(value: Any) -> str:
    """The name of a function or class that a trusted library offers, else ""."""
    if isinstance(value, np.ufunc):
        # np.frompyfunc wraps any Python function in a ufunc called "NAME (vectorized)".
        return "" if "vectorized" in value.__name__ else value.__name__
    if not callable(value) or module_origin(getattr(value, "__module__", None)) != "trusted":
        return ""
    return value.__qualname__ if _is_importable(value) else ""


def _is_importable(value: Any) -> bool:
    found: Any = sys.modules.get(value.__module__)
    for name in str(getattr(value, "__qualname__", "?")).split("."):
        found = getattr(found, name, None)
    return found is value


def is_library_class(cls: type) -> bool:
    """Whether a class comes from a trusted library.

    Its methods are checked too, since a class that the user made with `make_dataclass` can claim a
    library's module.
    """
    methods = (member for member in vars(cls).values() if isinstance(member, FunctionType))
    return module_origin(cls.__module__) == "trusted" and not any(map(is_user_defined, methods))


def _function_text(code: CodeType) -> str:
    """The source, which is the same in every version of Python, or else the bytecode.

    A lambda's source is its whole line. A function that was typed at a prompt or written by
    `dataclass` has none.
    """
    if code.co_name != "<lambda>" and not bytecode.is_stale(code):
        with suppress(OSError):
            return inspect.getsource(code)
    return bytecode.as_text(code)


def _is_function_named(name: str, value: Any) -> bool:
    return isinstance(value, FunctionType) and value.__code__.co_name == name


def is_inert(value: Any) -> bool:
    """Whether it is no state of the object: a lock, a logger, a standard stream or a global RNG."""
    shared = sys.stdout, sys.stderr, random.random.__self__, np.random.rand.__self__  # type: ignore[attr-defined]
    return isinstance(value, _INERT) or any(value is other for other in shared)


def is_literal(key: Any) -> bool:
    is_tuple = type(key) is tuple and all(map(is_literal, key))
    return is_tuple or type(key) in (*_SCALARS, bytes) or isinstance(key, np.generic)


def _is_configurable(name: str, value: Any) -> bool:
    """Whether a user's program could have assigned this attribute of a module or class."""
    if isinstance(value, FunctionType):
        return is_user_defined(value)
    return not name.startswith("_") and (is_literal(value) or type(value) is np.ndarray)


def is_filled(cell: Any) -> bool:
    """Whether the variable in a cell of a closure has been assigned."""
    try:
        # Reading an empty cell raises ValueError. The comparison is there only to read it.
        return cell.cell_contents is not cell
    except ValueError:
        return False


def as_tensor(value: Any) -> np.ndarray | None:
    """The numbers in a tensor of PyTorch or TensorFlow, or None for any other value."""
    if not all(hasattr(type(value), name) for name in ("numpy", "shape", "dtype")):
        return None
    try:
        return np.asarray((value.detach().cpu() if hasattr(value, "detach") else value).numpy())
    except Exception:
        return None


def _slots(cls: type) -> dict[str, Any]:
    return {
        name: member
        for base in cls.__mro__
        for name, member in vars(base).items()
        if "__slots__" in vars(base) and isinstance(member, MemberDescriptorType)
    }


def attributes(value: Any) -> dict[str, Any]:
    filled = {name: getattr(value, name) for name in _slots(type(value)) if hasattr(value, name)}
    return {str(k): v for k, v in getattr(value, "__dict__", {}).items()} | filled


def has_hidden_state(cls: type) -> bool:
    """Whether instances are larger than their attributes need, as with a type written in C."""
    pointers = len(_slots(cls)) + (cls.__weakrefoffset__ > 0) + (cls.__dictoffset__ > 0)
    expected_size = object.__basicsize__ + struct.calcsize("P") * pointers
    return bool(cls.__itemsize__) or cls.__basicsize__ > expected_size


def _reduced(value: Any, where: str) -> list[Any]:
    """The parts that pickle would store for the value, from `__reduce_ex__`."""
    try:
        reduce = copyreg.dispatch_table.get(type(value))
        parts = reduce(value) if reduce else value.__reduce_ex__(4)
    except Exception:
        raise UnreadableStateError(
            f"{where} holds a {type(value).__name__}, whose state cannot be read"
        ) from None
    if isinstance(parts, str):  # A function in C, which its module offers under this name.
        module = sys.modules.get(str(getattr(value, "__module__", "")))
        return [parts, module]
    # From index 3 on, pickle allows iterators, over the items of a list and of a dict.
    return [
        list(part) if index > 2 and isinstance(part, Iterator) else part
        for index, part in enumerate(parts)
    ]
