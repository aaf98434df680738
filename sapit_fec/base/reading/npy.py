"""NumPy's .npy and .npz files, and SciPy's sparse .npz. Pickled objects are refused unread."""

import io
import math
import warnings
import zipfile
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from functools import partial
from typing import IO, Any

import numpy as np
from numpy.lib import format as npy_format
from numpy.typing import NDArray

from sapit_fec.base.errors import SapitError
from sapit_fec.base.reading.disk import MAX_ARRAY_BYTES
from sapit_fec.base.reading.sparse_arrays import compressed_matrix, coordinate_matrix
from sapit_fec.base.reading.variables import MAX_VARIABLES, Variable

_PICKLED = (
    "the array holds pickled Python objects, which are never loaded. Save a plain array with "
    "numpy.save, or a sparse one with scipy.sparse.save_npz."
)


def read_npy(data: bytes) -> NDArray[Any]:
    with _as_sapit_errors():
        return _array(io.BytesIO(data))


def npz_variables(data: bytes) -> list[Variable]:
    """The arrays of an archive. A sparse matrix is one variable without a name."""
    with _as_sapit_errors():
        archive = zipfile.ZipFile(io.BytesIO(data))
        names = [name[:-4] for name in archive.namelist() if name.endswith(".npy")]
        if not names:
            raise SapitError(
                "this zip archive holds no NumPy array. If it is a spreadsheet, save it as CSV."
            )
        variables = [_variable(archive, name) for name in names[:MAX_VARIABLES]]
        if not {"format", "shape", "data"} <= set(names):
            return variables
        matrix = _sparse({name: partial(_member, archive, name) for name in names})
        return [Variable.of_array(matrix)]


@contextmanager
def _as_sapit_errors() -> Iterator[None]:
    """Damage surfaces from zipfile, zlib and NumPy's header parser as a dozen kinds of error."""
    try:
        with warnings.catch_warnings(action="ignore"):
            yield
    except SapitError:
        raise
    except Exception as error:
        raise SapitError(f"the NumPy file is damaged or cut short ({error}).") from None


def _header(stream: IO[bytes]) -> tuple[tuple[int, ...], bool, np.dtype[Any]]:
    if npy_format.read_magic(stream) == (1, 0):
        return npy_format.read_array_header_1_0(stream)
    return npy_format.read_array_header_2_0(stream)


def _array(stream: IO[bytes]) -> NDArray[Any]:
    shape, by_column, dtype = _header(stream)
    if dtype.hasobject:
        raise SapitError(_PICKLED)
    size = math.prod(shape) * dtype.itemsize
    if not 0 <= size <= MAX_ARRAY_BYTES:
        raise SapitError(
            f"the header announces an array of {size:,} bytes and the limit is "
            f"{MAX_ARRAY_BYTES:,}; save the matrix with scipy.sparse.save_npz."
        )
    data = stream.read(size + 1)
    if len(data) != size:
        cause = "is cut short" if len(data) < size else "is damaged"
        raise SapitError(f"the file {cause}: its data does not fit an array of shape {shape}.")
    return np.frombuffer(data, dtype).reshape(shape, order="F" if by_column else "C")


def _member(archive: zipfile.ZipFile, name: str) -> NDArray[Any]:
    with _as_sapit_errors(), archive.open(name + ".npy") as stream:
        return _array(stream)


def _variable(archive: zipfile.ZipFile, name: str) -> Variable:
    """Describe a member from its header alone. Its values, or its error, come when it is chosen."""
    with archive.open(name + ".npy") as stream:
        shape, _, dtype = _header(stream)
    if dtype.kind not in "buifc":
        return Variable(name, fault=_PICKLED if dtype.hasobject else "")
    read = partial(_member, archive, name)
    return Variable(name, shape or (1,), read, is_complex=dtype.kind == "c")


def _sparse(members: Mapping[str, Callable[[], NDArray[Any]]]) -> Any:
    def read(*names: str) -> list[NDArray[Any]]:
        return [members[name]() for name in names]

    format, shape, values = read("format", "shape", "data")
    layout, (rows, columns) = format.astype(str).item(), map(int, shape)
    if layout == "coo":
        row, column = read("coords")[0] if "coords" in members else read("row", "col")
        return coordinate_matrix(values, row, column, (rows, columns))
    if layout not in ("csr", "csc"):
        raise SapitError(f"the sparse layout {layout!r} is not read; save H.tocsr() instead.")
    indices, pointers = read("indices", "indptr")
    if layout == "csr":
        return compressed_matrix(values, indices, pointers, (rows, columns))
    return compressed_matrix(values, indices, pointers, (columns, rows)).T
