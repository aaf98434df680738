"""The binary symmetric and the binary erasure channel."""

import math
from dataclasses import dataclass
from typing import TYPE_CHECKING, ClassVar

from sapit_fec.base.settings import setting

if TYPE_CHECKING:
    from numpy.random import Generator

    from sapit_fec.base.arrays import Bits, Llrs


@dataclass(frozen=True, kw_only=True)
class BinarySymmetric:
    # The docstring is the channel's line in the help of `sapit-fec ber`.
    """BER of one code over the binary symmetric channel."""

    p: float = setting(
        0.05,
        "The probability that a bit is flipped.",
        low=0,
        high=0.5,
        title="Crossover probability, $p$",
        sweep="0.1:-0.02:0.02",  # The default values of a curve, as start:step:stop.
    )

    bits_per_symbol: ClassVar[int] = 1
    erases: ClassVar[bool] = False  # Whether it erases bits. See `Decoder.erasure_revision`.

    @staticmethod
    def capacity(p: float) -> float:
        """1 - h(p), where h is the binary entropy function."""
        return 1 + sum(q * math.log(q) for q in (p, 1 - p) if q) / math.log(2)

    def send(self, codewords: "Bits", rng: "Generator", rate: float) -> "Llrs":
        magnitude = math.log((1 - self.p) / self.p) if self.p else math.inf
        received = codewords ^ (rng.random(codewords.shape) < self.p)
        return (1 - 2 * received.astype("float32")) * magnitude


@dataclass(frozen=True, kw_only=True)
class BinaryErasure:
    """BER of one code over the binary erasure channel."""

    p: float = setting(
        0.4,
        "The probability that a bit is erased.",
        low=0,
        high=1,
        title="Erasure probability, $p$",
        sweep="0.5:-0.05:0.3",
    )

    bits_per_symbol: ClassVar[int] = 1

    @staticmethod
    def capacity(p: float) -> float:
        return 1 - p

    def send(self, codewords: "Bits", rng: "Generator", rate: float) -> "Llrs":
        llr = (1 - 2 * codewords.astype("float32")) * math.inf
        llr[rng.random(codewords.shape) < self.p] = 0
        return llr
