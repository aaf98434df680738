"""Curves from elsewhere: a user's own table of x and y, or AFF3CT's output."""

import os
import re
import warnings
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from sapit_fec.base.errors import SapitError, SapitWarning
from sapit_fec.base.reading.disk import naming, read_bytes
from sapit_fec.experiments.store.cells import decode_labelled, number, split_line, undefused

Column = NDArray[np.float64]

_AXES = {"ebn0": r"eb_?/?n_?[0o]", "esn0": r"es_?/?n_?[0o]", "p": r"(ep|p)$", "power_dbm": r"power"}
_METRICS = {"ber": r"(^|[^a-z])ber($|[^a-z])|bit.?error.?rate"}
_METRICS["fer"] = r"(^|[^a-z])(fer|bler|wer|per)($|[^a-z])|(frame|block).?error.?rate"
_AFF3CT_HEADING = re.compile(r"^#.*\|\s*FRA\s*\|.*\bFER\b.*$", re.MULTILINE)


@dataclass(frozen=True)
class ForeignCurve:
    """A curve's columns, under the names of the axes and the metrics, or "" if they have none."""

    name: str
    x: dict[str, Column]
    y: dict[str, Column]

    @property
    def axis(self) -> str:
        return "ebn0" if "ebn0" in self.x else next(iter(self.x)) or "x"

    def points(self, axis: str, metric: str) -> tuple[Column, Column] | None:
        """x and y, or None if the curve lacks this metric. Rates of 0 are left out."""
        x, y = self.x.get(axis, self.x.get("")), self.y.get(metric, self.y.get(""))
        if x is None:
            raise SapitError(f"{self.name} is along {' and '.join(self.x)}, not along {axis}.")
        if y is None:
            message = f"{self.name} has no {metric.upper()}, so it is left out there."
            warnings.warn(message, SapitWarning, stacklevel=2)
            return None
        order = np.argsort(x[y > 0], kind="stable")
        return x[y > 0][order], y[y > 0][order]


def read_foreign(file: str | os.PathLike[str]) -> list[ForeignCurve]:
    """The curves of a file. In a table, the first column is x unless a heading names the axis."""
    path = Path(file).expanduser()
    with naming(path):
        text = decode_labelled(read_bytes(path), str(path))
        headings = list(_AFF3CT_HEADING.finditer(text))
        return _aff3ct(text, headings, path.stem) if headings else _table(text, path.stem)


def _aff3ct(text: str, headings: list[re.Match[str]], stem: str) -> list[ForeignCurve]:
    """One curve for each simulation in the file. A point that was still running is skipped."""
    curves: list[ForeignCurve] = []
    for heading, after in zip(headings, [*headings[1:], None], strict=True):
        names = [cell.strip().lower() for cell in re.split(r"\|+", heading[0][1:])]
        lines = text[heading.end() : after.start() if after else None].split("\n")
        rows = [re.split(r"\|+", line) for line in lines if re.match(r"\s*[-\d]", line)]
        done = [row for row in rows if len(row) == len(names) and "*" not in row[-1]]
        table = np.array([[_cell(cell) for cell in row] for row in done]).reshape(-1, len(names))
        x = {_kind(name, _AXES): table[:, i] for i, name in enumerate(names) if _kind(name, _AXES)}
        y = {name: table[:, names.index(name)] for name in _METRICS if name in names}
        if done:
            name = f"{stem} {len(curves) + 1}" if len(headings) > 1 else stem
            curves.append(ForeignCurve(name, x or {"": table[:, 0]}, y))
    if not curves:
        raise SapitError("this output of AFF3CT has no finished point.")
    return curves


