"""Finite-blocklength bounds on the frame error rate, for channels with binary input.

The normal approximation, the meta-converse and the random-coding union (RCU) bound are those of Y.
Polyanskiy, H. V. Poor and S. Verdu, "Channel Coding Rate in the Finite Blocklength Regime", IEEE
Trans. Inf. Theory, 2010. On the BSC and the BEC they are finite sums. Each function in `BOUNDS`
takes n, k, and either Es/N0 as a ratio or the crossover or erasure probability.
"""

import math
from collections.abc import Callable
from itertools import pairwise

import numpy as np
from scipy.optimize import brentq, minimize_scalar
from scipy.special import erfcx, expit, gammaln, logsumexp, ndtr, xlog1py, xlogy

from sapit_fec.analysis.scalar.quadrature import Floats

_LN2 = math.log(2)
_RCU_SAMPLES = 4000
_ROUNDING = 1e-11
_TAIL_SIGMAS = 12.0


def _normal(n: int, k: int, capacity: float, dispersion: float, log_term: bool = True) -> float:
    """The normal approximation Q((n C - k + log2(n) / 2) / sqrt(n V)).

    The capacity C and the dispersion V are the mean and the variance of the information density in
    bits.
    """
    margin = n * capacity - k + log_term * math.log2(n) / 2
    return float(ndtr(margin / -math.sqrt(max(n * dispersion, 1e-300))))


def _llr_grid(snr: float, nodes: int) -> tuple[Floats, Floats]:
    """Quadrature nodes for the LLR given bit 0, and their log weights.

    The nodes are symmetric about 0, so that they also cover the tilted distributions.
    """
    mean, deviation = 4 * snr, math.sqrt(8 * snr)
    llr = np.linspace(-1, 1, nodes) * (mean + _TAIL_SIGMAS * deviation)
    exponents = -(((llr - mean) / deviation) ** 2) / 2
    return llr, exponents - logsumexp(exponents)


def _normalised(log_weights: Floats) -> tuple[Floats, float]:
    """The weights scaled to sum to 1, and the logarithm of their original sum."""
    weights = np.exp(log_weights - log_weights.max())
    return weights / weights.sum(), float(log_weights.max() + math.log(weights.sum()))


def _moments(values: Floats, weights: Floats) -> tuple[float, float]:
    mean = float(weights @ values)
    return mean, float(weights @ (values - mean) ** 2)


def _awgn_normal(n: int, k: int, snr: float) -> float:
    llr, log_weights = _llr_grid(snr, 2000)
    return _normal(n, k, *_moments(1 - np.logaddexp(0, -llr) / _LN2, np.exp(log_weights)))


def _awgn_converse(n: int, k: int, snr: float) -> float:
    """The meta-converse, with the output distribution of uniform input as the alternative.

    The Neyman-Pearson test compares the sum of n losses ln(1 + e^-LLR) with a threshold, which is
    set so that it accepts the alternative with probability 2^-k. The bound is the probability that
    it rejects the sent codeword. The sum's distribution comes from an FFT. It is first tilted
    exponentially towards the threshold, so that both tail probabilities stay above the FFT's
    rounding error.
    """
    llr, log_weights = _llr_grid(snr, 8000)
    loss = np.logaddexp(0, -llr)

    # At the zero of this gap, the Chernoff estimate of the probability of accepting the alternative
    # is e^2 2^-k. That estimate is too high, and the factor e^2 allows for it. The tilt need only
    # centre the FFT near the threshold.
    def exponent_gap(tilt: float) -> float:
        weights, log_sum = _normalised(log_weights - tilt * loss)
        return max(k * _LN2 - 2, 0) - n * (_LN2 - log_sum - (1 + tilt) * float(weights @ loss))

    tilt = _root(exponent_gap, (-1, -0.5, 0, 1, 4, 16, 64))
    weights, log_sum = _normalised(log_weights - tilt * loss)
    sums, pmf = _sum_distribution(loss, weights, n)
    with np.errstate(over="ignore", divide="ignore"):
        log_sent = np.log(pmf) + n * log_sum + tilt * sums
        # 2^k times the probability of accepting the alternative, for each threshold. The
        # alternative's probability is e^sum / 2^n times that of the sent word. 50 prevents
        # overflow.
        accepted = np.cumsum(np.exp(np.minimum(log_sent + sums - (n - k) * _LN2, 50)))
        last = min(int(np.searchsorted(accepted, 1)), len(sums) - 1)
        before = accepted[last - 1] if last else 0.0
        randomisation = min((1 - before) / max(accepted[last] - before, 1e-300), 1)
        sent = np.exp(log_sent)
        # Sum the tail towards which the distribution was tilted, since only that one is accurate.
        if tilt <= 0:
            return float(sent[last + 1 :].sum() + (1 - randomisation) * sent[last])
        error = 1 - float(sent[:last].sum() + randomisation * sent[last])
    return error if error > _ROUNDING else 0.0


