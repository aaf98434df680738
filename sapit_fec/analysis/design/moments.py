"""Belief-propagation messages, described by the moments m_k = E tanh(L/2)^(2k) of their density.

A check node multiplies tanh(L/2) of independent inputs, so it multiplies their moments. The mutual
information of a message is I = sum_k m_k / (2k (2k - 1) ln 2); see E. Sharon, A. Ashikhmin and S.
Litsyn, "EXIT Functions for Binary Input Memoryless Symmetric Channels", IEEE Trans. Commun., 2006.
The check node thus needs no Gaussian approximation, which is optimistic for the LLRs of fading, QAM
and irregular codes.

The code stores the complements 1 - m_k, which keep their precision as decoding converges. In array
shapes, `orders` counts the values of k, and `points` the channels that are evaluated at once.
"""

from functools import cache

import numpy as np
from scipy.special import digamma, expit

from sapit_fec.analysis.exit.demapper_table import MAGNITUDES
from sapit_fec.analysis.scalar.information import SIGMA_LIMIT, normal_quadrature
from sapit_fec.analysis.scalar.quadrature import Floats

# Consecutive terms of the series are grouped. A group has the total weight of its terms, and one
# order k at its geometric middle.
_GROUP_STARTS = np.concatenate([np.arange(1, 8), 2.0 ** np.arange(3, 25)])
_ORDERS = np.sqrt(_GROUP_STARTS[:-1] * (_GROUP_STARTS[1:] - 1))
# The sum of 1 / (2k (2k - 1) ln 2) over all k from each group's start on, in closed form.
_TAILS = (digamma(_GROUP_STARTS) - digamma(_GROUP_STARTS - 0.5)) / (2 * np.log(2))

SERIES_WEIGHTS = -np.diff(_TAILS)
"""The weights w_k, (orders,), for which the equivocation is 1 - I = sum_k w_k (1 - m_k)."""

_SIGMAS = np.linspace(0, SIGMA_LIMIT, 161)


def variable_node_complements(channel: Floats, sigmas: Floats) -> Floats:
    """1 - m_k of a channel LLR plus a consistent Gaussian LLR, (points, degrees, orders).

    `channel` (points, magnitudes) is the histogram of the channel LLR's magnitude, and `sigmas`
    (points, degrees) is the standard deviation of the Gaussian LLR.
    """
    logs = np.log(np.tensordot(channel, _complement_table(), 1) + 1e-300)
    # The limit lies just below the last point, so that cell + 1 is still on the grid.
    position = np.minimum(sigmas / _SIGMAS[1], len(_SIGMAS) - 1.001)
    cell, point = position.astype(int), np.arange(len(channel))[:, None]
    fraction = (position - cell)[..., None]
    return np.exp((1 - fraction) * logs[point, cell] + fraction * logs[point, cell + 1])


def check_node_equivocation(complements: Floats, mean_degree: float) -> tuple[Floats, Floats]:
    """1 - I of the check nodes' messages, (points,), and its gradient by `complements`.

    `complements` (points, orders) holds 1 - m_k of the checks' inputs. The checks have the two
    whole degrees on either side of `mean_degree`.
    """
    degree = int(mean_degree)
    # The fraction of the edges that end at checks of degree + 1.
    fraction = (mean_degree - degree) * (degree + 1) / mean_degree
    moments = 1 - complements
    outputs = moments ** (degree - 1) * (1 - fraction + fraction * moments)
    slopes = moments ** (degree - 2) * ((1 - fraction) * (degree - 1) + fraction * degree * moments)
    return (1 - outputs) @ SERIES_WEIGHTS, slopes * SERIES_WEIGHTS


@cache
def _complement_table() -> Floats:
    """1 - m_k for each channel magnitude, sigma and order."""
    z, weights = normal_quadrature(73)
    gaussian_llr = _SIGMAS[:, None] * (_SIGMAS[:, None] / 2 + z)
    tables = np.zeros((len(MAGNITUDES), len(_SIGMAS), len(_ORDERS)))
    for table, magnitude in zip(tables, MAGNITUDES, strict=True):
        for llr in (magnitude, -magnitude):
            log_tanh = np.log(np.tanh(abs(llr + gaussian_llr) / 2) + 1e-300)
            table -= expit(llr) * (weights @ np.expm1(2 * _ORDERS * log_tanh[..., None]))
    return tables
