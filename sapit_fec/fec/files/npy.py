"""NumPy's .npy and .npz files, and SciPy's sparse .npz. Pickled objects are refused unread."""

import io
import math
import warnings
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from typing import IO, Any

import numpy as np
from numpy.lib import format as npy_format
from numpy.typing import NDArray

from sapit_fec.errors import SapitError
from sapit_fec.fec.files.compressed import compressed_matrix, coordinate_matrix
from sapit_fec.fec.files.disk import MAX_ARRAY_BYTES
from sapit_fec.fec.files.variables import Variable, choose


def read_npy(data: bytes) -> NDArray[Any]:
    with _own_errors():
        return _array(io.BytesIO(data))


def read_npz(data: bytes, variable: str | None) -> Any:
    with _own_errors(), zipfile.ZipFile(io.BytesIO(data)) as archive:
        names = [name[:-4] for name in archive.namelist() if name.endswith(".npy")]
        if not names:
            raise SapitError(
                "this zip archive holds no NumPy array. If it is a spreadsheet, save it as CSV."
            )
        if {"format", "shape", "data"} <= set(names) and variable is None:
            return _sparse(archive, names)
        return choose([_variable(archive, name) for name in names], variable)


@contextmanager
def _own_errors() -> Iterator[None]:
    """Damage surfaces from zipfile, zlib and NumPy's header parser as a dozen kinds of error."""
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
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
        raise SapitError(
            "the array holds pickled Python objects, which are never loaded. Save a plain array "
            "with numpy.save, or a sparse one with scipy.sparse.save_npz."
        )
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
    with archive.open(name + ".npy") as stream:
        return _array(stream)


def _variable(archive: zipfile.ZipFile, name: str) -> Variable:
    with archive.open(name + ".npy") as stream:
        shape, _, dtype = _header(stream)
    # An object array stays a candidate, so that choosing it explains why it is refused.
    return Variable(
        name, (2, 2) if dtype.hasobject and name == "H" else shape, partial(_member, archive, name)
    )


def _sparse(archive: zipfile.ZipFile, names: list[str]) -> Any:
    member = partial(_member, archive)
    layout, (rows, columns) = member("format").astype(str).item(), map(int, member("shape"))
    if layout == "coo":
        row, column = member("coords") if "coords" in names else (member("row"), member("col"))
        return coordinate_matrix(member("data"), row, column, (rows, columns))
    if layout not in ("csr", "csc"):
        raise SapitError(f"the sparse layout {layout!r} is not read; save H.tocsr() instead.")
    arrays = member("data"), member("indices"), member("indptr")
    if layout == "csr":
        return compressed_matrix(*arrays, (rows, columns))
    return compressed_matrix(*arrays, (columns, rows)).T
