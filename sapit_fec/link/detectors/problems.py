"""What a detector is built from: the received signal, the channel and the constellation.

The symbols have mean power 1, and so has the noise, which is complex, white and Gaussian. The SNR
is therefore part of the channel.
"""

from dataclasses import dataclass, replace
from typing import Any, Self

from sapit_fec.base.arrays import Signals
from sapit_fec.base.showing import short_repr
from sapit_fec.link.constellation import Constellation


@dataclass(frozen=True)
class MimoProblem:
    """Frames that were received as y = H x + w, with K transmit and M receive antennas.

    The bits of a frame fill antenna 0 of channel use 0 first, then antenna 1. With m bits in a
    symbol, LLRs have the shape (frames, uses K m).

    Attributes:
        Y: The received vectors, (frames, uses, M).
        H: The channel, (frames, uses, M, K), or (frames, 1, M, K) if it is fixed during a frame.
        constellation: That of every antenna.
    """

    Y: Signals
    H: Signals
    constellation: Constellation

    __repr__ = short_repr

    @property
    def llr_shape(self) -> tuple[int, int]:
        """The shape of the prior and of the extrinsic LLRs."""
        frames, uses, _ = self.Y.shape
        return frames, uses * self.H.shape[3] * self.constellation.bits_per_symbol

    def __getitem__(self, frames: Any) -> Self:
        return replace(self, Y=self.Y[frames], H=self.H[frames])


@dataclass(frozen=True)
class IsiProblem:
    """Frames that were received as y_t = sum_l taps[l] x_(t-l) + w_t, with L taps.

    Nothing is sent before or after a frame, so y is `np.convolve(x, taps)` plus noise. With m bits
    in a symbol, LLRs have the shape (frames, symbols m).

    Attributes:
        Y: The received samples, (frames, symbols + L - 1).
        taps: The impulse response, (L,).
        constellation: That of the symbols.
    """

    Y: Signals
    taps: Signals
    constellation: Constellation

    __repr__ = short_repr

    @property
    def symbols(self) -> int:
        """The number of symbols in a frame."""
        return self.Y.shape[1] - len(self.taps) + 1

    @property
    def llr_shape(self) -> tuple[int, int]:
        """The shape of the prior and of the extrinsic LLRs."""
        return len(self.Y), self.symbols * self.constellation.bits_per_symbol

    def __getitem__(self, frames: Any) -> Self:
        return replace(self, Y=self.Y[frames])
