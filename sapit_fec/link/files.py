"""Users' own channels and constellations, read from files. Nothing is unpickled."""

import re
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sapit_fec.base.arrays import as_complex
from sapit_fec.base.errors import SapitError
from sapit_fec.base.reading.content import dense_values, read_content
from sapit_fec.base.reading.disk import naming, read_bytes
from sapit_fec.base.reading.table import Text
from sapit_fec.base.reading.variables import find_variable, listing


def read_channel(path: Path) -> tuple[NDArray[Any], NDArray[Any], NDArray[Any]]:
    """G (M, N), F (N, K) and H (M, K) from a .npz or .mat file. A missing H is a blocked link."""
    with naming(path):
        variables = read_content(read_bytes(path.expanduser())).variables
        names = {variable.name for variable in variables}
        if not {"G", "F"} <= names:
            raise SapitError(
                "a channel needs the variables G and F, and H for a direct link; the file holds "
                f"{listing(variables)}."
            )
        if "h" in names and "H" not in names:
            raise SapitError("the direct link must be named H, not h.")
        found = (find_variable(variables, name) if name in names else None for name in "GFH")
        return check_channel(*(one and dense_values(one.read()) for one in found))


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
        value = read_content(read_bytes(path)).only_array("points")
        values = _listed_points(value) if isinstance(value, Text) else dense_values(value)
        points = as_complex(np.squeeze(values), "the array of points")
        if points.ndim == 2 and points.shape[1] == 2 and not points.imag.any():
            return points[:, 0] + 1j * points[:, 1]
        if points.ndim == 2 and len(points) == 2 and not points.imag.any():
            return points[0] + 1j * points[1]
        if points.ndim != 1:
            raise SapitError(
                "expected one point a row, as a complex number or as its real and imaginary "
                f"part; found a table of shape {points.shape}."
            )
        return points


def _listed_points(text: Text) -> NDArray[Any]:
    """The rows of a table, with the real part first even if the headings put it second."""
    table = text.table(whole=False)
    if (wrong := ~np.isfinite(table.values)).any():
        raise table.error_at(int(wrong.argmax()), "a point must be finite.")
    is_swapped = len(table.heading) == 2 and re.match(r"im|q", table.heading[0])
    return table.grid()[:, ::-1] if is_swapped else table.grid()
