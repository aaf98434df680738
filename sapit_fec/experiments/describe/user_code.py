"""Objects of users' own classes: hashing them, and sending them to workers that lack the class.

A "user's" class or function is one that comes from no installed package. A `PluginCode` is an
error-correcting code that a user wrote.

docs/glossary.md defines hash, counts, pooling, spec and the head of a spec.
"""

import io
import secrets
import sys
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path
from types import FunctionType, ModuleType
from typing import Any

import cloudpickle

from sapit_fec.base.errors import warn_user
from sapit_fec.base.origins import module_origin
from sapit_fec.base.plugins import defining_module, file_and_class, load_object
from sapit_fec.experiments.describe.users.sources import Sources
from sapit_fec.experiments.describe.users.state import (
    ObjectState,
    UnreadableStateError,
    is_user_defined,
)
from sapit_fec.experiments.legacy.objects import is_legacy_complete, legacy_description
from sapit_fec.fec.loading.plugins import ENTRY_POINT_GROUP, PluginCode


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


def describe_object(value: Any) -> Any:
    """An object's state and the user's source that it uses, as JSON values to hash.

    The rest of the script is left out, so that raising `max_frames` there still resumes the run.
    If the state cannot be read, the description is random, and a warning says why.
    """
    name = getattr(value, "__name__", type(value).__name__)
    try:
        state = ObjectState(value, name)
    except UnreadableStateError as reason:
        warn_user(
            f"The counts of {name} will never be pooled or resumed, since its state cannot be "
            f"hashed: {reason}. To resume, put its class in a file and name it by a spec "
            "such as 'my_file.py:MyClass size=8', whose text and options identify it."
        )
        return secrets.token_hex(16)
    # Release 0.1.0 described less of an object. Where that misses nothing it is still used, so that
    # stored runs resume. The tag "whole" marks the full description.
    return legacy_description(value) if is_legacy_complete(state) else ["whole", state.description]


def variables_of(value: Any, name: str) -> dict[str, list[Any]]:
    """Describe separately each variable and function that an object called `name` uses."""
    try:
        return ObjectState(value, name).variables
    except UnreadableStateError:
        return {}


def sources_of(objects: Iterable[Any], named: Iterable[tuple[ModuleType, str]]) -> Sources:
    """The dependencies of these objects, and of the classes that specs take from these modules."""
    sources = Sources()
    for module, name in named:
        sources.add_module(module, name, is_in_hash=False)
    for value in objects:
        with suppress(UnreadableStateError):  # Its random description makes the hash unique.
            state = ObjectState(value, "")
            for plugin_code in state.spec_codes:
                _add_spec(sources, plugin_code)
            sources.add_object(state)
    return sources


def _add_spec(sources: Sources, code: PluginCode) -> None:
    """Add the dependencies of a plug-in that was loaded from a spec.

    Its fingerprint already has its class's name and module text. The head of the spec names either
    that class or a factory, a function that returns the plug-in. A factory is hashed by its name
    and its module.
    """
    assert code.spec is not None
    head, cls = code.spec.head, type(code.plugin)
    module, attribute = defining_module(head, ENTRY_POINT_GROUP)
    sources.add_module(sys.modules.get(cls.__module__, module), cls.__name__, is_in_hash=True)
    is_the_class = load_object(head, ENTRY_POINT_GROUP) is cls and attribute == cls.__qualname__
    if not is_the_class:
        sources.add_text(f"factory {attribute}", f"made by {attribute}")
    if not is_the_class or file_and_class(head):
        sources.add_module(module, attribute, is_in_hash=False)
    # The values of the options may name data files.
    sources.add_strings([text for text in code.spec.options.values() if isinstance(text, str)])


class _EmbeddingPickler(cloudpickle.Pickler):
    def __init__(self, file: io.BytesIO) -> None:
        super().__init__(file)
        self.embedded: list[ModuleType] = []

    def reducer_override(self, obj: Any) -> Any:
        if isinstance(obj, Path):  # Another operating system cannot make a PosixPath.
            return _path, (str(obj),)
        if isinstance(obj, type | FunctionType) and is_user_defined(obj):
            self._embed(sys.modules.get(obj.__module__))
        elif isinstance(obj, ModuleType) and _is_user_source(obj):
            # A worker must get the module as it was loaded and hashed. Importing it there could
            # read a file that has been edited since.
            self._embed(obj)
        return super().reducer_override(obj)

    def _embed(self, module: ModuleType | None) -> None:
        if module and module.__name__ not in cloudpickle.list_registry_pickle_by_value():
            cloudpickle.register_pickle_by_value(module)
            self.embedded.append(module)


def _is_user_source(module: ModuleType) -> bool:
    is_imported = sys.modules.get(module.__name__) is module and module.__name__ != "__main__"
    is_source = str(getattr(module, "__file__", "")).endswith(".py")
    return is_imported and is_source and module_origin(module.__name__) == "user"


def _path(text: str) -> Path:
    """Rebuild a path on a worker, so that the pickle itself names nothing from pathlib."""
    return Path(text)
