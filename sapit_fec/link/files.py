"""A user's own constellation, read from a file.

A label is the bit pattern of a point. Only in `read_labelled` does the word mean a table's header
row and index column, which that function detects and removes.
"""

import re
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from sapit_fec.base.arrays import as_complex
from sapit_fec.base.errors import SapitError
from sapit_fec.base.reading.content import as_sheet, read_content
from sapit_fec.base.reading.disk import naming, read_bytes
from sapit_fec.base.reading.sheet import Sheet, counts_up
from sapit_fec.base.reading.skipped import Skipped, report_skipped, warn_about_file
from sapit_fec.base.reading.table import is_permutation, parse_rows
from sapit_fec.base.reading.unmarked_labels import read_labelled

# Column names, in lower case: of the labels, the real part, the imaginary part and anything else,
# such as polar coordinates.
_LABEL = re.compile(r"(bit[ _]?|gray[ _]?)?(labels?|bits|pattern)|symbol|gray|binary")
_REAL = re.compile(r"re|i$|in.?phase|x$")
_IMAGINARY = re.compile(r"im|q|y$")
_NOT_CARTESIAN = re.compile(r"amp|mag|abs|radius|r$|phase|angle|arg|theta|phi|prob|weight")


class _Points(NamedTuple):
    values: NDArray[Any]
    skipped: tuple[Skipped, ...]
    warnings: list[str]


def read_points(path: Path) -> NDArray[Any]:
    """Constellation points in label order: a vector, or rows of real and imaginary part.

    A further column may hold the labels, in binary or in decimal.
    """
    with naming(path):  # Puts the file's name before any error.
        content = read_content(read_bytes(path))
        variable = content.only_array("points")
        points, messages = read_labelled(
            as_sheet(variable.read(), integers=False),
            _points,
            finds_index=False,  # A first column 0, 1, ... holds labels, which `_points` uses.
            remedy="Write one point a row, under a header row such as re,im.",
        )
    warn_about_file(path.name, [*messages, *points.warnings])
    skipped = [*points.skipped, *content.skipped_beside(variable)]
    # A note in the file that gives n or m as the number of points draws no warning.
    report_skipped(path.name, skipped, dict.fromkeys("nm", (len(points.values),)))
    return points.values


def _points(sheet: Sheet) -> _Points:
    # If an index column was removed, `with_index` is the sheet that still has it. An index that
    # does not just count the rows holds the labels, so that sheet is read instead.
    messages, labelled = [], sheet.with_index
    labels = list(labelled.first_cells()) if labelled else []
    if labelled and all(map(str.isdecimal, labels)) and not counts_up(labels):
        sheet = labelled
        if _label_order(np.array(labels, float)) is None:
            raise SapitError("the index column must hold each label once, or count the rows.")
        if is_permutation(np.array(labels, float)):  # The labels are decimal, not binary.
            messages.append("the points are put in the order of the index, not of the rows.")
    table = parse_rows(sheet.rows, integers=False)
    table.check_filled(from_start=True)  # Refuses an empty cell, even at the start of a row.
    if (wrong := ~np.isfinite(table.values)).any():
        raise table.error_at(int(wrong.argmax()), "a point must be finite.")
    grid = table.grid()
    names = [name.lower() for name in (*sheet.header, *[""] * grid.shape[1])][: grid.shape[1]]
    if len(grid) == 1 or (len(grid) == 2 and grid.shape[1] > 3):  # The points run along a row.
        grid, names = grid.T, [""] * len(grid)
    column = 0 if sheet is labelled else _label_column(grid, names)
    if column is not None:
        if (order := _label_order(grid[:, column])) is None:
            raise SapitError(
                f"column {column + 1} must hold each label from 0 to {len(grid) - 1} once, in "
                "binary or in decimal."
            )
        grid, names = np.delete(grid[order], column, axis=1), names[:column] + names[column + 1 :]
    elif grid.shape[1] == 2 and len(grid) > 2 and not any(map(_REAL.match, names)):
        messages += [
            f"column {place + 1} is taken as the {part} part, although it could hold labels. Add "
            "a header row such as label,level or re,im."
            for place, part in enumerate(("real", "imaginary"))
            if _label_order(grid[:, place]) is not None
            and np.unique(grid[:, 1 - place]).size == len(grid)
        ]
    values = as_complex(grid, "the array of points")
    if values.shape[1] == 2 and not values.imag.any():
        if any(map(_NOT_CARTESIAN.match, names)):
            messages.append(
                f"the columns {' and '.join(names)} are taken as the real and the imaginary part. "
                "Convert them, or name them re and im."
            )
        values = values @ ([[1j], [1]] if _IMAGINARY.match(names[0]) else [[1], [1j]])
    if values.shape[1] != 1 or len(values) < 2 or len(values).bit_count() != 1:
        raise SapitError(
            "expected 2, 4, 8, ... points, one a row, each as a complex number or as its real and "
            f"imaginary part; found a table of shape {grid.shape}."
        )
    return _Points(values[:, 0], sheet.skipped, messages)


def _label_column(grid: NDArray[Any], names: list[str]) -> int | None:
    """The column that is named as labels, or else holds labels and cannot be part of the points."""
    columns = range(grid.shape[1] if grid.shape[1] > 1 else 0)
    for column in columns:
        if _LABEL.fullmatch(names[column]):
            return column
    has_spare_column = grid.shape[1] == 3 or grid.imag.any()
    for column in columns:
        is_labels = _label_order(grid[:, column]) is not None and not _REAL.match(names[column])
        if is_labels and (has_spare_column or not is_permutation(grid[:, column])):
            return column
    return None


def _label_order(labels: NDArray[Any]) -> NDArray[np.intp] | None:
    """The rows by rising label, if each label is there once, in decimal or in binary digits."""
    order = np.argsort(labels)
    binary = [int(f"{label:b}") for label in range(len(labels))]
    return order if is_permutation(labels) or np.array_equal(labels[order], binary) else None
