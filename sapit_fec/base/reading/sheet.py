"""Separating the data of a text table from its notes, its header row and its index column.

A note is a line of words above or below the numbers, such as a title. An index column holds the
numbers or the names of the rows.

The readers of matrices, interleavers, constellations, frozen sets and curves all use this module.
`split_sheet` removes the notes, and any header row or index column that the file marks by names or
by an empty corner cell, as pandas, R and MATLAB do. A first row or column that merely counts 0, 1,
2, ... could be data too, and is left to unmarked_labels.py.
"""

import csv
import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from statistics import median_low
from typing import TypeAlias

from sapit_fec.base.reading.skipped import RATE_MATCHING, Skipped, line_ranges

Row: TypeAlias = tuple[int, str]
"""A line number and the text of one table row. A line such as [1 0; 0 1] gives several rows."""

# How many rows are examined to find the delimiter and the number of columns.
_SAMPLE_ROWS = 100
# What pandas writes above an index column: nothing, or "Unnamed: 0".
_UNNAMED = re.compile(r"|unnamed: ?\d+", re.IGNORECASE)
# Other names of an index column, such as "id", pandas' "level_0" and R's "...1".
_INDEX_NAME = re.compile(r"#|index|idx|id|no\.?|row(_?names?)?|level_0|\.\.\.1", re.IGNORECASE)
# Such as "3:" at the start of a row.
_ROW_LABEL = re.compile(r"\s*(\d+):(?=\s)")
_NUMBER = re.compile(r"[-+]?(\d++\.?\d*+|\.\d++)([eE][-+]?\d+)?[ij]?")
_LETTER = re.compile(r"[^\W\d_]")


@dataclass(frozen=True)
class Sheet:
    """The rows of data in a text, with what stood around them.

    Attributes:
        delimiter: A tab, semicolon, bar or comma, or a space for any white space.
        header: The names of the columns, if the file has a header row.
        title: The cells of the line of words above the header row.
        skipped: The lines and columns that were removed, for the reports of skipped.py. Those that
            look like data carry a warning.
        with_index: The same sheet before its index column was removed, if it had one.
    """

    rows: Sequence[Row]
    delimiter: str = " "
    header: tuple[str, ...] = ()
    title: tuple[str, ...] = ()
    skipped: tuple[Skipped, ...] = ()
    with_index: "Sheet | None" = None

    def cells(self, text: str) -> list[str]:
        """The cells of a line, without the empty ones at its end."""
        if self.delimiter == " ":  # A unit in brackets belongs to the name before it.
            cells = re.findall(r'"[^"]*"|\S+(?: [(\[][A-Za-z]+[)\]])?', text)
        else:
            text = text.strip().removeprefix("|") if self.delimiter == "|" else text
            try:
                cells = next(csv.reader([text], delimiter=self.delimiter, skipinitialspace=True))
            except csv.Error:
                cells = text.split(self.delimiter)
        cells = [cell.strip().strip('"') for cell in cells]
        while cells and not cells[-1]:
            cells.pop()
        return cells

    def first_cells(self) -> Iterator[str]:
        return (self._cut(text)[0] for _, text in self.rows)

    def widths(self, count: int | None = None) -> list[int]:
        """How many cells each of the first `count` rows has."""
        return [len(self.cells(text)) for _, text in self.rows[:count]]

    def without_header(self) -> "Sheet":
        (line, text), *rows = self.rows
        skipped = (*self.skipped, Skipped(f"the header row on line {line}"))
        return replace(self, rows=rows, header=tuple(self.cells(text)), skipped=skipped)

    def without_index(self) -> "Sheet":
        return replace(
            self,
            rows=[(line, self._cut(text)[1]) for line, text in self.rows],
            header=self.header[1:],
            skipped=(*self.skipped, _skipped_index(list(self.first_cells()))),
            with_index=self,
        )

    def _cut(self, text: str) -> tuple[str, str]:
        """The first cell of a line, and the rest of the line."""
        separator = r"\s" if self.delimiter == " " else re.escape(self.delimiter)
        start = {" ": r"\s*", "|": r" *\|? *"}.get(self.delimiter, " *")
        found = re.match(rf'{start}("[^"]*"|[^{separator}]*) *{separator}?', text)
        assert found
        rest = text[found.end() :]
        # If only one cell is left, as in 0,5, its decimal comma would be taken for a delimiter.
        if self.delimiter in ";\t" and re.fullmatch(r"\s*+[-+]?\d++,\d[^,;\t]*+", rest):
            rest = rest.replace(",", ".")
        return found[1].strip().strip('"'), rest


