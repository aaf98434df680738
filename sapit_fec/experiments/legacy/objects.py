"""The description of an object that release 0.1.0 hashed. Nothing here may change its results.

It covers attributes, the source of methods, and the global variables that they use. It misses state
that is held in other ways, such as in slots or in a `functools.partial`. An object without such
state is still hashed by this description, so that its stored runs resume. Every other object is
hashed by `ObjectState.description`.

`Origin` in base/origins.py defines trusted, installed and user code.
"""

import hashlib
import inspect
from collections.abc import Mapping
from contextlib import suppress
from enum import Enum
from pathlib import PurePath
from types import CodeType, FunctionType, MappingProxyType, MethodType, ModuleType
from typing import Any

import numpy as np
import scipy.sparse

from sapit_fec.base.origins import module_origin
from sapit_fec.experiments.describe.users import bytecode, state
from sapit_fec.experiments.describe.users.state import ObjectState, is_user_defined
from sapit_fec.fec.contract import Code
from sapit_fec.fec.loading.plugins import PluginCode


def legacy_description(value: Any, seen: tuple[int, ...] = ()) -> Any:
    """The object as JSON values. `seen` has the ids of the objects that hold it."""
    if value is None or isinstance(value, bool | int | float | str):
        return value
    if id(value) in seen:
        return "cycle"
    seen = (*seen, id(value))
    value = getattr(value, "py_func", value)  # A function that numba has wrapped.
    if isinstance(value, np.ndarray | np.generic | bytes | complex):
        array = np.asarray(value)
        is_numeric = array.dtype.kind != "O"
        return [array.shape, hashlib.sha256(array.tobytes()).hexdigest() if is_numeric else ""]
    if scipy.sparse.issparse(value):
        return legacy_description(list(scipy.sparse.find(value)), seen)
    if isinstance(value, Mapping):
        pairs = ([repr(key), legacy_description(entry, seen)] for key, entry in value.items())
        return sorted(pairs, key=repr)
    if isinstance(value, list | tuple):
        return [legacy_description(entry, seen) for entry in value]
    if isinstance(value, type | FunctionType):
        return _definition(value, seen) if is_user_defined(value) else value.__qualname__
    if isinstance(value, Code) and not is_user_defined(type(value)):
        return value.fingerprint()
    attributes = getattr(value, "__dict__", {}) if is_user_defined(type(value)) else {}
    return [legacy_description(type(value), seen), legacy_description(attributes, seen)]


def _definition(value: type | FunctionType, seen: tuple[int, ...]) -> Any:
    if isinstance(value, type):
        functions = {
            name: getattr(member, "__func__", getattr(member, "fget", member))
            for name, member in state.class_members(value).items()
        }
        return legacy_description([value.__bases__, functions], seen)
    try:
        text = inspect.getsource(value)
    except OSError:  # Typed at a prompt.
        text = repr([(code.co_code, _constants(code)) for code in bytecode.nested(value.__code__)])
    namespace = value.__globals__
    used = {name: namespace[name] for name in bytecode.names(value.__code__) if name in namespace}
    used |= inspect.getclosurevars(value).nonlocals
    return [text, legacy_description([used, value.__defaults__, value.__kwdefaults__], seen)]


def _constants(code: CodeType) -> list[Any]:
    return [*code.co_names, *(c for c in code.co_consts if not isinstance(c, CodeType))]


def is_legacy_complete(found: ObjectState) -> bool:
    """Whether `legacy_description` covers everything that was found in an object."""
    visited = found.visited.items()
    if any(bytecode.may_iterate(function.__code__) for function in found.functions):
        # The description sorts the keys of a dict, and a loop over them can depend on their order.
        dicts = (value for _, value in visited if type(value) in (dict, MappingProxyType))
        if any(list(map(repr, keys)) != sorted(map(repr, keys)) for keys in dicts):
            return False
    return all(_covers(value, global_name, found) for (_, global_name), value in visited)


