"""CSV files of the analysis commands. Each row starts with the kind of table and its format.

The kind names what a table holds, such as "exit" or "bound". The format is a version number.
"""

import math
import os
import re
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from sapit_fec.base.errors import SapitError
from sapit_fec.base.reading.disk import naming, read_bytes
from sapit_fec.base.writing import check_writable
from sapit_fec.experiments.store.cells import (
    decode_file,
    escape_formulas,
    find_header,
    number,
    split_line,
    unescape_formulas,
)
from sapit_fec.experiments.store.export import check_export_path, is_mat, write_csv, write_mat

FORMAT = 1

# These stay text even if they look like numbers. "panel" names a subplot of a figure of the paper.
_TEXT_COLUMNS = ("code", "notes", "mod", "name", "panel")


def write_table(path: str | os.PathLike[str], kind: str, rows: Sequence[Mapping[str, Any]]) -> None:
    """Write rows as CSV or .mat. Only an earlier table of the same kind is replaced."""
    check_table_path(path, kind)
    if is_mat(path):
        write_mat(path, rows)
        return
    keys = dict.fromkeys(key for row in rows for key in row)
    lines = ([kind, FORMAT, *(_cell(row.get(key)) for key in keys)] for row in rows)
    write_csv(path, [["table", "format", *keys], *lines])


def read_table(path: Path) -> tuple[str, list[dict[str, Any]]] | None:
    """The kind and the rows of a saved table; None if the file is something else."""
    with naming(path):  # Puts the path before the message of any error.
        lines = enumerate(decode_file(read_bytes(path), str(path)).split("\n"), 1)
        if not (found := find_header(lines, "table", "format")):
            return None
        delimiter, header = found
        cells = (split_line(line, delimiter) for _, line in lines)
        rows = [
            {key: _value(key, cell) for key, cell in zip(header, row, strict=False)}
            for row in cells
            if any(row) and row[0].lower() != "table"
        ]
        if len(kinds := {row["table"] for row in rows}) != 1:
            raise SapitError("expected the rows of one table.")
        if any(not isinstance(row.get("format"), int) or row["format"] > FORMAT for row in rows):
            raise SapitError(f"this release reads tables up to format {FORMAT}. Upgrade sapit-fec.")
    return str(kinds.pop()), rows


def _value(key: str, cell: str) -> Any:
    if key in _TEXT_COLUMNS or (value := number(cell)) is None:
        return unescape_formulas(cell) or None
    return int(value) if value.is_integer() else value


def check_table_path(path: str | os.PathLike[str], kind: str) -> None:
    """Refuse a path that `write_table` would refuse, before any work is done."""
    target = check_writable(path)
    if is_mat(path):
        check_export_path(path)
    if is_mat(path) or not target.exists() or not target.stat().st_size:
        return
    with target.open(encoding="utf-8-sig", errors="replace") as file:
        # The header, and then the kind and the format at the start of the first row.
        match = re.match(r"table,format,.*\n([\w-]+),(\d+),", file.read(4096))
    if match is None or match[1] != kind:
        raise SapitError(
            f"{path} exists and is not a table of '{kind}', so it was left as it is. "
            "Name another file, or delete this one."
        )
    if (version := int(match[2])) > FORMAT:
        raise SapitError(
            f"{path} has format {version}, from a later release of sapit-fec, so it was left as "
            "it is. Name another file, or upgrade."
        )


def _cell(value: Any) -> Any:
    if isinstance(value, float) and not math.isfinite(value):
        return None
    # A code's name comes from a file, and must not run as a formula in a spreadsheet.
    return escape_formulas(value) if isinstance(value, str) else value
