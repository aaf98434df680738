"""Extended Hamming codes of full length, which are Reed-Muller codes in another order.

docs/glossary.md defines rule.
"""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from sapit_fec.fec import options
from sapit_fec.fec.algebraic.bch import BchCode
from sapit_fec.fec.algebraic.field import powers_of_x
from sapit_fec.fec.algebraic.options import AlgebraicOptions
from sapit_fec.fec.contract import Decoder
from sapit_fec.fec.polar.construction import reed_muller
from sapit_fec.fec.polar.decoder import polar_decoder
from sapit_fec.fec.polar.options import PolarOptions, list_size, rest


@dataclass(frozen=True)
class _Options(AlgebraicOptions):
    rule: str = options.rule("algebraic", "chase", "scl")
    list_size: int = list_size()
    rest: str = rest()  # How soft output treats the codewords outside the list; see `PolarOptions`.


class ExtendedHammingCode(BchCode):
    """The (2^m, 2^m - m - 1) code, which also has the polar list decoder as its rule scl."""

    _options = _Options

    def _decoder(self, **given: Any) -> Decoder:
        chosen = _Options(**given)
        if chosen.rule != "scl":
            return super()._decoder(rule=chosen.rule, positions=chosen.positions)
        # Give each coded bit an index of m bits. For the coefficient of x^i it is x^i mod g(x),
        # read as a binary number, and for the overall parity bit it is 0. A codeword has even
        # weight and the indices of its ones XOR to 0, which are the parity checks of RM(m - 2, m).
        indices = np.array([*powers_of_x(self.generator, self.n - 1)[::-1], 0], np.intp)
        m = self.n.bit_length() - 1
        # `sent` says where the coded bits lie in the Reed-Muller codeword, and `positions` where
        # the message does. True makes the code systematic.
        layout = replace(reed_muller(m - 2, m, True), sent=indices, positions=indices[: self.k])
        polar_options = PolarOptions("scl", chosen.list_size, rest=chosen.rest)
        return polar_decoder(self, layout, polar_options)


def bch_class(n: int, k: int, extended: bool, m: int | None) -> type[BchCode]:
    """The class for a BCH code of this size over GF(2^m)."""
    min_m = (n - 1).bit_length()
    is_hamming = extended and m in (None, min_m) and n == 1 << min_m and k == n - min_m - 1
    return ExtendedHammingCode if is_hamming else BchCode
