"""MMSE, mutual information and BER of uncoded symbols against SNR, tabulated once.

Two channels occur. The Tx stream sees AWGN. The RIS stream sees T branches of Rayleigh fading,
y_t = p_t x + w_t, which combine to AWGN at the SNR of one branch times a Gamma(T) gain. Here x is
the symbol, y_t the observation, p_t a known complex Gaussian gain and w_t the noise, in each of the
T time slots for which the RIS keeps x.

docs/glossary.md defines Tx, RIS, stream and "the paper".
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache, lru_cache

import numpy as np
from numpy.typing import ArrayLike
from scipy.interpolate import CubicSpline
from scipy.special import gammainccinv, gammaincinv

from sapit_fec.analysis.scalar.quadrature import (
    Floats,
    Points,
    bit_error_rate,
    mmse_and_equivocation,
)

SnrFunction = Callable[[ArrayLike], Floats]

BPSK = np.array([1.0, -1.0], dtype=complex)

_LOWEST_SNR = 1e-4
_HIGHEST_SNR = 1e14
_KNOT_STEP = np.log(10) / 8
_FINE_STEP = 0.005
# An AWGN table ends at the SNR where snr d^2 / 4 has this value, for the constellation's minimum
# distance d. A Rayleigh table ends at _HIGHEST_SNR.
_LAST_EXPONENT = 12.0
_FLOOR = 1e-300


@dataclass(frozen=True)
class SymbolCurves:
    """The curves of one constellation on one channel.

    Each takes an array of SNRs, of any shape. They are linear (not in dB) and per branch.

    Attributes:
        bits: Bits per symbol.
        mmse: E var(x | y).
        weighted_mmse: E g var(x | y), for the fading gain g scaled to mean 1. The paper's state
            evolution calls T times this value psi.
        equivocation: H(x | y) in bits, integrated directly and not by way of the MMSE.
        ber: The error rate of bitwise MAP decisions.
    """

    bits: int
    mmse: SnrFunction
    weighted_mmse: SnrFunction
    equivocation: SnrFunction
    ber: SnrFunction

    def information(self, snr: ArrayLike) -> Floats:
        """I(x; y) in bits per symbol."""
        return np.maximum(self.bits - self.equivocation(snr), 0.0)

    def snr_for(self, information: ArrayLike) -> Floats:
        """The SNR at which a symbol carries this many bits: the inverse of `information`."""
        # Invert a table of the SNR 0 and of SNRs from e^-12 (-52 dB) up.
        snr = np.append(0.0, np.exp(np.arange(-12, np.log(_HIGHEST_SNR), _FINE_STEP)))
        reached, first = np.unique(self.information(snr), return_index=True)
        return np.interp(np.asarray(information, dtype=float), reached, snr[first])


def symbol_curves(points: ArrayLike, branches: int | None = None) -> SymbolCurves:
    """The curves of `points`, in label order, over AWGN or over Rayleigh `branches`."""
    key = np.asarray(points, dtype=complex).tobytes()
    return _awgn_curves(key) if branches is None else _rayleigh_curves(key, branches)


@lru_cache(maxsize=32)
def _awgn_curves(key: bytes) -> SymbolCurves:
    points: Points = np.frombuffer(key, dtype=complex)
    bits = len(points).bit_length() - 1
    gaps = abs(points[:, None] - points)
    # The curves fall as exp(-decay snr) with decay = d^2 / 4. Its lower limit makes the table end
    # by _HIGHEST_SNR even if two points nearly coincide.
    decay = max(gaps[gaps > 0].min() ** 2 / 4, _LAST_EXPONENT / _HIGHEST_SNR)
    snr = _knots(_LAST_EXPONENT / decay)
    variances, equivocations = np.transpose([mmse_and_equivocation(points, s) for s in snr])
    mmse = _tabulate(snr, variances, float(np.var(points)), decay)
    return SymbolCurves(
        bits,
        mmse,
        mmse,
        _tabulate(snr, equivocations, bits, decay),
        _lazily(lambda: _tabulate(snr, [bit_error_rate(points, s) for s in snr], 0.5, decay)),
    )


@lru_cache(maxsize=32)
def _rayleigh_curves(key: bytes, branches: int) -> SymbolCurves:
    awgn = _awgn_curves(key)
    gains, weights = gamma_quadrature(branches)
    snr = _knots(_HIGHEST_SNR)

    def average(curve: SnrFunction, weights: Floats) -> SnrFunction:
        return _lazily(
            lambda: _tabulate(snr, curve(snr[:, None] * gains) @ weights, float(curve(0.0)), 0.0)
        )

    return SymbolCurves(
        awgn.bits,
        average(awgn.mmse, weights),
        average(awgn.mmse, weights * gains / branches),
        average(awgn.equivocation, weights),
        average(awgn.ber, weights),
    )


def gamma_quadrature(shape: int) -> tuple[Floats, Floats]:
    """Nodes and weights for a mean over Gamma(shape), by the trapezoid rule in log(gain)."""
    low, high = np.log([gammaincinv(shape, 1e-30), gammainccinv(shape, 1e-14)])
    # log(gain) has a standard deviation of about 1 / sqrt(shape), which the step must resolve.
    log_gains = np.arange(low, high, min(0.1, 0.4 / np.sqrt(shape)))
    exponents = shape * log_gains - np.exp(log_gains)
    weights = np.exp(exponents - exponents.max())
    return np.exp(log_gains), weights / weights.sum()


def _knots(highest: float) -> Floats:
    return np.geomspace(_LOWEST_SNR, highest, int(np.log(highest / _LOWEST_SNR) / _KNOT_STEP) + 2)


def _tabulate(knots: Floats, values: ArrayLike, at_zero: float, decay: float) -> SnrFunction:
    """Interpolate a decreasing curve. Past the last knot it decays as exp(-decay snr)/sqrt(snr)."""
    spline = CubicSpline(np.log(knots), np.log(np.maximum(values, _FLOOR)))
    grid = np.geomspace(knots[0], knots[-1], int(np.log(knots[-1] / knots[0]) / _FINE_STEP))
    logs = np.minimum.accumulate(np.append(np.log(at_zero), spline(np.log(grid))))
    grid = np.append(0.0, grid)

    def curve(snr: ArrayLike) -> Floats:
        snr = np.asarray(snr, dtype=float)
        far = np.maximum(snr, grid[-1])
        tail = decay * (far - grid[-1]) + np.log(far / grid[-1]) / 2
        return np.exp(np.interp(snr, grid, logs) - tail)

    return curve


def _lazily(build: Callable[[], SnrFunction]) -> SnrFunction:
    built = cache(build)
    return lambda snr: built()(snr)
