"""Coded bits as symbols in Gaussian noise, with or without fading, and back to LLRs."""

import math
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from sapit_fec.base.arrays import Bits, Llrs, Signals
from sapit_fec.link.channels.batch_detectors import BatchDetector
from sapit_fec.link.constellation import Constellation
from sapit_fec.link.detectors.problems import MimoProblem
from sapit_fec.link.noise import add_signal, complex_noise, random_bits

_LARGEST_LLR = 40.0  # Keeps the error probability of a hard decision above 0.


@dataclass(frozen=True)
class Demapper(BatchDetector):
    """The exact soft demapper of received frames.

    Attributes:
        eta: conj(h) y / N0 for each received y = h x + w, with noise power N0, (frames, symbols).
        precision: |h|^2 / N0, of the same shape, or one value for all.
    """

    constellation: Constellation
    eta: Signals
    precision: NDArray[np.float32]

    @property
    def shape(self) -> tuple[int, ...]:
        return len(self.eta), self.eta.shape[1] * self.constellation.bits_per_symbol

    @property
    def is_cheap(self) -> bool:
        return True

    def __call__(self, prior: Llrs | None = None) -> Llrs:
        return self.constellation.demap_natural(self.eta, self.precision, prior)

    def __getitem__(self, frames: Any) -> Self:
        precision = self.precision[frames] if self.precision.ndim > 1 else self.precision
        return replace(self, eta=self.eta[frames], precision=precision)

    def problem(self) -> MimoProblem:
        """The same observations as those of one antenna, with the phase of h removed."""
        gain = np.sqrt(np.maximum(np.broadcast_to(self.precision, self.eta.shape), 1e-30))
        H = gain.astype(np.complex64)[..., None, None]
        return MimoProblem(self.eta[..., None] / H[..., 0], H, self.constellation)


def fill_up(coded: Bits, width: int, rng: np.random.Generator) -> Bits:
    """Append random bits, which Eb/N0 does not count, up to a multiple of `width` in each frame."""
    frames, n = coded.shape
    return np.hstack([coded, random_bits(rng, (frames, -n % width))]) if n % width else coded


def observe_symbols(
    coded: Bits, constellation: Constellation, snr: float, rng: np.random.Generator, fade: int
) -> Demapper:
    """Send bits (frames, symbols m) at an Es/N0 of `snr`.

    Each run of `fade` symbols has its own Rayleigh gain, which the receiver knows. 0 means AWGN.
    """
    sent = constellation.map(coded)
    (frames, symbols), precision = sent.shape, np.full(1, snr, np.float32)
    if fade:
        precision = precision * abs(complex_noise(rng, (frames, -(-symbols // fade)))) ** 2
    if fade > 1:
        precision = precision.take(np.arange(symbols) // fade, axis=1)
    # eta = precision * x + sqrt(precision) * z. Draw z with power 1; `add_signal` does the rest.
    eta = complex_noise(rng, sent.shape)
    add_signal(eta.reshape(-1), sent.reshape(-1), precision.reshape(-1))
    return Demapper(constellation, eta, precision)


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
