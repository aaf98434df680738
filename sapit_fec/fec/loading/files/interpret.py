"""Turning a matrix of numbers into H or a protograph.

The numbers are bits, the shifts of circulants of size Z, or a protograph's counts of edges.

The input is a `Reading`, which candidates.py defines: one way to parse a file as a matrix. The
result is a `CodeFile`, which holds what a file of any format says about a code.
"""

from dataclasses import replace

import numpy as np

from sapit_fec.base.errors import SapitError
from sapit_fec.base.reading.table import Table
from sapit_fec.fec.ldpc.matrix import from_entries
from sapit_fec.fec.ldpc.protograph import Protograph
from sapit_fec.fec.ldpc.qc import block_columns, expand_blocks, scaled_shifts
from sapit_fec.fec.loading.files.candidates import Entries, Reading
from sapit_fec.fec.loading.files.codefile import CodeFile
from sapit_fec.fec.loading.files.options import FileOptions

HOLDS_H_MESSAGE = (
    "the file holds H itself, not a base matrix. Leave out lifting=, or add protograph to lift it "
    "with shifts that are chosen for you."
)

_WIMAX_LIFTING = 96  # The Z for which IEEE 802.16e gives its shifts.


def interpret(reading: Reading, options: FileOptions) -> CodeFile:
    """The matrix or the protograph that a reading gives under the options."""
    lifting = options.lifting or reading.lifting
    if reading.lifting not in (None, lifting) and not (options.scale_from or options.protograph):
        raise SapitError(
            f"the header gives Z = {reading.lifting}. Leave out lifting={lifting}, or add "
            f"scale_from={reading.lifting} to scale the shifts as IEEE 802.16e does."
        )
    if not options.protograph and not lifting and (options.scale_from or options.format == "base"):
        raise SapitError("a base matrix needs its block size after the path, as in lifting=96.")
    is_transposed = _is_transposed(reading, options)
    description = reading.description
    # A format that does not say whether its rows are checks or bits has no transposed form.
    if is_transposed and not reading.either_orientation:
        description += ", transposed"
    entries = _entries(reading, is_shifts=bool(lifting) and not options.protograph)
    if not entries.rows.size:
        raise SapitError("the matrix is all zeros.")
    if not (options.protograph or lifting or reading.is_binary):
        raise SapitError(
            "H may hold only 0 and 1. Add lifting=Z if the entries are shifts for blocks of size Z."
        )
    if options.protograph:
        edges = entries.transposed() if is_transposed else entries
        description = f"counts of edges in {description}"
        protograph = _protograph(edges, reading.punctured)
        found = CodeFile(protograph=protograph, lifting=lifting, read_as=description)
    elif lifting:
        found = _circulants(entries, lifting, reading, options, description)
    else:
        matrix = from_entries(entries.rows, entries.columns, entries.shape)
        found = CodeFile(matrix, read_as=description)
    if is_transposed and found.matrix is not None:
        found = replace(found, matrix=found.matrix.T.tocsr())
    return replace(found, warnings=(*found.warnings, *_ineffective_options(reading, options)))


def _ineffective_options(reading: Reading, options: FileOptions) -> list[str]:
    """A warning for each option that says how to read something which the file does not have.

    `reading.selectors` names the options that apply. Only lists of indices have an origin
    (`count_from`), or may start with their lengths (`degrees`).
    """
    unused = [key for key in ("count_from", "degrees") if key not in reading.selectors]
    if reading.format != ("dense" if options.format == "base" else options.format):
        unused.append("format")
    return [
        f"{key}= has no effect on {reading.description}." for key in unused if key in options.given
    ]


def _is_transposed(reading: Reading, options: FileOptions) -> bool:
    rows, columns = reading.shape
    if options.transpose and reading.punctured:
        raise SapitError("a matrix with punctured columns cannot be transposed.")
    if options.transpose is not None:
        return options.transpose
    if rows > columns and not (reading.either_orientation or options.generator):
        z = options.lifting or reading.lifting or 1
        raise SapitError(
            f"the matrix has {rows * z} rows and only {columns * z} columns, so it looks "
            "transposed. Add the word transpose after the path, or transpose=false if the rows "
            "are checks, or generator if the columns are those of a generator matrix."
        )
    return rows > columns


def _entries(reading: Reading, *, is_shifts: bool) -> Entries:
    """The entries other than blanks. A blank is -1 in a base matrix, and 0 in any other."""
    content, blank = reading.content, -1 if is_shifts else 0
    assert content is not None
    if isinstance(content, Entries):
        if content.values is None:
            return content
        kept = content.values != blank
        return Entries(
            content.rows[kept], content.columns[kept], content.values[kept], content.shape
        )
    _check_cells(content, is_shifts)
    positions = np.flatnonzero(content.values != blank)
    # For a cell such as 1&3, `extra_values` has a row (position of the cell, further shift).
    values = np.r_[content.values[positions], content.extra_values[:, 1]]
    rows, columns = np.divmod(np.r_[positions, content.extra_values[:, 0]], reading.shape[1])
    return Entries(rows, columns, values, reading.shape)


def _check_cells(table: Table, is_shifts: bool) -> None:
    if not is_shifts:  # Only a base matrix has cells such as 1&3, a sum of two circulants.
        table.check_single()
    if (wrong := table.values < (-1 if is_shifts else 0)).any():
        cause = (
            "A base matrix holds shifts 0, 1, 2, ... and -1 for a zero block"
            if is_shifts
            else "A protograph counts edges, with 0 for none (for shifts, leave out protograph)"
        )
        raise table.error_at(int(wrong.argmax()), f"{cause}; found {table.values[wrong][0]}.")


def _protograph(entries: Entries, punctured: tuple[int, ...]) -> Protograph:
    counts = np.ones(entries.rows.size, int) if entries.values is None else entries.values
    return Protograph.of_entries(entries.rows, entries.columns, counts, entries.shape, punctured)


def _circulants(
    entries: Entries, z: int, reading: Reading, options: FileOptions, description: str
) -> CodeFile:
    shifts, warnings = entries.values, []
    if shifts is None:
        raise SapitError(HOLDS_H_MESSAGE)
    if shifts.min() < 0:
        raise SapitError(f"a shift is at least 0, or -1 for a zero block; found {shifts.min()}.")
    # format=pairs lists the row, the column and the shift of each block, so its 0 is a shift.
    if reading.is_binary and not reading.lifting and options.format not in ("base", "pairs"):
        raise SapitError(
            "a table of only 0 and 1 is ambiguous with lifting=. Leave that out if it is H "
            "itself, add protograph if it marks edges, or add format=base if it holds shifts."
        )
    description = f"shifts for Z = {z} in {description}"
    if options.scale_from:
        shifts = scaled_shifts(shifts, z, options.scale_from)
        description += f", scaled from Z = {options.scale_from}"
    elif (top := shifts.max()) >= z:
        description += ", taken modulo Z"
        warnings.append(
            f"the base matrix has shifts up to {top}; taking them modulo {z}. To scale them from "
            "the block size that they are for, as IEEE 802.16e does, add "
            f"scale_from={_WIMAX_LIFTING if top < _WIMAX_LIFTING else 'Z'}."
        )
    matrix = expand_blocks(entries.rows, entries.columns, shifts, entries.shape, z)
    if matrix.nnz != shifts.size * z:
        raise SapitError(f"two circulants of a block have the same shift for Z = {z}, and cancel.")
    punctured = block_columns(reading.punctured, z)
    return CodeFile(
        matrix, lifting=z, punctured=punctured, read_as=description, warnings=tuple(warnings)
    )