def _covers(value: Any, global_name: str, found: ObjectState) -> bool:
    """Whether the description covers this value, apart from the values that it holds.

    `global_name` is the name of the global variable that holds the value, or "" if none does.
    """
    cls = type(value)
    if isinstance(value, np.generic) or cls in (complex, np.ndarray):
        return _is_identified_by_bytes(np.asarray(value))
    # The description does not say which module or C function a value is. That shows only in the
    # hashed source of a function, if the function uses the value through a global variable.
    if isinstance(value, ModuleType):
        return module_origin(value.__name__) == "trusted" and bool(global_name)
    if name := state.library_name(value):
        return isinstance(value, type | FunctionType) or global_name == name
    if cls in (list, bytes, staticmethod, classmethod) or state.is_inert(value):
        return True
    if cls in (dict, MappingProxyType):
        return all(map(state.is_literal, value))
    if cls in (set, frozenset):
        return not value
    if cls is FunctionType:
        return _covers_function(value, found)
    if isinstance(value, type):
        has_user_metaclass = is_user_defined(cls)
        return (is_user_defined(value) and not has_user_metaclass) or state.is_library_class(value)
    if scipy.sparse.issparse(value):  # The description has the entries, but not the shape.
        rows, columns, entries = scipy.sparse.find(value)
        is_shape_implied = len(rows) > 0 and value.shape == (rows.max() + 1, columns.max() + 1)
        return is_shape_implied and _is_identified_by_bytes(entries)
    if not cls.__module__.startswith("sapit_fec."):
        return _covers_instance(value)
    if isinstance(value, PluginCode):
        return value.spec is not None and not value.object_options
    return isinstance(value, Code) and not state.plugins_within(value)


def _covers_function(function: FunctionType, found: ObjectState) -> bool:
    code, cells = function.__code__, function.__closure__ or ()
    has_attributes = any(not name.startswith("__") for name in vars(function))
    if not is_user_defined(function) or has_attributes or not all(map(state.is_filled, cells)):
        return False
    if function not in found.functions:  # A library made it.
        return module_origin(function.__globals__.get("__name__")) == "trusted"
    if hasattr(function, "__wrapped__") or bytecode.is_stale(code):
        return False
    with suppress(OSError):  # The source of a lambda is its whole line, which may hold others.
        return code.co_name != "<lambda>" or inspect.getsource(code).count("lambda") == 1
    return True


def _covers_instance(value: Any) -> bool:
    cls = type(value)
    if cls is property:
        return value.fset is None
    if isinstance(value, MethodType | PurePath):
        return False
    if isinstance(value, Enum):
        return is_user_defined(cls)
    is_trusted = module_origin(cls.__module__) == "trusted"
    if is_trusted and isinstance(getattr(value, "py_func", None), FunctionType):
        return True
    if (is_trusted and hasattr(value, "__wrapped__")) or state.has_hidden_state(cls):
        return False
    if is_user_defined(cls):
        return state.attributes(value).keys() == getattr(value, "__dict__", {}).keys()
    return not state.attributes(value) and state.as_tensor(value) is None


def _is_identified_by_bytes(array: np.ndarray) -> bool:
    """Whether the array can be told from others by its bytes, since the description has no dtype.

    That holds if its bytes would be implausible values in any other dtype of the same size.
    """
    kind, size = array.dtype.kind, array.dtype.itemsize
    if not array.dtype.isnative:
        return False
    if kind in "iu":
        # float32 and float64 have 23 and 52 mantissa bits, so an integer within the limit would be
        # denormal or not finite if read as a float. For other sizes the limit is the sign bit,
        # above which signed and unsigned integers differ.
        limit = 1 << {4: 23, 8: 52}.get(size, 8 * size - 1)
        return not array.size or -limit <= int(array.min()) <= int(array.max()) < limit
    if kind == "f" and size in (4, 8):
        return bool(((abs(array) >= np.finfo(array.dtype).tiny) | (array == 0)).all())
    return kind == "b" or (kind, size) == ("c", 16)
