"""Loading users' codes, channels and receivers by name, and reporting the errors in them.

The neighbours of a plug-in file are the modules that it imports from its own folder. A `group` is
the name of a group of entry points, through which installed packages offer their plug-ins.
docs/glossary.md defines plug-in and spec.
"""

import contextlib
import hashlib
import re
import sys
import threading
import traceback
import types
from collections.abc import Iterable, Iterator
from importlib import import_module, invalidate_caches, machinery, metadata
from pathlib import Path
from typing import Any

import numpy as np

from sapit_fec.base.errors import SapitError, suggestion
from sapit_fec.base.interrupts import let_second_interrupt_kill
from sapit_fec.base.origins import file_origin
from sapit_fec.base.reading.disk import decode_text, naming, read_bytes
from sapit_fec.base.watching import (
    file_digest,
    files_read,
    forget_reads,
    start_watching,
    watching_files,
)

_FILE_AND_CLASS = re.compile(r"(.+\.py):([A-Za-z_]\w*)", re.DOTALL)
# Such as package.module:MyCode.
_MODULE_AND_CLASS = re.compile(r"([A-Za-z_]\w*)(\.[A-Za-z_]\w*)*:[A-Za-z_]\w*")
_PACKAGE = Path(__file__).parents[1]
_LOADING = threading.RLock()
_neighbours: dict[str, types.ModuleType] = {}
"""The modules that the most recently used plug-in file imported from its own folder."""


def file_and_class(name: str) -> tuple[str, str] | None:
    """The two parts of a name such as `my_file.py:MyCode`."""
    found = _FILE_AND_CLASS.fullmatch(name)
    return (found[1], found[2]) if found else None


def entry_point_names(group: str) -> list[str]:
    return sorted(metadata.entry_points(group=group).names)


def is_installed(name: str, group: str) -> bool:
    """Whether a name is an entry point, or `package.module:Class` of an installed package."""
    found = _MODULE_AND_CLASS.fullmatch(name)
    if found and (found[1] in sys.modules or machinery.PathFinder.find_spec(found[1])):
        return True
    return name in entry_point_names(group)


def check_plugin_name(part: str, name: str, spec: str, built_in: Iterable[str], group: str) -> None:
    """Refuse a `name` that is no entry point and does not look like a file or a module.

    `name` is the first word of `spec`, and `part` is "channel" or "receiver".
    """
    installed = entry_point_names(group)
    if ":" not in name and "." not in name and name not in installed:
        known = [*built_in, *installed]
        raise SapitError(
            f"{part} must be one of {', '.join(known)}, or your own, as in "
            f"my.py:My{part.title()}; got {spec!r}." + suggestion(spec, known)
        )


def load_object(name: str, group: str) -> Any:
    """What `file.py:Class`, `package.module:Class` or an entry point of `group` names."""
    let_second_interrupt_kill()
    if found := file_and_class(name):
        return _class_in_file(Path(found[0]).expanduser(), found[1])
    if name.endswith(".py"):
        raise SapitError(f"Name the class too, as in {name}:MyClass.")
    if not is_installed(name, group):
        raise SapitError(
            f"{name!r} is not installed. Name a class in a file, as in my_file.py:MyClass."
            + suggestion(name, entry_point_names(group))
        )
    with blame(f"Loading {name}"), watching_files():
        return _entry_point(name, group).load()


def defining_module(name: str, group: str) -> tuple[types.ModuleType, str]:
    """The module in which `load_object` finds a name, and what the object is called there."""
    if found := file_and_class(name):
        return _run_file(Path(found[0]).expanduser()), found[1]
    entry = _entry_point(name, group)
    return import_module(entry.module), entry.attr


def _entry_point(name: str, group: str) -> metadata.EntryPoint:
    named = metadata.entry_points(group=group, name=name)
    return next(iter(named), None) or metadata.EntryPoint(name, name, group)


def _class_in_file(path: Path, name: str) -> Any:
    found = vars(_run_file(path))
    if name not in found:
        classes = [word for word, value in found.items() if isinstance(value, type)]
        raise SapitError(
            f"{path.name} defines no {name}; its classes are {', '.join(classes) or 'none'}."
            + suggestion(name, classes)
        )
    return found[name]


