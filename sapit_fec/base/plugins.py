"""Finding users' classes, and reporting what goes wrong in them. It serves every kind of part."""

import contextlib
import hashlib
import re
import sys
import traceback
import types
from collections.abc import Iterator
from importlib import machinery, metadata
from pathlib import Path
from typing import Any

import numpy as np

from sapit_fec.base.errors import SapitError, suggestion
from sapit_fec.base.reading.disk import decode_text, naming, read_bytes

_FILE_AND_CLASS = re.compile(r"(.+\.py):([A-Za-z_]\w*)", re.DOTALL)
_MODULE_AND_CLASS = re.compile(r"([A-Za-z_]\w*)(\.[A-Za-z_]\w*)*:[A-Za-z_]\w*")
_PACKAGE = Path(__file__).parents[1]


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


def load_object(name: str, group: str) -> Any:
    """What `file.py:Class`, `package.module:Class` or an entry point of `group` names."""
    if found := file_and_class(name):
        return _class_in_file(Path(found[0]).expanduser(), found[1])
    if name.endswith(".py"):
        raise SapitError(f"Name the class too, as in {name}:MyClass.")
    if not is_installed(name, group):
        raise SapitError(
            f"{name!r} is not installed. Name a class in a file, as in my_file.py:MyClass."
            + suggestion(name, entry_point_names(group))
        )
    named = metadata.entry_points(group=group, name=name)
    with blame(f"Loading {name}"):
        return (next(iter(named), None) or metadata.EntryPoint(name, name, group)).load()


def _class_in_file(path: Path, name: str) -> Any:
    with naming(path):
        source = decode_text(read_bytes(path))
    path = path.resolve()
    key = "_sapit_plugin_" + hashlib.sha256(f"{path}\n{source}".encode()).hexdigest()[:16]
    if key not in sys.modules:
        module = sys.modules[key] = types.ModuleType(key)
        module.__dict__.update(__file__=str(path), __plugin_source__=source)
        sys.path.append(str(path.parent))
        try:
            with blame(f"Running {path.name}"):
                exec(compile(source, path, "exec"), module.__dict__)
        except BaseException:
            del sys.modules[key]
            raise
        finally:
            sys.path.remove(str(path.parent))
    found = vars(sys.modules[key])
    if name not in found:
        classes = [word for word, value in found.items() if isinstance(value, type)]
        raise SapitError(
            f"{path.name} defines no {name}; its classes are {', '.join(classes) or 'none'}."
            + suggestion(name, classes)
        )
    return found[name]


def shaped(values: Any, shape: tuple[int, ...], what: str) -> Any:
    """What a plug-in returned, as an array of this shape."""
    with blame(f"{what}, read as an array,"):
        array = np.asarray(values)
    if array.shape != shape:
        raise SapitError(
            f"{what} must have shape {shape}, one row for each frame; got {array.shape}."
        )
    return array


@contextlib.contextmanager
def blame(action: str) -> Iterator[None]:
    """Report an error in the user's code in one message, with the line where it arose."""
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
        own = [frame for frame in frames if frame.filename == frames[0].filename]
        place = f" at {Path(own[-1].filename).name}, line {own[-1].lineno}" if own else ""
        raise SapitError(f"{action} failed{place}: {type(error).__name__}: {error}") from error
