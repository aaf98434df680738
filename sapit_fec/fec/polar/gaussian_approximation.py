"""The reliability of a polar code's bit channels, by the Gaussian approximation.

See Trifonov, "Efficient design and decoding of polar codes", 2012. Every LLR L is taken to be
Gaussian with a mean m and the variance 2 m. Let phi(m) = 1 - E tanh(L/2), and let two LLRs have the
means a and b. The sum of their bits then has 1 - phi(m) = (1 - phi(a)) (1 - phi(b)), and if both
belong to one bit, it has m = a + b. phi is tabulated from its integral, since the usual closed
forms fail at the small means that long codes have.

`layout.py` defines u, x and N. SC is successive cancellation decoding.
"""

from functools import cache

import numpy as np
from numpy.typing import NDArray
from scipy.special import log_ndtr, logsumexp

Means = NDArray[np.float64]

MIN_MEAN, MAX_MEAN = 1e-9, 1e9


def bit_means(inputs: Means) -> Means:
    """The mean LLRs (N,) of u under genie-aided SC decoding, from the mean LLRs (N,) of x."""
    grid, log_psi = _table()
    means = inputs[None]
    while means.shape[1] > 1:
        a, b = np.split(means, 2, axis=1)
        # For a sum of bits, psi(m) = psi(a) + psi(b); see `_table`. To find m, the table is read
        # backwards. psi falls and np.interp needs rising values, hence the minus signs.
        log_sum = np.logaddexp(np.interp(a, grid, log_psi), np.interp(b, grid, log_psi))
        means = np.stack([np.interp(-log_sum, -log_psi, grid), a + b], axis=1)
        means = means.reshape(-1, a.shape[1])
    return means[:, 0]


def log_frame_error_rate(means: Means) -> float:
    """ln of the union bound on the FER of SC, the sum of Q(sqrt(m/2)) over these means."""
    return float(logsumexp(log_ndtr(-np.sqrt(means / 2))))


@cache
def _table() -> tuple[Means, Means]:
    """A grid of means m, and ln psi(m) for each, where psi(m) = -ln(1 - phi(m)).

    phi(m) = e^(-m/4) E sech(Z/2), where Z is Gaussian with the mean 0 and the variance 2 m.
    """
    grid = np.geomspace(MIN_MEAN, MAX_MEAN, 4000)
    deviation = np.sqrt(2 * grid)[:, None]
    # The trapezoid rule on 201 points. The step resolves the narrower of the two factors: the
    # density if its deviation is small, and otherwise sech.
    step = np.minimum(deviation, 4) / 5
    z = step * np.arange(-100, 101)
    density = np.exp(-((z / deviation) ** 2) / 2) / (deviation * np.sqrt(2 * np.pi))
    log_phi = np.log(step[:, 0] * (density / np.cosh(z / 2)).sum(axis=1)) - grid / 4
    # Below e^-18, psi equals phi to 8 digits, and ln phi is used directly since phi may underflow.
    psi = -np.log(-np.expm1(np.maximum(log_phi, -18)))
    return grid, np.where(log_phi < -18, log_phi, np.log(psi))
