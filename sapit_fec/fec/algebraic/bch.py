"""Binary narrow-sense BCH codes, and the Hamming codes among them.

a is the field's primitive element, the textbooks' alpha. `field.size` is its order, 2^m - 1.
"""

from collections.abc import Iterator
from itertools import chain
from typing import Any

import numpy as np

from sapit_fec.base.errors import SapitError, check_flag, check_int
from sapit_fec.fec.algebraic.cyclic import DIGIT_BITS, MAX_T, BinaryCyclicCode
from sapit_fec.fec.algebraic.field import MAX_DEGREE, Field, choose_field, parse_polynomial
from sapit_fec.fec.algebraic.locators import Locator, PolynomialLocator
from sapit_fec.fec.crc.polynomials import polynomial_text


class BchCode(BinaryCyclicCode):
    """A binary BCH code with the roots a, a^2, ..., a^2t, shortened if n is below 2^m - 1.

    A codeword is the message, then the parity bits, with the highest power of x first.

    Args:
        n: Coded bits, the extension included.
        k: Message bits. If no t gives them, the error names the nearest sizes.
        extended: Append a bit that makes every weight even.
        m: The field is GF(2^m), up to m = 16. By default it is the smallest that allows n.
        polynomial: The field's primitive polynomial, as text such as "x^4+x+1" or as a number whose
            bit i is the coefficient of x^i. The default is MATLAB's. The code's generator
            polynomial is accepted too, and then chooses the field.
        name: What tables and messages call the code.

    Attributes:
        t: The number of errors that it corrects.
        generator: The generator polynomial, as a number whose bit i is the coefficient of x^i.

    >>> code = BchCode(15, 7)
    >>> code.t, bin(code.generator)
    (2, '0b111010001')
    >>> code.decode([-1, -1] + 13 * [1]).bits.tolist()
    [0, 0, 0, 0, 0, 0, 0]
    """

    def __init__(
        self,
        n: int,
        k: int,
        *,
        extended: bool = False,
        m: int | None = None,
        polynomial: int | str | None = None,
        name: str | None = None,
    ) -> None:
        extended = check_flag("extended", extended)
        n = check_int("n of a BCH code", n, 3 + extended, (1 << MAX_DEGREE) - 1 + extended)
        length, k = n - extended, check_int("k", k, 1)
        self.field = field = _field_of(length, k, m, polynomial)
        family = "ebch" if extended else "bch"
        t_of = t_by_dimension(field.m, length)
        if k not in t_of:
            raise SapitError(_no_such_size(family, n, length, k, field.m))
        t = t_of[k]
        roots = list(chain.from_iterable(_cyclotomic_cosets(field.size, 2 * t)))
        generator = _binary_polynomial(field, roots)
        super().__init__(n, generator, t, extended, name or f"{family}:{n},{k}")

    def describe(self) -> dict[str, Any]:
        return super().describe() | {
            "family": "extended BCH" if self.extended else "BCH",
            "polynomial": polynomial_text(self.field.polynomial),
            "shortened": self.field.size + self.extended - self.n,
        }

    def _locator(self) -> Locator:
        if self._checks <= DIGIT_BITS:  # So few parity bits allow a table of all syndromes.
            return super()._locator()
        length = self.n - self.extended
        # A symbol has 1 bit, and the 2t consecutive roots start at a^1.
        return PolynomialLocator(self.field, length, 1, 2 * self.t, 1, self._checks, DIGIT_BITS)


def t_by_dimension(m: int, length: int) -> dict[int, int]:
    """The largest t for each k that a code of this length can have over GF(2^m)."""
    size, k, t_of = (1 << m) - 1, length, {}
    degrees = {coset[0]: len(coset) for coset in _cyclotomic_cosets(size, 2 * MAX_T)}
    for t in range(1, min(size // 2, MAX_T) + 1):
        k -= degrees.get(2 * t - 1, 0)
        if k > 0:
            t_of[k] = t
    return t_of


def _field_of(length: int, k: int, m: int | None, polynomial: int | str | None) -> Field:
    """The code's field. `polynomial` is its primitive polynomial or else the code's generator.

    The two meanings cannot conflict: a generator is primitive only for t = 1, and then it is the
    field's polynomial.
    """
    try:
        return choose_field(length, m, polynomial)
    except SapitError:
        generator = 0 if polynomial is None else parse_polynomial(polynomial)
        if generator.bit_length() - 1 != length - k:
            raise
    field = choose_field(length, m, None)
    if (t := t_by_dimension(field.m, length).get(k)) is None:
        return field  # The caller refuses the size.
    values = np.zeros(field.size, np.uint16)
    for coefficient in f"{generator:b}":  # Horner's rule, at every power of a.
        values = field.times(values, field.exp[: field.size]) ^ np.uint16(coefficient)
    # The generator must have the roots b, b^2, ..., b^2t for some primitive element b = a^e.
    for e in np.flatnonzero(values == 0).tolist():
        if np.gcd(e, field.size) == 1 and not values[e * np.arange(1, 2 * t) % field.size].any():
            conjugates = [(e << i) % field.size for i in range(field.m)]
            return choose_field(length, m, _binary_polynomial(field, conjugates))
    raise SapitError(
        f"The polynomial {polynomial_text(generator)} is neither a primitive polynomial of the "
        "field nor the generator of a narrow-sense BCH code of this size. Leave it out, or give "
        f"one of degree {field.m}, such as {polynomial_text(field.polynomial)}."
    )


def _cyclotomic_cosets(size: int, highest: int) -> Iterator[list[int]]:
    """The cyclotomic cosets modulo `size` of the numbers 1 to `highest`, least member first."""
    seen: set[int] = set()
    for exponent in range(1, min(highest + 1, size), 2):
        if exponent not in seen:
            coset = list(dict.fromkeys((exponent << i) % size for i in range(size.bit_length())))
            seen.update(coset)
            yield coset


def _binary_polynomial(field: Field, exponents: list[int]) -> int:
    """The polynomial with the roots a^e, as a number. The exponents must be whole cosets."""
    return int("".join(map(str, field.with_roots(exponents))), 2)


def _no_such_size(family: str, n: int, length: int, k: int, m: int) -> str:
    if (n, k) in ((23, 12), (24, 12)):
        return (
            f"There is no {family}:{n},{k} over GF(2^{m}). The code of this size that corrects 3 "
            f"errors is the Golay code, golay:{n},{k}."
        )
    t_of = t_by_dimension(m, length)
    below = [size for size in t_of if size < k][:1]
    above = [size for size in t_of if size > k][-1:]
    nearest = " and ".join(f"{family}:{n},{size} (t={t_of[size]})" for size in below + above)
    text = f"There is no {family}:{n},{k} over GF(2^{m}) with t up to {MAX_T}. "
    text += f"Nearest: {nearest}." if nearest else f"n={n} leaves no room for a message."
    larger = [i for i in range(m + 1, MAX_DEGREE + 1) if k in t_by_dimension(i, length)]
    if larger and length < (1 << m) - 1:
        text += f" With m={larger[0]} it exists, shortened from a longer code."
    return text
