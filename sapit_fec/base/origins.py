"""Whose code a file or module is: ours and our libraries', an installed package's, or a user's."""

import sys
import sysconfig
from functools import cache
from pathlib import Path
from typing import Literal

Origin = Literal["trusted", "installed", "own"]
"""Trusted code is taken to compute the same in every version, so no hash follows it."""

_PACKAGE = Path(__file__).parents[1]
_LIBRARIES = {
    *("cloudpickle", "h5py", "llvmlite", "matplotlib", "numba", "numpy", "rich", "scipy"),
    *("threadpoolctl", "typer", "typing_extensions"),
}


@cache
def file_origin(file: str) -> Origin:
    path = Path(file)
    if path.is_relative_to(_PACKAGE) or file.startswith("<frozen"):
        return "trusted"
    if top := installed_top(path):
        return "trusted" if top.name.partition(".")[0] in _LIBRARIES else "installed"
    homes = sysconfig.get_path("stdlib"), Path(sys.base_exec_prefix, "DLLs")
    return "trusted" if any(path.is_relative_to(str(home)) for home in homes) else "own"


def module_origin(name: object) -> Origin:
    """Scripts, notebooks and code that belongs to no module are the user's own."""
    module = sys.modules.get(str(name))
    if file := getattr(module, "__file__", None) or next(iter(getattr(module, "__path__", ())), ""):
        return file_origin(str(file))
    top = str(name).partition(".")[0]
    if top != name and top in sys.modules:  # A part of an extension module has no file.
        return module_origin(top)
    return "trusted" if top in sys.stdlib_module_names or top in sys.builtin_module_names else "own"


def installed_top(path: Path) -> Path | None:
    """The top-level package or module that a file belongs to, if it is installed."""
    for inner in (path, *path.parents):
        if inner.parent.name in ("site-packages", "dist-packages"):
            return inner
    return None
