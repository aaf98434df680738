"""The catalogue: one code file for each named code, and the standards' tables."""

import tomllib
from functools import cache
from pathlib import Path
from typing import Any

_PACKAGE = Path(__file__).resolve().parents[2]


def folder() -> Path:
    """The copy inside an installed wheel, or else `codes/` in the checkout."""
    shipped = _PACKAGE / "_catalogue"
    return shipped if shipped.is_dir() else _PACKAGE.parent / "codes"


def entries() -> dict[str, Path]:
    """The file of each name."""
    return {path.stem: path for path in sorted(folder().glob("*.toml"), key=lambda p: p.stem)}


@cache
def standard_table(name: str) -> dict[str, Any]:
    """A table from a standard, such as the interleaver coefficients of LTE."""
    return tomllib.loads((folder() / "tables" / f"{name}.toml").read_text(encoding="utf-8"))
