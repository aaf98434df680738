"""What a plug-in depends on outside itself: modules, data files and environment variables."""

import ast
import os
import sys
from collections import Counter
from collections.abc import Iterable, Iterator
from contextlib import suppress
from functools import cache
from importlib import machinery, util
from itertools import islice
from pathlib import Path
from types import CodeType, FunctionType, ModuleType
from typing import Any

from sapit_fec.base.origins import file_origin, installed_top, module_origin
from sapit_fec.base.watching import Reads, file_digest, files_read, is_output
from sapit_fec.experiments.describe.users import bytecode
from sapit_fec.experiments.describe.users.state import Walk

_MOST_FILES_TO_READ = 60
"""An installed package with more Python files counts by its version, unless it is the plug-in's."""
_SUFFIXES = (*machinery.EXTENSION_SUFFIXES, ".py")


class Sources:
    """Follows imports from file to file. Nothing is imported or run on the way.

    Attributes:
        facts: Text that changes with the dependencies, and not with where they are.
        files: The user's own files among them, with their digests.
    """

    def __init__(self) -> None:
        self.facts: set[str] = set()
        self.files: dict[Path, str] = {}
        self._readers: set[str] = set()
        self._mentioned: set[Path] = set()
        self._followed: set[Path] = set()
        self._homes: set[Path | None] = set()

    def add_walk(self, walk: Walk) -> None:
        """Add what an object's functions import or name, and the modules that it holds."""
        for function in walk.functions:
            code, known = function.__code__, function.__globals__
            self._readers.add(code.co_filename)
            self._scan(code, known.get("__package__") or "", Path(code.co_filename).parent)
        for name in sorted(walk.modules - {"__main__"}):
            self._import(name, None)
        self.add_strings(walk.strings, None)

    def add_module(self, module: ModuleType, *, is_hashed: bool) -> None:
        """Add the module of a plug-in that a spec names. Its text may be in the hash already."""
        if getattr(module, "__file__", None) and module_origin(module.__name__) != "trusted":
            path = Path(str(module.__file__))
            self._homes.add(installed_top(path))
            self._follow(module.__name__, path, path.parent, is_hashed)

    def add_strings(self, strings: Iterable[str], folder: Path | None) -> None:
        """Add the files that they name. A library in C opens files without a word to Python."""
        is_installed = folder is not None and installed_top(folder) is not None
        folders = [*([folder] if folder else []), *([] if is_installed else [Path()])]
        for text in strings:
            if "." in text and len(text) < 1000 and "\n" not in text:
                with suppress(OSError, ValueError, RuntimeError):
                    paths = [(place / Path(text).expanduser()).resolve() for place in folders]
                    self._mentioned.update(path for path in paths if path.is_file())

    def add_reads(self, watched: Reads) -> None:
        """Add the data files. It comes last, since a file that the plug-in wrote is no input."""
        named = {path: file_digest(path) for path in self._mentioned if not is_output(path)}
        for path, digest in (named | files_read(self._readers, watched)).items():
            if file_origin(str(path)) != "trusted" and path not in self._followed:
                self._add_file(path.name, path, digest)

    def _add_file(self, name: str, path: Path, digest: str) -> None:
        self.facts.add(f"{name} {digest}")
        if file_origin(str(path)) == "own":
            self.files[path] = digest

    def _scan(self, code: CodeType, package: str, folder: Path) -> None:
        names, strings = bytecode.names(code), bytecode.strings(code)
        dynamic = strings if names & {"import_module", "__import__"} else ()
        for name in sorted({*bytecode.imports(code, package), *dynamic}):
            self._import(name, folder)
        self.add_strings(strings, folder)
        if names & {"environ", "getenv"} and not installed_top(folder):
            self.facts.update(f"${name}={os.environ[name]}" for name in strings & os.environ.keys())

    def _import(self, name: str, folder: Path | None) -> None:
        path = _find(name, folder)
        if path is None or file_origin(str(path)) == "trusted":
            return
        top = installed_top(path)
        if top is not None and top not in self._homes and (version := _version_if_large(top)):
            self.facts.add(version)
        else:
            self._follow(name, path, path.parents[name.count(".") + (path.stem == "__init__")])

    def _follow(self, name: str, path: Path, root: Path, is_hashed: bool = False) -> None:
        if path.resolve() in self._followed:
            return
        self._followed.add(path.resolve())
        self._readers.add(str(path))
        module = sys.modules.get(name)
        is_loaded = getattr(module, "__file__", None) == str(path)
        if not is_hashed:
            label = "" if name.startswith("_sapit_plugin_") else name
            self._add_file(label, path.resolve(), file_digest(path))
        source = getattr(module, "__plugin_source__", None) or _read(path)
        if source is None or (code := bytecode.compiled(source, as_import=True)) is None:
            return
        package = name if path.stem == "__init__" else name.rpartition(".")[0]
        self._scan(code, package, root if "." not in name else path.parent)
        if module is not None and is_loaded and not hasattr(module, "__plugin_source__"):
            self.facts.update(f"{name}.{change}" for change in _changes(module, source))
        for neighbour in getattr(module, "__plugin_neighbours__", ()):
            self._import(neighbour, root)


