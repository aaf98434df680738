"""Messages for a table that cannot be read as a matrix, or may have been read in the wrong way.

A hint is a set of options. It is printed only if reading the table again with those options gives
the matrix that the hint describes.

A `Reading` is one way to parse a table as a matrix; candidates.py defines it. Its `content` is the
matrix, `values` are the matrix's entries, and `selectors` are the option values that pick it.
`table` is all of the file's numbers, header included. docs/matrix-files.md explains the options.
"""

from collections.abc import Iterator
from dataclasses import replace
from itertools import combinations
from typing import Any

import numpy as np

from sapit_fec.base.errors import SapitError
from sapit_fec.base.reading.table import Table
from sapit_fec.base.reading.unmarked_labels import AmbiguousError
from sapit_fec.fec.loading.files.candidates import Plausibility, Reading, distinct, is_rectangle
from sapit_fec.fec.loading.files.detect_format import Detection, detect_format, fits_options
from sapit_fec.fec.loading.files.interpret import HOLDS_H_MESSAGE, interpret
from sapit_fec.fec.loading.files.lists import adjacency_lists
from sapit_fec.fec.loading.files.options import FileOptions

_REQUIREMENTS = {
    "alist": "sizes, degrees and lists that agree",
    "lists": "different indices on each line, with any padding at its end",
    "pairs": "a row and a column on each line, and no position twice",
    "compressed": "the start of each column, and then as many indices as the last start says",
    "dvb": "different addresses on each line, with any padding at its end",
}
# A table is suggested as a protograph if its entries are at most _MOST_EDGES. It is more likely a
# protograph than a base matrix if they are at most _FEW_EDGES.
_MOST_EDGES = 32
_FEW_EDGES = 3
# To save time, a hint is not tested by building H if H could have this many ones or more.
_MOST_ONES_TRIED = 1 << 18


def no_reading_error(table: Table, detection: Detection, options: FileOptions) -> SapitError:
    """The error if no reading was chosen. It lists options that would work, or what is wrong."""
    found, expected_format, error = detection.candidates, detection.expected_format, detection.error
    threshold = Plausibility.UNLIKELY if options.format else Plausibility.POSSIBLE
    hints = "; ".join(
        hint
        for reading in distinct(found)
        if reading.plausibility >= threshold
        for hint in _hints(table, reading, options)
    )
    if hints and error is None and is_rectangle(table) and not options.format:
        wrong = int(((table.values < 0) | (table.values > 1)).argmax())
        value = "-1 (or NaN, - or the like)" if table.values[wrong] == -1 else table.values[wrong]
        cause = table.error_at(wrong, f"found {value}, but H holds only 0 and 1.")
        return AmbiguousError(f"{cause} Say what the numbers are: {hints}.")
    if hints:
        name = {"alist": "an alist", "qc": "a .qc file"}.get(expected_format, "a table")
        failed = f" As {name} it fails: {error}" if error else ""
        return AmbiguousError(f"say how to read the numbers: {hints}.{failed}")
    if options.lifting and any(one.plausibility == Plausibility.EVIDENT for one in found):
        return SapitError(HOLDS_H_MESSAGE)
    if error:
        return error
    if expected_format in _REQUIREMENTS and not found:
        needs = _REQUIREMENTS[expected_format]
        return SapitError(f"the numbers do not fit format={expected_format}, which has {needs}.")
    if (is_wrong := table.values < -1).any():
        return table.error_at(
            int(is_wrong.argmax()),
            f"found {table.values[is_wrong][0]}. H holds only 0 and 1, and a base matrix holds "
            "shifts 0, 1, 2, ... and -1 for a zero block.",
        )
    return SapitError(
        "the numbers fit no format that is read, or none with these options. H holds only 0 and "
        "1; docs/matrix-files.md lists the other forms."
    )


def likelier_readings(table: Table, reading: Reading, options: FileOptions) -> Iterator[str]:
    """A warning if a table that was taken as a base matrix looks more like something else."""
    base, lifting = reading.content, options.lifting or reading.lifting
    if not isinstance(base, Table) or not lifting or options.format or options.protograph:
        return
    # Cells with several numbers, such as 1&3, and scale_from= both show that these are shifts. With
    # Z below 3 the shifts are 0 or 1 anyway, so small entries are no evidence against them.
    if len(base.extra_values) or options.scale_from or lifting < 3:
        return
    # Shifts usually spread over 0 to Z - 1, and a base matrix is seldom full: without any -1.
    largest, is_full, others = base.values.max(), bool(base.values.min() >= 0), []
    is_small = largest <= _FEW_EDGES or 2 * largest < lifting
    if is_small and _may_count_edges(table, reading, options):
        others.append("add protograph if they count edges")
    unlifted = replace(options, lifting=None)
    as_dense = replace(unlifted, format="dense")
    if reading.is_binary and reading.lifting and _try_options(table, as_dense):
        others.append("give format=dense if the table is H itself")
    instead = " in place of lifting=" if options.lifting else ""
    others += [
        f"give {_as_typed(selection)}{instead} if they are {one.description}"
        for one in distinct(list(adjacency_lists(table, FileOptions())))
        if one.plausibility > Plausibility.UNLIKELY and (is_full or one.selectors["header"])
        if (selection := _selection(table, one, unlifted))
    ]
    if others:
        # Naming the layout silences this warning. format=base is a base matrix without a header.
        # One after its size has the layout of format=dense, and lifting= makes its entries shifts.
        confirm = "qc" if reading.lifting else "dense" if reading.selectors["header"] else "base"
        yield (
            f"the entries are taken as shifts{', although none is -1 for a zero block' * is_full}. "
            f"Add format={confirm} if that is right; {'; '.join(others)}."
        )


