"""Labellings of PSK and QAM other than Gray's, for iterative demapping.

Each function takes the Gray-labelled points and their name, and returns the same points in the
order of their new labels.
"""

from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

from sapit_fec.base.errors import SapitError

Points = NDArray[np.complex128]

# Entry i is the Gray label of the point with the new label i. The lists come from simulated
# annealing over exchanges of two labels, for the largest harmonic mean of the squared distances
# between points whose labels differ in one bit. That mean sets the error floor once all other bits
# are known.
_FOR_FEEDBACK = {
    "qpsk": "1 2 3 0",
    "8psk": "7 3 2 0 1 5 4 6",
    "16psk": "4 11 10 1 8 7 6 13 9 2 3 12 5 14 15 0",
    "8qam": "7 2 1 4 0 5 6 3",
    "16qam": "12 11 2 13 9 6 15 8 3 4 14 1 5 10 0 7",
    "32qam": "14 19 24 10 17 13 4 23 25 15 5 28 6 18 27 0 16 11 2 22 12 21 31 9 7 20 29 1 "
    "26 8 3 30",
    "64qam": "53 8 44 54 0 59 22 14 6 56 16 5 58 9 7 48 37 50 17 47 52 10 46 51 23 13 42 19 12 49 "
    "18 15 35 61 27 36 63 1 32 55 31 2 41 28 3 62 30 38 26 39 57 25 34 60 24 45 33 21 11 43 29 4 "
    "40 20",
}


def _natural(points: Points, name: str) -> Points:
    """Labels count anticlockwise round PSK, and down each column of QAM from the left."""
    if name.endswith("psk"):
        return points[np.argsort(np.angle(points) % (2 * np.pi))]
    return points[np.lexsort((-points.imag, points.real))]


def _set_partitioning(points: Points, name: str) -> Points:
    """Set partitioning (Ungerboeck, "Channel coding with multilevel/phase signals", 1982).

    Each bit, from the last one on, splits a subset of the points into two with a minimum distance
    that is at least as large.
    """
    if name.endswith("psk"):
        return _natural(points, name)
    column, row = (np.unique(axis, return_inverse=True)[1] for axis in (points.real, -points.imag))
    if (column.max() + 1) * (row.max() + 1) != len(points):
        raise SapitError(
            f"{name} is a cross constellation, which set partitioning cannot halve down to single "
            f"points, so there is no {name}-sp. Use {name}-natural or {name}-anti-gray."
        )
    # Label bit 2 i is bit i of `checkered`, which splits a square grid like a chessboard. Label bit
    # 2 i + 1 is bit i of the row, which leaves a square grid of twice the spacing. The + 1 changes
    # only which half gets the 0.
    checkered, labels = (column + 1) ^ (row + 1), np.zeros_like(row)
    for bit in range(len(points).bit_length() - 1):
        labels |= ((row if bit % 2 else checkered) >> (bit // 2) & 1) << bit
    return points[np.argsort(labels)]


def _anti_gray(points: Points, _name: str) -> Points:
    """Labels in which neighbouring points differ in nearly all bits.

    Points whose Gray labels differ only in the last bit now differ in all bits. Points whose Gray
    labels differ in one other bit now differ in all bits but one.
    """
    gray = np.arange(len(points))
    # Clear the last bit, and invert all bits if the Gray label has odd weight. `gray[-1]` is all
    # ones.
    labels = (gray & ~1) ^ ((np.bitwise_count(gray) & 1) * gray[-1])
    return points[np.argsort(labels)]


def _for_feedback(points: Points, name: str) -> Points:
    if name not in _FOR_FEEDBACK:
        raise SapitError(
            f"There is a feedback labelling of {', '.join(_FOR_FEEDBACK)}, but not of {name}. "
            f"Use {name}-anti-gray, or give a file of points."
        )
    return points[np.array(_FOR_FEEDBACK[name].split(), int)]


LABELINGS: dict[str, Callable[[Points, str], Points]] = {
    "natural": _natural,
    "sp": _set_partitioning,
    "anti-gray": _anti_gray,
    "feedback": _for_feedback,
}
