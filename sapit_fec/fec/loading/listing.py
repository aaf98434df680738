"""Everything that a spec can name, for the command `sapit-fec codes list`.

docs/glossary.md defines spec, catalogue, family and plug-in.
"""

import re
from itertools import pairwise
from typing import Any

from sapit_fec.base.plugins import entry_point_names
from sapit_fec.fec.loading import catalogue, plugins
from sapit_fec.fec.loading.files.read import read_file
from sapit_fec.fec.loading.request import Named, families

Row = dict[str, Any]

# A series, perhaps a length, and a rate, such as wifi-648-r12 for rate 1/2. A letter tells
# apart two codes of one rate, as in wimax-576-r23a.
_MEMBER = re.compile(r"(.+?)(?:-(\d+))?-r(\d+[a-z]?)")


def named_codes() -> list[Row]:
    """A row for each name of the catalogue, each other family and each installed plug-in.

    n and k are None where the spec chooses them. A family's row is named by an example.
    """
    files = {name: read_file(path) for name, path in catalogue.entries().items()}
    listed = [Named(name, f.n, f.k, f.description, f.source) for name, f in files.items()]
    listed += [named for family in families().values() for named in family.names()]
    kinds = {
        "catalogue": sorted(listed, key=_natural_order),
        "family": [
            Named(family.example, None, None, family.description, None)
            for family in families().values()
            if not family.names()
        ],
        "plug-in": [
            Named(name, None, None, "Installed plug-in", None)
            for name in entry_point_names(plugins.ENTRY_POINT_GROUP)
        ],
    }
    return [
        {"name": named.name, "kind": kind} | named._asdict()
        for kind, names in kinds.items()
        for named in names
    ]


def in_series(rows: list[Row]) -> list[tuple[str, str]]:
    """A name and a description for each row, with each series of codes merged into one entry.

    A series is a set of names that differ only in length and rate. Its description ends in lines
    that give the lengths N and the rates R.
    """
    series: dict[str, list[Row]] = {}
    for row in rows:
        member = _MEMBER.fullmatch(row["name"])
        pattern = f"{member[1]}{'-N' if member[2] else ''}-rR" if member else row["name"]
        series.setdefault(pattern, []).append(row)
    return [
        (pattern, _summary([first, *more])) if more else (first["name"], first["description"] or "")
        for pattern, (first, *more) in series.items()
    ]


def _summary(rows: list[Row]) -> str:
    rates_at: dict[str | None, list[str]] = {}
    for member in filter(None, (_MEMBER.fullmatch(row["name"]) for row in rows)):
        rates_at.setdefault(member[2], []).append(member[3])
    lengths_with: dict[str, list[str]] = {}
    for length, rates in rates_at.items():
        lengths_with.setdefault(" ".join(rates), []).extend([length] if length else [])
    lines = [
        f"N: {_shortened(lengths)}; R: {rates}" if lengths else f"R: {rates}"
        for rates, lengths in lengths_with.items()
    ]
    # A member's description goes on with ", rate ...", which does not hold for the whole series.
    return "\n".join([(rows[0]["description"] or "").partition(", rate")[0], *lines])


def _shortened(lengths: list[str]) -> str:
    steps = {int(longer) - int(shorter) for shorter, longer in pairwise(lengths)}
    is_evenly_spaced = len(lengths) > 4 and len(steps) == 1
    return " ".join([*lengths[:2], "...", lengths[-1]] if is_evenly_spaced else lengths)


def _natural_order(named: Named) -> list[Any]:
    return [int(part) if part.isdigit() else part for part in re.split(r"(\d+)", named.name)]
