"""Tables for other programs, with one row for each point: plain CSV, or MATLAB's .mat.

docs/glossary.md defines export, analysis table, point, curve and stream.
"""

from __future__ import annotations

import csv
import math
import os
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

from sapit_fec.base.arguments import check_arguments
from sapit_fec.base.errors import SapitError
from sapit_fec.base.writing import check_writable, replacing
from sapit_fec.experiments.store.cells import escape_formulas, unescape_formulas
from sapit_fec.experiments.store.counts import COUNTS
from sapit_fec.experiments.store.results import (
    Result,
    checked_results,
    describe_value,
    group_curves,
)
from sapit_fec.experiments.store.tex import tex_can_read, tex_cell

FORMAT = 1

# Users' programs may find these columns by position. So any further field of `Counts` that is
# exported, a "later count", goes behind these.
_FIRST_COLUMNS = (
    *("curve", "point", "ber", "fer", "ber_low", "ber_high", "fer_low", "fer_high", "ber_bound"),
    *("bit_errors", "bits", "frame_errors", "frames", "blocks", "diverged", "mean_iterations"),
    *("axis", "stream", "name"),
)
# A count is exported if it declares a heading. `Counts` in counts.py explains the columns.
_LATER_COUNTS = [key for key in COUNTS if COUNTS[key].heading and key not in _FIRST_COLUMNS]
_FORMAT_COLUMN = "sapit_fec_format"


def export_results(results: Iterable[Result] | Result, path: str | os.PathLike[str]) -> None:
    """Write one row for each point and stream, sorted by curve, for pgfplots or MATLAB.

    Args:
        results: From `run_experiment` or `read_results`.
        path: A .csv file, or a .mat file with one variable for each column. It replaces an earlier
            export, and no other file.

    >>> import sapit_fec as sf
    >>> results = sf.run_experiment(sf.Experiment("awgn", code="none"), workers=1)
    >>> export_results(results, "uncoded.csv")
    >>> open("uncoded.csv").readline()[:20]
    'curve,point,ber,fer,'
    """
    check_arguments(export_results, locals())
    rows = _rows(checked_results(results))
    if not rows:
        raise SapitError("There are no results to export yet.")
    if is_mat(check_export_path(path)):
        write_mat(path, rows)
        return
    columns = _csv_columns(rows)
    write_csv(path, [columns, *zip(*columns.values(), strict=True)])


def write_csv(path: str | os.PathLike[str], lines: Iterable[Iterable[Any]]) -> None:
    """Replace the file by these lines of cells."""
    with replacing(path) as draft, draft.open("w", newline="", encoding="utf-8") as file:
        csv.writer(file, lineterminator="\n").writerows(lines)


def is_mat(path: str | os.PathLike[str]) -> bool:
    """Whether the name ends in .mat, unless that file is a result file or an analysis table."""
    is_named_mat = Path(path).suffix.lower() == ".mat"
    # These are the starts of a result file and of an analysis table.
    return is_named_mat and not _first_bytes(path).startswith((b"format,", b"table,"))


def check_export_path(path: str | os.PathLike[str]) -> Path:
    """Refuse a path that holds anything but an earlier export."""
    target, head = check_writable(path), _first_bytes(path)
    if head and _FORMAT_COLUMN.encode() not in head:
        raise SapitError(
            f"{path} exists and is not an export of sapit-fec, so it was left as it is. "
            "Name another file, or delete this one."
        )
    return target


def write_mat(path: str | os.PathLike[str], rows: Sequence[Mapping[str, Any]]) -> None:
    """Write a variable for each key: a column of numbers, with NaN for None, or a cell array."""
    import numpy as np
    from scipy.io import savemat

    variables: dict[str, Any] = {_FORMAT_COLUMN: float(FORMAT)}
    for key in dict.fromkeys(key for row in rows for key in row):
        values = [row.get(key) for row in rows]
        if all(isinstance(value, int | float | None) for value in values):
            variables[key] = np.array(values, float)
        else:
            variables[key] = np.array(["" if v is None else str(v) for v in values], object)
    with replacing(check_export_path(path)) as draft, draft.open("wb") as file:
        savemat(file, variables, oned_as="column")


def _rows(results: Sequence[Result]) -> list[dict[str, Any]]:
    """A row for each result. A later count is left out if no result has measured it."""
    groups: dict[tuple[int, str, str], list[Result]] = {}
    for index, curve in enumerate(group_curves(results)):
        for result in curve.results:
            groups.setdefault((index, curve.name, result.stream), []).append(result)
    rows = []
    for number, ((_, name, _), points) in enumerate(groups.items(), 1):
        is_numeric = all(type(result.point) in (int, float) for result in points)
        for result in sorted(points, key=lambda r: r.point) if is_numeric else points:
            point = result.point if is_numeric else describe_value(result.point, result.axis)
            rows.append(result.as_dict() | {"curve": number, "point": point, "name": name})
    later = [key for key in _LATER_COUNTS if any(row[key] is not None for row in rows)]
    return [{key: row[key] for key in (*_FIRST_COLUMNS, *later)} for row in rows]


def _csv_columns(rows: Sequence[Mapping[str, Any]]) -> dict[str, list[Any]]:
    """The cells of each column, in an order that lets pgfplots read the file.

    Escaping a cell for TeX would change it for every other program. So a column that TeX cannot
    read keeps its cells and moves behind a `%`, after which TeX ignores the line. A copy that is
    written for TeX takes its place.
    """

    def for_tex(key: str) -> list[str]:
        # Escaping and unescaping leaves the text on one line, without unprintable characters.
        return [tex_cell(unescape_formulas(escape_formulas(str(row[key])))) for row in rows]

    columns: dict[str, list[Any]] = {}
    hidden: dict[str, list[Any]] = {}
    for key in rows[0]:
        cells = [_cell(row[key]) for row in rows]
        if all(tex_can_read(cell) for cell in cells if isinstance(cell, str)):
            columns[key] = cells
        else:
            columns[f"{key}_tex"], hidden[key] = for_tex(key), cells
    later = {key: columns.pop(key) for key in _LATER_COUNTS if key in columns}
    # "name_tex", a copy of the name for TeX, is always written.
    version, escaped = {_FORMAT_COLUMN: [FORMAT] * len(rows)}, {"name_tex": for_tex("name")}
    # Without hidden columns, the version stays directly behind `_FIRST_COLUMNS`, so that its
    # position is kept. With them it comes last.
    if hidden:
        return columns | escaped | later | {"tex_comment%": ["%"] * len(rows)} | hidden | version
    return columns | version | escaped | later


def _cell(value: Any) -> Any:
    if not isinstance(value, str):
        return math.nan if value is None else value
    # pgfplots splits a line at every comma outside braces.
    return f"{{{escape_formulas(value)}}}" if "," in value or not value else escape_formulas(value)


def _first_bytes(path: str | os.PathLike[str]) -> bytes:
    if not Path(path).is_file():
        return b""
    with Path(path).open("rb") as file:
        return file.read(1024)