def _run_file(path: Path) -> types.ModuleType:
    """The file as a module. It is run again if it, its neighbours or its data files changed."""
    with naming(path):  # Errors get the path as a prefix.
        source = decode_text(read_bytes(path))
    path = path.resolve()
    key = "_sapit_plugin_" + hashlib.sha256(f"{path}\n{source}".encode()).hexdigest()[:16]
    with _LOADING:
        module = sys.modules.get(key)
        is_fresh = module and all(file_digest(p) == d for p, d in module.__plugin_inputs__.items())
        # Python keeps one module of each name, but two folders may each have a helpers.py.
        for name in _neighbours:
            sys.modules.pop(name, None)
        _neighbours.clear()
        if module is None or not is_fresh:
            module = _execute(key, path, source)
        _neighbours.update(module.__plugin_neighbours__)
        sys.modules.update(_neighbours)
        return module


def _execute(key: str, path: Path, source: str) -> types.ModuleType:
    """Run the source as the module `key`, and record the modules and files that it loads."""
    module = sys.modules[key] = types.ModuleType(key)
    module.__dict__.update(__file__=str(path), __plugin_source__=source)
    before, writes_bytecode = set(sys.modules), sys.dont_write_bytecode
    sys.path.append(str(path.parent))
    sys.dont_write_bytecode = True  # Python would miss an edit made within the same second.
    invalidate_caches()
    forget_reads(str(path))
    try:
        with blame(f"Running {path.name}"), watching_files():
            exec(compile(source, path, "exec"), module.__dict__)
    except BaseException:
        del sys.modules[key]
        raise
    finally:
        added = {name: sys.modules[name] for name in set(sys.modules) - before - {key}}
        _neighbours.update({n: m for n, m in added.items() if _is_neighbour(n, m, path.parent)})
        sys.dont_write_bytecode = writes_bytecode
        sys.path.remove(str(path.parent))
    files = [str(m.__file__) for m in _neighbours.values() if getattr(m, "__file__", None)]
    inputs = {Path(file): file_digest(Path(file)) for file in files}
    module.__dict__.update(
        __plugin_neighbours__=dict(_neighbours),
        __plugin_inputs__=inputs | files_read([str(path), *files]),
    )
    return module


def _is_neighbour(name: str, module: object, folder: Path) -> bool:
    """Whether a module was found in the folder, and is Python source that can be run again."""
    attributes = getattr(module, "__dict__", {})
    file = attributes.get("__file__")
    location = file or next(iter(attributes.get("__path__", ())), "")
    if not location or (file and not str(file).endswith(".py")):
        return False
    path, top = Path(location).resolve(), folder / name.partition(".")[0]
    is_inside = path.is_relative_to(top) or path == top.with_suffix(".py")
    return is_inside and file_origin(str(location)) == "user"


def shaped(values: Any, shape: tuple[int, ...], what: str) -> Any:
    """What a plug-in returned, as an array. Raises `SapitError` unless it has this shape."""
    with blame(f"{what}, read as an array,"):
        array = np.asarray(values)
    if array.shape != shape:
        raise SapitError(
            f"{what} must have shape {shape}, one row for each frame; got {array.shape}."
        )
    return array


@contextlib.contextmanager
def blame(action: str) -> Iterator[None]:
    """Turn an exception in the user's code into a `SapitError` that names its file and line."""
    # The user's code is about to run, so install the hook through which `watching_files` sees the
    # files that it opens.
    start_watching()
    try:
        yield
    except SapitError:
        raise
    except (Exception, SystemExit) as error:
        frames = [
            frame
            for frame in traceback.extract_tb(error.__traceback__)
            if frame.filename != contextlib.__file__
            and not Path(frame.filename).is_relative_to(_PACKAGE)
        ]
        lines = [frame.lineno for frame in frames if frame.filename == frames[0].filename]
        location = f" at {Path(frames[0].filename).name}, line {lines[-1]}" if frames else ""
        raise SapitError(f"{action} failed{location}: {type(error).__name__}: {error}") from error
