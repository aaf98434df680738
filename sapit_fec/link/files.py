"""A user's own constellation, read from a file."""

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
