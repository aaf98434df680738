"""Reading result files.

docs/result-files.md describes the files and their numbered formats. docs/glossary.md defines point,
stream and block.
"""

from __future__ import annotations

import csv
import os
from collections import defaultdict
from collections.abc import Iterator, Sequence
from pathlib import Path

from sapit_fec.base.arguments import check_arguments
from sapit_fec.base.errors import SapitError, warn_user
from sapit_fec.base.reading.disk import decode_text
from sapit_fec.experiments.store.cells import column_names, decode_file, find_header, split_line
from sapit_fec.experiments.store.collection import Results
from sapit_fec.experiments.store.csv_format import (
    COLUMNS_OF,
    FORMAT,
    HEADERS,
    NewerFormatError,
    columns_of_row,
    parse_record,
)
from sapit_fec.experiments.store.merging import Record, pool

FilePath = str | os.PathLike[str]

# A file may lack these columns, and those that were added after format 1.
_OPTIONAL = ("label", "point", "message", "version", "contents")


def read_results(*paths: FilePath) -> Results:
    """Read result files. Each point's counts are summed over all seeds, and no block counts twice.

    Args:
        *paths: CSV files that `run_experiment` or `--out` wrote.

    Returns:
        One result for each point and stream.

    >>> import sapit_fec as sf
    >>> _ = sf.run_experiment(sf.Experiment("bsc", code="none", p=0.1, max_frames=5), out="r.csv")
    >>> read_results("r.csv")[0].frames
    5
    """
    check_arguments(read_results, locals())
    return Results(pool(record for path in paths for record in read_records(path)))


def is_result_file(path: Path) -> bool:
    """Whether a file is a result file, or the start of one."""
    data = file_bytes(path)
    lines = enumerate(decode_text(data[: 1 << 16]).split("\n"))
    return _has_no_rows(data) or find_header(lines, "format", "hash") is not None


def _has_no_rows(data: bytes) -> bool:
    """Whether a file is empty, or holds only a header or the start of one."""
    return any(header.encode().startswith(data) for header in HEADERS.values())


def file_bytes(path: FilePath) -> bytes:
    try:
        return Path(path).read_bytes()
    except OSError as error:
        raise SapitError(f"Cannot read {path}: {error.strerror}.") from None


def read_records(path: FilePath) -> list[Record]:
    return parse_records(file_bytes(path), str(path))


def parse_records(data: bytes, name: str) -> list[Record]:
    """The records in a file's bytes. Damaged lines are skipped with a warning."""
    if _has_no_rows(data):
        return []
    lines = enumerate(decode_file(data, name).split("\n"), start=1)
    delimiter, header = _find_header(lines, name)
    records, damage = [], []
    for number, line in lines:
        try:
            cells = split_line(line, delimiter)
            if {"format", "hash"} <= set(column_names(cells)):  # Joined files have a header each.
                header = column_names(cells)
            elif any(cells):
                row = defaultdict(str, zip(_columns(header, cells), cells, strict=False))
                records.append(parse_record(row))
        except (ValueError, csv.Error) as error:
            damage.append(f"line {number}: {error}")
        except NewerFormatError as error:
            raise _too_new(name, error) from None
    if damage:
        more = f" It has {len(damage) - 1} more damaged lines." if len(damage) > 1 else ""
        warn_user(f"Skipped a line of {name}, {damage[0]}.{more}")
    return records


def _columns(header: list[str], cells: list[str]) -> Sequence[str]:
    """The column names for a row. Normally they are the header's.

    A row may have been pasted in from a file of another format version, which its first cell gives.
    It is then read by the columns of that version, in `COLUMNS_OF`.
    """
    names = columns_of_row(cells)
    return names if tuple(header) in COLUMNS_OF.values() and len(cells) == len(names) else header


def _find_header(lines: Iterator[tuple[int, str]], name: str) -> tuple[str, list[str]]:
    """The delimiter and the column names, which may stand below a title."""
    if not (found := find_header(lines, "format", "hash")):
        raise SapitError(
            f"{name} is not a result file of sapit-fec: no line names the columns format and hash. "
            "Such a file is the CSV that `ber` or `run` writes with --out."
        )
    delimiter, header = found
    missing = [column for column in COLUMNS_OF[1] if column not in (*header, *_OPTIONAL)]
    if not missing:
        return found
    first_row = dict(zip(header, split_line(next(lines, (0, ""))[1], delimiter), strict=False))
    if (version := first_row.get("format", "")).isdecimal() and int(version) > FORMAT:
        raise _too_new(name, version)
    raise SapitError(f"{name} lacks the columns {', '.join(missing)}; use a copy that has them.")


def _too_new(name: str, version: object) -> SapitError:
    return SapitError(
        f"{name} has format {version}, and this release reads up to {FORMAT}. Upgrade sapit-fec."
    )
