"""Reading the frozen or the information set that a spec gives, from a file or from a list.

`frozen.py` lists the forms that a set can have, and `partial_order.py` defines the partial order.
`base/reading/` turns a file into a `Sheet` of text rows, and that into a `Table` of numbers.
docs/glossary.md defines spec.
"""

import re
from dataclasses import replace
from os import PathLike
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from sapit_fec.base.errors import SapitError
from sapit_fec.base.reading.content import Content, as_sheet, read_content
from sapit_fec.base.reading.disk import naming, read_bytes
from sapit_fec.base.reading.sheet import Sheet
from sapit_fec.base.reading.skipped import Skipped, report_skipped
from sapit_fec.base.reading.table import Table, parse_rows, spaced_bits
from sapit_fec.base.reading.unmarked_labels import read_labelled
from sapit_fec.fec.loading.spec_text import Spec
from sapit_fec.fec.polar.frozen import (
    FrozenOptions,
    FrozenSet,
    fits_sizes,
    frozen_set,
    is_plausible,
    violations,
    warn_of_set,
)

SET_KEYS = ("frozen", "information")
"""The options of a spec that give the set."""
FILE_OPTIONS = ("variable", "row", "header", "index")
READING_OPTIONS = ("bit_reversed", "count_from", *FILE_OPTIONS)
"""The options that say how to read it. The `FILE_OPTIONS` among them apply only to a file."""

# AFF3CT's files give the length, the channel and its noise level (or *) before the positions.
# Each has a line of its own, as in "128\nawgn\n0.5\n".
_AFF3CT_HEADER = re.compile(
    r"\A\s*(\d+)\s*\n(?:awgn|bec|bsc)\s*\n[\d.e+*-]+ *(?=\n)", re.IGNORECASE
)
# A line that starts with at least eight bits without separators, such as 11101000.
_LONG_BIT_STRING = re.compile(r"\s*[01]{8}")
_TRUTH_VALUE = re.compile(r"true|false", re.IGNORECASE)


class _ParsedSet(NamedTuple):
    values: NDArray[Any]
    frozen: FrozenSet
    skipped: tuple[Skipped, ...]


def files_of_set(spec: Spec) -> dict[str, Path]:
    """The file that `frozen` or `information` names, by option."""
    values = {key: spec.options.get(key) for key in SET_KEYS}
    return {k: Path(v).expanduser() for k, v in values.items() if isinstance(v, str | PathLike)}


def read_frozen(spec: Spec, payload: int | None, n: int | None) -> FrozenSet:
    """The spec's set. `payload` is k with the CRC; it and `n` may be unknown."""
    key, *other = (key for key in SET_KEYS if key in spec.options)
    if other:
        raise SapitError("Give frozen or information, not both: each is the other's complement.")
    is_reversed, origin = bool(spec.flag("bit_reversed")), spec.integer("count_from", 0, 1)
    options = FrozenOptions(payload, n, key == "information", is_reversed, origin)
    if path := files_of_set(spec).get(key):
        with naming(path):
            return _from_file(path, key, spec, options)
    for option in FILE_OPTIONS:
        spec.warn_if_given(option, "the set is not read from a file")
    values, options = _numbers(key, spec.options[key]), replace(options, count_from=origin or 0)
    found = frozen_set(values, options)
    warn_of_set(key, values, found, options)
    return found


def _from_file(path: Path, key: str, spec: Spec, options: FrozenOptions) -> FrozenSet:
    content, length = _without_aff3ct_header(read_content(read_bytes(path)))
    name, row = spec.text("variable"), spec.integer("row", 0)
    variable = content.named(name) if name else content.only_array(f"{key} positions", key)

    def implausibility(found: _ParsedSet) -> tuple[bool, float]:
        """A sort key: whether the sizes are wrong, then how far it violates the partial order."""
        return not fits_sizes(found.frozen, options), violations(found.frozen, options)

    def is_alternative(taken: _ParsedSet, other: _ParsedSet) -> bool:
        differs = not np.array_equal(taken.values, other.values)
        return differs and implausibility(other) <= implausibility(taken)

    found, messages = read_labelled(
        as_sheet(variable.read()),
        lambda sheet: _from_sheet(sheet, row, spec.flag("header"), options),
        header=spec.flag("header"),
        index=spec.flag("index"),
        is_alternative=is_alternative,
    )
    if length not in (None, len(found.values), found.frozen.length):
        raise SapitError(f"the header announces {length:,} positions; found {len(found.values):,}.")
    frozen = replace(found.frozen, warnings=(*messages, *found.frozen.warnings))
    warn_of_set(path.name, found.values, frozen, options)
    # A skipped note in the file, such as n = 128, draws a warning unless it states one of these
    # sizes. `free` counts the unfrozen bits, which a ranking of all positions leaves to the spec.
    free = options.payload if frozen.ranked else frozen.length - len(frozen.positions)
    sizes = {"n": [frozen.length, len(found.values)], "k": [free or 0, spec.integer("k") or 0]}
    report_skipped(path.name, [*found.skipped, *content.skipped_beside(variable)], sizes)
    return frozen


