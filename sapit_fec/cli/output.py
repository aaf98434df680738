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
    """When the user last heard from the command, and whether a live display speaks for it."""

    noted_at: float = 0.0
    is_shown: bool = False


activity = Activity()


@dataclass(frozen=True)
class Column:
    """A table column.

    Attributes:
        key: The rows' key.
        title: Its heading, if not the key.
        format: A format spec, or a function of the row.
        spare: In a narrow terminal the columns with the highest number go first. 0 stays longest.
        groups: Whether it may turn into a line above each run of rows that share its text.
    """

    key: str
    title: str | None = None
    format: str | Callable[[Row], str] = ""
    spare: int = 0
    groups: bool = False

    def text(self, row: Row) -> str:
        if callable(self.format):
            return self.format(row)
        value = row.get(self.key)
        if value is None:
            return "-"
        if isinstance(value, str):
            return value
        return format(value, self.format or (".4g" if isinstance(value, float) else ""))


def print_rows(
    rows: Sequence[Row],
    columns: Sequence[Column] | None = None,
    *,
    as_json: bool = False,
    title: str | None = None,
) -> None:
    """Print rows as JSON with all their keys, or as a table of `columns` (default: all keys)."""
    if as_json:
        print_json(rows)
    else:
        print_table(rows, columns, title=title)


def print_json(rows: Sequence[Row]) -> None:
    """Print one strict JSON list. NaN and infinity, which JSON lacks, become null."""
    print(json.dumps(_plain(rows), indent=2, allow_nan=False))


def print_table(
    rows: Sequence[Row], columns: Sequence[Column] | None = None, *, title: str | None = None
) -> None:
    """Print aligned plain text. It fits a terminal; a pipe or a log gets every column."""
    if columns is None:
        columns = [Column(key) for key in dict.fromkeys(key for row in rows for key in row)]
    width = terminal_width()
    cells = {column: [column.text(row) for row in rows] for column in columns}
    sizes = {c: max(map(len, [c.title or c.key, *texts])) for c, texts in cells.items()}
    texts = {c for c in columns if any(isinstance(row.get(c.key), str) for row in rows)}
    heading = _fit(sizes, texts, width) if width else None

    def show(line: Mapping[Column, str]) -> None:
        parts = [_wrap(line[column], size) for column, size in sizes.items()]
        for layer in zip_longest(*parts, fillvalue=""):
            padded = zip(layer, sizes.items(), strict=True)
            print(
                _GAP.join(t.ljust(n) if c in texts else t.rjust(n) for t, (c, n) in padded).rstrip()
            )

    print_text(title or "")
    show({column: column.title or column.key for column in sizes})
    show({column: "-" * size for column, size in sizes.items()})
    for i in range(len(rows)):
        if heading and cells[heading][i] != (cells[heading][i - 1] if i else None):
            print_text(f"{cells[heading][i]}:")
        show({column: cells[column][i] for column in sizes})
    if left_out := [c.title or c.key for c in columns if c not in (*sizes, heading)]:
        print_text(f"Too wide to show: {', '.join(left_out)}. --json has all.")


def print_text(text: str, start: str = "") -> None:
    """Print prose, broken between words to fit a terminal. Its lines are aligned after `start`."""
    width = terminal_width()
    room = width and max(width - len(start), _NARROWEST_TEXT)
    lines = [part for line in text.splitlines() for part in _wrap(line, room)]
    if start or lines:
        print((start + f"\n{' ' * len(start)}".join(lines)).rstrip())


def note(message: str) -> None:
    """Tell the user something on stderr, where it cannot spoil the results."""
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


def _fit(sizes: dict[Column, int], texts: set[Column], width: int) -> Column | None:
    """Remove and narrow columns until they fit. Returns the one that turns into headings."""

    def excess() -> int:
        return sum(sizes.values()) + len(_GAP) * (len(sizes) - 1) - width

    heading = next((column for column in sizes if column.groups and excess() > 0), None)
    if heading:
        del sizes[heading]
    while excess() > 0 and len(sizes) > 1:
        least_useful = max(reversed(sizes), key=lambda column: column.spare)
        widest = max(sizes, key=lambda column: sizes[column] * (column in texts))
        if not least_useful.spare and widest in texts and sizes[widest] > _NARROWEST_TEXT:
            sizes[widest] -= 1
        else:
            del sizes[least_useful]
    return heading


def _wrap(text: str, width: int | None) -> list[str]:
    if width is None or len(text) <= width:
        return [text]
    indent = text[: len(text) - len(text.lstrip())]
    return textwrap.wrap(text, width, subsequent_indent=indent, break_on_hyphens=False)


def _plain(value: Any) -> Any:
    if hasattr(value, "tolist"):
        value = value.tolist()
    if isinstance(value, Mapping):
        return {str(key): _plain(entry) for key, entry in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(entry) for entry in value]
    if isinstance(value, float):
        return value if math.isfinite(value) else None
    return value if value is None or isinstance(value, int | str) else str(value)
