"""Curves from elsewhere: a user's own table of x and y, or AFF3CT's output.

An axis is a quantity that x can be, such as "ebn0". A metric is "ber" or "fer". An index is a
column that only numbers or names the rows. AFF3CT is another simulator of error-correcting codes.
"""

import os
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from itertools import pairwise, zip_longest
from pathlib import Path

import numpy as np

from sapit_fec.base.errors import SapitError, warn_user
from sapit_fec.base.reading.disk import naming, read_bytes
from sapit_fec.base.reading.json_text import is_json
from sapit_fec.base.reading.sheet import Sheet, counts_up, split_sheet
from sapit_fec.base.reading.skipped import Skipped, report_skipped, warn_about_file
from sapit_fec.base.reading.unmarked_labels import read_labelled
from sapit_fec.experiments.store.cells import decode_file, number, unescape_formulas
from sapit_fec.experiments.store.curve_columns import (
    Column,
    Values,
    group_rows,
    is_unique,
    metric_in,
    rate_columns,
    setting_columns,
    x_columns,
)

# Such as "# Eb/N0 || FRA | BE | FE | BER | FER".
_AFF3CT_HEADING = re.compile(r"^#.*\|\s*FRA\s*\|.*\bFER\b.*$", re.MULTILINE)
_COMMENT = re.compile(r"\s*[#%]+ *")
# The columns by which an export of sapit-fec (export.py) is recognised.
_EXPORTED = {"curve", "name", "stream", "axis", "point", "ber", "fer"}


@dataclass(frozen=True)
class ForeignCurve:
    """A curve's columns, under the names of the axes and the metrics, or "" if they have none."""

    name: str
    x: dict[str, Values]
    y: dict[str, Values]

    @property
    def axis(self) -> str:
        return "ebn0" if "ebn0" in self.x else next(iter(self.x)) or "x"

    def points(self, axis: str, metric: str) -> tuple[Values, Values] | None:
        """x and y, or None if the curve lacks this metric. Rates of 0 are left out."""
        x, y = self.x.get(axis, self.x.get("")), self.y.get(metric, self.y.get(""))
        if x is None:  # Its x is another quantity than that on the figure's x axis.
            raise SapitError(f"{self.name} is along {' and '.join(self.x)}, not along {axis}.")
        if y is None:
            warn_user(f"{self.name} has no {metric.upper()}, so it is left out of that plot.")
            return None
        order = np.argsort(x[y > 0], kind="stable")
        return x[y > 0][order], y[y > 0][order]


@dataclass
class _Found:
    curves: list[ForeignCurve] = field(default_factory=list)
    skipped: list[Skipped] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)


def read_foreign(file: str | os.PathLike[str]) -> list[ForeignCurve]:
    """The curves of a file. docs/figures.md tells how the columns of a table are chosen."""
    path = Path(file).expanduser()
    with naming(path):  # Puts the path before the message of any error.
        text = decode_file(read_bytes(path), str(path))
        headings = list(_AFF3CT_HEADING.finditer(text))
        found = _aff3ct(text, headings, path.stem) if headings else _table(text, path.stem)
    warn_about_file(path.name, found.warnings)
    report_skipped(path.name, found.skipped)
    return found.curves


def _aff3ct(text: str, headings: list[re.Match[str]], stem: str) -> _Found:
    """One curve for each simulation in the file. A point that was still running is skipped."""
    found = _Found()
    for heading, after in zip(headings, [*headings[1:], None], strict=True):
        names = [cell.strip().lower() for cell in re.split(r"\|+", heading[0][1:])]
        lines = text[heading.end() : after.start() if after else None].split("\n")
        rows = []
        for line, row in enumerate(lines, text.count("\n", 0, heading.end()) + 1):
            cells = [cell.strip() for cell in re.split(r"\|+", row)]
            # AFF3CT marks a point that is still running with "*", and a comment with "#".
            if len(cells) == len(names) and "*" not in cells[-1] and "#" not in cells[0]:
                rows.append((line, cells))
            elif re.match(r"\s*-?\d", row):
                found.warnings.append(f"the point on line {line} is unfinished, and is left out.")
        if rows:
            columns = _columns(names, rows)
            x = {one.axis: one.values() for one in columns if one.axis}
            y = {one.metric: one.values() for one in columns if one.name in ("ber", "fer")}
            name = f"{stem} {len(found.curves) + 1}" if len(headings) > 1 else stem
            found.curves.append(ForeignCurve(name, x or {"": columns[0].values()}, y))
    if not found.curves:
        raise SapitError("this output of AFF3CT has no finished point.")
    return found


