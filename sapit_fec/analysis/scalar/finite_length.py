"""Frame error rates of the best codes of a given length, on channels with binary input.

The bounds are those of Polyanskiy, Poor and Verdu, "Channel Coding Rate in the Finite Blocklength
Regime" (2010). On the BSC and the BEC they are finite sums. Each function takes n, k and
the channel's Es/N0 or probability.
"""

import math
from collections.abc import Callable
from itertools import pairwise

import numpy as np
from scipy.optimize import brentq, minimize_scalar
from scipy.special import erfcx, expit, gammaln, logsumexp, ndtr, xlog1py, xlogy

from sapit_fec.analysis.scalar.quadrature import Floats

_LN2 = math.log(2)
_WORDS = 4000
_ROUNDING = 1e-11
_REACH = 12.0


def _normal(n: int, k: int, mean: float, variance: float, log_term: bool = True) -> float:
    """From the mean and the variance of the information density, in bits."""
    surplus = n * mean - k + log_term * math.log2(n) / 2
    return float(ndtr(surplus / -math.sqrt(max(n * variance, 1e-300))))


def _llrs(snr: float, nodes: int) -> tuple[Floats, Floats]:
    """Nodes for the LLR of a bit 0, and their log weights. They cover a bit 1's LLRs too."""
    mean, deviation = 4 * snr, math.sqrt(8 * snr)
    llr = np.linspace(-1, 1, nodes) * (mean + _REACH * deviation)
    exponents = -(((llr - mean) / deviation) ** 2) / 2
    return llr, exponents - logsumexp(exponents)


def _tilted(log_weights: Floats) -> tuple[Floats, float]:
    """The weights scaled to sum to 1, and the logarithm of their sum before."""
    weights = np.exp(log_weights - log_weights.max())
    return weights / weights.sum(), float(log_weights.max() + math.log(weights.sum()))


def _moments(values: Floats, weights: Floats) -> tuple[float, float]:
    mean = float(weights @ values)
    return mean, float(weights @ (values - mean) ** 2)


def _awgn_normal(n: int, k: int, snr: float) -> float:
    llr, log_weights = _llrs(snr, 2000)
    return _normal(n, k, *_moments(1 - np.logaddexp(0, -llr) / _LN2, np.exp(log_weights)))


def _awgn_converse(n: int, k: int, snr: float) -> float:
    """The best test of a codeword against the output of random bits, by exact convolution.

    The test compares the sum of the losses ln(1 + e^-LLR) with a threshold. Tilting their
    distribution toward that threshold keeps both of its tiny error rates above the FFT's rounding.
    """
    llr, log_weights = _llrs(snr, 8000)
    loss = np.logaddexp(0, -llr)

    def exponent_left(tilt: float) -> float:
        weights, log_sum = _tilted(log_weights - tilt * loss)
        return max(k * _LN2 - 2, 0) - n * (_LN2 - log_sum - (1 + tilt) * float(weights @ loss))

    tilt = _root(exponent_left, (-1, -0.5, 0, 1, 4, 16, 64))
    weights, log_sum = _tilted(log_weights - tilt * loss)
    sums, chances = _sum_distribution(loss, weights, n)
    with np.errstate(over="ignore", divide="ignore"):
        log_sent = np.log(chances) + n * log_sum + tilt * sums
        accepted = np.cumsum(np.exp(np.minimum(log_sent + sums - (n - k) * _LN2, 50)))
        last = min(int(np.searchsorted(accepted, 1)), len(sums) - 1)
        before = accepted[last - 1] if last else 0.0
        share = min((1 - before) / max(accepted[last] - before, 1e-300), 1)
        if tilt <= 0:
            return float(np.exp(log_sent[last + 1 :]).sum() + (1 - share) * np.exp(log_sent[last]))
        error = 1 - float(np.exp(log_sent[:last]).sum() + share * np.exp(log_sent[last]))
    return error if error > _ROUNDING else 0.0


def _sum_distribution(values: Floats, weights: Floats, n: int) -> tuple[Floats, Floats]:
    """The sum of n draws of a non-negative value, on an even grid."""
    mean, variance = _moments(values, weights)
    reach = _REACH * math.sqrt(n * variance)
    low = max(n * mean - reach, 0)
    width = n * mean + reach + 2 * values[weights > 1e-22].max() - low + 1e-9
    size = 1 << math.ceil(math.log2(max(1 << 14, 1200 * math.sqrt(n))))
    step = width / size
    # Each value is shared between its two neighbours on the grid, which keeps the mean.
    place, rest = np.divmod(values / step, 1)
    below = (place % size).astype(np.intp)
    one = np.bincount(below, weights * (1 - rest), size)
    one += np.bincount((below + 1) % size, weights * rest, size)
    first = int(low / step)
    chances = np.roll(np.fft.irfft(np.fft.rfft(one) ** n), -first).clip(0)
    return (first + np.arange(size)) * step, chances


