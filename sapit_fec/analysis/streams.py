"""What a stream's demapper and decoder make of its scalar channel, iteration by iteration."""

import math
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from sapit_fec.analysis.mmse import SymbolCurves
from sapit_fec.analysis.observations import Observations
from sapit_fec.arrays import Llrs
from sapit_fec.link.stream import Stream

SAMPLE_BITS = 100_000

_MOST_BLOCKS = 400


@dataclass(frozen=True)
class Estimate:
    """The MSE of a stream's symbols, the same weighted by the fading gain, and the BER."""

    mse: float
    weighted_mse: float
    ber: float


class StreamPredictor(Protocol):
    def __call__(self, snr: float) -> Estimate:
        """Run one more iteration at this SNR."""


@dataclass(frozen=True)
class UncodedPredictor:
    """Predicts by quadrature."""

    curves: SymbolCurves

    def __call__(self, snr: float) -> Estimate:
        curves = self.curves
        return Estimate(*(float(f(snr)) for f in (curves.mmse, curves.weighted_mmse, curves.ber)))


class DecodedPredictor:
    """Predicts by running the real decoder on whole blocks with at least `bits` of information.

    As in the receiver, the demapper takes the decoder's last output as its prior, and a decoder
    with memory goes on from where it stopped.
    """

    def __init__(
        self, stream: Stream, branches: int | None, bits: int, rng: np.random.Generator
    ) -> None:
        blocks = self.sample_bits(stream, bits) // stream.info_bits
        self._blocks = [_Block(stream, branches, rng) for _ in range(blocks)]

    @staticmethod
    def sample_bits(stream: Stream, bits: int) -> int:
        """The information bits that are decoded when `bits` are asked for."""
        return min(math.ceil(bits / stream.info_bits), _MOST_BLOCKS) * stream.info_bits

    def __call__(self, snr: float) -> Estimate:
        return Estimate(*np.mean([block.iterate(snr) for block in self._blocks], axis=0).tolist())


class _Block:
    def __init__(self, stream: Stream, branches: int | None, rng: np.random.Generator) -> None:
        self._stream = stream
        self._bits = rng.integers(0, 2, (stream.frames, stream.code.k), dtype=np.uint8)
        self._observations = Observations.draw(stream.modulate(self._bits), branches, rng)
        self._decoder = stream.decoder.with_memory()
        self._prior: Llrs | None = None

    def iterate(self, snr: float) -> tuple[float, float, float]:
        constellation = self._stream.constellation
        received, noise_var = self._observations.at(snr)
        llr = constellation.demap(received, noise_var, self._prior)
        decoded, self._prior = self._stream.decode(llr, self._decoder)
        mean, _ = constellation.posterior(received, noise_var, self._prior)
        return *self._observations.errors(mean), float(np.mean(decoded.bits != self._bits))
