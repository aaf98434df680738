"""Objects of users' own classes: telling them apart, and sending them to workers that lack them."""

import hashlib
import inspect
import io
import sys
import sysconfig
from collections.abc import Iterator, Mapping
from pathlib import Path
from types import CodeType, FunctionType, ModuleType
from typing import Any

import cloudpickle
import numpy as np
import scipy.sparse

from sapit_fec.fec.contract import Code
from sapit_fec.fec.loading.plugins import CodeWithDecoder


def pickle_with_classes(value: Any) -> bytes:
    """Pickle a value, embedding the classes and functions that come from no installed package."""
    stream = io.BytesIO()
    pickler = _EmbeddingPickler(stream)
    try:
        pickler.dump(value)
    finally:
        for module in pickler.embedded:
            cloudpickle.unregister_pickle_by_value(module)
    return stream.getvalue()


def essence(value: Any, seen: tuple[int, ...] = ()) -> Any:
    """An object's state and the user's source code that it uses, as plain values to hash.

    The rest of the script is left out, so that raising a limit there still extends the results.
    """
    if value is None or isinstance(value, bool | int | float | str):
        return value
    if id(value) in seen:
        return "cycle"
    seen = (*seen, id(value))
    value = getattr(value, "py_func", value)  # A function that numba has wrapped.
    if isinstance(value, np.ndarray | np.generic | bytes | complex):
        array = np.asarray(value)
        is_plain = array.dtype.kind != "O"
        return [array.shape, hashlib.sha256(array.tobytes()).hexdigest() if is_plain else ""]
    if scipy.sparse.issparse(value):
        return essence(list(scipy.sparse.find(value)), seen)
    if isinstance(value, Mapping):
        return sorted(([repr(key), essence(entry, seen)] for key, entry in value.items()), key=repr)
    if isinstance(value, list | tuple):
        return [essence(entry, seen) for entry in value]
    if isinstance(value, type | FunctionType):
        return _definition(value, seen) if is_users(value) else value.__qualname__
    if isinstance(value, Code) and not is_users(type(value)):
        return value.fingerprint()
    is_open = is_users(type(value)) or isinstance(value, CodeWithDecoder)
    state = getattr(value, "__dict__", {}) if is_open else {}
    return [essence(type(value), seen), essence(state, seen)]


def _definition(value: type | FunctionType, seen: tuple[int, ...]) -> Any:
    if isinstance(value, type):
        members = {
            name: getattr(member, "__func__", getattr(member, "fget", member))
            for name, member in vars(value).items()
            if not name.startswith(("__", "_abc_")) or callable(member)
        }
        return essence([value.__bases__, members], seen)
    try:
        text = inspect.getsource(value)
    except OSError:  # Typed at a prompt.
        text = repr([(code.co_code, _constants(code)) for code in _nested(value.__code__)])
    names = {name for code in _nested(value.__code__) for name in code.co_names}
    used = {name: value.__globals__[name] for name in names if name in value.__globals__}
    used |= inspect.getclosurevars(value).nonlocals
    return [text, essence([used, value.__defaults__, value.__kwdefaults__], seen)]


def _nested(code: CodeType) -> Iterator[CodeType]:
    yield code
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _nested(constant)


def _constants(code: CodeType) -> list[Any]:
    return [*code.co_names, *(c for c in code.co_consts if not isinstance(c, CodeType))]


def is_users(definition: type | FunctionType) -> bool:
    """Whether a class or function comes from a script, a notebook or a module not installed."""
    module = sys.modules.get(definition.__module__)
    file = getattr(module, "__file__", None)
    if file is None:
        return module is None or module.__name__ == "__main__"
    path = Path(file)
    homes = (Path(__file__).parents[2], Path(sysconfig.get_path("stdlib")))
    is_installed = {"site-packages", "dist-packages"} & set(path.parts)
    return not is_installed and not any(path.is_relative_to(home) for home in homes)


class _EmbeddingPickler(cloudpickle.Pickler):
    def __init__(self, file: io.BytesIO) -> None:
        super().__init__(file)
        self.embedded: list[ModuleType] = []

    def reducer_override(self, obj: Any) -> Any:
        if isinstance(obj, type | FunctionType) and is_users(obj):
            module = sys.modules.get(obj.__module__)
            if module and module.__name__ not in cloudpickle.list_registry_pickle_by_value():
                cloudpickle.register_pickle_by_value(module)
                self.embedded.append(module)
        return super().reducer_override(obj)