def _table(text: str, stem: str) -> _Found:
    lines = [(line, row, _COMMENT.match(row)) for line, row in enumerate(text.split("\n"), 1)]
    comments = [(line, row[mark.end() :]) for line, row, mark in lines if mark]
    sheet = split_sheet([(line, row) for line, row, mark in lines if not mark], _is_note, comments)
    # `with_index` is the sheet as it was before an index column was removed, or None.
    if is_json(text) or all(_is_note(row) for _, row in (sheet.with_index or sheet).rows):
        raise SapitError(
            "this is no result file, analysis table, output of AFF3CT or table of x and y."
        )
    # This decides whether a first row of numbers is data or only labels the columns.
    found, messages = read_labelled(
        sheet,
        lambda sheet: _from_sheet(sheet, stem),
        finds_index=False,  # x often counts up, so it takes `x_columns` to tell it from an index.
        remedy="Add a header row such as EbN0,BER.",
    )
    found.warnings += messages
    return found


def _is_note(line: str) -> bool:
    """Whether a line neither starts with a number nor has two cells that are numbers."""
    splits = (re.split(mark, line.strip(" |")) for mark in (r"[\t;|]", ",", r"\s+"))
    is_number = [[number(cell.strip(' "')) is not None for cell in cells] for cells in splits]
    has_delimiter = re.search(r"[\t;|,]", line)
    # The third way to split, at white space, counts only if the line has no other delimiter.
    is_number = is_number[:2] if has_delimiter else is_number
    return not any(flags[0] or sum(flags) > 1 for flags in is_number)


def _from_sheet(sheet: Sheet, stem: str) -> _Found:
    found, indices = _Found(), 0
    while sheet.with_index:  # The index may be x, or the names of the curves.
        sheet, indices = sheet.with_index, indices + 1
    first, *others = map(number, sheet.first_cells())
    if not sheet.header and first is None and others and None not in others:
        # A row such as "snr,5,50" is a header, which names each curve by a number.
        top, sheet = sheet.rows[0], sheet.without_header()
        if any(0 < (number(name) or 0) < 1 for name in sheet.header):
            found.skipped.append(Skipped.line(*top, is_like_data=True))
    rows = [(line, sheet.cells(text)) for line, text in sheet.rows if not _is_note(text)]
    found.skipped += sheet.skipped
    found.skipped += [
        Skipped.line(*row, is_like_data=True) for row in sheet.rows if _is_note(row[1])
    ]
    columns = _columns(sheet.header or [""] * _width(rows), rows, indices)
    if counts_up(sheet.header) and len(rows) < len(columns):
        raise SapitError("x and the error rates must be columns, not rows.")
    if any(map(metric_in, sheet.title[1:])) and not any(column.metric for column in columns):
        # `title` is the line above the header. It names a rate, so the names are on two lines, as
        # with a row of units.
        names = zip_longest(sheet.title[: len(columns)], sheet.header, fillvalue="")
        columns = [
            replace(c, name=" ".join(n).strip()) for c, n in zip(columns, names, strict=False)
        ]
    if not any(column.metric for column in columns) and any(
        metric_in(s.note) for s in sheet.skipped
    ):
        found.warnings.append(
            "no column is named BER or FER, so the curves are drawn as either. Name the columns in "
            "one header row, such as EbN0,BER,FER."
        )
    for line, cells in rows:
        # Several numbers in one cell, such as "1 2e-3".
        if spaced := [cell for cell in cells if re.fullmatch(r"[-+.\de]++( [-+.\de]++)+", cell)]:
            raise SapitError(f"line {line}: {spaced[0]!r} is not a number such as 4e-3.")
    if sheet.delimiter == " ":  # Between spaces, an empty cell cannot be seen.
        _width(rows, is_exact=True)
    for name, part in _data_sets(columns, sheet.title, stem):
        _add_curves(found, name, part)
    return found


def _width(rows: Sequence[tuple[int, list[str]]], *, is_exact: bool = False) -> int:
    """The number of cells in the longest row.

    It is an error if a row is longer than usual and no other has its length, or, with `is_exact`,
    if any rows differ.
    """
    widths = [len(cells) for _, cells in rows]
    usual = max(widths, key=widths.count)
    for (line, _), width in zip(rows, widths, strict=True):
        if width != usual and (is_exact or (width > usual and widths.count(width) == 1)):
            raise SapitError(f"line {line}: expected {usual} cells and found {width}.")
    return max(widths)


