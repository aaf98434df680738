"""The variables in a file. Its format is detected from its content, never from its name.

variables.py defines `Variable`. Text passes through three forms: a `Text` (table.py) is raw lines,
a `Sheet` (sheet.py) is the lines of data without titles and labels, and a `Table` (table.py) is the
parsed numbers. skipped.py reports the parts of a file that were not used.
"""

import math
import re
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from sapit_fec.base.errors import SapitError
from sapit_fec.base.reading import hdf5, matrix_market, octave
from sapit_fec.base.reading.disk import MAX_ARRAY_BYTES, decode_text
from sapit_fec.base.reading.json_text import is_json, json_arrays
from sapit_fec.base.reading.matlab import matlab_variables
from sapit_fec.base.reading.npy import npz_variables, read_npy
from sapit_fec.base.reading.sheet import Sheet
from sapit_fec.base.reading.skipped import RATE_MATCHING, Skipped
from sapit_fec.base.reading.source_code import assigned_variables, source_variables
from sapit_fec.base.reading.sparse_arrays import MAX_ENTRIES, MAX_SIDE
from sapit_fec.base.reading.table import Table, Text, parse_rows
from sapit_fec.base.reading.variables import Variable, find_variable, listing, with_fields

_SIZE_NAME = re.compile(r"n|k|z|zc|lifting", re.IGNORECASE)


@dataclass(frozen=True)
class Content:
    """What a file holds: its format's name, its variables, any text, and the lines not used.

    A format without names gives one variable whose name is empty.
    """

    format: str
    variables: list[Variable]
    text: str = ""
    skipped: tuple[Skipped, ...] = ()

    @property
    def has_names(self) -> bool:
        return any(variable.name for variable in self.variables) or not self.variables

    def named(self, name: str) -> Variable:
        """The variable that the option `variable=` names."""
        if not self.has_names:
            raise SapitError("this file has no named variables; leave out variable=.")
        return find_variable(self.variables, name)

    def only_array(self, what: str, default_name: str = "") -> Variable:
        """The only variable with more than one entry, or else the one called `default_name`.

        The members of MATLAB's structs and cell arrays are searched if the top level has no array.
        The member code.H counts as called H. `what` describes the array, for the error message.
        """
        if not self.has_names:
            return self.variables[0]
        for variables in (self.variables, with_fields(self.variables)):
            if arrays := [one for one in variables if max(one.shape, default=0) > 1]:
                break
        arrays = [one for one in arrays if one.last_name == default_name] or arrays
        if len(arrays) != 1:
            faults = [one.fault for one in variables if one.fault]
            if faults and not arrays:  # Say why a variable is unreadable, as it may be the array.
                raise SapitError(faults[0])
            remedy = " Name one with variable=." if default_name and arrays else ""
            raise SapitError(
                f"expected one array of {what}; the file holds {listing(variables)}.{remedy}"
            )
        return arrays[0]

    def skipped_beside(self, *used: Variable) -> list[Skipped]:
        """The lines and the variables that are skipped if only these variables are used."""
        names = [variable.name for variable in used]
        like_data, others = [], []
        for one in with_fields(self.variables):
            if one.name in names or any(True for _ in one.fields()):
                continue
            # Two kinds of array could change the code, and so draw a warning: a list of punctured
            # or shortened bits, and an unnamed array ({1}, {2}, ...) that may continue the data.
            if one.shape and (RATE_MATCHING.search(one.name) or one.name.startswith("{")):
                like_data.append(Skipped.data(f"the variable {one}"))
            else:
                others.append(one)
        skipped = list(self.skipped)
        # If the file has another matrix, the sizes that it states could be those of that one.
        if not any(min(one.shape, default=0) > 1 for one in others):
            skipped += self._stated_sizes(others)
        skipped += like_data
        if others:
            skipped.append(Skipped(f"the variable{'s' * (len(others) > 1)} {listing(others)}"))
        return skipped

    def _stated_sizes(self, variables: list[Variable]) -> Iterator[Skipped]:
        """The scalars n, k and Z (the lifting size), which skipped.py compares with the data."""
        for variable in variables:
            if not _SIZE_NAME.fullmatch(name := variable.name):
                continue
            if math.prod(variable.shape or (0,)) == 1:
                value = f"{dense_values(variable.read()).item().real:.10g}"
            elif found := re.search(rf"\b{name} *= *(\d+) *(;|$)", self.text, re.MULTILINE):
                value = found[1]  # The reader of source code takes no scalars.
            else:
                continue
            yield Skipped(f"the value {name} = {value}", note=f"{name} = {value}")