def _table(text: str, stem: str) -> list[ForeignCurve]:
    names, rows = _rows(text)
    if "curve" in names and "name" in names:  # One of our own exports.
        labels = [undefused(row[names.index("name")]).strip("{}") for row in rows]
        streams = [row[names.index("stream")].replace("data", "") for row in rows]
        owners = [" ".join(pair).strip() or stem for pair in zip(labels, streams, strict=True)]
        own = {
            owner: [r for o, r in zip(owners, rows, strict=True) if o == owner] for owner in owners
        }
        wanted = {"point": rows[0][names.index("axis")], "ber": "ber", "fer": "fer"}
        return [
            curve
            for owner, part in own.items()
            for curve in _curves(
                owner, [*wanted.values()], [[r[names.index(key)] for key in wanted] for r in part]
            )
        ]
    return _curves(stem, names, rows)


def _curves(stem: str, names: list[str], rows: list[list[str]]) -> list[ForeignCurve]:
    table = np.array([[_cell(cell) for cell in row] for row in rows])
    numeric = [i for i in range(len(names)) if not np.isnan(table[:, i]).all()]
    axes = {_kind(names[i], _AXES): i for i in numeric if _kind(names[i], _AXES)} or {
        "": numeric[0]
    }
    table = table[~np.isnan(table[:, list(axes.values())]).any(axis=1)]
    x = {axis: table[:, i] for axis, i in axes.items()}
    others = [i for i in numeric if i not in axes.values()]
    rates = [i for i in others if _kind(names[i], _METRICS)] or others
    for i in rates:
        if (wrong := table[(table[:, i] < 0) | (table[:, i] > 1), i]).size:
            raise SapitError(
                f"column {names[i] or i + 1} holds {wrong[0]:g}, which is no error rate. Give x "
                "first, and head the rates BER or FER. With decimal commas, separate by semicolons."
            )
    if not rates:
        raise SapitError("expected a column of x and one of error rates.")
    kinds = [_kind(names[i], _METRICS) for i in rates]
    if all(kinds) and len(set(kinds)) == len(kinds):
        return [
            ForeignCurve(stem, x, {kind: table[:, i] for kind, i in zip(kinds, rates, strict=True)})
        ]
    return [
        ForeignCurve(
            stem if len(rates) == 1 else names[i] or f"{stem} {rank}", x, {kind: table[:, i]}
        )
        for rank, (kind, i) in enumerate(zip(kinds, rates, strict=True), 1)
    ]


def _rows(text: str) -> tuple[list[str], list[list[str]]]:
    """The last line of words above the numbers, and the rows of numbers, all equally long."""
    lines = [(n, line) for n, line in enumerate(text.split("\n"), 1) if line.strip(" \t,;|-")]
    data = [line for _, line in lines if re.match(r"""\W*\d""", line) and line[0] not in "#%"]
    delimiter = next((mark for mark in "\t;|," if data and mark in data[-1].strip()), " ")
    names: list[str] = []
    rows: list[list[str]] = []
    for place, line in lines:
        cells = split_line(line.strip(" |#%"), delimiter)
        if line.lstrip()[0] not in "#%" and sum(number(cell) is not None for cell in cells) > 1:
            rows.append(cells)
            _check_row(rows, place)
        elif not rows:
            names = cells
    if not rows:
        raise SapitError(
            "this is no result file, analysis table, output of AFF3CT or table of x and y."
        )
    width = max(map(len, rows))
    names = [name.lower() if name.lower() in ("curve", "name") else name for name in names]
    names = (names + [""] * width)[:width] if len(names) >= width else [""] * width
    return names, [row + [""] * (width - len(row)) for row in rows]


def _check_row(rows: list[list[str]], place: int) -> None:
    for first, cell in zip(rows[0], rows[-1], strict=False):
        if number(first) is not None and number(cell) is None and re.search(r"\d", cell):
            raise SapitError(f"line {place}: {cell!r} is not a number.")


def _cell(text: str) -> float:
    value = number(text.strip())
    return np.nan if value is None else value


def _kind(name: str, patterns: dict[str, str]) -> str:
    word = re.sub(r"[$ {}]", "", name.lower()) if patterns is _AXES else name.lower()
    find = re.match if patterns is _AXES else re.search
    return next((kind for kind, pattern in patterns.items() if find(pattern, word)), "")
