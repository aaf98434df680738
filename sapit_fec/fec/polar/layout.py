"""The positions of a polar code's frozen, information, parity-check and transmitted bits.

The mother codeword is x = u G, where G is the m-th Kronecker power of [[1, 0], [1, 1]], without bit
reversal. So if v and w are the codewords of the two halves of u, then x = (v + w, w).
Both u and x have N = 2^m bits. The payload is the message followed by its CRC.

docs/glossary.md defines kernel.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace

import numpy as np
from numpy.typing import NDArray

from sapit_fec.base.arrays import Bits
from sapit_fec.fec.crc.check import Crc

Positions = NDArray[np.intp]
Flags = NDArray[np.bool_]
Words = NDArray[np.int32]
"""Machine words of 32 bits, not codewords. Most hold packed decisions."""

MAX_LENGTH = 1 << 20
WORD_BITS = 32
"""Decoders pack their decisions into `Words`, with this many bits in each."""


@dataclass(frozen=True, eq=False)
class PolarLayout:
    """Everything that the encoder and the decoders need to know about a code.

    Attributes:
        frozen: Whether each bit of u is frozen to 0, (N,). N is a power of two.
        positions: The index of each payload bit, in x if `systematic` and otherwise in u.
        sent: The index in x of each coded bit, (n,).
        shortened: Bits of x that are always 0 and are not sent. The same bits of u are frozen.
        crc_mask: A number that is XORed onto the CRC. Its bit 0 masks the CRC's last bit.
        checks: For each parity-check (PC) bit of u, the earlier bits of u whose sum it is. There
            are at most 31 PC bits, since the list decoder keeps their running sums in one int32.
    """

    frozen: Flags
    positions: Positions
    sent: Positions
    shortened: Positions = field(default_factory=lambda: np.arange(0))
    systematic: bool = False
    crc: Crc | None = None
    crc_mask: int = 0
    checks: Mapping[int, Positions] = field(default_factory=dict)

    @property
    def length(self) -> int:
        return len(self.frozen)

    @property
    def crc_length(self) -> int:
        return self.crc.length if self.crc else 0

    @property
    def k(self) -> int:
        return len(self.positions) - self.crc_length

    def masked(self, payload: Bits) -> Bits:
        """XOR `crc_mask` onto payloads (frames, k + CRC bits), which applies or removes it."""
        if not self.crc_mask:
            return payload
        return payload ^ np.array(list(f"{self.crc_mask:0{payload.shape[1]}b}"), np.uint8)

    def padded(self) -> "PolarLayout":
        """The same code, written as a shortened one if N is below the kernels' minimum of 32."""
        extra = np.arange(self.length, WORD_BITS)
        frozen = np.concatenate([self.frozen, np.ones(extra.size, bool)])
        return replace(self, frozen=frozen, shortened=np.concatenate([self.shortened, extra]))


def frozen_except(length: int, unfrozen: Positions) -> Flags:
    """A mask (length,) that is true everywhere except at the given positions."""
    frozen = np.ones(length, bool)
    frozen[unfrozen] = False
    return frozen
