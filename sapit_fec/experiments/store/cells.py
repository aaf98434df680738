"""Cells of CSV files: escaping text that a spreadsheet would run, and reading what it saves."""

import csv
import re
from collections.abc import Iterator
from contextlib import suppress

from sapit_fec.base.errors import warn_user
from sapit_fec.base.reading.disk import decode_text

# Where a spreadsheet would start a formula: at a cell's start, or after a semicolon, at which it
# splits lines in many countries. So =1+1 becomes '=1+1, and a;-b becomes a;'-b.
_FORMULA = re.compile(r"(^|;)(?=[ '\"]*[=+\-@])")
_ESCAPED = re.compile(r"(^|;)'(?=[ '\"]*[=+\-@])")
# Such as 12, -.5, 0,25 or 4e-3.
_NUMBER = re.compile(r"[-+]?(\d++[.,]?\d*+|[.,]\d++)([eE][-+]?\d{1,3})?")


def escape_formulas(text: str) -> str:
    """The text on one line, with an apostrophe wherever it could start a formula."""
    printable = "".join(letter if letter.isprintable() else " " for letter in text)
    return _FORMULA.sub(r"\1'", " ".join(printable.split()))


def unescape_formulas(cell: str) -> str:
    """Remove the apostrophes that `escape_formulas` added."""
    return _ESCAPED.sub(r"\1", cell)


def number(cell: str) -> float | None:
    """The number that a cell holds, with a decimal point or comma; None if it holds none."""
    text = cell.replace("\N{MINUS SIGN}", "-")
    return float(text.replace(",", ".")) if _NUMBER.fullmatch(text) else None


def split_line(line: str, delimiter: str) -> list[str]:
    cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True), [])
    return [cell.strip() for cell in cells]


def column_names(cells: list[str]) -> list[str]:
    return [cell.lstrip("\ufeff").lower().replace(" ", "_") for cell in cells]


def find_header(lines: Iterator[tuple[int, str]], *names: str) -> tuple[str, list[str]] | None:
    """The delimiter and the columns of the first line that has all these column names."""
    for _, line in lines:
        for delimiter in ",;\t|":
            with suppress(csv.Error):
                if set(names) <= set(header := column_names(split_line(line, delimiter))):
                    return delimiter, header
    return None


def decode_file(data: bytes, name: str) -> str:
    """Decode a file that may hold users' names for curves, in any alphabet.

    A line that is not Unicode is read as Windows-1252.
    """
    text = decode_text(data)
    # U+FFFD marks bytes that could not be decoded. The last may be half a letter, in a file that
    # was cut short. Zero bytes point to UTF-16 or UTF-32, which cannot be mended line by line.
    if "\ufffd" not in text[:-1] or b"\0" in data:
        return text
    warn_user(f"{name} is not UTF-8. If labels show wrong letters, save it as UTF-8.")
    return decode_text(b"\n".join(map(_as_utf8, data.splitlines())))


def _as_utf8(line: bytes) -> bytes:
    try:
        return line.decode().encode()
    except UnicodeDecodeError:
        return line.decode("cp1252", "replace").encode()
