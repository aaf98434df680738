"""What BCH, Golay and Reed-Solomon codes share: a generator polynomial and systematic words."""

import hashlib
from typing import Any

import numpy as np

from sapit_fec.base.arrays import Bits
from sapit_fec.fec.algebraic.decoders import AlgebraicDecoder, BoundedDistanceCode, ChaseDecoder
from sapit_fec.fec.algebraic.field import powers_of_x
from sapit_fec.fec.algebraic.locators import Locator, TableLocator
from sapit_fec.fec.algebraic.options import AlgebraicOptions
from sapit_fec.fec.contract import Decoder
from sapit_fec.fec.linear.rules import LinearRules

MAX_T = 512
DIGIT_BITS = 16
"""The number of bits that the `division.Divider` of a binary code takes in one step."""


class CyclicCode(BoundedDistanceCode, LinearRules):
    """A systematic cyclic code, which may be shortened or extended.

    A codeword is the message and then the parity symbols, with the highest power of x first.
    Shortening leaves out leading zeros of the message.
    """

    _options = AlgebraicOptions

    def _encode(self, messages: Bits) -> Bits:
        words = np.zeros((len(messages), self.n), np.uint8)
        words[:, : self.k] = messages
        self.divider.divide(words, write=True)  # Writes the remainder as the parity bits.
        return words

    def _decoder(self, **options: Any) -> Decoder:
        chosen = AlgebraicOptions(**options)
        return (ChaseDecoder if chosen.rule == "chase" else AlgebraicDecoder)(self, chosen)


class BinaryCyclicCode(CyclicCode):
    """A cyclic code over GF(2). Bit i of `generator` is the coefficient of x^i."""

    def __init__(self, n: int, generator: int, t: int, extended: bool, name: str) -> None:
        self.generator, self.t, self.extended, self.name = generator, t, extended, name
        self._checks = generator.bit_length() - 1
        self.n, self.k = n, n - extended - self._checks
        self._add_linear_rules()  # Offers MAP and OSD decoding too, if the code is short enough.

    def describe(self) -> dict[str, Any]:
        return super().describe() | {
            "t": self.t,
            "designed_distance": 2 * self.t + 1 + self.extended,
            "generator": hex(self.generator),
        }

    def fingerprint(self) -> str:
        text = f"cyclic {self.n} {self.k} {self.t} {self.generator:x}"
        return hashlib.sha256(text.encode()).hexdigest()

    def _feedback(self) -> Bits:
        """For the `Divider`: x^(parity bits + i) mod g(x) as rows, from i = 15 down to 0."""
        powers = powers_of_x(self.generator, self._checks + DIGIT_BITS)[self._checks :]
        rows = [list(map(int, f"{power:0{self._checks}b}")) for power in reversed(powers)]
        return np.array(rows, np.uint8)

    def _locator(self) -> Locator:
        return TableLocator(self.generator, self.n - self.extended, self.t)
