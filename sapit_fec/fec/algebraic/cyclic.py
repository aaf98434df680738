"""What BCH, Golay and Reed-Solomon codes share: a generator polynomial and systematic words."""

import hashlib
from abc import abstractmethod
from functools import cached_property
from typing import Any

import numpy as np

from sapit_fec.base.arrays import Bits
from sapit_fec.fec.algebraic.decoders import AlgebraicDecoder, ChaseDecoder
from sapit_fec.fec.algebraic.division import Divider
from sapit_fec.fec.algebraic.field import powers_of_x
from sapit_fec.fec.algebraic.locators import PolynomialLocator, TableLocator
from sapit_fec.fec.algebraic.options import AlgebraicOptions
from sapit_fec.fec.contract import Decoder
from sapit_fec.fec.linear.rules import LinearRules

MAX_T = 512
BINARY_DIGIT = 16
"""The bits that a binary code divides at a time."""


class CyclicCode(LinearRules):
    """A cyclic code, perhaps shortened or extended.

    The message comes first and the highest power of x leads. Shortening leaves out leading zeros.

    Attributes:
        t: The symbol errors that it corrects.
        symbol_bits: Bits in a symbol, the most significant first.
        extended: Whether a last bit makes every weight even.
    """

    _options = AlgebraicOptions
    t: int
    symbol_bits = 1
    extended = False

    @cached_property
    def divider(self) -> Divider:
        return Divider(self._feedback(), self.k)

    @cached_property
    def locator(self) -> TableLocator | PolynomialLocator:
        return self._locator()

    def _encode(self, messages: Bits) -> Bits:
        words = np.zeros((len(messages), self.n), np.uint8)
        words[:, : self.k] = messages
        self.divider.complete(words)
        return words

    def _decoder(self, **options: Any) -> Decoder:
        chosen = AlgebraicOptions(**options)
        return (ChaseDecoder if chosen.rule == "chase" else AlgebraicDecoder)(self, chosen)

    @abstractmethod
    def _feedback(self) -> Bits:
        """The argument of `Divider`."""

    @abstractmethod
    def _locator(self) -> TableLocator | PolynomialLocator:
        """Build the tables that find errors."""


class BinaryCyclicCode(CyclicCode):
    """A binary one. Bit i of `generator` is the coefficient of x^i."""

    def __init__(self, n: int, generator: int, t: int, extended: bool, name: str) -> None:
        self.generator, self.t, self.extended, self.name = generator, t, extended, name
        self._checks = generator.bit_length() - 1
        self.n, self.k = n, n - extended - self._checks
        self._add_linear_rules()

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
        powers = powers_of_x(self.generator, self._checks + BINARY_DIGIT)[self._checks :]
        rows = [list(map(int, f"{power:0{self._checks}b}")) for power in reversed(powers)]
        return np.array(rows, np.uint8)

    def _locator(self) -> TableLocator | PolynomialLocator:
        return TableLocator(self.generator, self.n - self.extended, self.t)
