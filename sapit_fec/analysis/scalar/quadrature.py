"""Integrals over the output of y = x + w, for equally likely points x and complex Gaussian w.

The complex plane is covered by a square grid and summed by the trapezoid rule, in square tiles of
nodes. A Gaussian factors into its two axes, so the sum over the constellation points at all nodes
of a tile is one small matrix product. Only points near a tile enter it, and a tile near only one
point is skipped, since x is certain there. The cost therefore stays bounded at any SNR.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

Floats: TypeAlias = NDArray[np.float64]
Points: TypeAlias = NDArray[np.complex128]

# Lengths are in standard deviations of the noise on one axis.
_STEP = 0.4
_TAIL_SIGMAS = 7.5
_TILE_NODES = 48
# At this angle no decision boundary of a usual constellation runs along the grid, so the errors
# of the rule at the boundary cancel instead of adding up. Its tangent is 0.618, the inverse of the
# golden ratio, which is far from every simple fraction.
_ROTATION = np.exp(0.5536j)
_TINY = 1e-290


@dataclass(frozen=True)
class _Tile:
    """A square of the grid, and the constellation points near it.

    Attributes:
        labels: The indices of those points, (points,).
        real, imag: Each point's Gaussian weights at the nodes of one axis, (nodes, points).
    """

    labels: NDArray[np.intp]
    real: Floats
    imag: Floats

    def total(self, weights: Floats | float = 1.0) -> Floats:
        """The sum over points x of weight(x) P(node | x), (nodes, nodes)."""
        return (self.real * weights) @ self.imag.T


def mmse_and_equivocation(points: Points, snr: float) -> tuple[float, float]:
    """Return E var(x | y), and H(x | y) in bits."""
    mmse = nats = 0.0
    for tile in _tiles(points, snr):
        near = points[tile.labels] - points[tile.labels].mean()
        density = tile.total() + _TINY
        # P(y) |E[x | y]|^2 at each node. The MMSE is E|x|^2 minus the sum of these.
        explained = (tile.total(near.real) ** 2 + tile.total(near.imag) ** 2) / density
        real, imag = tile.real.sum(axis=0), tile.imag.sum(axis=0)
        mmse += (real * imag) @ abs(near) ** 2 - explained.sum()
        # H(x | y) = H(x, y) - H(y). P(y | x) is a product of two axes' weights, so the sum of its p
        # ln p splits into one term for each axis.
        joint = _plogp(tile.real).sum(axis=0) @ imag + real @ _plogp(tile.imag).sum(axis=0)
        nats += _plogp(density).sum() - joint
    return mmse / len(points), nats / len(points) / np.log(2)


def bit_error_rate(points: Points, snr: float) -> float:
    """The error rate of bitwise MAP decisions, where point i has the binary label i."""
    bits = len(points).bit_length() - 1
    errors = 0.0
    for tile in _tiles(points, snr):
        signs = 1.0 - 2 * (tile.labels >> np.arange(bits)[:, None] & 1)
        # Only the bits in which the nearby points differ can be decided wrongly.
        mixed = signs[abs(signs.sum(axis=1)) < len(tile.labels)]
        # The smaller of two probabilities is half their sum minus half their absolute difference.
        errors += (len(mixed) * tile.total().sum() - abs(tile.total(mixed[:, None])).sum()) / 2
    return errors / (bits * len(points))


def _tiles(points: Points, snr: float) -> Iterator[_Tile]:
    scaled = points * _ROTATION * np.sqrt(2 * snr)
    for labels, real in _strips(scaled.real):
        for rows, imag in _strips(scaled.imag[labels]):
            yield _Tile(labels[rows], real[:, rows], imag)


def _strips(positions: Floats) -> Iterator[tuple[NDArray[np.intp], Floats]]:
    """Cut an axis into strips. Yield the points near each, and their weights (nodes, points)."""
    width = _TILE_NODES * _STEP
    shifted = positions - positions.min() + _TAIL_SIGMAS
    first, last = (shifted - _TAIL_SIGMAS) // width, (shifted + _TAIL_SIGMAS) // width
    for strip in np.union1d(first, last):
        near = np.flatnonzero((first <= strip) & (strip <= last))
        if len(near) > 1:
            offsets = strip * width + _STEP * np.arange(_TILE_NODES)[:, None] - shifted[near]
            yield near, np.exp(-(offsets**2) / 2) * (_STEP / np.sqrt(2 * np.pi))


def _plogp(values: Floats) -> Floats:
    return values * np.log(values + _TINY)