def _awgn_rcu(n: int, k: int, snr: float) -> float:
    """The mean over received words, by importance sampling with a fixed seed.

    A word is a histogram of its LLRs, so the cost does not grow with n. The words are drawn from
    the distribution that Gallager's exponent points to, where most of the mean comes from.
    """
    llr, log_weights = _llrs(snr, 240)

    def lean(rho: float) -> Floats:
        return rho * (np.logaddexp(0, -llr / (1 + rho)) - _LN2)

    def log_gallager(rho: float) -> float:
        return rho * k * _LN2 + n * _tilted(log_weights + lean(rho))[1]

    rho = minimize_scalar(log_gallager, bounds=(0, 1), options={"xatol": 1e-4}).x
    weights, log_sum = _tilted(log_weights + lean(rho))
    seen = weights > 1e-12
    words = np.random.default_rng(0).multinomial(n, weights[seen], _WORDS).astype(float)
    log_ratios = n * log_sum - words @ lean(rho)[seen]
    rivals = _log_rivals(k, np.maximum(_log_confusion(words, llr[seen]), -n * _LN2))
    return math.exp(logsumexp(log_ratios + rivals)) / _WORDS


def _log_confusion(words: Floats, llr: Floats) -> Floats:
    """ln of the chance that a random half of a word's LLRs sums to 0 or less, by saddlepoint."""
    tilts = np.append(0, np.geomspace(0.02, 20, 220) * max(1, 1 / llr.max()))
    flipped = expit(-tilts[:, None] * llr)
    slopes = words @ (flipped * llr).T
    at = np.maximum(np.count_nonzero(slopes > 0, axis=1) - 1, 0)
    slope = slopes[np.arange(len(words)), at]
    value = np.einsum("wl,wl->w", words, (np.logaddexp(0, -tilts[:, None] * llr) - _LN2)[at])
    bend = np.einsum("wl,wl->w", words, (flipped * (1 - flipped) * llr**2)[at]) + 1e-300
    step = np.clip(slope / bend, 0, np.diff(tilts, append=tilts[-1])[at])
    tail = erfcx((tilts[at] + step) * np.sqrt(bend / 2)) / 2
    return np.where(slope > 0, value - slope * step / 2 + np.log(tail), 0)


def _root(falling: Callable[[float], float], knots: tuple[float, ...]) -> float:
    """The first zero of a falling function, or the end of the knots that is nearer to it."""
    if falling(knots[0]) <= 0:
        return knots[0]
    for low, high in pairwise(knots):
        if falling(high) <= 0:
            return float(brentq(falling, low, high, xtol=1e-4))
    return knots[-1]


def _binomial(n: int, p: float) -> tuple[Floats, Floats]:
    """ln C(n, t), and the probability of t events, for t from 0 to n."""
    t = np.arange(n + 1)
    ways = gammaln(n + 1) - gammaln(t + 1) - gammaln(n - t + 1)
    return ways, np.exp(ways + xlogy(t, p) + xlog1py(n - t, -p))


def _bsc_normal(n: int, k: int, p: float) -> float:
    entropy = -(xlogy(p, p) + xlog1py(1 - p, -p)) / _LN2
    return _normal(n, k, 1 - entropy, p * (1 - p) * math.log2((1 - p) / p) ** 2 if p else 0)


def _bsc_converse(n: int, k: int, p: float) -> float:
    """A decoder can correct at most the 2^(n-k) lightest error patterns."""
    ways, chance = _binomial(n, p)
    lighter = np.append(-np.inf, np.logaddexp.accumulate(ways)[:-1])
    room = (n - k) * _LN2
    left = -np.expm1(np.minimum(lighter - room, 0))
    corrected = np.minimum(left * np.exp(np.minimum(room - ways, 700)), 1)
    return float(chance @ np.where(corrected > 1 - 1e-9, 0, 1 - corrected))


def _bsc_rcu(n: int, k: int, p: float) -> float:
    ways, chance = _binomial(n, p)
    return float(chance @ np.exp(_log_rivals(k, np.logaddexp.accumulate(ways) - n * _LN2)))


def _bec_normal(n: int, k: int, p: float) -> float:
    return _normal(n, k, 1 - p, p * (1 - p), log_term=False)


def _bec_converse(n: int, k: int, p: float) -> float:
    """With t erasures at most 2^(n-t) of the messages can be told apart."""
    missing = np.maximum(np.arange(n + 1) - (n - k), 0)
    return float(_binomial(n, p)[1] @ -np.expm1(-missing * _LN2))


def _bec_rcu(n: int, k: int, p: float) -> float:
    return float(_binomial(n, p)[1] @ np.exp(_log_rivals(k, np.linspace(-n * _LN2, 0, n + 1))))


def _log_rivals(k: int, log_chance: Floats) -> Floats:
    """ln min(1, (M - 1) P), for the chance P that a rival is as likely as the sent word."""
    return np.minimum(k * _LN2 + math.log1p(-(2.0**-k)) + log_chance, 0)


BOUNDS: dict[str, dict[str, Callable[[int, int, float], float]]] = {
    "awgn": {"normal": _awgn_normal, "meta-converse": _awgn_converse, "rcu": _awgn_rcu},
    "bsc": {"normal": _bsc_normal, "meta-converse": _bsc_converse, "rcu": _bsc_rcu},
    "bec": {"normal": _bec_normal, "meta-converse": _bec_converse, "rcu": _bec_rcu},
}
