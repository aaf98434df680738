"""The fields GF(2^m).

An element, like a binary polynomial, is a number whose bit i is the coefficient of x^i.
"""

import re
from functools import lru_cache
from typing import Any

import numpy as np

from sapit_fec.base.errors import SapitError, check_int
from sapit_fec.fec.crc.polynomials import polynomial_text

MAX_DEGREE = 16
# The default primitive polynomials of MATLAB and of the package galois, from m = 2 on.
_DEFAULTS = (7, 11, 19, 37, 67, 137, 285, 529, 1033, 2053, 4179, 8219, 17475, 32771, 69643)


class Field:
    """Tables of the powers of a primitive element, a = x^step. Users give `step` as root_step.

    Attributes:
        m: The bits of an element.
        size: The size of the multiplicative group, 2^m - 1, which is also the order of a.
        log: Each element's logarithm. The entry for 0 is 2 * size.
        exp: The powers up to 2 * size - 1 and then zeros, so exp[log[u] + log[v]] is any product.
    """

    def __init__(self, polynomial: int, step: int) -> None:
        self.polynomial, self.m = polynomial, polynomial.bit_length() - 1
        self.size = size = (1 << self.m) - 1
        powers = np.array(powers_of_x(polynomial, size))
        if not polynomial & 1 or (powers[1:] == 1).any():
            raise SapitError(
                f"The polynomial {polynomial_text(polynomial)} is not primitive; the usual one "
                f"of its degree is {polynomial_text(_DEFAULTS[self.m - 2])}. A number is read as "
                "decimal; write 0x11d for hexadecimal and 0o435 for octal."
            )
        if np.gcd(step, size) > 1:
            raise SapitError(f"root_step must have no factor in common with {size}; got {step}.")
        powers = powers[np.arange(size) * step % size]
        self.exp = np.zeros(4 * size + 1, np.uint16)
        self.exp[: 2 * size] = np.tile(powers, 2)
        self.log = np.full(size + 1, 2 * size, np.int32)
        self.log[powers] = np.arange(size)

    def times(self, u: Any, v: Any) -> Any:
        """Products of elements, broadcast."""
        return self.exp[self.log[u] + self.log[v]]

    def with_roots(self, exponents: list[int]) -> Any:
        """The coefficients, highest first, of the polynomial with the root a^e, for each e."""
        product = np.zeros(len(exponents) + 1, np.uint16)
        product[0] = 1
        for exponent in exponents:
            product[1:] ^= self.times(product[:-1], self.exp[exponent % self.size])
        return product


_cached_field = lru_cache(maxsize=32)(Field)


def choose_field(length: int, m: int | None, polynomial: int | str | None, step: int = 1) -> Field:
    """The field for a code of this many symbols: by default the smallest that holds them."""
    if m is not None:
        m = check_int("m", m, 2, MAX_DEGREE)
    if polynomial is None:
        check_int("The length of the code", length, 2, (1 << MAX_DEGREE) - 1)
        number = _DEFAULTS[(m or length.bit_length()) - 2]
    else:
        number = parse_polynomial(polynomial)
    degree = check_int("The degree of the polynomial", number.bit_length() - 1, 2, MAX_DEGREE)
    if m not in (None, degree):
        raise SapitError(f"The polynomial has degree {degree}, but m={m}; leave m out.")
    if length >> degree:
        raise SapitError(
            f"GF(2^{degree}) allows a length of at most {(1 << degree) - 1:,}; got {length:,}. "
            f"That needs m={length.bit_length()}, or a polynomial of that degree with its "
            "highest term written."
        )
    return _cached_field(number, step)


def powers_of_x(polynomial: int, count: int) -> list[int]:
    """x^i modulo the polynomial, for i from 0 to count - 1."""
    top, power, powers = 1 << polynomial.bit_length() - 1, 1, []
    for _ in range(count):
        powers.append(power)
        power <<= 1
        if power & top:
            power ^= polynomial
    return powers


def parse_polynomial(value: int | str) -> int:
    """The binary polynomial that a number or a sum of powers means."""
    if not isinstance(value, str):
        return check_int("polynomial", value, 1)
    text = re.sub(r"\s", "", value).lower()
    # A number, such as 285, 0x11d, 0o435 or 0b1011.
    if re.fullmatch(r"[1-9]\d{0,8}|0x[\da-f]+|0o[0-7]+|0b[01]+", text):
        return int(text, 0)
    # Each term is 1, x or a power such as x^8.
    terms = [re.fullmatch(r"1|(x)(?:\^(\d{1,2}))?", term) for term in text.split("+")]
    degrees = {int(term[2] or 1) if term[1] else 0 for term in terms if term}
    if len(degrees) != len(terms):  # A term is unreadable or repeated.
        raise SapitError(
            f"Cannot read the polynomial {value!r}; write it like x^8+x^4+x^3+x^2+1, 285 or 0x11d."
        )
    return sum(1 << degree for degree in degrees)
