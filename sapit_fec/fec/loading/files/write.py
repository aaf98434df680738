"""Saving a code's parity-check or generator matrix in a format that `load_code` reads back."""

from __future__ import annotations

import io
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cached_property
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import io as scipy_io
from scipy import sparse

from sapit_fec.base.arguments import check_arguments
from sapit_fec.base.errors import SapitError, check_choice, check_flag, warn_user
from sapit_fec.base.reading.disk import MAX_FILE_BYTES, naming, write_bytes
from sapit_fec.fec.contract import Code
from sapit_fec.fec.ldpc.code import LdpcCode
from sapit_fec.fec.ldpc.generator import GeneratorCode, generator_matrix
from sapit_fec.fec.ldpc.matrix import Matrix, row_of_entries
from sapit_fec.fec.ldpc.qc import base_cells, find_lifting
from sapit_fec.fec.loading.files.alist import alist_text
from sapit_fec.fec.loading.files.codefile import code_file_text
from sapit_fec.fec.loading.files.dense import bits_text, grid_text
from sapit_fec.fec.loading.files.read import GENERATOR_MARK


@dataclass(frozen=True)
class _SavedMatrix:
    """The matrix to write, whether it is "H" or "G", and its columns that are not sent."""

    matrix: Matrix
    name: str
    punctured: NDArray[np.int32]

    @cached_property
    def lifting(self) -> int:
        return find_lifting(self.matrix)

    @property
    def sent_blocks(self) -> NDArray[np.bool_]:
        """What a .qc file sends: all but the wholly punctured blocks."""
        z = self.lifting
        return np.bincount(self.punctured // z, minlength=self.matrix.shape[1] // z) < z

    def generator_comment(self, comment: str) -> str:
        return f"{comment} {GENERATOR_MARK}\n" if self.name == "G" else ""

    def dense(self, entry_bytes: int) -> NDArray[np.uint8]:
        _check_fits(self.matrix.shape[0] * self.matrix.shape[1] * entry_bytes)
        return self.matrix.toarray()

    def base(self) -> NDArray[Any]:
        cells = base_cells(self.matrix, self.lifting) if self.lifting > 1 else None
        if cells is None:
            raise SapitError(
                f"{self.name} has no base matrix of circulants; choose a format such as .alist."
            )
        return cells


_WRITERS: dict[str, Callable[[_SavedMatrix], str | bytes]] = {
    "alist": lambda saved: alist_text(saved.matrix),
    "qc": lambda saved: _qc_text(saved),
    "base": lambda saved: (
        f"{saved.generator_comment('#')}# lifting={saved.lifting}\n" + grid_text(saved.base())
    ),
    "mat": lambda saved: _file_bytes(
        scipy_io.savemat, {saved.name: saved.matrix.astype(float).tocsc()}, do_compression=True
    ),
    "octave": lambda saved: _octave_text(saved),
    "npz": lambda saved: _file_bytes(sparse.save_npz, sparse.csr_matrix(saved.matrix)),
    "npy": lambda saved: _file_bytes(np.save, saved.dense(1)),
    "mtx": lambda saved: _market_text(saved),
    "csv": lambda saved: bits_text(saved.dense(2), ","),
    "txt": lambda saved: bits_text(saved.dense(2), " "),
}
FORMATS = ("toml", *_WRITERS)
# The formats that can record that their matrix is G and not H.
_FORMATS_THAT_MARK_G = ("toml", "base", "mat", "octave", "mtx")


def save_code(
    code: Code,
    path: str | PathLike[str],
    *,
    format: str | None = None,
    overwrite: bool = False,
    description: str | None = None,
    source: str | None = None,
    notes: Mapping[str, Any] | None = None,
    generator: bool = False,
) -> None:
    """Write a code's parity-check matrix H, or its generator matrix G, to a file.

    Only a .toml code file, the package's own format, keeps everything. Other formats keep one
    matrix, and warn if something is lost, such as the puncturing.

    Args:
        code: An LDPC code or, with `generator`, any linear code.
        path: The file. Its suffix names the format unless `format` does.
        format: toml, alist, qc, base, mat, octave, npz, npy, mtx, csv or txt.
        overwrite: Whether to replace a file that exists.
        description: A description to store in a .toml file.
        source: Where the code comes from, to store in a .toml file.
        notes: Further keys and values to store in a .toml file.
        generator: Write the G (k, n) for which `code.encode(m)` is m G.

    >>> import tempfile
    >>> from sapit_fec import load_code
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     save_code(load_code("conv:7,5 k=4"), f"{folder}/code.mat", generator=True)
    ...     load_code(f"{folder}/code.mat").encode([1, 0, 0, 0])[:6].tolist()
    [1, 1, 1, 0, 1, 1]
    """
    check_arguments(save_code, locals())
    target = Path(path).expanduser()
    if not check_flag("generator", generator) and not isinstance(code, LdpcCode):
        raise SapitError(
            f"{code!r} has no parity-check matrix to save. If it is linear, save its generator "
            "matrix: --generator, or generator=True in Python."
        )
    what = "format" if format else f"The suffix of {target.name}, or else the format,"
    format = check_choice(what, format or target.suffix[1:].lower(), FORMATS)
    if isinstance(code, LdpcCode) and not generator:
        saved = _SavedMatrix(code.H, "H", code.punctured)
    else:
        saved = _SavedMatrix(generator_matrix(code), "G", np.zeros(0, np.int32))
    with naming(target):  # Puts the path before any error message.
        if format == "toml":
            about = {"description": description, "source": source}
            given = {key: text for key, text in about.items() if text}
            content: str | bytes = code_file_text(_as_ldpc_code(code, saved), given, notes or {})
        else:
            content = _WRITERS[format](saved)
        data = content.encode(errors="replace") if isinstance(content, str) else content
        _check_fits(len(data))
        write_bytes(target, data, overwrite=overwrite)
    if loss := _loss_warning(code, saved, format):
        warn_user(f"{target.name} {loss}")


def _as_ldpc_code(code: Code, saved: _SavedMatrix) -> LdpcCode:
    """The code as a code file holds it."""
    if isinstance(code, LdpcCode) and (saved.name == "H" or isinstance(code, GeneratorCode)):
        return code
    return GeneratorCode(saved.matrix, code.H if isinstance(code, LdpcCode) else None)


def _loss_warning(code: Code, saved: _SavedMatrix, format: str) -> str:
    """What the file cannot record about the code, as text to follow the file's name, or ""."""
    if saved.name == "G":
        unmarked = "cannot say that it holds G. To load it, add the word generator after its path."
        return "" if format in _FORMATS_THAT_MARK_G else unmarked
    if format == "toml" or not isinstance(code, LdpcCode):
        return ""
    if isinstance(code, GeneratorCode):
        return (
            f"holds H alone, so it may map messages to other codewords than {code.name} does. "
            "A .toml file keeps both matrices, and --generator writes G."
        )
    kept = np.ones(code.H.shape[1], bool)
    kept = np.repeat(saved.sent_blocks, saved.lifting) if format == "qc" else kept
    if code.shortened.size or not np.array_equal(code.sent, kept.nonzero()[0]):
        return (
            f"holds H alone, without the puncturing, shortening or bit order of {code.name}. "
            "A .toml file keeps them."
        )
    return ""


def _check_fits(size: int) -> None:
    if size > MAX_FILE_BYTES:
        raise SapitError(
            f"the file would have {size:,} bytes, and only {MAX_FILE_BYTES:,} can be read back. "
            "Choose a sparse format such as .npz."
        )


def _file_bytes(save: Callable[..., None], value: Any, **options: Any) -> bytes:
    buffer = io.BytesIO()
    save(buffer, value, **options)
    return buffer.getvalue()


def _qc_text(saved: _SavedMatrix) -> str:
    base, pattern = saved.base(), saved.sent_blocks[None].astype(int)
    text = f"{base.shape[1]} {base.shape[0]} {saved.lifting}\n\n{grid_text(base)}"
    return text if pattern.all() else f"{text}\n{grid_text(pattern)}"


def _octave_text(saved: _SavedMatrix) -> str:
    by_column = saved.matrix.T.tocsr()
    return (
        f"# name: {saved.name}\n# type: sparse matrix\n# nnz: {by_column.nnz}\n"
        f"# rows: {by_column.shape[1]}\n# columns: {by_column.shape[0]}\n"
        + _triplet_text(by_column.indices, row_of_entries(by_column))
    )


def _market_text(saved: _SavedMatrix) -> str:
    matrix = saved.matrix
    return (
        f"%%MatrixMarket matrix coordinate integer general\n{saved.generator_comment('%')}"
        f"{matrix.shape[0]} {matrix.shape[1]} {matrix.nnz}\n"
        + _triplet_text(row_of_entries(matrix), matrix.indices)
    )


def _triplet_text(rows: Any, columns: Any) -> str:
    """A line "row column 1" for each nonzero entry, counted from 1."""
    pairs = zip(rows.tolist(), columns.tolist(), strict=True)
    return "".join(f"{row + 1} {column + 1} 1\n" for row, column in pairs)
