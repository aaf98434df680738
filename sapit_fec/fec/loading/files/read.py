"""Reading any supported file, whose format is told from its content."""

import re
import warnings
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from scipy import sparse

from sapit_fec.base.errors import SapitError, SapitWarning, check_choice
from sapit_fec.base.reading.content import read_content
from sapit_fec.base.reading.disk import decode_text, naming, read_bytes
from sapit_fec.base.reading.table import Table, Text
from sapit_fec.fec.ldpc.matrix import Matrix, as_matrix
from sapit_fec.fec.ldpc.qc import as_shifts, expand
from sapit_fec.fec.loading.files.alist import read_alist
from sapit_fec.fec.loading.files.choosing import choose_matrix
from sapit_fec.fec.loading.files.codefile import LOOKS_LIKE_TOML, CodeFile, parse_code_file
from sapit_fec.fec.loading.files.grids import read_grid, read_qc

TABLE_FORMATS = ("alist", "qc", "base", "dense")
"""The formats that are bare numbers, which alone can be mistaken for each other."""

_LIFTING_COMMENT = re.compile(r"^# lifting=([1-9][0-9]{0,8})\s*$", re.MULTILINE)


def read_file(
    path: Path,
    *,
    variable: str | None = None,
    lifting: int | None = None,
    transpose: bool | None = None,
    format: str | None = None,
) -> CodeFile:
    """Read a matrix or a code file.

    Args:
        variable: Which variable of a .mat, Octave or .npz file is the matrix.
        lifting: The block size Z of a bare base matrix.
        transpose: Whether the file holds H transposed. By default a tall matrix is refused.
        format: One of TABLE_FORMATS, to overrule the detection.
    """
    if format is not None:
        check_choice("format", format, TABLE_FORMATS)
    with naming(path):
        data = read_bytes(path)
        if b"\0\0\0\0" not in data[:4096] and LOOKS_LIKE_TOML.search(text := decode_text(data)):
            found = parse_code_file(text)
            if found.matrix is not None and (lifting is not None or transpose is not None):
                raise SapitError("this code has a fixed matrix; leave out lifting= and transpose.")
            return found
        content = read_content(data, bit_strings=True)
        value = choose_matrix(content, variable, "H").read()
        if isinstance(value, Text):
            return _oriented(_read_table(value.table(), content.text, lifting, format), transpose)
        return _oriented(CodeFile(_from_array(value, lifting, format)), transpose)


def _read_table(table: Table, text: str, lifting: int | None, format: str | None) -> CodeFile:
    if not len(table):
        raise SapitError("the file holds no numbers.")
    if lifting is None and (stated := _LIFTING_COMMENT.search(text)):
        lifting, format = int(stated[1]), "base"
    kind = format or _table_format(table, lifting)
    if kind == "alist":
        return CodeFile(_from_array(read_alist(table), lifting, None))
    if kind == "qc":
        base, z, blocks = read_qc(table)
        if lifting not in (None, z):
            raise table.error(0, f"the header gives Z = {z}; leave out lifting={lifting}.")
        return CodeFile(expand(base, z), punctured=(blocks[:, None] * z + np.arange(z)).ravel())
    grid, rows = (table.grid(), table) if format == "base" else read_grid(table)
    try:
        return CodeFile(_from_array(grid, lifting, format))
    except SapitError as error:
        wrong = ((grid < 0) | (grid > 1) if lifting is None else grid < -1).any(axis=1)
        raise (rows.error(int(wrong.argmax()), str(error)) if wrong.any() else error) from None


def _table_format(table: Table, lifting: int | None) -> str:
    """An alist starts with two sizes and a .qc file with three; a plain table is a rectangle."""
    first, widths = table.row(0), table.widths
    if len(first) > 3 or min(first) < 1:
        return "dense"
    if (widths == len(first)).all():
        fits_header = (
            len(first) == 3 and 3 in first[:2] and len(table) + 3 - sum(first[:2]) in (1, 2)
        )
        if max(first) == 1 or (lifting is not None and not fits_header):
            return "dense"
    return {2: "alist", 3: "qc"}.get(len(first), "dense") if max(first) > 1 else "dense"


def _from_array(array: Any, lifting: int | None, format: str | None) -> Matrix:
    """Take an array as H or, given a lifting size, as a base matrix."""
    if sparse.issparse(array):
        if lifting is not None:
            raise SapitError("the file holds H itself, not a base matrix; leave out lifting=.")
        return as_matrix(array)
    if array.ndim != 2 or array.dtype.kind not in "buif" or not array.size:
        return as_matrix(array)
    binary = array.min() >= 0 and array.max() <= 1
    if lifting is None:
        if format == "base" or (not binary and format is None and array.min() >= -1):
            raise SapitError(
                f"the entries run from {array.min():g} to {array.max():g}. H holds only 0 and 1; "
                "if this is a base matrix, give its block size after the path, as in lifting=96."
            )
        return as_matrix(array)
    if binary and format != "base":
        raise SapitError(
            "a table of only 0 and 1 is ambiguous with lifting=. Leave that out if it is H "
            "itself, or add format=base if its entries are shifts."
        )
    shifts = as_shifts(array)
    if shifts.max() >= lifting:
        message = f"The base matrix has shifts up to {shifts.max()}; taking them modulo {lifting}."
        warnings.warn(message, SapitWarning, stacklevel=2)
    return expand(shifts, lifting)


def _oriented(found: CodeFile, transpose: bool | None) -> CodeFile:
    assert found.matrix is not None
    rows, columns = found.matrix.shape
    if not found.matrix.nnz:
        raise SapitError("the matrix is all zeros.")
    if transpose is None and rows > columns:
        raise SapitError(
            f"the matrix has {rows} rows and only {columns} columns, so it looks transposed. "
            "Add the word transpose after the path, or transpose=false if the rows are checks."
        )
    if transpose and len(found.punctured):
        raise SapitError("a matrix with punctured columns cannot be transposed.")
    return replace(found, matrix=found.matrix.T.tocsr()) if transpose else found
