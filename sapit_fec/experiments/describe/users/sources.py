"""What a plug-in depends on outside itself: modules, data files and environment variables.

`Origin` in base/origins.py defines trusted, installed and user code. docs/glossary.md defines
plug-in, spec and hash.
"""

import ast
import os
import sys
from collections import Counter
from collections.abc import Collection, Iterable, Iterator
from contextlib import suppress
from functools import cache
from importlib import machinery, util
from itertools import islice
from pathlib import Path
from types import CodeType, FunctionType, ModuleType
from typing import Any

from sapit_fec.base.legacy import hash_rules
from sapit_fec.base.origins import file_origin, installed_top, module_origin
from sapit_fec.base.watching import Reads, file_digest, files_read, is_output
from sapit_fec.experiments.describe.users import bytecode
from sapit_fec.experiments.describe.users.reachability import Reachability
from sapit_fec.experiments.describe.users.state import ObjectState
from sapit_fec.experiments.store.csv_format import HEADERS

_MOST_FILES_TO_READ = 60
"""A larger installed package is hashed by its version, unless it holds the plug-in itself."""
_SUFFIXES = (*machinery.EXTENSION_SUFFIXES, ".py")


class Sources:
    """Collects a plug-in's dependencies by following imports. It imports and runs nothing.

    Attributes:
        hashed_texts: Strings for the hash. They change with the content of a dependency, and not
            with its location.
        inputs: The same strings by the name of each dependency, such as "module my_tables", for
            messages.
        files: The user's own files among the dependencies, with their digests.
    """

    def __init__(self) -> None:
        self.hashed_texts: set[str] = set()
        self.inputs: dict[str, set[str]] = {}
        self.files: dict[Path, str] = {}
        self._source_files: set[str] = set()
        self._mentioned: set[tuple[str, Path]] = set()
        self._environment: set[tuple[str, str]] = set()
        self._reachability = Reachability()
        self._followed: set[Path] = set()
        self._plugin_packages: set[Path | None] = set()

    def add_object(self, state: ObjectState) -> None:
        """Add what an object's functions import or name, and the modules that it holds."""
        for function in state.functions:
            code, package = function.__code__, function.__globals__.get("__package__") or ""
            self._source_files.add(code.co_filename)
            self._reachability.add_function(code, is_method=function in state.methods)
            self._scan(code, package, Path(code.co_filename).parent)
        for name in sorted(state.modules - {"__main__"}):
            self._import(name, None)
        self.add_strings(state.strings)

    def add_module(self, module: ModuleType, name: str, *, is_in_hash: bool) -> None:
        """Add the module from which a spec takes `name`.

        `is_in_hash` says that the module's text is hashed already, and must not be added again.
        """
        self._reachability.mark_as_used(name.split("."))
        if getattr(module, "__file__", None) and module_origin(module.__name__) != "trusted":
            path = Path(str(module.__file__))
            # The folder of the installed top-level package that holds the file, or None.
            self._plugin_packages.add(installed_top(path))
            self._follow(module.__name__, path, path.parent, is_in_hash)

    def add_strings(self, strings: Collection[str]) -> None:
        """Add text that the plug-in holds or is given, which may name files."""
        self._reachability.mark_as_used(strings)
        self._find_files(strings, None)

    def add_text(self, name: str, text: str) -> None:
        """Add text to the hash. `name` says in a message what the text stands for."""
        self.hashed_texts.add(text)
        self.inputs.setdefault(name, set()).add(text)

    def add_reads(self, watched: Reads) -> None:
        """Add the data files and the environment variables. Call this last.

        `watched` has the files that Python's audit events reported while the plug-in was built and
        tried on a small input. A library in C opens files without such an event, and that trial
        does not take every branch. So a file is also hashed if reachable code names it, unless the
        plug-in writes it.
        """
        # True, except while the hashes of release 0.2.0 are looked up. The non-inputs are result
        # files, and whatever only unreachable code names.
        skips_non_inputs = hash_rules.get().skips_non_inputs
        unreachable = self._reachability.unreachable_strings() if skips_non_inputs else set()
        for name, value in self._environment:
            if name not in unreachable:
                self.add_text(f"environment variable {name}", f"${name}={value}")
        named = {
            path: file_digest(path)
            for path in {path for text, path in self._mentioned if text not in unreachable}
            if not is_output(path) and not (skips_non_inputs and _is_result_file(path))
        }
        for path, digest in (named | files_read(self._source_files, watched)).items():
            if file_origin(str(path)) != "trusted" and path not in self._followed:
                self._add_file(f"file {path.name}", path.name, path, digest)

    def _find_files(self, strings: Iterable[str], folder: Path | None) -> None:
        """Remember the strings that name a file in the working directory or in `folder`."""
        is_installed = folder is not None and installed_top(folder) is not None
        folders = [*([folder] if folder else []), *([] if is_installed else [Path()])]
        for text in strings:
            # Skip the strings that do not look like file names.
            if "." in text and len(text) < 1000 and "\n" not in text:
                with suppress(OSError, ValueError, RuntimeError):
                    paths = [(location / Path(text).expanduser()).resolve() for location in folders]
                    self._mentioned.update((text, path) for path in paths if path.is_file())

    def _add_file(self, name: str, hashed_name: str, path: Path, digest: str) -> None:
        self.add_text(name, f"{hashed_name} {digest}")
        if file_origin(str(path)) == "user":
            self.files[path] = digest

    def _scan(self, code: CodeType, package: str, folder: Path) -> None:
        """Add the modules, files and environment variables that compiled code names."""
        names, strings = bytecode.names(code), bytecode.strings(code)
        dynamic = strings if names & {"import_module", "__import__"} else ()
        for name in sorted({*bytecode.imports(code, package), *dynamic}):
            self._import(name, folder)
        self._find_files(strings, folder)
        if names & {"environ", "getenv"} and not installed_top(folder):
            self._environment.update(
                (name, os.environ[name]) for name in strings & os.environ.keys()
            )

    def _import(self, name: str, folder: Path | None) -> None:
        path = _module_file(name, folder)
        if path is None or file_origin(str(path)) == "trusted":
            return
        top = installed_top(path)
        if top and top not in self._plugin_packages and (version := _version_if_large(top)):
            self.add_text(f"package {top.name}", version)
        else:
            # The folder that "a.b" is imported from is one above that of a/b.py, and two above that
            # of a/b/__init__.py.
            self._follow(name, path, path.parents[name.count(".") + (path.stem == "__init__")])

    def _follow(self, name: str, path: Path, root: Path, is_in_hash: bool = False) -> None:
        """Add a module's file and all that it imports. `root` holds its top-level package."""
        if path.resolve() in self._followed:
            return
        self._followed.add(path.resolve())
        self._source_files.add(str(path))
        module = sys.modules.get(name)
        is_loaded = getattr(module, "__file__", None) == str(path)
        # base/plugins.py loads a file that a spec names as a module with this prefix. It also sets
        # the module's `__plugin_source__`, the text that it ran, and `__plugin_neighbours__`.
        is_spec_file = name.startswith("_sapit_plugin_")
        label, digest = f"file {path.name}" if is_spec_file else f"module {name}", _digest(path)
        if is_in_hash:
            self.inputs.setdefault(label, set()).add(digest)
        else:
            self._add_file(label, "" if is_spec_file else name, path.resolve(), digest)
        source = getattr(module, "__plugin_source__", None) or _read_source(path)
        if source is None or (code := bytecode.compiled(source, skip_main_block=True)) is None:
            return
        self._reachability.add_module(source, is_installed=installed_top(path) is not None)
        package = name if path.stem == "__init__" else name.rpartition(".")[0]
        self._scan(code, package, root if "." not in name else path.parent)
        if module is not None and is_loaded and not hasattr(module, "__plugin_source__"):
            for variable, value in _differences_from_source(module, source):
                self.add_text(f"value of {name}.{variable}", f"{name}.{variable} is {value}")
        # The modules that a plug-in's file imported from its own folder.
        for neighbour in getattr(module, "__plugin_neighbours__", ()):
            self._import(neighbour, root)