def check_one_shift_set(table: Table) -> None:
    """Refuse a list of blocks with a row, a column and several shifts each, as in TS 38.212.

    Each column of shifts is one shift set. A line may omit its row if that is unchanged, and a
    first line may number the sets.
    """
    width = int(table.widths.max(initial=0))
    if width < 4 or len(table) > _MOST_ONES_TRIED:
        return
    first = 1 if table.widths[0] == width - 2 else 0  # Skip a line that numbers the sets.
    rows = [table.row(i) for i in range(first, len(table))]
    blocks: list[tuple[int, int]] = []
    for row in rows:
        if len(row) < (width - 1 if blocks else width):  # The first line must give its row.
            return
        blocks.append((row[0], row[1]) if len(row) == width else (blocks[-1][0], row[0]))
    if len(blocks) > width and blocks[0] == (0, 0) and blocks == sorted(set(blocks)):
        raise SapitError(
            f"this is a table of {width - 2} shift sets, as those of 5G NR are published. For "
            "5G's own codes use nr-ldpc-bg1 or nr-ldpc-bg2. For another code, save the row, the "
            "column and one shift on each line, and give format=pairs and lifting=."
        )


def _hints(table: Table, reading: Reading, options: FileOptions) -> Iterator[str]:
    """Hints for a message: the options that select this reading, and what the table then is."""
    if fits_options(reading, options):
        if selection := _selection(table, reading, options):
            yield (
                f"{_as_typed(selection)} {reading.missing_option}".strip()
                + f" for {reading.description}"
            )
    elif reading.values is None:  # It lists only the positions of ones, so lifting= cannot apply.
        selection = _selection(table, reading, replace(options, lifting=None))
        if selection and reading.plausibility < Plausibility.EVIDENT:
            yield f"{_as_typed(selection)} without lifting= for {reading.description}"
    elif reading.values.min() >= -1:  # Its entries are not bits, but may be shifts or edge counts.
        least = int(reading.values.max()) + 1  # The smallest Z that these shifts allow.
        if selection := _selection(table, reading, lifted := replace(options, lifting=least)):
            is_default = selection == {"format": "dense"} and _try_options(table, lifted)
            typed = "" if is_default else _as_typed(selection)
            yield (
                f"{typed} lifting=Z for shifts in {reading.description}, with the block size Z "
                f"that they are for, at least {least}"
            ).strip()
            if _may_count_edges(
                table, reading, options if is_default else replace(options, **selection)
            ):
                yield f"{typed} protograph lifting=Z for counts of edges".strip()


def _selection(table: Table, reading: Reading, options: FileOptions) -> dict[str, Any]:
    """The fewest options that give this reading and a code, or none if no options do."""
    rows, columns = reading.shape
    if rows == columns and not _is_singular(reading):
        return {}
    format_option: dict[str, Any] = {"format": reading.format}
    transpose = {"transpose": True} if rows > columns and not reading.either_orientation else {}
    for count in range(len(reading.selectors) + 1):
        for selectors in combinations(reading.selectors.items(), count):
            selection: dict[str, Any] = format_option | dict(selectors) | transpose
            if reading.missing_option:  # Only the user knows its value, so it cannot be tried.
                return selection
            found = _try_options(table, replace(options, **selection))
            if found and (found.description == reading.description or found.same_as(reading)):
                return selection
    return {}


def _try_options(table: Table, options: FileOptions) -> Reading | None:
    """The reading that these options give, if it makes a matrix. A large one is not built."""
    try:
        reading = detect_format(table, options).reading
        if (
            reading
            and table.values.size * (options.lifting or reading.lifting or 1) < _MOST_ONES_TRIED
        ):
            interpret(reading, options)
    except SapitError:
        return None
    return reading


def _may_count_edges(table: Table, reading: Reading, options: FileOptions) -> bool:
    if not isinstance(reading.content, Table) or options.generator or options.scale_from:
        return False
    counts = reading.content.grid()
    is_connected = counts.any(axis=0).all() and counts.any(axis=1).all()
    is_small = is_connected and counts.max() <= _MOST_EDGES
    return bool(is_small and _try_options(table, replace(options, protograph=True)))


def _is_singular(reading: Reading) -> bool:
    """Whether a square matrix is believed to be rank-deficient, so that it defines a code."""
    # Without zero blocks, the rows of each block row add up to the all-ones word, so two block rows
    # are linearly dependent.
    is_full = isinstance(reading.content, Table) and np.min(reading.content.values) >= 0
    return reading.plausibility == Plausibility.EVIDENT or bool(is_full and reading.shape[0] > 1)


def _as_typed(selection: dict[str, Any]) -> str:
    """The options as a user types them."""
    return " ".join(
        key if key == "transpose" else f"{key}={str(value).lower()}"
        for key, value in selection.items()
    )