def _columns(
    names: Sequence[str], rows: Sequence[tuple[int, list[str]]], indices: int = 0
) -> list[Column]:
    for line, cells in rows:
        if len(cells) > len(names):
            raise SapitError(f"line {line}: the cell {cells[-1]!r} stands under no column name.")
    # The slice and the join give "" for a cell that a short row lacks.
    return [
        Column(
            name, i + 1, [(line, "".join(cells[i : i + 1])) for line, cells in rows], i < indices
        )
        for i, name in enumerate(names)
    ]


def _data_sets(
    columns: list[Column], title: Sequence[str], stem: str
) -> Iterator[tuple[str, list[Column]]]:
    """The name and the columns of each data set: a group of columns that has its own x."""
    named = {column.name.lower(): column for column in columns}
    if named.keys() >= _EXPORTED:  # One of our own exports.
        x = replace(named["point"], name=named["axis"].texts[0])
        keys = [named[key].texts for key in ("curve", "name", "stream")]
        for (_, label, stream), rows in group_rows(keys, len(x.cells)).items():
            # An export puts braces around a name that is empty or has a comma.
            label = unescape_formulas(label[1:-1] if re.fullmatch(r"{(.*,.*)?}", label) else label)
            part = [x, named["ber"], named["fer"]]
            # "data" is the stream of a channel with a single code, and is not shown.
            yield (
                f"{label} {stream.replace('data', '')}".strip() or stem,
                [replace(one, cells=[one.cells[row] for row in rows]) for one in part],
            )
        return
    starts = [i for i, column in enumerate(columns) if column.is_named_x]
    parts = [columns[first:end] for first, end in pairwise([*starts, len(columns)])]
    # The names of the x columns, without suffixes as in X_1, X.1 or X1.
    names = {re.sub(r"_.*|[\d.]+$", "", part[0].axis or part[0].name).lower() for part in parts}
    if len(parts) < 2 or len(names) > 1 or min(map(len, parts)) < 2:
        yield stem, columns
        return
    # Each curve has its own x, as WebPlotDigitizer writes them under the names of its data sets.
    for rank, (first, part) in enumerate(zip(starts, parts, strict=True), 1):
        yield "".join(title[first : first + 1]) or f"{stem} {rank}", part


def _add_curves(found: _Found, stem: str, columns: list[Column]) -> None:
    axes, messages = x_columns(columns)
    rates = rate_columns(columns, axes.values())
    x = {axis: column.values() for axis, column in axes.items()}
    y = [column.error_rates() for column in rates]
    has_y = np.atleast_1d(~np.isnan(y).all(axis=0))
    if (lacks_x := np.flatnonzero(has_y & np.isnan([*x.values()]).any(axis=0))).size:
        raise SapitError(f"line {rates[0].cells[lacks_x[0]][0]}: x is missing.")
    others = [column for column in columns if column not in (*axes.values(), *rates)]
    first_x = next(iter(x.values()))
    # The columns that tell curves apart, such as the code length.
    settings = setting_columns(first_x, [*others, _block_numbers(columns[0])])
    found.warnings += messages
    found.skipped += [
        Skipped.data(str(column), "Name it BER or FER to draw it.")
        for column in others
        if column.could_be_rates and column not in settings
    ]
    for values, rows in group_rows([one.texts for one in settings], len(first_x)).items():
        suffix = "".join(
            f", {column.name or column}={value}" if column.is_numeric else f", {value}"
            for column, value in zip(settings, values, strict=True)
        )
        if not is_unique(first_x[rows := [row for row in rows if has_y[row]]]):
            found.warnings.append(
                f"{stem}{suffix} has several points at one x, and is drawn as one curve. Add a "
                "column that names each curve."
            )
        own_x = {axis: values[rows] for axis, values in x.items()}
        found.curves += [
            ForeignCurve(
                name + suffix,
                own_x,
                {rates[i].metric or metric_in(suffix): y[i][rows] for i in places},
            )
            for name, places in _rates_by_curve(rates, stem)
        ]


def _block_numbers(column: Column) -> Column:
    """A column that numbers the runs of adjacent lines, as gnuplot's data blocks are numbered."""
    lines = [line for line, _ in column.cells]
    numbers = np.cumsum(np.diff(lines, prepend=lines[0]) > 1) + 1
    return Column("part", 0, [(line, str(part)) for line, part in zip(lines, numbers, strict=True)])


def _rates_by_curve(rates: Sequence[Column], stem: str) -> list[tuple[str, Sequence[int]]]:
    """The name of each curve, and which columns are its rates. BER and FER make one curve."""
    metrics = [column.metric for column in rates]
    if len(rates) == 1 or (all(metrics) and len(set(metrics)) == len(metrics)):
        return [(stem, range(len(rates)))]
    return [(column.name or f"{stem} {i + 1}", [i]) for i, column in enumerate(rates)]