def _module_file(name: str, folder: Path | None) -> Path | None:
    """The file of a module. One in the plug-in's folder hides a user's module of that name."""
    top, *submodules = name.split(".")
    if not all(part.isidentifier() for part in (top, *submodules)):
        return None
    spec = None
    with suppress(ImportError, ValueError):
        spec = util.find_spec(top)
    if spec is None or module_origin(top) == "user":
        spec = (folder and machinery.PathFinder.find_spec(top, [str(folder)])) or spec
    if spec is None:
        return None
    path = Path(spec.origin) if spec.has_location and spec.origin else None
    parents = [Path(location) for location in spec.submodule_search_locations or ()]
    for part in submodules:
        stems = [stem for parent in parents for stem in (parent / part / "__init__", parent / part)]
        files = (Path(f"{stem}{suffix}") for stem in stems for suffix in _SUFFIXES)
        path = next((file for file in files if file.is_file()), None)
        parents = [parent / part for parent in parents]
    return path


def _digest(module: Path) -> str:
    """The digest of a module's file, or of the zip archive that it is imported from."""
    locations = (module, *module.parents) if hash_rules.get().hashes_archives else (module,)
    return file_digest(next((location for location in locations if location.is_file()), module))


def _is_result_file(path: Path) -> bool:
    with suppress(OSError), path.open(encoding="utf-8-sig", errors="replace") as stream:
        return stream.readline(1000) in HEADERS.values()
    return False


def _read_source(path: Path) -> bytes | None:
    with suppress(OSError):
        return path.read_bytes() if path.suffix == ".py" else None
    return None


@cache
def _version_if_large(top: Path) -> str:
    if len(list(islice(top.rglob("*.py"), _MOST_FILES_TO_READ + 1))) <= _MOST_FILES_TO_READ:
        return ""
    records = sorted(record.name for record in top.parent.glob(f"{top.name}*.dist-info"))
    return f"{top.name} {records} {file_digest(top / '__init__.py')}"


def _differences_from_source(module: ModuleType, source: bytes | str) -> Iterator[tuple[str, str]]:
    """The constants and functions of a loaded module that differ from what its file now says."""
    tree, scope = ast.parse(source), vars(module)
    for name, value in _constants(tree).items():
        if name in scope and repr(scope[name]) != repr(value):
            yield name, repr(scope[name])
    classes = [v for v in scope.values() if isinstance(v, type) and v.__module__ == module.__name__]
    members = [member for cls in classes for member in vars(cls).values()]
    functions = (v for v in [*scope.values(), *members] if isinstance(v, FunctionType))
    for function in functions:
        code = function.__code__
        if code.co_filename == module.__file__ and bytecode.is_stale(code):
            yield function.__qualname__, bytecode.as_text(code)


def _constants(tree: ast.Module) -> dict[str, Any]:
    """The names that the module binds exactly once, to a number, a string or a tuple."""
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
