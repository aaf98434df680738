"""The exchange between a detector and one stream's decoder: demapping, decoding, soft mapping.

docs/link.md describes the SAPIT link, its Tx and RIS streams, and its notation. docs/glossary.md
defines detector and frame. The methods `*_natural` of a constellation take a Gaussian in its
natural parameters: the precision, and eta = precision times mean.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike, NDArray

from sapit_fec.base.arrays import Bits, Llrs, Signals
from sapit_fec.base.errors import SapitError
from sapit_fec.base.showing import short_repr
from sapit_fec.fec.contract import Decoder, DecoderOutput, require_soft
from sapit_fec.link.stream import Stream

_MESSAGE_LIMIT = 1e30  # Larger messages count as divergence. Single precision ends at 3e38.


class Diverged(ArithmeticError):
    """A detector's messages overflowed or became NaN, or its linear system has no solution."""


@dataclass(frozen=True)
class StreamEstimate:
    """What a receiver knows of one stream.

    Attributes:
        bits: Decisions on the messages, (frames, k).
        info_llr: Their posterior LLRs, (frames, k).
        llr: The detector's LLRs of the symbols' bits, in the order sent, (symbols * m,), for m bits
            per symbol.
        extrinsic: The decoder's extrinsic LLRs of the same bits, (symbols * m,).
        mean: Posterior means of the symbols: (Q, T, K) for the Tx, (Q, N - N_P) for the RIS.
        variance: Their posterior variances.
        crc_ok: Whether each frame passed its CRC, (frames,). None for a code without one.
    """

    bits: Bits
    info_llr: Llrs
    llr: Llrs
    extrinsic: Llrs
    mean: Signals
    variance: NDArray[np.float32]
    crc_ok: NDArray[np.bool_] | None = None

    __repr__ = short_repr


def loop_decoder(stream: Stream, feeds_back: bool) -> Decoder:
    """The stream's decoder for one turbo loop, which `with_memory` lets keep state between calls.

    If its output is fed back to the detector, it must have soft output.
    """
    if feeds_back:
        require_soft(stream.decoder, "Joint decoding", ", or use --decoding separate")
    return stream.decoder.with_memory()


class SoftStream:
    """One stream's demapper, decoder and soft mapper, as a `Detector` sees them.

    The detector gives it a Gaussian likelihood of each symbol, with `update` or `observe`. With
    joint decoding it then demaps and decodes, and the decoder's extrinsic LLRs become the priors
    of the symbols. The posterior of a symbol is its likelihood times its prior.

    Attributes:
        shape: Of all its arrays: (Q, T, K) for the Tx, (Q, N - N_P) for the RIS.
        points: The constellation.
        mean: Posterior means of the symbols.
        variance: Their posterior variances.
        mse: The mean of `variance`.

    >>> import numpy as np, sapit_fec as sf
    >>> soft = sf.SoftStream(sf.Stream("none", "bpsk", 2), (1, 2), joint=True)
    >>> soft.observe(np.array([[0.9, -1.2]]), 0.1)
    >>> soft.mean.real.round().tolist()
    [[1.0, -1.0]]
    """

    def __init__(self, stream: Stream, shape: tuple[int, ...], *, joint: bool) -> None:
        self._stream, self.shape = stream, shape
        self.points = stream.constellation.points
        self._feeds_back = joint and stream.coded
        self._decoder = loop_decoder(stream, self._feeds_back)
        self._decoded: tuple[Llrs, DecoderOutput] | None = None
        self._prior: Llrs | None = None
        self._message: tuple[Signals, ArrayLike] = np.zeros(stream.symbols, np.complex64), 0.0
        self._update_moments()

    def update(self, eta: ArrayLike, precision: ArrayLike) -> None:
        """Take the detector's message, exp(2 Re(conj(x) eta) - precision |x|^2) for each symbol x.

        `eta` has the stream's shape, and `precision` broadcasts to it. The message on x must be
        extrinsic: it may use the priors of the other symbols, but not the prior of x. The stream
        may keep `eta` without a copy, so do not overwrite it.
        """
        eta, precision = self._checked(eta, precision)
        parts = eta.reshape(-1).view(np.float32)  # Real and imaginary parts.
        # Written with `not`, the test also catches NaN.
        if not max(parts.max(), -parts.min()) + np.max(precision) < _MESSAGE_LIMIT:
            raise Diverged
        self._message, self._decoded = (eta.reshape(-1), precision), None
        # An all-zero message is not decoded. Testing parts[0] first usually saves reading all.
        if self._feeds_back and (parts[0] or parts.any()):
            self._decode()
        self._update_moments()

    def observe(self, estimate: ArrayLike, noise_var: ArrayLike) -> None:
        """`update` from an unbiased estimate x + w of each symbol, and the power of w."""
        precision = 1 / np.asarray(noise_var)
        self.update(precision * np.asarray(estimate), precision)

    def prior(self) -> tuple[Signals, NDArray[np.float32]]:
        """The symbols' prior means and variances, from the decoder's last extrinsic LLRs."""
        return self.weigh(np.zeros(self._stream.symbols, np.complex64), 0.0)

    def weigh(self, eta: Signals, precision: ArrayLike) -> tuple[Signals, NDArray[np.float32]]:
        """Posterior means and variances from this message and the priors, without an update."""
        constellation = self._stream.constellation
        mean, variance = constellation.posterior_natural(eta.ravel(), precision, self._prior)
        return mean.reshape(self.shape), variance.reshape(self.shape)

    def estimate(self) -> StreamEstimate:
        """The present estimate. Asking for it does not change the state of the loop."""
        if self._decoded is None:
            llr = self._demap()
            out, _ = self._stream.decode(llr)
        else:
            llr, out = self._decoded
        prior = np.zeros_like(llr) if self._prior is None else self._prior
        return StreamEstimate(
            out.bits, out.info_llr, llr, prior, self.mean, self.variance, out.crc_ok
        )

    def finish(self) -> StreamEstimate:
        """The final estimate. With separate decoding, this is where the decoder runs."""
        if self._decoded is None and self._stream.coded:
            self._decode()
            self._update_moments()
        return self.estimate()

    def _checked(self, eta: ArrayLike, precision: ArrayLike) -> tuple[Signals, ArrayLike]:
        message, precisions = np.ascontiguousarray(eta, np.complex64), np.asarray(precision)
        symbols, last = self._stream.symbols, self.shape[-1]
        if message.shape not in (self.shape, (symbols,), (symbols // last, last)):
            raise SapitError(f"A message must have shape {self.shape}; got {message.shape}.")
        if precisions.dtype.kind == "c":
            raise SapitError("A message's precision or noise power must be real; take .real.")
        if precisions.ndim == 0:
            return message, precision
        try:
            return message, np.broadcast_to(precisions, message.shape)
        except ValueError:
            raise SapitError(
                f"A precision of shape {precisions.shape} does not broadcast to {message.shape}."
            ) from None

    def _demap(self) -> Llrs:
        return self._stream.constellation.demap_natural(*self._message, self._prior)

    def _decode(self) -> None:
        llr = self._demap()
        out, self._prior = self._stream.decode(llr, self._decoder)
        self._decoded = llr, out

    def _update_moments(self) -> None:
        self.mean, self.variance = self.weigh(*self._message)
        self.mse = float(self.variance.mean())