def _without_aff3ct_header(content: Content) -> tuple[Content, int | None]:
    """The content after AFF3CT's header, and the length that the header gives."""
    if content.format != "text" or not (header := _AFF3CT_HEADER.match(content.text)):
        return content, None
    rest = "\n" * header[0].count("\n") + content.text[header.end() :]
    skipped = (Skipped("the channel and the noise level in AFF3CT's header"),)
    return replace(read_content(rest.encode()), skipped=skipped), int(header[1])


def _from_sheet(
    sheet: Sheet, row: int | None, header: bool | None, options: FrozenOptions
) -> _ParsedSet:
    if header and not sheet.header and len(sheet.rows) > 1:
        sheet = sheet.without_header()
    table = _table(sheet)
    whole = sheet.with_index or sheet
    if all(map(str.isdecimal, whole.first_cells())):
        values = _by_position(_table(whole))
        if values is not None:
            return _ParsedSet(values, frozen_set(values, options), whole.skipped)
    rows = np.split(table.values, table.start[1:-1])
    if row is not None:
        if row >= len(rows):
            raise SapitError(f"row counts from 0, and the last is {len(rows) - 1}; got {row}.")
        others = [Skipped(f"every row but the one on line {table.lines[row]}")] * (len(rows) > 1)
        return _ParsedSet(rows[row], frozen_set(rows[row], options), (*sheet.skipped, *others))
    hint = _row_hint(table, rows, options)
    try:
        found = frozen_set(table.values, options)
    except SapitError as error:
        raise SapitError(f"{error}{hint}") from None
    # All rows have been read as one list. If each row was a set of positions, the repeats have
    # raised an error above. Several masks or lists of reliabilities raise none, so test for those.
    has_repeats = np.unique(table.values).size < table.values.size
    if hint and ((found.ranked and has_repeats) or not fits_sizes(found, options)):
        raise SapitError(f"its {len(rows)} rows do not make one set of this size.{hint}")
    # A mask or a list of reliabilities has one value per bit, so its size sets the mother length.
    is_per_bit = table.values.size == found.length and (has_repeats or table.values.max() <= 1)
    if is_per_bit and len(rows) > 1 and table.widths.max() > 1 and not options.n:
        warning = (
            f"its {len(rows)} rows are joined into one list, so the mother code has length "
            f"{found.length:,}. Give n={found.length} if that is right.{hint}"
        )
        found = replace(found, warnings=(warning, *found.warnings))
    if header is None and _may_start_with_sizes(table):
        warning = (
            f"line {table.lines[0]} is taken as positions, although it could give sizes. Add "
            "`header` to the spec if so, or `header=false` if not."
        )
        found = replace(found, warnings=(warning, *found.warnings))
    return _ParsedSet(table.values, found, sheet.skipped)


def _by_position(table: Table) -> NDArray[Any] | None:
    """The values in the order of their positions, if each row has a position and its value."""
    if len(table) < 8 or (table.widths != 2).any():
        return None
    positions, values = table.grid().T
    is_each_once = [
        np.array_equal(np.sort(c) - c.min(), range(len(table))) for c in (positions, values)
    ]
    # The first column must list each position once, and the second must not. Ascending positions
    # are an ordinary index column, which is dealt with elsewhere (`read_labelled`).
    is_unordered = (np.diff(positions) < 0).any()
    return values[np.argsort(positions)] if is_unordered and is_each_once == [True, False] else None


def _may_start_with_sizes(table: Table) -> bool:
    """Whether the first line is shorter than the next, or counts the rising positions below it."""
    if len(table) < 2:
        return False
    first, *others = table.values.tolist()
    is_count = first == len(others) and first > others[0] and others == sorted(others)
    return bool(table.widths[0] < table.widths[1] or (table.widths[0] == 1 and is_count))


def _row_hint(table: Table, rows: list[NDArray[Any]], options: FrozenOptions) -> str:
    """A sentence that names the first of several rows which is a plausible set by itself."""
    for row, values in enumerate(rows if len(rows) > 1 and table.widths.min() > 2 else ()):
        if is_plausible(values, options):
            return f" If each row is a set, `row={row}` takes the one on line {table.lines[row]}."
    return ""


def _table(sheet: Sheet) -> Table:
    if not sheet.rows:
        raise SapitError("there are no numbers in it; list the positions.")
    has_strings = any(_LONG_BIT_STRING.match(text) for _, text in sheet.rows)
    rows = spaced_bits(sheet.rows) if has_strings else sheet.rows
    # The words true and false are read, as 1 and 0, only in a table of integers.
    table = parse_rows(rows, integers=bool(_TRUTH_VALUE.search(rows[0][1])))
    table.check_filled(from_start=True)
    if table.values.dtype.kind == "c":
        raise table.error_at(int(table.values.imag.astype(bool).argmax()), "expected real numbers.")
    return table


def _numbers(key: str, value: Any) -> NDArray[np.float64]:
    try:
        array = np.asarray(sorted(value) if isinstance(value, set | frozenset) else value)
    except (TypeError, ValueError):
        array = np.empty(())
    if array.ndim != 1 or array.dtype.kind not in "buif":
        raise SapitError(
            f"{key} is a file, as in {key}=set.txt, or in Python a flat list of numbers."
        )
    return array.astype(float)