def _sum_distribution(values: Floats, weights: Floats, n: int) -> tuple[Floats, Floats]:
    """The sum of n i.i.d. non-negative values: a uniform grid, and the probabilities on it."""
    mean, variance = _moments(values, weights)
    reach = _TAIL_SIGMAS * math.sqrt(n * variance)
    low = max(n * mean - reach, 0)
    # The grid leaves room for two of the largest values whose weight is not negligible.
    width = n * mean + reach + 2 * values[weights > 1e-22].max() - low + 1e-9
    # The width grows as sqrt(n), so the grid does too. Its size trades accuracy for time.
    size = 1 << math.ceil(math.log2(max(1 << 14, 1200 * math.sqrt(n))))
    step = width / size
    # Each value's weight is split between the two nearest grid points, which keeps the mean.
    cell, fraction = np.divmod(values / step, 1)
    below = (cell % size).astype(np.intp)
    single = np.bincount(below, weights * (1 - fraction), size)
    single += np.bincount((below + 1) % size, weights * fraction, size)
    first = int(low / step)
    pmf = np.roll(np.fft.irfft(np.fft.rfft(single) ** n), -first).clip(0)
    return (first + np.arange(size)) * step, pmf


def _awgn_rcu(n: int, k: int, snr: float) -> float:
    """The RCU bound E min(1, (2^k - 1) P(y)), by importance sampling with a fixed seed.

    P(y) is the probability that a random codeword is at least as likely as the sent one, given the
    received word y. A word is represented by the histogram of its LLRs, so the cost does not grow
    with n. Words are drawn from the tilted distribution that belongs to the best rho in Gallager's
    random-coding exponent, since those words dominate the expectation.
    """
    llr, log_weights = _llr_grid(snr, 240)

    def log_tilt(rho: float) -> Floats:
        return rho * (np.logaddexp(0, -llr / (1 + rho)) - _LN2)

    def log_gallager(rho: float) -> float:
        return rho * k * _LN2 + n * _normalised(log_weights + log_tilt(rho))[1]

    rho = minimize_scalar(log_gallager, bounds=(0, 1), options={"xatol": 1e-4}).x
    weights, log_sum = _normalised(log_weights + log_tilt(rho))
    support = weights > 1e-12
    words = np.random.default_rng(0).multinomial(n, weights[support], _RCU_SAMPLES).astype(float)
    log_ratios = n * log_sum - words @ log_tilt(rho)[support]
    log_errors = _log_union(k, np.maximum(_log_pairwise_error(words, llr[support]), -n * _LN2))
    return math.exp(logsumexp(log_ratios + log_errors)) / _RCU_SAMPLES


def _log_pairwise_error(words: Floats, llr: Floats) -> Floats:
    """ln P(y) for histograms `words` (words, nodes), by the saddlepoint approximation.

    A random codeword differs from the sent one in each position with probability 1/2, and is at
    least as likely if the LLRs in those positions sum to 0 or less.
    """
    # The saddlepoint is the tilt at which the cumulant generating function of that sum is least.
    # `at` indexes the last tilt of a fixed grid before it. There the function has `value`, the
    # derivative -`slope` and `curvature`. One Newton `step` goes the rest of the way. `tail` is the
    # Gaussian factor that turns the Chernoff bound into the saddlepoint approximation.
    tilts = np.append(0, np.geomspace(0.02, 20, 220) * max(1, 1 / llr.max()))
    flips = expit(-tilts[:, None] * llr)
    slopes = words @ (flips * llr).T
    at = np.maximum(np.count_nonzero(slopes > 0, axis=1) - 1, 0)
    slope = slopes[np.arange(len(words)), at]
    value = np.einsum("wl,wl->w", words, (np.logaddexp(0, -tilts[:, None] * llr) - _LN2)[at])
    curvature = np.einsum("wl,wl->w", words, (flips * (1 - flips) * llr**2)[at]) + 1e-300
    step = np.clip(slope / curvature, 0, np.diff(tilts, append=tilts[-1])[at])
    tail = erfcx((tilts[at] + step) * np.sqrt(curvature / 2)) / 2
    return np.where(slope > 0, value - slope * step / 2 + np.log(tail), 0)


