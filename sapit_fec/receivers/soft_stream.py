"""The exchange between a detector and one stream's decoder: demap, decode, map back softly."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike, NDArray

from sapit_fec.base.arrays import Bits, Llrs, Signals
from sapit_fec.fec.contract import DecoderOutput
from sapit_fec.link.stream import Stream

_EVIDENCE_LIMIT = 1e30


class Diverged(ArithmeticError):
    """A detector's messages left the range of numbers."""


@dataclass(frozen=True)
class StreamEstimate:
    """What a receiver knows of one stream.

    Attributes:
        bits: Decisions on the messages, (frames, k).
        info_llr: Their posterior LLRs, (frames, k).
        llr: The detector's LLRs of the symbols' bits, in the order sent, (symbols m,).
        extrinsic: The decoder's answer to them, (symbols m,).
        mean: Posterior means of the symbols: (Q, T, K) for the Tx, (Q, N - N_P) for the RIS.
        variance: Their posterior variances.
    """

    bits: Bits
    info_llr: Llrs
    llr: Llrs
    extrinsic: Llrs
    mean: Signals
    variance: NDArray[np.float32]


class SoftStream:
    """One stream's side of the turbo loop. Without `joint`, only `finish` runs the decoder."""

    def __init__(self, stream: Stream, shape: tuple[int, ...], *, joint: bool) -> None:
        self._stream, self._shape = stream, shape
        self.points = stream.constellation.points
        self._decoder = stream.decoder.with_memory()
        self._feeds_back = joint and stream.coded
        self._decoded: tuple[Llrs, DecoderOutput] | None = None
        self._prior: Llrs | None = None
        self._evidence: tuple[Signals, ArrayLike] = np.zeros(stream.symbols, np.complex64), 0.0
        self._take_moments()

    def update(self, eta: Signals, precision: ArrayLike) -> None:
        """Take the detector's message, exp(2 Re(conj(x) eta) - precision |x|^2) for each symbol x.

        Afterwards `mean`, `variance` and `mse` describe the posterior. The stream keeps `eta`.
        """
        parts = eta.reshape(-1).view(np.float32)
        if not max(parts.max(), -parts.min()) + np.max(precision) < _EVIDENCE_LIMIT:
            raise Diverged
        self._evidence, self._decoded = (eta.reshape(-1), precision), None
        if self._feeds_back and (parts[0] or parts.any()):
            self._decode()
        self._take_moments()

    def weigh(self, eta: Signals, precision: ArrayLike) -> tuple[Signals, NDArray[np.float32]]:
        """Posterior means and variances from a message and the decoder's last answer."""
        mean, variance = self._stream.constellation.posterior_natural(
            eta.ravel(), precision, self._prior
        )
        return mean.reshape(self._shape), variance.reshape(self._shape)

    def estimate(self) -> StreamEstimate:
        """The present estimate. It does not disturb the loop."""
        if self._decoded is None:
            llr = self._demap()
            out, _ = self._stream.decode(llr)
        else:
            llr, out = self._decoded
        prior = np.zeros_like(llr) if self._prior is None else self._prior
        return StreamEstimate(out.bits, out.info_llr, llr, prior, self.mean, self.variance)

    def finish(self) -> StreamEstimate:
        """The final estimate, which includes the decoder's knowledge in any mode."""
        if self._decoded is None and self._stream.coded:
            self._decode()
            self._take_moments()
        return self.estimate()

    def _demap(self) -> Llrs:
        return self._stream.constellation.demap_natural(*self._evidence, self._prior)

    def _decode(self) -> None:
        llr = self._demap()
        out, self._prior = self._stream.decode(llr, self._decoder)
        self._decoded = llr, out

    def _take_moments(self) -> None:
        self.mean, self.variance = self.weigh(*self._evidence)
        self.mse = float(self.variance.mean())
