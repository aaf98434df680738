"""Printing. Results go to stdout, as a table or as JSON; everything else goes to stderr."""

import json
import math
import sys
import time
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

Row = Mapping[str, Any]


@dataclass
class Activity:
    """When the user last heard from the command, and whether a live display speaks for it."""

    noted_at: float = 0.0
    is_shown: bool = False


activity = Activity()


@dataclass(frozen=True)
class Column:
    """A table column: the rows' key, its heading, and a format spec or a function of the row."""

    key: str
    title: str | None = None
    format: str | Callable[[Row], str] = ""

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
    """Print aligned plain text, never wrapped or cut, so that it survives pipes and logs."""
    if columns is None:
        columns = [Column(key) for key in dict.fromkeys(key for row in rows for key in row)]
    blocks = []
    for column in columns:
        cells = [column.title or column.key, *(column.text(row) for row in rows)]
        width = max(map(len, cells))
        cells.insert(1, "-" * width)
        is_text = any(isinstance(row.get(column.key), str) for row in rows)
        blocks.append([cell.ljust(width) if is_text else cell.rjust(width) for cell in cells])
    if title:
        print(title)
    for line in zip(*blocks, strict=True):
        print("  ".join(line).rstrip())


def note(message: str) -> None:
    """Tell the user something on stderr, where it cannot spoil the results."""
    activity.noted_at = time.monotonic()
    print(message, file=sys.stderr, flush=True)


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