def _find(name: str, folder: Path | None) -> Path | None:
    """The file of a module. A plug-in's neighbours come before modules of the same name."""
    top, *rest = name.split(".")
    if not all(part.isidentifier() for part in (top, *rest)):
        return None
    spec = None
    with suppress(ImportError, ValueError):
        spec = util.find_spec(top)
    if spec is None or module_origin(top) == "own":
        spec = (folder and machinery.PathFinder.find_spec(top, [str(folder)])) or spec
    if spec is None:
        return None
    path = Path(spec.origin) if spec.has_location and spec.origin else None
    places = [Path(place) for place in spec.submodule_search_locations or ()]
    for part in rest:
        stems = [stem for place in places for stem in (place / part / "__init__", place / part)]
        files = (Path(f"{stem}{suffix}") for stem in stems for suffix in _SUFFIXES)
        path = next((file for file in files if file.is_file()), None)
        places = [place / part for place in places]
    return path


def _read(path: Path) -> bytes | None:
    with suppress(OSError):
        return path.read_bytes() if path.suffix == ".py" else None
    return None


@cache
def _version_if_large(top: Path) -> str:
    if len(list(islice(top.rglob("*.py"), _MOST_FILES_TO_READ + 1))) <= _MOST_FILES_TO_READ:
        return ""
    records = sorted(record.name for record in top.parent.glob(f"{top.name}*.dist-info"))
    return f"{top.name} {records} {file_digest(top / '__init__.py')}"


def _changes(module: ModuleType, source: bytes | str) -> Iterator[str]:
    """Where a loaded module is not what its file says: it was edited since, or assigned to."""
    tree, known = ast.parse(source), vars(module)
    for name, value in _constants(tree).items():
        if name in known and repr(known[name]) != repr(value):
            yield f"{name} is {known[name]!r}"
    classes = [v for v in known.values() if isinstance(v, type) and v.__module__ == module.__name__]
    for value in [*known.values(), *(member for cls in classes for member in vars(cls).values())]:
        is_here = isinstance(value, FunctionType) and value.__code__.co_filename == module.__file__
        if is_here and bytecode.is_stale(value.__code__):
            yield f"{value.__qualname__} is {bytecode.as_text(value.__code__)}"


def _constants(tree: ast.Module) -> dict[str, Any]:
    """The names that the module binds once, to a number or a text, and never again."""
    nodes = list(ast.walk(tree))
    bound = Counter(n.id for n in nodes if isinstance(n, ast.Name) and isinstance(n.ctx, ast.Store))
    bound.update(n.asname or n.name for n in nodes if isinstance(n, ast.alias))
    found = {}
    for node in tree.body:
        if isinstance(node, ast.Assign) and isinstance(target := node.targets[0], ast.Name):
            with suppress(ValueError, TypeError):
                value = ast.literal_eval(node.value)
                if bound[target.id] == 1 and isinstance(value, int | float | str | tuple):
                    found[target.id] = value
    return found
