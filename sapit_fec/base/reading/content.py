"""What a file of numbers holds. Its format is told from its content, never from its name."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from sapit_fec.base.errors import SapitError
from sapit_fec.base.reading import hdf5, market, octave
from sapit_fec.base.reading.compressed import MAX_ENTRIES
from sapit_fec.base.reading.disk import MAX_ARRAY_BYTES, decode_text
from sapit_fec.base.reading.matlab import matlab_variables
from sapit_fec.base.reading.npy import npz_variables, read_npy
from sapit_fec.base.reading.source import source_variables
from sapit_fec.base.reading.table import Table, Text, spaced_bits, text_rows
from sapit_fec.base.reading.variables import Variable, listing, with_fields


@dataclass(frozen=True)
class Content:
    """The format in words, the variables, and the text unless the file is binary.

    A format without names gives one variable whose name is empty.
    """

    format: str
    variables: list[Variable]
    text: str = ""

    @property
    def has_names(self) -> bool:
        return any(variable.name for variable in self.variables) or not self.variables

    def only_array(self, what: str) -> Any:
        """Read the one variable that has more than one entry."""
        if not self.has_names:
            return self.variables[0].read()
        for variables in (self.variables, with_fields(self.variables)):
            if arrays := [one for one in variables if max(one.shape, default=0) > 1]:
                break
        if len(arrays) != 1:
            fault = next((one.fault for one in variables if one.fault and not arrays), "")
            raise SapitError(
                fault or f"expected one array of {what}; the file holds {listing(variables)}."
            )
        return arrays[0].read()


def read_content(data: bytes, *, bit_strings: bool = False) -> Content:
    """Tell the format of a file's bytes. With `bit_strings`, a line such as 0110 is four bits."""
    if data.startswith(b"MATLAB 7.3 M") or hdf5.SIGNATURE in (data[:8], data[512:520]):
        format = "MATLAB 7.3" if data.startswith(b"MATLAB") else "HDF5"
        return Content(format, hdf5.hdf5_variables(data))
    if data[124:128] in (b"\0\1IM", b"\1\0MI") or data.startswith(b"MATLAB 5.0 M"):
        return Content("MATLAB", matlab_variables(data))
    if data.startswith((b"PK\x03\x04", b"PK\x05\x06")):
        return Content("NumPy archive", npz_variables(data))
    if data.startswith(b"\x93NUMPY"):
        return Content("NumPy array", [Variable.of_array(read_npy(data))])
    text = decode_text(data)
    if "\0" in text[:4096] or data.startswith(b"\x80"):
        raise SapitError(
            "this binary format is not read. From MATLAB or Octave, use save with '-v7'; from "
            "Python, numpy.save, numpy.savez or scipy.sparse.save_npz. Pickles are never loaded."
        )
    if market.BANNER in text[:4096].lower():
        return Content("MatrixMarket", [Variable.of_array(market.read_market(text))], text)
    if octave.VARIABLE.search(text):
        return Content("Octave text", octave.octave_variables(text), text)
    if variables := source_variables(text):
        return Content("source code", variables, text)
    rows = Text(lambda: text_rows(spaced_bits(text) if bit_strings else text))
    return Content("text", [Variable("", read=lambda: rows)], text)


def dense_values(value: Any) -> NDArray[Any]:
    """What `Variable.read` gave, as a dense array of real or complex numbers."""
    if isinstance(value, Text):
        return value.table(whole=False).grid()
    if not sparse.issparse(value):
        return value
    if (size := value.shape[0] * value.shape[1] * value.dtype.itemsize) > MAX_ARRAY_BYTES:
        raise SapitError(
            f"the sparse matrix would fill {size:,} bytes and the limit is {MAX_ARRAY_BYTES:,}."
        )
    return value.toarray()


def whole_table(value: Any) -> Table:
    """What `Variable.read` gave, as rows of whole numbers. A vector is one row."""
    if isinstance(value, Text):
        return value.table()
    if value.ndim > 2 or value.dtype.kind not in "buif":
        raise SapitError(f"expected a real matrix and found shape {value.shape} of {value.dtype}.")
    if (size := math.prod(value.shape)) > MAX_ENTRIES:
        raise SapitError(f"the table has {size:,} entries and the limit is {MAX_ENTRIES:,}.")
    return Table.of_array(np.atleast_2d(dense_values(value)))
