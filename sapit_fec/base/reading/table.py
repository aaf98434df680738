"""Rows of numbers in text, as programs, spreadsheets and people write them.

A cell may hold several whole numbers, as in 1&3. In the base matrix of a quasi-cyclic code, that is
the sum of the circulants with the shifts 1 and 3.

A `Row` is a line number and the text of one row. sheet.py separates the rows of data from notes,
which are lines of words such as a title.
"""

import re
from array import array
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sapit_fec.base.errors import SapitError
from sapit_fec.base.reading.sheet import Row, Sheet, split_sheet
from sapit_fec.base.reading.skipped import RATE_MATCHING

# A spreadsheet's error value, such as #N/A or #REF!, does not start a comment.
COMMENT = re.compile(r"(#(?!N/A|[A-Z/0]{3,5}[!?])|%|//|```).*")
NO_ENTRY_WORDS = ("nan", "na", "none", "null", "inf", "-inf")
"""Words for "no entry here", which a table of whole numbers holds as -1."""

# Two delimiters in a row between two entries, as in "1,,0".
_EMPTY_CELL = re.compile(r"[^,;\s]\s*[,;]\s*[,;][,;\s]*[^,;\s]|\S *\t *\t\s*\S")
_BIT_STRING = re.compile(r"\s*[01]{2,}\s*")
# Whole numbers with a decimal comma, such as 1,0 and 0,00, separated by tabs.
_TABS_AND_COMMAS = re.compile(r"-?\d++,0++(\t-?\d++,0++)++")
# The most lines above rows of bit strings that may hold other numbers, such as the matrix's size.
_MAX_SIZE_LINES = 4
# A cell with several numbers: 1&3, 1+3 or 1/3.
_SEVERAL = re.compile(r"\d++([&+/]\d++)+")
# The same in brackets: (1, 3).
_BRACKETED = re.compile(r"\(\s*(\d+(?:[\s,]+\d+)+)\s*\)")
# The row, the column and the value of one entry of a sparse matrix: "(2, 5)  1".
_PRINTED_ENTRY = re.compile(r"\s*\(\s*\d+\s*,\s*\d+\s*\)\s+[\d.]+\s*")
# Drops quotes and zero-width spaces, and turns the Unicode minus sign and en dash into "-".
_TO_PLAIN_TEXT = str.maketrans({'"': None, "'": None, "\u200b": None, "\u2212": "-", "\u2013": "-"})
_DELIMITERS_TO_SPACES = str.maketrans(",;|[", "    ")
_WORD_VALUES = {"-": -1, "true": 1, "false": 0} | dict.fromkeys(NO_ENTRY_WORDS, -1)


@dataclass(frozen=True)
class Table:
    """Row i is `values[start[i] : start[i + 1]]` and stands on line `lines[i]` of the file.

    Attributes:
        gap_line: The first line with an empty cell between two numbers.
        leading_gap_line: The first line that starts with an empty cell, unless all lines do.
        extra_values: Shape (count, 2). Of a cell such as 1&3, `values` holds the first number. Each
            further number has a row here: the cell's position in `values`, and that number.
        unit: What messages call a row: "line" in a text, and "row" in a binary array.
    """

    values: NDArray[Any]
    start: NDArray[np.int64]
    lines: NDArray[np.int64]
    gap_line: int | None = None
    leading_gap_line: int | None = None
    extra_values: NDArray[np.int64] = field(default_factory=lambda: np.zeros((0, 2), np.int64))
    unit: str = "line"

    @classmethod
    def of_array(cls, grid: NDArray[Any]) -> "Table":
        """The rows of a real matrix as whole numbers, with -1 for NaN or infinity."""
        rows, width = grid.shape
        values = np.where(np.isfinite(grid), grid.astype(float), -1).ravel()
        start = np.arange(rows + 1) * width
        table = cls(values, start, np.arange(1, rows + 1), unit="row")
        wrong = (values != np.floor(values)) | (abs(values) >= 2**31)
        if wrong.any():
            at = int(wrong.argmax())
            raise table.error_at(at, f"expected a whole number and found {values[at]:g}.")
        return replace(table, values=values.astype(np.int32))

    def __len__(self) -> int:
        return self.lines.size

    @property
    def widths(self) -> NDArray[np.int64]:
        return np.diff(self.start)

    @property
    def row_of_values(self) -> NDArray[np.int32]:
        """The row of each value."""
        return np.repeat(np.arange(len(self), dtype=np.int32), self.widths)

    def row(self, index: int) -> list[int]:
        return self.values[self.start[index] : self.start[index + 1]].tolist()

    def rows_from(self, first: int, end: int | None = None) -> "Table":
        end = len(self) if end is None else end
        low, high = self.start[first], self.start[end]
        inside = (self.extra_values[:, 0] >= low) & (self.extra_values[:, 0] < high)
        return replace(
            self,
            values=self.values[low:high],
            start=self.start[first : end + 1] - low,
            lines=self.lines[first:end],
            extra_values=self.extra_values[inside] - (low, 0),
        )

    def error(self, row: int, cause: str) -> SapitError:
        """An error that names the line of a row, or the last line if there is no such row."""
        line = f"{self.unit} {self.lines[min(row, len(self) - 1)]}: " if len(self) else ""
        return SapitError(line + cause)

    def error_at(self, position: int, cause: str) -> SapitError:
        """An error that names the line of `values[position]`."""
        return self.error(int(np.searchsorted(self.start, position, "right")) - 1, cause)

    def check_filled(self, *, from_start: bool = False) -> None:
        """Refuse an empty cell between numbers. With `from_start`, also one before the first."""
        if line := self.gap_line or (from_start and self.leading_gap_line):
            raise SapitError(f"line {line}: a cell is empty; write every entry out.")

    def check_single(self) -> None:
        """Refuse cells that hold several numbers."""
        if len(self.extra_values):
            raise self.error_at(self.extra_values[0, 0], "a cell holds several numbers, not one.")

    def grid(self, width: int | None = None) -> NDArray[Any]:
        """The rows as an array. All must have length `width`, by default the commonest length."""
        widths = self.widths
        width = int(np.bincount(widths, minlength=1).argmax()) if width is None else width
        if (widths != width).any():
            row = int((widths != width).argmax())
            is_cut = row == len(self) - 1 and widths[row] < width
            hint = " The file looks cut short." if is_cut else ""
            raise self.error(row, f"expected {width} numbers and found {widths[row]}.{hint}")
        return self.values.reshape(len(self), width)


