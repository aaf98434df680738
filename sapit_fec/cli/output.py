"""Printing. Results go to stdout, as a table or as JSON; everything else goes to stderr."""

import json
import math
import os
import sys
import textwrap
import time
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from itertools import zip_longest
from typing import Any, TextIO

Row = Mapping[str, Any]

_GAP = "  "
_NARROWEST = 40
_NARROWEST_TEXT = 16


@dataclass
class Activity:
    """For `watchdog.py`: when `note` last printed, and whether a progress bar is showing."""

    noted_at: float = 0.0
    has_progress_bar: bool = False


activity = Activity()


@dataclass(frozen=True)
class Column:
    """A table column.

    Attributes:
        key: The key of its value in each row.
        title: Its heading, if not the key.
        format: A format spec, or a function of the row.
        drop_order: The order in which a narrow terminal drops columns: the highest number goes
            first. Before a column with 0 is dropped, the columns of text are wrapped.
        may_be_heading: Whether a narrow terminal may replace the column by a heading above each
            group of rows that have the same text in it.
    """

    key: str
    title: str | None = None
    format: str | Callable[[Row], str] = ""
    drop_order: int = 0
    may_be_heading: bool = False

    def text(self, row: Row) -> str:
        if callable(self.format):
            return self.format(row)
        value = row.get(self.key)
        if value is None:
            return "-"
        if isinstance(value, str):
            return value
        return format(value, self.format or (".4g" if isinstance(value, float) else ""))


def print_json(rows: Sequence[Row]) -> None:
    """Print one strict JSON list. NaN and infinity, which JSON lacks, become null."""
    print(json.dumps(_json_value(rows), indent=2, allow_nan=False))


def print_rows(
    rows: Sequence[Row], columns: Sequence[Column], *, as_json: bool = False, title: str = ""
) -> None:
    """Print rows as JSON with all their keys, or as a table of `columns`.

    The table is fitted to a terminal. A pipe or a log gets every column.
    """
    if as_json:
        print_json(rows)
        return
    width = terminal_width()
    cells = {column: [column.text(row) for row in rows] for column in columns}
    widths = {c: max(map(len, [c.title or c.key, *texts])) for c, texts in cells.items()}
    text_columns = {c for c in columns if any(isinstance(row.get(c.key), str) for row in rows)}
    heading = _fit(widths, text_columns, width) if width else None

    def show(line: Mapping[Column, str]) -> None:
        parts = [_wrap(line[column], size) for column, size in widths.items()]
        for printed_line in zip_longest(*parts, fillvalue=""):  # A wrapped row takes several.
            entries = zip(printed_line, widths.items(), strict=True)
            padded = (t.ljust(n) if c in text_columns else t.rjust(n) for t, (c, n) in entries)
            print(_GAP.join(padded).rstrip())

    print_text(title)
    show({column: column.title or column.key for column in widths})
    show({column: "-" * size for column, size in widths.items()})
    for i in range(len(rows)):
        if heading and cells[heading][i] != (cells[heading][i - 1] if i else None):
            print_text(f"{cells[heading][i]}:")
        show({column: cells[column][i] for column in widths})
    if left_out := [c.title or c.key for c in columns if c not in (*widths, heading)]:
        print_text(f"Too wide to show: {', '.join(left_out)}. --json has all.")


def print_text(text: str, start: str = "") -> None:
    """Print prose, broken between words to fit a terminal. Its lines are aligned after `start`."""
    width = terminal_width()
    room = max(width - len(start), _NARROWEST_TEXT) if width else None
    lines = [part for line in text.splitlines() for part in _wrap(line, room)]
    if start or lines:
        print((start + f"\n{' ' * len(start)}".join(lines)).rstrip())


def plus_minus(value: Any, spec: str, unit: str = "") -> str:
    """A float in the format `spec`, and its standard error `value.stderr` unless that is 0."""
    text = f"{value:{spec}} {unit}".rstrip()
    if not value.stderr:
        return text
    # A difference between powers in dBm is in dB. An unknown standard error is NaN.
    stderr = f"{value.stderr:.2g} {unit.replace('dBm', 'dB')}" if value.stderr > 0 else "unknown"
    return f"{text} +/- {stderr}".rstrip()


def note(message: str) -> None:
    """Print a message on stderr, so that stdout holds only the results."""
    activity.noted_at = time.monotonic()
    width = terminal_width(sys.stderr)
    lines = (part for line in message.split("\n") for part in _wrap(line, width))
    print("\n".join(lines), file=sys.stderr, flush=True)


def terminal_width(stream: TextIO | None = None) -> int | None:
    """The columns of the terminal that shows a stream, stdout by default; None if there is none."""
    if stream is None and os.environ.get("COLUMNS", "").isdecimal():
        return max(int(os.environ["COLUMNS"]), _NARROWEST)
    try:
        return max(os.get_terminal_size((stream or sys.stdout).fileno()).columns or 80, _NARROWEST)
    except (OSError, ValueError, AttributeError):
        return None


def _fit(widths: dict[Column, int], text_columns: set[Column], width: int) -> Column | None:
    """Remove and narrow the columns in `widths`, in place, until they fit the terminal.

    Returns the column that is shown as headings instead, if there is one.
    """

    def excess() -> int:
        return sum(widths.values()) + len(_GAP) * (len(widths) - 1) - width

    heading = next((column for column in widths if column.may_be_heading and excess() > 0), None)
    if heading:
        del widths[heading]
    while excess() > 0 and len(widths) > 1:
        least_useful = max(reversed(widths), key=lambda column: column.drop_order)
        widest = max(widths, key=lambda column: widths[column] if column in text_columns else 0)
        can_wrap = widest in text_columns and widths[widest] > _NARROWEST_TEXT
        if can_wrap and not least_useful.drop_order:
            widths[widest] -= 1
        else:
            del widths[least_useful]
    return heading


def _wrap(text: str, width: int | None) -> list[str]:
    if width is None or len(text) <= width:
        return [text]
    indent = text[: len(text) - len(text.lstrip())]
    return textwrap.wrap(text, width, subsequent_indent=indent, break_on_hyphens=False)


def _json_value(value: Any) -> Any:
    if hasattr(value, "tolist"):
        value = value.tolist()
    if isinstance(value, Mapping):
        return {str(key): _json_value(entry) for key, entry in value.items()}
    if isinstance(value, list | tuple):
        return [_json_value(entry) for entry in value]
    if isinstance(value, float):
        return value if math.isfinite(value) else None
    return value if value is None or isinstance(value, int | str) else str(value)
