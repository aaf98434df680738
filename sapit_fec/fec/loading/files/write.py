"""Saving an LDPC code in any format that is read."""

import io
import warnings
from collections.abc import Callable, Mapping
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import io as scipy_io
from scipy import sparse

from sapit_fec.base.errors import SapitError, SapitWarning, check_choice
from sapit_fec.base.reading.disk import MAX_FILE_BYTES, naming, write_bytes
from sapit_fec.fec.contract import Code
from sapit_fec.fec.ldpc.code import LdpcCode
from sapit_fec.fec.ldpc.matrix import Matrix, row_of_entries
from sapit_fec.fec.ldpc.qc import base_matrix
from sapit_fec.fec.loading.files.alist import alist_text
from sapit_fec.fec.loading.files.codefile import code_file_text
from sapit_fec.fec.loading.files.grids import bits_text, grid_text

_WRITERS: dict[str, Callable[[LdpcCode], str | bytes]] = {
    "alist": lambda code: alist_text(code.H),
    "qc": lambda code: _qc_text(code),
    "base": lambda code: f"# lifting={code.lifting}\n" + grid_text(_base(code)),
    "mat": lambda code: _matlab_bytes(code.H),
    "octave": lambda code: _octave_text(code.H),
    "npz": lambda code: _saved(sparse.save_npz, sparse.csr_matrix(code.H)),
    "npy": lambda code: _saved(np.save, _dense(code, 1)),
    "mtx": lambda code: _market_text(code.H),
    "csv": lambda code: bits_text(_dense(code, 2), ","),
    "txt": lambda code: bits_text(_dense(code, 2), " "),
}
FORMATS = ("toml", *_WRITERS)


def save_code(
    code: Code,
    path: str | PathLike[str],
    *,
    format: str | None = None,
    overwrite: bool = False,
    description: str | None = None,
    source: str | None = None,
    notes: Mapping[str, Any] | None = None,
) -> None:
    """Write an LDPC code to a file, in the format that its suffix names unless `format` is given.

    Only a .toml code file keeps everything, with `description`, `source` and a table of `notes`.
    Other formats keep H, and warn if the code is more than that.
    """
    target = Path(path).expanduser()
    if not isinstance(code, LdpcCode):
        raise SapitError(f"Only a code with a parity-check matrix can be saved; {code!r} has none.")
    what = "format" if format else f"The suffix of {target.name}, or else the format,"
    format = check_choice(what, format or target.suffix[1:].lower(), FORMATS)
    about = {"description": description, "source": source}
    with naming(target):
        if format == "toml":
            given = {key: text for key, text in about.items() if text}
            content: str | bytes = code_file_text(code, given, notes or {})
        else:
            content = _WRITERS[format](code)
        data = content.encode(errors="replace") if isinstance(content, str) else content
        _check_fits(len(data))
        write_bytes(target, data, overwrite=overwrite)
    kept = _sent_by_blocks(code) if format == "qc" else np.ones(code.H.shape[1], bool)
    if format != "toml" and (
        code.shortened.size or not np.array_equal(code.sent, kept.nonzero()[0])
    ):
        warnings.warn(
            f"{target.name} holds H alone, without the puncturing, shortening or bit order of "
            f"{code.name}. A .toml file keeps them.",
            SapitWarning,
            stacklevel=2,
        )


def _check_fits(size: int) -> None:
    if size > MAX_FILE_BYTES:
        raise SapitError(
            f"the file would have {size:,} bytes, and only {MAX_FILE_BYTES:,} can be read back. "
            "Choose a sparse format such as .npz."
        )


def _saved(save: Callable[..., None], array: Any) -> bytes:
    buffer = io.BytesIO()
    save(buffer, array)
    return buffer.getvalue()


def _dense(code: LdpcCode, entry_bytes: int) -> NDArray[np.uint8]:
    _check_fits(code.H.shape[0] * code.H.shape[1] * entry_bytes)
    return code.H.toarray()


def _base(code: LdpcCode) -> NDArray[np.int64]:
    base = base_matrix(code.H, code.lifting) if code.lifting > 1 else None
    if base is None:
        raise SapitError(
            f"{code.name} has no base matrix of single circulants; choose a format such as .alist."
        )
    return base


def _sent_by_blocks(code: LdpcCode) -> NDArray[np.bool_]:
    """Which columns a .qc file sends: all but the wholly punctured blocks."""
    punctured = np.bincount(
        code.punctured // code.lifting, minlength=code.H.shape[1] // code.lifting
    )
    return np.repeat(punctured < code.lifting, code.lifting)


def _qc_text(code: LdpcCode) -> str:
    base, pattern = _base(code), _sent_by_blocks(code)[None, :: code.lifting].astype(int)
    text = f"{base.shape[1]} {base.shape[0]} {code.lifting}\n\n{grid_text(base)}"
    return text if pattern.all() else f"{text}\n{grid_text(pattern)}"


def _matlab_bytes(matrix: Matrix) -> bytes:
    buffer = io.BytesIO()
    scipy_io.savemat(buffer, {"H": matrix.astype(float).tocsc()}, do_compression=True)
    return buffer.getvalue()


def _octave_text(matrix: Matrix) -> str:
    by_column = matrix.T.tocsr()
    return (
        f"# name: H\n# type: sparse matrix\n# nnz: {matrix.nnz}\n"
        f"# rows: {matrix.shape[0]}\n# columns: {matrix.shape[1]}\n"
        + _triplet_text(by_column.indices, row_of_entries(by_column))
    )


def _market_text(matrix: Matrix) -> str:
    banner = "%%MatrixMarket matrix coordinate integer general"
    return f"{banner}\n{matrix.shape[0]} {matrix.shape[1]} {matrix.nnz}\n" + _triplet_text(
        row_of_entries(matrix), matrix.indices
    )


def _triplet_text(rows: Any, columns: Any) -> str:
    """A line "row column 1" for each one, counted from 1."""
    pairs = zip(rows.tolist(), columns.tolist(), strict=True)
    return "".join(f"{row + 1} {column + 1} 1\n" for row, column in pairs)