@dataclass(frozen=True)
class Text:
    """Rows of text that are yet to be read as whole or as complex numbers.

    Attributes:
        rows: Gives the rows, without their comments.
        source: The whole text of a plain table. It is "" if the rows come from an array literal in
            source code or JSON, such as H = [1 0; 0 1].
    """

    rows: Callable[[], Iterable[Row]]
    source: str = ""

    @classmethod
    def of(cls, text: str) -> "Text":
        return cls(lambda: text_rows(text), text)

    def sheet(self, *, integers: bool = True) -> Sheet:
        """The rows of data, apart from any notes, header row and index column."""
        lines = enumerate(self.source.split("\n"), 1) if COMMENT.search(self.source) else ()
        comments = [(i, found[0].lstrip("#%/`")) for i, t in lines if (found := COMMENT.search(t))]
        return split_sheet(self.rows(), lambda row: _is_note(row, integers), comments)


def parse_table(text: str, first_line: int = 1, *, integers: bool = True) -> Table:
    """Parse text that holds nothing but numbers, comments and blank lines."""
    return parse_rows(text_rows(text, first_line), integers=integers)


def spaced_bits(rows: Sequence[Row]) -> Sequence[Row]:
    """Put spaces between the digits of rows that are bit strings, such as 0110100.

    This is done only if every row is a bit string, apart from up to `_MAX_SIZE_LINES` at the top.
    """
    top = rows[: _MAX_SIZE_LINES + 1]
    first = next((i for i, (_, row) in enumerate(top) if _BIT_STRING.fullmatch(row)), len(rows))
    strings = rows[first:]
    if not all(_BIT_STRING.fullmatch(row) for _, row in strings):
        return rows
    # Below other lines, a short string such as 10 is likelier a number.
    if first and (len(strings) < 2 or min(len(row.strip()) for _, row in strings) < 4):
        return rows
    return [*rows[:first], *((line, " ".join(row)) for line, row in strings)]


def text_rows(text: str, first_line: int = 1) -> Iterator[Row]:
    """The rows of a table. Within square brackets, ";" and "]" end a row too.

    They also do so without brackets in a line such as "1 0; 0 1", whose numbers have spaces between
    them, so that the semicolon cannot be the delimiter of cells.
    """
    in_brackets = False
    for number, found in enumerate(re.finditer(r"^.*$", text, re.MULTILINE), first_line):
        line = COMMENT.sub("", found[0]).translate(_TO_PLAIN_TEXT)
        if not in_brackets and "[" in line and re.match(r"\s*+(\w+\s*=\s*)?\[", line):
            in_brackets, line = True, line[line.index("[") :]
        if in_brackets or (";" in line and re.search(r"\d +-?\d", line)):
            yield from ((number, row) for row in re.split(r"[;\]]", line))
        else:
            yield number, line


