"""Rows of whole numbers in text, as programs, spreadsheets and people write them."""

import re
from array import array
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from sapit_fec.base.errors import SapitError

# A spreadsheet's error value, such as #N/A or #REF!, does not start a comment.
_COMMENT = re.compile(r"(#(?!N/A|[A-Z/0]{3,5}[!?])|%|//|```).*")
_EMPTY_CELL = re.compile(r"[^,;\s]\s*[,;]\s*[,;][,;\s]*[^,;\s]|\S *\t *\t\s*\S")
_BIT_STRING = re.compile(r"[01]{2,}")
_PLAIN = str.maketrans({'"': None, "'": None, "\u200b": None, "\u2212": "-", "\u2013": "-"})
_SPACED = str.maketrans(",;|[", "    ")
_WORDS = {"-": -1, "true": 1, "false": 0}


@dataclass(frozen=True)
class Table:
    """Row i is `values[start[i] : start[i + 1]]` and stands on line `lines[i]` of the file."""

    values: NDArray[np.int32]
    start: NDArray[np.int64]
    lines: NDArray[np.int64]
    gap_line: int | None = None
    """The first line with an empty cell between two numbers."""

    def __len__(self) -> int:
        return self.lines.size

    @property
    def widths(self) -> NDArray[np.int64]:
        return np.diff(self.start)

    def row(self, index: int) -> list[int]:
        return self.values[self.start[index] : self.start[index + 1]].tolist()

    def rows_from(self, first: int) -> "Table":
        offset = self.start[first]
        return Table(
            self.values[offset:], self.start[first:] - offset, self.lines[first:], self.gap_line
        )

    def error(self, row: int, cause: str) -> SapitError:
        """An error that names the line of a row, or the last line if there is no such row."""
        line = f"line {self.lines[min(row, len(self) - 1)]}: " if len(self) else ""
        return SapitError(line + cause)

    def error_at(self, position: int, cause: str) -> SapitError:
        """An error that names the line of `values[position]`."""
        return self.error(int(np.searchsorted(self.start, position, "right")) - 1, cause)

    def grid(self, width: int | None = None) -> NDArray[np.int32]:
        """The rows as an array. They must all have `width` numbers, by default as most do."""
        widths = self.widths
        width = int(np.bincount(widths).argmax()) if width is None else width
        if (widths != width).any():
            row = int((widths != width).argmax())
            cut = (
                " The file looks cut short." if row == len(self) - 1 and widths[row] < width else ""
            )
            raise self.error(row, f"expected {width} numbers and found {widths[row]}.{cut}")
        return self.values.reshape(len(self), width)


def parse_table(text: str, first_line: int = 1, *, titles: bool = False) -> Table:
    """Parse text, skipping comments, blank lines and, with `titles`, words above the numbers."""
    values, start, lines = array("i"), array("q", [0]), array("q")
    gap_line = None
    for number, row in _rows(text, first_line):
        cells = _cells(row)
        if not cells or (titles and not lines and _is_title(cells)):
            continue
        try:
            values.fromlist(list(map(int, cells)))
        except (ValueError, OverflowError):
            values.fromlist([_whole_number(cell, number) for cell in cells])
        start.append(len(values))
        lines.append(number)
        if gap_line is None and any(mark in row for mark in ",;\t") and _EMPTY_CELL.search(row):
            gap_line = number
    return Table(np.asarray(values, np.int32), np.asarray(start), np.asarray(lines), gap_line)


def spaced_bits(text: str) -> str:
    """Put spaces between the digits if the text is all rows such as 0110100."""
    rows = (row.strip() for _, row in _rows(text, 1))
    return (
        " ".join(_COMMENT.sub("", text))
        if all(_BIT_STRING.fullmatch(r) for r in rows if r)
        else text
    )


def _rows(text: str, first_line: int) -> Iterator[tuple[int, str]]:
    """Numbered rows. In a MATLAB or Python literal, ";" and "]" end a row too."""
    literal = False
    for number, found in enumerate(re.finditer(r"^.*$", text, re.MULTILINE), first_line):
        line = _COMMENT.sub("", found[0]).translate(_PLAIN)
        if not literal and re.match(r"\s*(\w+\s*=\s*)?\[", line):
            literal, line = True, line[line.index("[") :]
        if literal or (";" in line and re.search(r"\d +-?\d", line)):
            yield from ((number, row) for row in re.split(r"[;\]]", line))
        else:
            yield number, line


def _cells(row: str) -> list[str]:
    if "," in row and ";" in row.strip().rstrip(";"):
        row = row.replace(",", ".")  # Beside semicolons, a comma is the decimal mark.
    return row.translate(_SPACED).split()


def _number(cell: str) -> float | None:
    try:
        return float(_WORDS.get(cell.lower(), cell))
    except ValueError:
        return None


def _is_title(cells: list[str]) -> bool:
    numbers = sum(_number(cell) is not None for cell in cells)
    return cells[0][0].isalpha() and _number(cells[0]) is None and 2 * numbers <= len(cells)


def _whole_number(cell: str, line: int) -> int:
    value = _number(cell)
    if value is None or not value.is_integer():
        raise SapitError(f"line {line}: expected a whole number and found {cell[:30]!r}.")
    if abs(value) >= 2**31:
        raise SapitError(f"line {line}: {cell[:30]} is beyond the limit of any size or index.")
    return int(value)


@dataclass(frozen=True)
class Triplets:
    """How a text format lists a sparse matrix: rows of (row, column, value), counted from 1."""

    shape: tuple[int, int]
    count: int
    width: int = 3

    def read(self, table: Table) -> tuple[NDArray[np.int32], NDArray[np.int32]]:
        """The rows and columns of the ones, counted from 0."""
        entries = table.grid(self.width)
        if len(table) != self.count:
            raise table.error(
                self.count, f"the header announces {self.count} entries; found {len(table)}."
            )
        places = entries[:, :2] - 1
        _, first = np.unique(
            places[:, 0] * np.int64(self.shape[1]) + places[:, 1], return_index=True
        )
        faults = {
            f"lies outside the {self.shape[0]} x {self.shape[1]} matrix, counted from 1": (
                (places < 0) | (places >= self.shape)
            ).any(axis=1),
            "is neither 0 nor 1": ~np.isin(entries[:, 2:], (0, 1)).all(axis=1),
            "is listed twice": ~np.isin(np.arange(self.count), first),
        }
        for cause, wrong in faults.items():
            if wrong.any():
                row = int(wrong.argmax())
                raise table.error(row, f"the entry {tuple(table.row(row))} {cause}.")
        ones = places[entries[:, 2:].all(axis=1)]
        return ones[:, 0], ones[:, 1]
