"""The binary erasure channel."""

import math
from dataclasses import dataclass
from typing import TYPE_CHECKING, ClassVar

from sapit_fec.base.settings import setting

if TYPE_CHECKING:
    from numpy.random import Generator

    from sapit_fec.base.arrays import Bits, Llrs


@dataclass(frozen=True, kw_only=True)
class BinaryErasure:
    # The docstring is the channel's line in the help of `sapit-fec ber`.
    """BER of one code over the binary erasure channel."""

    p: float = setting(
        0.4,
        "The probability that a bit is erased.",
        low=0,
        high=1,
        title="Erasure probability, $p$",
        sweep="0.5:-0.05:0.3",  # The default values of a curve, as start:step:stop.
    )

    bits_per_symbol: ClassVar[int] = 1

    @staticmethod
    def capacity(p: float) -> float:
        return 1 - p

    def send(self, codewords: "Bits", rng: "Generator", rate: float) -> "Llrs":
        llr = (1 - 2 * codewords.astype("float32")) * math.inf
        llr[rng.random(codewords.shape) < self.p] = 0
        return llr