def parse_rows(rows: Iterable[Row], *, integers: bool = True) -> Table:
    """The numbers in these rows: int32 if `integers`, and otherwise real or complex."""
    values: array[Any] = array("i" if integers else "d")
    start, lines = array("q", [0]), array("q")
    # What a cell holds beyond its first number: more whole numbers, or an imaginary part.
    positions, others = array("q"), array(values.typecode)
    split = _split_integers if integers else _split_complex
    # `parse_plain` is the fast path, and `parse_cell` takes every notation.
    parse_plain, parse_cell = (int, _integer_cell) if integers else (float, _complex_cell)
    gap_line = None
    # Under True, the first line that starts with an empty cell. Under False, the first other line.
    first_lines: dict[bool, int] = {}
    for line, row in rows:
        if not (cells := split(row)):
            continue
        try:
            values.fromlist(list(map(parse_plain, cells)))
        except (ValueError, OverflowError):
            for cell in cells:
                first, *more = parse_cell(cell, line)
                positions.fromlist([len(values)] * len(more))
                others.fromlist(more)
                values.append(first)
        start.append(len(values))
        lines.append(line)
        first_lines.setdefault(row.lstrip().startswith((",", ";")), line)
        if gap_line is None and any(mark in row for mark in ",;\t") and _EMPTY_CELL.search(row):
            gap_line = line
    table = Table(np.asarray(values), np.asarray(start), np.asarray(lines), gap_line)
    table = replace(table, leading_gap_line=first_lines[True] if len(first_lines) > 1 else None)
    if integers or not positions:
        return replace(table, extra_values=np.stack([positions, others], axis=1).astype(np.int64))
    table = replace(table, values=table.values.astype(complex))
    table.values.imag[positions] = others
    return table


def is_permutation(values: NDArray[Any]) -> bool:
    """Whether the M values are 0 to M - 1, or 1 to M, in any order."""
    ordered = np.sort(values)
    return any(np.array_equal(ordered, start + np.arange(len(values))) for start in (0, 1))


def _split_integers(row: str) -> list[str]:
    if "(" in row and _PRINTED_ENTRY.fullmatch(row):  # As MATLAB and SciPy print sparse matrices.
        row = re.sub(r"[()]", " ", row)
    elif "(" in row:
        row = _BRACKETED.sub(lambda found: "&".join(re.findall(r"\d+", found[1])), row)
    if "," in row and (";" in row.strip().rstrip(";") or _TABS_AND_COMMAS.fullmatch(row.strip())):
        row = row.replace(",", ".")  # Beside these delimiters, a comma is the decimal mark.
    return row.translate(_DELIMITERS_TO_SPACES).split()


def _split_complex(row: str) -> list[str]:
    row = row.lower()
    if "," in row and re.search(r"[;\t]", row.strip(" ;\t")):
        row = re.sub(r"(?<=\d),(?=\d)", ".", row)
    if "i" in row or "j" in row:  # Keep 1 - 2i together as one cell.
        row = re.sub(r"([+-])\s+(?=\S+[ij]\b)", r"\1", row)
        row = re.sub(r"(?<=[\d.])\s+(?=[+-][\d.e+-]+[ij]\b)", "", row)
    return row.translate(_DELIMITERS_TO_SPACES).split()


def _number(cell: str, integers: bool) -> complex | None:
    """The value of a cell, or None if it is not a number."""
    word = cell.lower()
    if integers and word in _WORD_VALUES:
        return _WORD_VALUES[word]
    # Complex cells look like 1-2i or (1-2j). A spreadsheet's (5) for -5 is refused.
    is_complex = not integers and re.fullmatch(r"[-+.\de]++(?<=[\d.])[ij]|\(.*j\)", word)
    try:
        return complex(word.replace("i", "j")) if is_complex else float(word)
    except ValueError:
        return None


def _is_note(row: str, integers: bool) -> bool:
    """Whether a line is mostly words, or lists punctured or shortened bits."""

    def is_number(cell: str) -> bool:
        return _number(cell, integers) is not None or bool(_SEVERAL.fullmatch(cell))

    cells = _split_integers(row) if integers else _split_complex(row)
    if not cells or is_number(cells[0]):
        return not cells
    if RATE_MATCHING.search(cells[0]):  # A word such as "punctured" or "shortened".
        return True
    numbers, line = sum(map(is_number, cells)), " ".join(cells)
    # A line that starts with a letter is a note if at most half of its cells are numbers.
    if cells[0][0].isalpha():
        return 2 * numbers <= len(cells)
    # Any other line needs fewer than half. It also needs two letters in a row, or else neither a
    # digit nor the # of a spreadsheet's error value, as in a ruled line.
    is_words = re.search(r"[^\W\d_]{2}", line) or not re.search(r"[\d#]", line)
    return 2 * numbers < len(cells) and bool(is_words)


def _integer_cell(cell: str, line: int) -> list[Any]:
    """The whole numbers in a cell: one, or several as in 1&3."""
    numbers = []
    for part in re.split("[&+/]", cell) if _SEVERAL.fullmatch(cell) else [cell]:
        value = _number(part, True)
        if value is None or not float(value.real).is_integer():
            raise SapitError(f"line {line}: expected a whole number and found {cell[:30]!r}.")
        if abs(value) >= 2**31:
            raise SapitError(f"line {line}: {cell[:30]} is beyond the limit of any size or index.")
        numbers.append(int(value.real))
    return numbers


def _complex_cell(cell: str, line: int) -> list[Any]:
    """The real part of a cell, followed by its imaginary part unless that is 0."""
    value = _number(cell, False)
    if value is None:
        raise SapitError(
            f"line {line}: expected a number such as 0.5 or 1-2j and found {cell[:30]!r}."
        )
    return [value.real, value.imag] if value.imag else [value.real]