def read_content(data: bytes) -> Content:
    """Detect the format of a file's bytes, and list its variables."""
    # MATLAB 7.3 is HDF5 after a header of 512 bytes.
    if data.startswith(b"MATLAB 7.3 M") or hdf5.SIGNATURE in (data[:8], data[512:520]):
        format = "MATLAB 7.3" if data.startswith(b"MATLAB") else "HDF5"
        return Content(format, hdf5.hdf5_variables(data))
    # The header of MATLAB 5 to 7 ends in the version 0x0100 and "MI", in either byte order.
    if data[124:128] in (b"\0\1IM", b"\1\0MI") or data.startswith(b"MATLAB 5.0 M"):
        return Content("MATLAB", matlab_variables(data))
    if data.startswith((b"PK\x03\x04", b"PK\x05\x06")):  # A zip archive, or an empty one.
        return Content("NumPy archive", npz_variables(data))
    if data.startswith(b"\x93NUMPY"):
        return Content("NumPy array", [Variable.of_array(read_npy(data))])
    text = decode_text(data)
    if "\0" in text[:4096] or data.startswith(b"\x80"):  # A pickle starts with 0x80.
        raise SapitError(
            "this binary format is not read. From MATLAB or Octave, use save with '-v7'; from "
            "Python, numpy.save, numpy.savez or scipy.sparse.save_npz. Pickles are never loaded."
        )
    if matrix_market.BANNER in text[:4096].lower():
        matrix, skipped = matrix_market.read_market(text)
        return Content("MatrixMarket", [Variable.of_array(matrix)], text, skipped)
    if octave.VARIABLE.search(text):
        skipped = octave.lines_before_variables(text)
        return Content("Octave text", octave.octave_variables(text), text, skipped)
    if is_json(text):
        return Content("JSON", assigned_variables(json_arrays(text), fault="is not numeric."), text)
    if variables := source_variables(text):
        return Content("source code", variables, text)
    return Content("text", [Variable("", read=lambda: Text.of(text))], text)


def dense_values(value: Any) -> NDArray[Any]:
    """What `Variable.read` gave, as a dense array of real or complex numbers."""
    if isinstance(value, Text):
        return parse_rows(value.rows(), integers=False).grid()
    if not sparse.issparse(value):
        return value
    if (size := value.shape[0] * value.shape[1] * value.dtype.itemsize) > MAX_ARRAY_BYTES:
        raise SapitError(
            f"the sparse matrix would fill {size:,} bytes and the limit is {MAX_ARRAY_BYTES:,}."
        )
    return value.toarray()


def as_sheet(value: Any, *, integers: bool = True) -> Sheet:
    """What `Variable.read` gave, as a `Sheet`, like that of a text file. A vector is one row."""
    if isinstance(value, Text):
        return value.sheet(integers=integers)
    if sum(size > 1 for size in value.shape) > 2 or math.prod(value.shape) > MAX_SIDE:
        raise SapitError(f"expected a vector or a small table and found shape {value.shape}.")
    # Multiplying by 1 turns booleans into integers.
    rows = np.atleast_2d(np.squeeze(dense_values(value) * 1)).tolist()
    return Sheet([(line, " ".join(map(repr, row))) for line, row in enumerate(rows, 1)])


def integer_table(value: Any) -> Table:
    """What `Variable.read` gave, as rows of whole numbers. A vector is one row."""
    if isinstance(value, Text):
        return parse_rows(value.rows())
    if value.ndim > 2 or value.dtype.kind not in "buif":
        raise SapitError(f"expected a real matrix and found shape {value.shape} of {value.dtype}.")
    if (size := math.prod(value.shape)) > MAX_ENTRIES:
        raise SapitError(f"the table has {size:,} entries and the limit is {MAX_ENTRIES:,}.")
    return Table.of_array(np.atleast_2d(dense_values(value)))
