"""Reed-Solomon codes, as codes on the bits of their symbols.

`Divider`, in `division.py`, divides words by the generator polynomial. It keeps the remainder in
digits, which here are its coefficients.
"""

import hashlib
from typing import Any

import numpy as np

from sapit_fec.base.arrays import Bits
from sapit_fec.base.errors import SapitError, check_int
from sapit_fec.fec.algebraic.cyclic import MAX_T, CyclicCode
from sapit_fec.fec.algebraic.field import MAX_DEGREE, choose_field
from sapit_fec.fec.algebraic.locators import PolynomialLocator
from sapit_fec.fec.crc.polynomials import polynomial_text


class ReedSolomonCode(CyclicCode):
    """A Reed-Solomon code over GF(2^m), shortened if it has fewer than 2^m - 1 symbols.

    A codeword is the message, then the parity symbols, with the highest power of x first. Each
    symbol is m bits, the most significant first, and the attributes `n` and `k` count bits.

    Args:
        symbols: Symbols in a codeword.
        message_symbols: Symbols in a message.
        m: Bits in a symbol, up to 16. By default the fewest that allow the length.
        polynomial: The field's primitive polynomial, as for `BchCode`.
        first_root: The generator's roots are b^first_root, b^(first_root + 1) and so on, where
            b = a^root_step and a is a root of the primitive polynomial.
        root_step: See `first_root`.
        name: What tables and messages call the code.

    Attributes:
        t: The number of symbol errors that it corrects.
        symbol_bits: The number m of bits in a symbol.
        generator: The coefficients of the generator polynomial, highest first.

    >>> code = ReedSolomonCode(7, 3)
    >>> code.n, code.k, code.t, code.generator.tolist()
    (21, 9, 2, [1, 3, 1, 2, 3])
    """

    def __init__(
        self,
        symbols: int,
        message_symbols: int,
        *,
        m: int | None = None,
        polynomial: int | str | None = None,
        first_root: int = 1,
        root_step: int = 1,
        name: str | None = None,
    ) -> None:
        longest = (1 << MAX_DEGREE) - 1
        symbols = check_int("The number of symbols of a Reed-Solomon code", symbols, 3, longest)
        k = check_int("The number of message symbols", message_symbols, 0)
        nearest_k = min(max(k, symbols - 2 * MAX_T, 1), symbols - 1)
        if nearest_k != k:
            raise SapitError(
                f"There is no rs:{symbols},{k}: it needs a message and 1 to {2 * MAX_T:,} "
                f"parity symbols. Nearest: rs:{symbols},{nearest_k}."
            )
        self.root_step = check_int("root_step", root_step, 1, longest)
        self.field = field = choose_field(symbols, m, polynomial, self.root_step)
        self.first_root = check_int("first_root", first_root, 0, field.size - 1)
        # `_roots` is the number of the generator's roots, and so of the parity symbols.
        self.symbols, self.symbol_bits, self._roots = symbols, field.m, symbols - k
        self.n, self.k, self.t = symbols * field.m, k * field.m, self._roots // 2
        self.name = name or f"rs:{symbols},{k}"
        self.generator = field.with_roots([self.first_root + i for i in range(self._roots)])
        self._add_linear_rules()  # Offers MAP and OSD decoding too, if the code is short enough.

    def describe(self) -> dict[str, Any]:
        return super().describe() | {
            "family": "Reed-Solomon",
            "symbols": self.symbols,
            "message_symbols": self.symbols - self._roots,
            "symbol_bits": self.symbol_bits,
            "t": self.t,
            "symbol_distance": self._roots + 1,
            "polynomial": polynomial_text(self.field.polynomial),
            "first_root": self.first_root,
            "root_step": self.root_step,
            "shortened": self.field.size - self.symbols,  # `size` is 2^m - 1.
        }

    def fingerprint(self) -> str:
        parts = "Reed-Solomon", self.n, self.field.polynomial, self.generator.tolist()
        return hashlib.sha256(repr(parts).encode()).hexdigest()

    def _feedback(self) -> Bits:
        """For the `Divider`: the parity bits that each bit of the last message symbol causes."""
        shifts = np.arange(self.symbol_bits)[::-1]
        parity = self.field.times(1 << shifts[:, None], self.generator[1:])
        return (parity[..., None] >> shifts & 1).astype(np.uint8).reshape(self.symbol_bits, -1)

    def _locator(self) -> PolynomialLocator:
        m, checks, first = self.symbol_bits, self.n - self.k, self.first_root
        # Both a symbol and a digit of the remainder have m bits.
        return PolynomialLocator(self.field, self.symbols, m, self._roots, first, checks, width=m)
