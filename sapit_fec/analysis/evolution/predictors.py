"""The decoders' side of state evolution: a stream's MSE and BER on its scalar channel.

A predictor is called once per turbo iteration with the channel's SNR. That is one number, or one
for each group of consecutive symbols, such as a time slot. The MSEs have the shape of the SNR.

The scalar channel models the detector's output. It is AWGN if `branches` is None, and otherwise
that many branches of Rayleigh fading with maximum-ratio combining.

docs/glossary.md defines stream, slot, block and detector.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import TypeAlias

import numpy as np

from sapit_fec.analysis.scalar.mmse import SymbolCurves
from sapit_fec.analysis.scalar.observations import Observations
from sapit_fec.analysis.scalar.quadrature import Floats
from sapit_fec.base.arrays import Bits, Llrs, Signals
from sapit_fec.base.unused import DefaultInt
from sapit_fec.fec.contract import hard_decisions, require_soft
from sapit_fec.link.noise import complex_noise, random_bits
from sapit_fec.link.stream import Stream

# The default number of information bits to decode. Its type tells it from a user's equal value.
SAMPLE_BITS = DefaultInt(100_000)

_MOST_BLOCKS = 400


@dataclass(frozen=True)
class Prediction:
    """The MSE of a stream's symbols, the same weighted by the fading gain, and the BER."""

    mse: Floats
    weighted_mse: Floats
    ber: float


Predictor: TypeAlias = Callable[[Floats], Prediction]


def predict_uncoded(curves: SymbolCurves, snr: Floats) -> Prediction:
    """Predict an uncoded stream by numerical integration."""
    return Prediction(curves.mmse(snr), curves.weighted_mmse(snr), float(curves.ber(snr).mean()))


class SamplePredictor:
    """Predicts by Monte Carlo simulation of the real decoder on whole blocks.

    As in the receiver, the demapper takes the decoder's last output as its prior, and an iterative
    decoder keeps its messages from one call to the next.
    """

    def __init__(
        self, stream: Stream, branches: int | None, blocks: int, rng: np.random.Generator
    ) -> None:
        self._blocks = [_SampledBlock(stream, branches, rng) for _ in range(blocks)]

    def __call__(self, snr: Floats) -> Prediction:
        if snr.ndim == 0:
            means = np.mean([block.at_common_snr(float(snr)) for block in self._blocks], axis=0)
            return Prediction(*means)
        parts = map(_SampledBlock.at_group_snrs, self._blocks, snr.reshape(len(self._blocks), -1))
        mse, weighted, ber = zip(*parts, strict=True)
        return Prediction(np.reshape(mse, snr.shape), np.reshape(weighted, snr.shape), np.mean(ber))


def blocks_for(stream: Stream, bits: int) -> int:
    """The blocks to sample when `bits` information bits are asked for."""
    return min(math.ceil(bits / stream.info_bits), _MOST_BLOCKS)


def ber_goal(ber: float) -> str:
    """The end of the error message "No power up to ... dBm", for a search that misses `ber`."""
    return f"reaches BER {ber:g}. Use stronger codes, more pilots or more antennas."


def sent_bits(stream: Stream, symbols: Signals) -> Bits:
    """The bits that the stream's symbols carry, in the order sent."""
    return hard_decisions(stream.constellation.demap(symbols, 1e-6))


class _SampledBlock:
    def __init__(self, stream: Stream, branches: int | None, rng: np.random.Generator) -> None:
        self._stream, self._rng = stream, rng
        self._bits = random_bits(rng, (stream.frames, stream.code.k))
        self._observations = Observations.draw(stream.modulate(self._bits), branches, rng)
        self._decoder = require_soft(stream.decoder, "State evolution").with_memory()
        self._prior: Llrs | None = None
        self._peak_snr = np.zeros(1)

    def at_common_snr(self, snr: float) -> tuple[float, float, float]:
        errors, ber = self._iterate(snr)
        return *self._observations.means(errors), ber

    def at_group_snrs(self, snrs: Floats) -> tuple[Floats, Floats, float]:
        self._renew_noise(snrs)
        errors, ber = self._iterate(np.repeat(snrs, self._stream.symbols // len(snrs)))
        errors = errors.reshape(len(snrs), -1)
        gains = self._observations.gains.reshape(errors.shape)
        weighted = (errors * gains).sum(axis=1, dtype=float) / gains.sum(axis=1, dtype=float)
        # A sampled MSE can exceed the symbol energy of 1, which the state equations do not allow.
        return np.minimum(errors.mean(axis=1, dtype=float), 1), np.minimum(weighted, 1), ber

    def _renew_noise(self, snrs: Floats) -> None:
        """Mix fresh noise into each group whose SNR has risen.

        A rise in SNR amounts to a further, independent observation. So the fraction of the noise
        power that stays is the highest earlier SNR over the new one.
        """
        peak = np.maximum(snrs, self._peak_snr) + 1e-30
        old_fraction = np.repeat(self._peak_snr / peak, self._stream.symbols // len(snrs))
        old = self._observations
        fresh = complex_noise(self._rng, old.noise.shape) * np.sqrt((1 - old_fraction) / old.gains)
        noise = (np.sqrt(old_fraction) * old.noise + fresh).astype(np.complex64)
        self._observations, self._peak_snr = replace(old, noise=noise), peak

    def _iterate(self, snr: float | Floats) -> tuple[Floats, float]:
        """The squared error of each symbol, and the BER."""
        constellation = self._stream.constellation
        received, noise_var = self._observations.at(snr)
        llr = constellation.demap(received, noise_var, self._prior)
        decoded, self._prior = self._stream.decode(llr, self._decoder)
        mean, _ = constellation.posterior(received, noise_var, self._prior)
        errors = abs(mean - self._observations.symbols) ** 2
        return errors, float(np.mean(decoded.bits != self._bits))
