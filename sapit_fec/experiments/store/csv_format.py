"""The rows of a result file. Each is one `Record`, and can be read after a spreadsheet saved it.

docs/result-files.md describes the columns. A format is a numbered version of that set of columns,
and the column "version" is the release of sapit-fec that wrote the row. `COUNTS` declares the
columns that hold counts, each with the format that added it. A `Subject` holds the columns that say
what was simulated.
"""

import csv
import functools
import io
import json
import math
import re
from collections.abc import Iterable, Mapping
from dataclasses import asdict
from decimal import Decimal
from typing import Any

from sapit_fec.experiments.store.cells import escape_formulas, unescape_formulas
from sapit_fec.experiments.store.counts import COUNTS, Counts
from sapit_fec.experiments.store.merging import Record
from sapit_fec.experiments.store.results import Subject, describe_value

FORMAT = max(column.since_format for column in COUNTS.values())


def _columns_of(format_number: int) -> tuple[str, ...]:
    """The columns of a format.

    The settings come last, as JSON, so a line that was cut short anywhere lacks their closing
    brace.
    """
    counts = (name for name, column in COUNTS.items() if column.since_format <= format_number)
    return (
        *("format", "label", "axis", "point", "stream", *counts, "rate"),
        *("seed", "first_block", "hash", "version", "message", "contents", "settings"),
    )


COLUMNS_OF = {number: _columns_of(number) for number in range(1, FORMAT + 1)}
HEADERS = {number: ",".join(columns) + "\n" for number, columns in COLUMNS_OF.items()}

# Such as 1,024,000 or 1 024 000.
_GROUPED_DIGITS = re.compile(r"\d{1,3}([,.' \xa0\u202f]\d{3})+")


class NewerFormatError(Exception):
    """A row that a later release wrote."""


def format_records(records: Iterable[Record], format_number: int = FORMAT) -> str:
    """The records as lines of CSV, in the columns of a format."""
    text = io.StringIO()
    columns = COLUMNS_OF[format_number]
    writer = csv.DictWriter(text, columns, extrasaction="ignore", lineterminator="\n")
    writer.writerows(_cells(record) | {"format": format_number} for record in records)
    return text.getvalue()


def parse_record(cells: Mapping[str, str]) -> Record:
    """Read a row. Raises ValueError, with the cause, if it is damaged."""
    if (format_number := _parse_count(cells, "format")) > FORMAT:
        raise NewerFormatError(format_number)
    contents = dict(_parse_json("contents", cells["contents"] or "{}"))
    inputs = contents.pop("inputs", None)
    subject = Subject(
        label=unescape_formulas(cells["label"]),
        axis=cells["axis"],
        stream=cells["stream"],
        rate=_parse_real(cells, "rate"),
        hash=cells["hash"],
        settings=_parse_json("settings", cells["settings"]),
        contents=contents,
        inputs=inputs if isinstance(inputs, dict) else {},
    )
    # The type of a field's default, 0 or 0.0, says how to parse it.
    values: dict[str, Any] = {
        name: (_parse_real if isinstance(default, float) else _parse_count)(cells, name)
        for name, default in vars(Counts()).items()
        if cells[name] or name in COLUMNS_OF[1]  # Later columns may be missing, and are then 0.
    }
    counts = Counts(**values)
    if not (subject.hash and subject.stream and subject.axis):
        raise ValueError("its hash, stream or axis is empty")
    if not 0 < counts.blocks <= counts.frames <= counts.bits:
        raise ValueError("its blocks, frames and bits contradict each other")
    if counts.bit_errors > counts.bits or counts.frame_errors > counts.frames:
        raise ValueError("it has more errors than trials")
    seed, first_block = _parse_count(cells, "seed"), _parse_count(cells, "first_block")
    message = unescape_formulas(cells["message"])
    return Record(subject, seed, first_block, counts, message, cells["version"])


def is_whole_line(line: str) -> bool:
    """Whether a line that `format_records` wrote is complete."""
    try:
        cells = next(csv.reader([line], strict=True), [])
    except csv.Error:
        return False
    columns = columns_of_row(cells) or COLUMNS_OF[FORMAT]
    return len(cells) >= len(columns) and cells[-1].endswith("}")


def columns_of_row(cells: list[str]) -> tuple[str, ...]:
    """The columns of the format that a row's first cell names; none if it names no format."""
    return next((names for number, names in COLUMNS_OF.items() if cells[:1] == [str(number)]), ())


def _cells(record: Record) -> dict[str, Any]:
    """The cells of a row by column name. `format_records` ignores keys that name no column."""
    subject, counts = record.subject, asdict(record.counts)
    point = subject.point
    if type(point) not in (int, float):
        point = escape_formulas(describe_value(point, subject.axis))
    inputs = {"inputs": subject.inputs} if subject.inputs else {}
    counts |= {name: f"{count:.4f}" for name, count in counts.items() if isinstance(count, float)}
    formatted = {
        "label": escape_formulas(subject.label),
        "point": point,
        "rate": f"{subject.rate:.6f}",
        "message": escape_formulas(record.message),
        "contents": _json({**subject.contents, **inputs}),
        "settings": _json(subject.settings),
    }
    # The other fields, such as the hash and the seed, are written as they are.
    return vars(subject) | vars(record) | counts | formatted


def _json(table: Mapping[str, Any]) -> str:
    """Compact JSON without semicolons, at which some spreadsheets would split the cell."""
    return json.dumps(dict(table), separators=(",", ":")).replace(";", r"\u003b")


@functools.lru_cache(maxsize=256)
def _parse_json(name: str, cell: str) -> Mapping[str, Any]:
    try:
        table = json.loads(cell)
    except (ValueError, RecursionError):
        table = None
    if not isinstance(table, dict):
        raise ValueError(f"its {name} are cut short or altered")
    return table


def _parse_count(cells: Mapping[str, str], name: str) -> int:
    """A whole number, perhaps shown as 1,024,000, 12.00 or 1,2E+11."""
    cell = cells[name]
    digits = re.sub(r"\D", "", cell) if _GROUPED_DIGITS.fullmatch(cell) else cell.replace(",", ".")
    if re.fullmatch(r"\+?\d{1,40}(\.\d*)?([eE]\+?\d{1,2})?", digits):
        number = Decimal(digits)
        if number == number.to_integral_value():
            return int(number)
    raise ValueError(f"its {name} is {cell!r}, not a count")


def _parse_real(cells: Mapping[str, str], name: str) -> float:
    try:
        number = float(cells[name].replace(",", "."))
    except ValueError:
        number = math.nan
    if not 0 <= number < math.inf:
        raise ValueError(f"its {name} is {cells[name]!r}, not a number")
    return number
