"""Coded bits as symbols in Gaussian noise, with or without fading, and back to LLRs."""

import math

import numpy as np
from numpy.typing import NDArray

from sapit_fec.base.arrays import Bits, Llrs, Signals
from sapit_fec.link.constellation import Constellation
from sapit_fec.link.noise import add_signal, complex_noise, gaussian_llrs, random_bits

_LARGEST_LLR = 40.0  # Keeps the error probability of a hard decision above 0.


def send_symbols(
    coded: Bits, constellation: Constellation, snr: float, rng: np.random.Generator, *, fading: bool
) -> Llrs:
    """The LLRs (frames, n) of coded bits sent at an Es/N0 of `snr`.

    With `fading`, each symbol has its own Rayleigh gain, which the receiver knows. A last symbol
    that the codeword does not fill is completed with random bits, which Eb/N0 does not count.
    """
    if not fading and is_antipodal(constellation):
        return gaussian_llrs(rng, coded, mean=4 * snr / constellation.bits_per_symbol)
    eta, precision = observe_symbols(coded, constellation, snr, rng, fading=fading)
    llr = constellation.demap_natural(eta, precision, prior=None)  # From natural parameters.
    return np.ascontiguousarray(llr[:, : coded.shape[1]])


def observe_symbols(
    coded: Bits, constellation: Constellation, snr: float, rng: np.random.Generator, *, fading: bool
) -> tuple[Signals, NDArray[np.float32]]:
    """Send coded bits, and return the natural parameters of each symbol's likelihood.

    For y = h x + w with noise of power N0, they are eta = conj(h) y / N0, (frames, symbols), and
    precision = |h|^2 / N0, which has that shape with fading and is one value without.
    """
    (frames, n), width = coded.shape, constellation.bits_per_symbol
    if n % width:
        coded = np.concatenate([coded, random_bits(rng, (frames, -n % width))], axis=1)
    sent = constellation.map(coded)
    precision = np.full(1, snr, np.float32)
    if fading:
        precision = precision * abs(complex_noise(rng, sent.shape)) ** 2
    # eta = precision * x + sqrt(precision) * z. Draw z with power 1; `add_signal` does the rest.
    eta = complex_noise(rng, sent.shape)
    add_signal(eta.reshape(-1), sent.reshape(-1), precision.reshape(-1))
    return eta, precision


def harden(llr: Llrs) -> Llrs:
    """Hard decisions, as the LLRs of a BSC: sign(L) ln((1 - p) / p).

    The crossover probability p is the mean of 1 / (1 + exp|L|) over all the given LLRs.
    """
    p = float(np.mean(1 / (1 + np.exp(np.minimum(abs(llr), _LARGEST_LLR))), dtype=float))
    magnitude = np.float32(math.log((1 - p) / p))
    return np.where(llr < 0, -magnitude, magnitude)


def is_antipodal(constellation: Constellation) -> bool:
    """Whether each bit is sent antipodally on an axis of its own, as in BPSK and Gray QPSK."""
    points = constellation.points
    if constellation.order == 2:
        return bool(points[0] == -points[1])
    return constellation.order == 4 and np.allclose(points / points[0], [1, -1j, 1j, -1])
