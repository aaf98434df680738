"""CSV files of predictions. Each row starts with the kind of table and its format version."""

import csv
import math
import os
import re
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from sapit_fec.base.errors import SapitError
from sapit_fec.base.writing import check_writable, replacing

FORMAT = 1

_FORMULA = re.compile(r"(^|;)(?=[ '\"]*[=+\-@])")


def write_table(path: str | os.PathLike[str], kind: str, rows: Sequence[Mapping[str, Any]]) -> None:
    """Write rows as CSV, in place of an earlier table of the same kind but of no other file."""
    check_table_path(path, kind)
    keys = dict.fromkeys(key for row in rows for key in row)
    with replacing(path) as draft, draft.open("w", newline="", encoding="utf-8") as file:
        writer = csv.writer(file, lineterminator="\n")
        writer.writerow(["table", "format", *keys])
        writer.writerows([kind, FORMAT, *(_cell(row.get(key)) for key in keys)] for row in rows)


def check_table_path(path: str | os.PathLike[str], kind: str) -> None:
    """Refuse a path that `write_table` would refuse, before any work is done."""
    target = check_writable(path)
    if not target.exists() or not target.stat().st_size:
        return
    found = _identify(target)
    if found is None or found[0] != kind:
        raise SapitError(
            f"{path} exists and is not a table of '{kind}', so it was left as it is. "
            "Name another file, or delete this one."
        )
    if found[1] > FORMAT:
        raise SapitError(
            f"{path} has format {found[1]}, from a later release of sapit-fec, so it was left as "
            "it is. Name another file, or upgrade."
        )


def _identify(path: Path) -> tuple[str, int] | None:
    with path.open(encoding="utf-8-sig", errors="replace") as file:
        match = re.match(r"table,format,.*\n([\w-]+),(\d+),", file.read(4096))
    return (match[1], int(match[2])) if match else None


def _cell(value: Any) -> Any:
    if isinstance(value, float) and not math.isfinite(value):
        return None
    # A code's name comes from a file, and must not run as a formula in a spreadsheet.
    return _FORMULA.sub(r"\1'", value) if isinstance(value, str) else value
