"""Rate recovery: from the LLRs of the sent bits to those of the mother code, and back.

A rate-matched code sends some bits of its mother code once, some several times and some not at
all. The decoders of LDPC codes, polar codes and transport blocks undo that here, and so does
`LdpcCode.rate_recover` for a user's decoder.

docs/glossary.md defines frame and kernel.
"""

from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, DTypeLike, NDArray

from sapit_fec.base.arrays import Llrs
from sapit_fec.fec.contract import LLR_LIMIT
from sapit_fec.simd.jit import kernel

Positions = NDArray[np.intp]


class RateRecovery:
    """The positions of the n coded bits in a mother codeword.

    Args:
        sent: The position of each coded bit, (n,). Positions may be left out or repeated.
        shortened: The positions that are 0 in every codeword, such as filler bits.
        length: The length of the mother codeword.
        sum_type: The type in which the copies of a bit are added. Its rounding can decide ties in
            a decoder, so another type would not reproduce the error counts in users' result files.
    """

    def __init__(
        self, sent: ArrayLike, shortened: ArrayLike, length: int, sum_type: DTypeLike = np.float64
    ) -> None:
        self.sent: Positions = np.array(sent, np.intp).ravel()
        self.shortened: Positions = np.array(shortened, np.intp).ravel()
        self.length, self._sum_type = length, sum_type
        positions = np.r_[self.sent, self.shortened]
        assert 0 <= positions.min() <= positions.max() < length  # The kernel checks no bounds.

    @cached_property
    def has_repeats(self) -> bool:
        """Whether some bit is sent more than once."""
        return bool(np.bincount(self.sent).max() > 1)

    @cached_property
    def is_identity(self) -> bool:
        """Whether the whole mother codeword is sent, once and in order."""
        return not self.shortened.size and np.array_equal(self.sent, np.arange(self.length))

    def recover(self, llr: Llrs) -> Llrs:
        """The mother code's LLRs (frames, length) from the coded bits' (frames, n).

        A punctured bit gets 0, a shortened bit `LLR_LIMIT`, and a repeated bit the sum of its
        copies. If there is nothing to recover, the result is `llr` itself.
        """
        if self.is_identity:
            return llr
        mother = np.empty((len(llr), self.length), np.float32)
        _add_copies(llr, self.sent, self.shortened, np.empty(self.length, self._sum_type), mother)
        return mother

    def match(self, mother: NDArray[Any]) -> NDArray[Any]:
        """The values (..., n) of the coded bits, from those of the mother code (..., length)."""
        return mother if self.is_identity else mother.take(self.sent, axis=-1)

    def extrinsic(self, mother_extrinsic: Llrs, mother: Llrs, llr: Llrs) -> Llrs:
        """The coded bits' extrinsic LLRs, where `mother` is `recover(llr)`.

        For one copy of a repeated bit, the other copies are extrinsic information. The result is
        therefore mother_extrinsic + mother - llr, with the first two taken at the bit's position.
        """
        extrinsic = self.match(mother_extrinsic)
        if self.has_repeats:
            extrinsic += self.match(mother) - np.clip(llr, -LLR_LIMIT, LLR_LIMIT)
        return extrinsic


@kernel
def _add_copies(
    llr: Llrs, sent: Positions, shortened: Positions, sums: NDArray[np.floating], mother: Llrs
) -> None:
    """Fill `mother` (frames, length) from `llr` (frames, n). `sums` (length,) is scratch space."""
    limit = np.float32(LLR_LIMIT)
    for frame in range(len(llr)):
        for position in range(len(sums)):
            sums[position] = 0.0
        for i in range(len(sent)):
            sums[np.uint64(sent[i])] += max(min(llr[frame, i], limit), -limit)
        for i in range(len(shortened)):
            sums[np.uint64(shortened[i])] = limit
        for position in range(len(sums)):
            mother[frame, position] = sums[position]