def split_sheet(
    rows: Iterable[Row], is_note: Callable[[str], bool], comments: Sequence[Row] = ()
) -> Sheet:
    """Separate the data from the notes above and below it, and from marked headers and indices.

    Args:
        rows: The lines, without their comments.
        is_note: Whether a line is words rather than data.
        comments: The text of each comment. The last one above the data may name the columns.
    """
    lines = [row for row in rows if re.search(r"[^\s,;|\[]", row[1])]
    first, end = _data_range(lines, is_note)
    sheet = _without_row_labels(lines[first:end])
    if not sheet.rows:
        return sheet
    above = [row for row in lines[:first] if re.search(r"\w", row[1])]
    sheet, above = _with_header(sheet, above, is_note)
    width = median_low(sheet.widths(_SAMPLE_ROWS))
    notes = [Skipped.line(*row, is_like_data=_is_like_data(row[1], width)) for row in above]
    notes += [
        Skipped.line(*row, is_like_data=_is_like_data(row[1], width) or _is_one_cell(row[1], width))
        for row in lines[end:]
    ]
    if comments:
        notes.append(Skipped(f"the comment on {line_ranges([line for line, _ in comments])}"))
    title = tuple(sheet.cells(above[-1][1])) if above else ()
    sheet = replace(sheet, title=title, skipped=(*notes, *sheet.skipped))
    while _has_marked_index(sheet, is_note):
        sheet = sheet.without_index()
    # A comment may name the columns, as NumPy's savetxt has it, but it never marks an index.
    commented = [text for line, text in comments if line < sheet.rows[0][0]]
    if commented and not sheet.header and not sheet.with_index:
        return replace(sheet, header=_column_names(sheet, commented[-1]))
    return sheet


def counts_up(cells: Iterable[str]) -> bool:
    """Whether the cells are 0, 1, 2, ... or 1, 2, 3, ..."""
    start = None
    for offset, cell in enumerate(cells):
        # Such as 3, 3.0 or 1.2e+01.
        if not re.fullmatch(r"\d{1,9}(\.0*(e\+00)?)?|\d\.\d+e\+0\d", cell):
            return False
        start = float(cell) if start is None else start
        if start > 1 or float(cell) != start + offset:
            return False
    return start is not None


def _data_range(lines: Sequence[Row], is_note: Callable[[str], bool]) -> tuple[int, int]:
    """The first row of data, and the row after the last."""
    first = next((i for i, (_, text) in enumerate(lines) if not is_note(text)), None)
    if first is not None:
        return first, next(i for i in range(len(lines), 0, -1) if not is_note(lines[i - 1][1]))
    # In a narrow table with row names, every row looks like a note.
    # Such a row is a name and one number, as in "a, 0.5" or, for a complex number, "a, (1+2j)".
    named = re.compile(r"\s*\w+[\s,;]+[-+.\d(]\S*[\s,;]*")
    rows = [i for i, (_, text) in enumerate(lines) if named.fullmatch(text)]
    return (rows[0], rows[-1] + 1) if len(rows) > 1 else (0, 0)


def _without_row_labels(rows: Sequence[Row]) -> Sheet:
    """The sheet of these rows, without labels such as "3:" at their starts."""
    labels = {i: found[1] for i, row in enumerate(rows) if (found := _ROW_LABEL.match(row[1]))}
    rows = [
        (n, text.partition(":")[2] if i in labels else text) for i, (n, text) in enumerate(rows)
    ]
    delimiter = _delimiter([text.strip(" \t,;") for _, text in rows[:_SAMPLE_ROWS]])
    if labels and len(labels) == len(rows):
        indexed = [(line, labels[i] + delimiter + text) for i, (line, text) in enumerate(rows)]
        return Sheet(indexed, delimiter).without_index()
    return Sheet(rows, delimiter, skipped=(_skipped_index([*labels.values()]),) if labels else ())


def _delimiter(lines: Sequence[str]) -> str:
    for separator in "\t;|,":
        # One comma before the separator is a decimal comma. Two mean that commas are the delimiter,
        # and that the separator is part of a label.
        if any(separator in line and line.partition(separator)[0].count(",") < 2 for line in lines):
            return separator
    return " "


