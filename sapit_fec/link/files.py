"""Users' own channels and constellations, read from files. Nothing is unpickled."""

import re
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from sapit_fec.base.arrays import as_complex
from sapit_fec.base.errors import SapitError
from sapit_fec.base.reading.disk import decode_text, naming, read_bytes
from sapit_fec.base.reading.variables import Variable
from sapit_fec.fec.loading.files.matlab import matlab_variables
from sapit_fec.fec.loading.files.npy import npz_variables, read_npy


def read_channel(path: Path) -> tuple[NDArray[Any], NDArray[Any], NDArray[Any]]:
    """G (M, N), F (N, K) and H (M, K) from a .npz or .mat file. A missing H is a blocked link."""
    with naming(path):
        variables = _variables(read_bytes(path.expanduser()))
        if variables is None:
            raise SapitError(
                "a channel file must be NumPy's .npz or MATLAB's .mat. Write it with "
                "numpy.savez('channel.npz', G=G, F=F, H=H) or save('-v7', 'channel.mat', 'G', "
                "'F', 'H')."
            )
        found = {variable.name: variable for variable in variables}
        if not {"G", "F"} <= found.keys():
            raise SapitError(
                "a channel needs the variables G and F, and H for a direct link; the file holds "
                f"{', '.join(list(found)[:20]) or 'nothing'}."
            )
        if "h" in found and "H" not in found:
            raise SapitError("the direct link must be named H, not h.")
        return check_channel(*(_values(found[name]) if name in found else None for name in "GFH"))


def check_channel(G: Any, F: Any, H: Any) -> tuple[NDArray[Any], NDArray[Any], NDArray[Any]]:
    """The three matrices as finite complex arrays whose shapes fit. H may be None."""
    G, F = as_complex(G, "G"), as_complex(F, "F")
    if G.ndim != 2 or F.ndim != 2 or G.shape[1] != len(F) or not G.size or not F.size:
        raise SapitError(
            f"G must be (Rx antennas, RIS elements) and F (RIS elements, Tx antennas); got shapes "
            f"{G.shape} and {F.shape}. Is one of them transposed?"
        )
    wanted = len(G), F.shape[1]
    H = np.zeros(wanted, np.complex64) if H is None else as_complex(H, "H")
    if H.shape != wanted:
        raise SapitError(f"H must be (Rx antennas, Tx antennas), {wanted}; got shape {H.shape}.")
    return G, F, H


def read_points(path: Path) -> NDArray[Any]:
    """Constellation points in label order: a vector, or rows of real and imaginary part."""
    with naming(path):
        data = read_bytes(path)
        if (variables := _variables(data)) is not None:
            arrays = [variable for variable in variables if max(variable.shape, default=0) > 1]
            if len(arrays) != 1:
                raise SapitError(f"expected one array of points and found {len(arrays)}.")
            values = _values(arrays[0])
        else:
            values = read_npy(data) if data.startswith(b"\x93NUMPY") else _table(decode_text(data))
        points = as_complex(np.squeeze(values), "the array of points")
        if points.ndim == 2 and points.shape[1] == 2 and not points.imag.any():
            return points[:, 0] + 1j * points[:, 1]
        if points.ndim != 1:
            raise SapitError(
                "expected one point a row, as a complex number or as its real and imaginary "
                f"part; found a table of shape {points.shape}."
            )
        return points


def _variables(data: bytes) -> list[Variable] | None:
    if data.startswith(b"PK"):
        return npz_variables(data)
    return matlab_variables(data, with_complex=True) if data.startswith(b"MATLAB") else None


def _values(variable: Variable) -> Any:
    if not variable.shape:
        raise SapitError(f"{variable.name} is not an array of numbers.")
    values = variable.read()
    return values.toarray() if sparse.issparse(values) else values


def _table(text: str) -> NDArray[Any]:
    """Rows of numbers such as 0.5 or 1-2i. Headings may stand above them, comments anywhere."""
    rows: list[list[complex]] = []
    heading: list[str] = []
    for number, line in enumerate(text.split("\n"), 1):
        cells = _cells(line)
        values = [value for value in map(_number, cells) if value is not None]
        if not rows and cells and _number(cells[0]) is None and 2 * len(values) < len(cells):
            heading = cells
        elif len(values) < len(cells):
            raise SapitError(
                f"line {number}: {line.strip()[:60]!r} is not a point. Write 1-2j, or the real "
                "and the imaginary part, and nothing else."
            )
        elif rows and values and len(values) != len(rows[0]):
            raise SapitError(f"line {number}: this row is not as long as the first one.")
        elif values:
            rows.append(values)
    is_swapped = len(heading) == 2 and re.match(r"im|q", heading[0])
    return np.array([row[::-1] for row in rows] if is_swapped else rows)


def _cells(line: str) -> list[str]:
    line = re.split(r"[#%]", line)[0].replace("\N{MINUS SIGN}", "-").lower()
    if re.search(r"[;\t]", line.strip(" ;\t")):
        line = re.sub(r"(?<=\d),(?=\d)", ".", line)  # Then a comma is the decimal mark.
    line = re.sub(r"([+-])\s+(?=\S+[ij]\b)", r"\1", line)
    line = re.sub(r"(?<=[\d.])\s+(?=[+-][\d.e+-]+[ij]\b)", "", line)
    return re.sub(r"""[,;|"']""", " ", line).split()


def _number(cell: str) -> complex | None:
    # Brackets around a real number are a spreadsheet's minus sign, which is not guessed at.
    if not re.fullmatch(r"[-+.\de]*[\d.][ij]?|\(.*j\)", cell):
        return None
    try:
        return complex(cell.replace("i", "j"))
    except ValueError:
        return None
