"""An interleaver from a file of positions, counted from 0 or from 1, with a header or without.

A header is a line of column names, or numbers that give the length. `read_labelled` tries the file
with and without a header row and an index column (see base/reading/unmarked_labels.py).

docs/glossary.md defines spec.
"""

from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from sapit_fec.base.errors import SapitError
from sapit_fec.base.reading.content import as_sheet, read_content
from sapit_fec.base.reading.disk import naming, read_bytes
from sapit_fec.base.reading.sheet import Sheet
from sapit_fec.base.reading.skipped import Skipped, report_skipped, warn_about_file
from sapit_fec.base.reading.table import Table, Text, is_permutation, parse_rows
from sapit_fec.base.reading.unmarked_labels import read_labelled
from sapit_fec.fec.interleavers import Interleaver
from sapit_fec.fec.loading.spec_text import Spec

INTERLEAVER_FILE_OPTIONS = ("variable", "header", "index")


class _ParsedInterleaver(NamedTuple):
    interleaver: Interleaver
    skipped: tuple[Skipped, ...]
    warning: str


def read_interleaver(path: Path, spec: Spec, length: int | None = None) -> Interleaver:
    """The interleaver in a file.

    If the first number could be either a header or a position, the expected `length` decides.
    """
    header, name = spec.flag("header"), spec.text("variable")

    def read(sheet: Sheet) -> _ParsedInterleaver:
        table = parse_rows(sheet.rows)
        table.check_single()  # One number in each cell.
        # If the sheet has already taken off a row of column names, `header` may have meant those.
        has_header = None if header and sheet.header else header
        positions, warning = _positions(table, length, has_header)
        return _ParsedInterleaver(
            Interleaver(positions - _origin(positions)), sheet.skipped, warning
        )

    def is_alternative(taken: _ParsedInterleaver, other: _ParsedInterleaver) -> bool:
        """Whether to warn that the file could also be read as `other`.

        A permutation polynomial is no chance pattern, so it confirms the reading that was taken.
        """
        if length:
            return len(other.interleaver) == length != len(taken.interleaver)
        return not _is_polynomial(taken.interleaver.permutation)

    with naming(path):  # Puts the path before any error message.
        content = read_content(read_bytes(path))
        # Without a name, take the only array, or else the one that is called "interleaver".
        variable = content.named(name) if name else content.only_array("positions", "interleaver")
        value = variable.read()
        # In a vector, one axis holds all the entries.
        if not isinstance(value, Text) and value.size not in value.shape:
            raise SapitError(f"expected a vector of positions and found shape {value.shape}.")
        found, messages = read_labelled(
            as_sheet(value),
            read,
            header=header,
            index=spec.flag("index"),
            is_alternative=is_alternative,
        )
    warn_about_file(path.name, [*messages, found.warning])
    size = [len(found.interleaver)]
    skipped = [*found.skipped, *content.skipped_beside(variable)]
    # A line such as "n = 40" or "k = 40" in the file draws a warning unless it states this length.
    report_skipped(path.name, skipped, {"n": size, "k": size})
    return found.interleaver


def _positions(table: Table, length: int | None, header: bool | None) -> tuple[NDArray[Any], str]:
    """The positions after any header that gives their number, and a warning or ""."""
    values = table.values
    if values.size < 3 or header is False:
        return values, ""
    first, second = values[:2].tolist()
    has_length = first == values.size - 1 and is_permutation(values[1:])
    # Both readings can hold: 3 0 1 2 is a permutation, and also a length followed by one.
    is_first_a_header = header or (has_length and length == first)
    if is_permutation(values) and not is_first_a_header:
        if has_length and table.widths[0] == 1 and length is None:
            return values, (
                f"its first number, {first}, is taken as a position, so k = {values.size}. Add "
                "`header` to the spec if it is the length, or `header=false` if not."
            )
        return values, ""
    if has_length:
        return values[1:], ""
    if min(first, second) > 0 and first * second == values.size - 2:  # AFF3CT's count and length.
        warning = ""
        if first > 1:
            warning = f"it holds {first} interleavers, and only the first is used."
        elif header is None and table.widths[0] > 2:  # Nothing sets the two numbers apart.
            warning = f"its first two numbers are taken as a count and a length, so k = {second}."
        return values[2 : 2 + second], warning
    if header:
        raise table.error(0, f"the header should be the length, {values.size - 1}; found {first}.")
    if len(table) > 2 and table.widths[0] == 1 and table.widths.max() > 1:
        skipped = 2 if table.widths[1] == 1 else 1
        raise table.error(
            len(table),
            f"the header announces {int(values[:skipped].prod())} positions, but the "
            f"{values.size - skipped} numbers that follow are not a permutation of that length.",
        )
    return values, ""


def _origin(positions: NDArray[Any]) -> int:
    """The number from which the positions count: 0 or 1."""
    return int(positions.size > 0 and positions.min() == 1)


def _is_polynomial(permutation: NDArray[Any]) -> bool:
    """Whether it is (f1 i + f2 i^2) mod k, as LTE's are. Those always start with 0.

    The third differences of a quadratic are 0. In 5 positions or fewer that could be chance.
    """
    return permutation.size > 5 and not (np.diff(permutation, 3) % permutation.size).any()