def _with_header(
    sheet: Sheet, above: list[Row], is_note: Callable[[str], bool]
) -> tuple[Sheet, list[Row]]:
    """The sheet with the names in its header row, if any, and the notes above that row."""
    corner, *numbers = sheet.cells(sheet.rows[0][1]) or [""]
    if len(sheet.rows) > 1 and counts_up(numbers) and (not corner or is_note(corner)):
        # pandas numbers the columns, and leaves the cell above the index empty or names it.
        labelled = sheet.without_header()
        fits = len(numbers) + 1 >= max(labelled.widths(_SAMPLE_ROWS))
        is_named = corner and counts_up(labelled.first_cells())
        if fits and (is_named or (not corner and all(labelled.first_cells()))):
            return replace(labelled, header=("", *numbers)), above
    if not above:
        return sheet, above
    (line, text), width = above[-1], max(sheet.widths(_SAMPLE_ROWS))
    names = sheet.cells(text)
    if len(names) == width - 1 and _has_numbered_names(names) and _is_index(sheet, is_note):
        header = ("", *names)  # R's write.table leaves out the cell above the index.
    else:
        header = _column_names(sheet, text)
    if not header or _is_like_data(text, width) or header[-1].endswith(":"):
        return replace(sheet, header=header), above
    skipped = (*sheet.skipped, Skipped(f"the header row on line {line}", note=text))
    return replace(sheet, header=header, skipped=skipped), above[:-1]


def _column_names(sheet: Sheet, text: str) -> tuple[str, ...]:
    """The cells of a line of words if there is one for each column, and otherwise none."""
    names, width = sheet.cells(text), max(sheet.widths(_SAMPLE_ROWS))
    if sheet.delimiter == " ":
        names = names if len(names) == width else re.split(r"\s{2,}", text.strip())
        return tuple(names) if len(names) == width else ()
    if 1 < len(names) < width:  # Put back the empty names at the end, which `cells` drops.
        names += [""] * (text.count(sheet.delimiter) + 1 - len(names))
    return tuple(names) if len(names) == width or len(names) > width > 1 else ()


def _has_numbered_names(names: Sequence[str]) -> bool:
    """Whether these are the column names that R and MATLAB make up, such as V1, V2 or x."""
    numbers = (re.sub(r"^\D+", "", name) for name in names)
    return list(names) == ["x"] or (all(map(_LETTER.match, names)) and counts_up(numbers))


def _has_marked_index(sheet: Sheet, is_note: Callable[[str], bool]) -> bool:
    """Whether the first column has an index's name above it, or holds the names of the rows."""
    if max(sheet.widths(_SAMPLE_ROWS)) < 2:
        return False
    if sheet.header and _UNNAMED.fullmatch(sheet.header[0]):
        return all(sheet.first_cells())
    # Between spaces, a title such as "Index of ones" cannot be told from a header row.
    if sheet.header and _INDEX_NAME.fullmatch(sheet.header[0]) and sheet.delimiter != " ":
        return _is_index(sheet, is_note)
    return len(sheet.rows) > 1 and _has_row_names(sheet, is_note)


def _is_index(sheet: Sheet, is_note: Callable[[str], bool]) -> bool:
    return counts_up(sheet.first_cells()) or _has_row_names(sheet, is_note)


def _has_row_names(sheet: Sheet, is_note: Callable[[str], bool]) -> bool:
    return all(_LETTER.match(cell) and is_note(cell) for cell in sheet.first_cells())


def _skipped_index(labels: Sequence[str]) -> Skipped:
    if counts_up(labels) or all(map(_LETTER.match, labels)):
        return Skipped("the index column")
    return Skipped.data(
        "the index column",
        "It does not count 0, 1, 2, ..., and the rows are taken in the order of the file.",
    )


def _is_like_data(note: str, width: int) -> bool:
    """Whether a note could be a labelled or mistyped row, or lists punctured or shortened bits."""
    cells = re.split(r"[\s,;|]+", note.strip(" \t,;|"))
    numbers = sum(bool(_NUMBER.fullmatch(cell)) for cell in cells)
    # It has the numbers of a full row, or else some numbers, at most two other cells, and at most
    # one cell more than a row (a label).
    is_like_row = numbers >= width or (numbers > 0 and len(cells) <= min(width + 1, numbers + 2))
    return is_like_row or (numbers > 0 and bool(RATE_MATCHING.search(note)))


def _is_one_cell(note: str, width: int) -> bool:
    """Whether a note below a single column could be its mistyped last entry."""
    return width == 1 and bool(re.fullmatch(r"\w+", note.strip()) and re.search(r"\d", note))