def _root(decreasing: Callable[[float], float], knots: tuple[float, ...]) -> float:
    """The first zero of a decreasing function between the knots, or else the nearer end knot."""
    if decreasing(knots[0]) <= 0:
        return knots[0]
    for low, high in pairwise(knots):
        if decreasing(high) <= 0:
            return float(brentq(decreasing, low, high, xtol=1e-4))
    return knots[-1]


def _binomial(n: int, p: float) -> tuple[Floats, Floats]:
    """ln C(n, t), and the binomial probability of t errors or erasures, for t from 0 to n."""
    t = np.arange(n + 1)
    log_binomials = gammaln(n + 1) - gammaln(t + 1) - gammaln(n - t + 1)
    return log_binomials, np.exp(log_binomials + xlogy(t, p) + xlog1py(n - t, -p))


def _bsc_normal(n: int, k: int, p: float) -> float:
    entropy = -(xlogy(p, p) + xlog1py(1 - p, -p)) / _LN2
    return _normal(n, k, 1 - entropy, p * (1 - p) * math.log2((1 - p) / p) ** 2 if p else 0)


def _bsc_converse(n: int, k: int, p: float) -> float:
    """The sphere-packing bound: a decoder corrects at most the 2^(n-k) lightest error patterns."""
    log_binomials, pmf = _binomial(n, p)
    log_lighter = np.append(-np.inf, np.logaddexp.accumulate(log_binomials)[:-1])
    log_syndromes = (n - k) * _LN2
    # For each weight t: the fraction of the syndromes that lighter patterns leave free, and the
    # fraction of the patterns of weight t that those can correct. e^700 is still finite.
    uncovered = -np.expm1(np.minimum(log_lighter - log_syndromes, 0))
    corrected = np.minimum(uncovered * np.exp(np.minimum(log_syndromes - log_binomials, 700)), 1)
    return float(pmf @ np.where(corrected > 1 - 1e-9, 0, 1 - corrected))


def _bsc_rcu(n: int, k: int, p: float) -> float:
    log_binomials, pmf = _binomial(n, p)
    return float(pmf @ np.exp(_log_union(k, np.logaddexp.accumulate(log_binomials) - n * _LN2)))


def _bec_normal(n: int, k: int, p: float) -> float:
    return _normal(n, k, 1 - p, p * (1 - p), log_term=False)


def _bec_converse(n: int, k: int, p: float) -> float:
    """With t erasures at most 2^(n-t) of the messages can be told apart."""
    missing = np.maximum(np.arange(n + 1) - (n - k), 0)
    return float(_binomial(n, p)[1] @ -np.expm1(-missing * _LN2))


def _bec_rcu(n: int, k: int, p: float) -> float:
    return float(_binomial(n, p)[1] @ np.exp(_log_union(k, np.linspace(-n * _LN2, 0, n + 1))))


def _log_union(k: int, log_pairwise: Floats) -> Floats:
    """ln min(1, (2^k - 1) P), from the logarithm of the pairwise error probability P."""
    return np.minimum(k * _LN2 + math.log1p(-(2.0**-k)) + log_pairwise, 0)


BOUNDS: dict[str, dict[str, Callable[[int, int, float], float]]] = {
    "awgn": {"normal": _awgn_normal, "meta-converse": _awgn_converse, "rcu": _awgn_rcu},
    "bsc": {"normal": _bsc_normal, "meta-converse": _bsc_converse, "rcu": _bsc_rcu},
    "bec": {"normal": _bec_normal, "meta-converse": _bec_converse, "rcu": _bec_rcu},
}
