"""Whether a file or module is trusted code, an installed package or the user's own code.

docs/glossary.md defines plug-in and hash.
"""

import csv
import sys
import sysconfig
from functools import cache
from importlib import metadata
from pathlib import Path
from typing import Literal

from sapit_fec.base.legacy import hash_rules

Origin = Literal["trusted", "installed", "user"]
"""Where code comes from, which decides how it enters the hash of a plug-in.

"trusted" is sapit-fec, its dependencies and Python's standard library. They are assumed to compute
the same in every version, and are not hashed. "installed" is any other installed package. "user" is
all other code: scripts, notebooks and modules that are not installed.
"""

_PACKAGE = Path(__file__).parents[1]
_LIBRARIES = {
    *("cloudpickle", "h5py", "llvmlite", "matplotlib", "numba", "numpy", "rich", "scipy"),
    *("threadpoolctl", "typer", "typing_extensions"),
}


def file_origin(file: str) -> Origin:
    """The origin of a file. It depends on `hash_rules`, which can imitate an old release."""
    return _file_origin(file, hash_rules.get().reads_record_files)


@cache
def _file_origin(file: str, _reads_record_files: bool) -> Origin:
    """The second argument keeps the answers under different hash rules apart in the cache."""
    path = Path(file)
    if path.is_relative_to(_PACKAGE) or file.startswith("<frozen"):
        return "trusted"
    if top := installed_top(path):
        return "trusted" if top.name.partition(".")[0] in _LIBRARIES else "installed"
    return "trusted" if _is_standard_library(path) else "user"


def module_origin(name: object) -> Origin:
    """The origin of a module by its name. Scripts and notebooks are the user's code."""
    module = sys.modules.get(str(name))
    if file := getattr(module, "__file__", None) or next(iter(getattr(module, "__path__", ())), ""):
        return file_origin(str(file))
    top = str(name).partition(".")[0]
    if top != name and top in sys.modules:  # A part of an extension module has no file.
        return module_origin(top)
    is_standard = top in sys.stdlib_module_names or top in sys.builtin_module_names
    return "trusted" if is_standard else "user"


def installed_top(path: Path) -> Path | None:
    """The top-level package or module that a file or subpackage belongs to, if it is installed.

    Everything in site-packages is installed. Anywhere else, as after `pip install --target` or
    inside a zip archive, a file is installed if it is in the RECORD of a distribution, which is the
    installer's list of its files. The sources of an editable install are in no RECORD, so they stay
    the user's own.
    """
    for inner in (path, *path.parents):
        if inner.parent.name in ("site-packages", "dist-packages"):
            return inner
    if not hash_rules.get().reads_record_files or _is_standard_library(path):
        return None
    path = path.absolute()
    for folder in path.parents:
        inside = path.relative_to(folder)
        if _recorded_files(folder) & {inside.as_posix(), f"{inside.as_posix()}/__init__.py"}:
            return folder / inside.parts[0]
    return None


@cache
def _recorded_files(folder: Path) -> frozenset[str]:
    """The files that installers have put into a folder or archive."""
    records = (found.read_text("RECORD") for found in metadata.distributions(path=[str(folder)]))
    rows = (row for text in records if text for row in csv.reader(text.splitlines()))
    return frozenset(row[0] for row in rows if row)


def _is_standard_library(path: Path) -> bool:
    folders = sysconfig.get_path("stdlib"), Path(sys.base_exec_prefix, "DLLs")
    return any(path.is_relative_to(str(folder)) for folder in folders)
