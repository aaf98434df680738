"""The catalogue of built-in named codes: one TOML file for each, and the standards' tables."""

import tomllib
from collections.abc import Iterable, Mapping
from functools import cache
from pathlib import Path
from typing import Any

from sapit_fec.base.errors import SapitError
from sapit_fec.fec.loading.request import Named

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


def series_entry(series: str, about: str, n: int, k: int, rate: str) -> Named:
    """The entry of a standard's code of one length and rate. `series` also names its table."""
    source = standard_table(series)["source"]
    return Named(_sized_name(series, n, rate), n, k, f"{about}, rate {rate}", source)


def _sized_name(series: str, n: int, rate: str) -> str:
    """The name of a standard's code of one length and rate, such as wimax-576-r23a for 2/3A.

    `series` is the first word of the name, here "wimax".
    """
    return f"{series}-{n}-{_rate_word(rate)}"


def length_and_rate(name: str, series: str, rates: Mapping[int, Iterable[str]]) -> tuple[int, str]:
    """Undo `_sized_name`, given the rates that each length of the series has."""
    for n, known in rates.items():
        if name.lower().startswith(f"{series}-{n}-"):
            for rate in known:
                if name.lower() == _sized_name(series, n, rate):
                    return n, rate
            raise SapitError(
                f"There is no code {name}; the rates of {series}-{n} are "
                f"{', '.join(map(_rate_word, known))}."
            )
    n, known = next(iter(rates.items()))
    raise SapitError(
        f"There is no code {name}; write one like {_sized_name(series, n, next(iter(known)))}, "
        f"with one of the lengths {', '.join(map(str, rates))}."
    )


def _rate_word(rate: str) -> str:
    return "r" + rate.replace("/", "").lower()
