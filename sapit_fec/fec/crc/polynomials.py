"""The named CRC polynomials, and the ways to write any other. Bit i of an int is the term x^i."""

import re

from sapit_fec.base.errors import SapitError

MAX_DEGREE = 64

NAMED = {
    # 3GPP TS 38.212, clause 5.1. LTE (TS 36.212, clause 5.1.1) has 24a, 24b, 16 and 8.
    "24a": 0x1864CFB,
    "24b": 0x1800063,
    "24c": 0x1B2B117,
    "16": 0x11021,
    "11": 0xE21,
    "8": 0x19B,
    "6": 0x61,
    # IEEE 802.3.
    "32": 0x104C11DB7,
}

# Catalogues of CRCs leave out the leading term, and these are often copied from them.
_FAMILIAR = (*NAMED.values(), 0x107, 0x131, 0x1D5, 0x18005, 0x13D65, 0x11EDC6F41)
_FORMS = (
    f"one of {', '.join(NAMED)}, or a polynomial with all its terms, written as "
    "x^16+x^12+x^5+1, as 16,12,5,0 or as 0x11021"
)


def parse_polynomial(value: object) -> int:
    """The polynomial that a name, a sum of powers, a list of exponents or a hex number means."""
    text = re.sub(r"\s", "", str(value)).lower().removeprefix("crc").lstrip("-:")
    if text in NAMED:
        return NAMED[text]
    if re.fullmatch(r"0x[0-9a-f]{1,20}", text):
        polynomial = _from_hex(text)
    elif re.fullmatch(r"\d{1,2}(,\d{1,2})+", text):
        polynomial = _from_exponents([int(word) for word in text.split(",")], value)
    elif re.fullmatch(r"(1|[xd](\^?\d{1,2})?)(\+(1|[xd](\^?\d{1,2})?))+", text):
        terms = text.split("+")
        exponents = [0 if term == "1" else int(term.lstrip("xd^") or 1) for term in terms]
        polynomial = _from_exponents(exponents, value)
    else:
        raise SapitError(f"A CRC is {_FORMS}; got {value!r}.")
    if not polynomial & 1 or not 1 <= polynomial.bit_length() - 1 <= MAX_DEGREE:
        raise SapitError(
            f"A CRC polynomial has the term 1 and a degree from 1 to {MAX_DEGREE}; {value} is "
            f"{polynomial_text(polynomial)}. Write all its terms, the highest and the 1 included."
        )
    return polynomial


def polynomial_text(polynomial: int) -> str:
    powers = [i for i in reversed(range(polynomial.bit_length())) if polynomial >> i & 1]
    return "+".join({0: "1", 1: "x"}.get(i, f"x^{i}") for i in powers) or "0"


def _from_hex(text: str) -> int:
    polynomial = int(text, 16)
    whole = [p for p in _FAMILIAR if p ^ 1 << p.bit_length() - 1 == polynomial]
    if polynomial not in _FAMILIAR and polynomial & 1 and (whole or text[2] == "0"):
        meant = whole[0] if whole else polynomial | 1 << 4 * len(text[2:])
        raise SapitError(
            f"The CRC {text} seems to lack its leading term. Write {meant:#x} for "
            f"{polynomial_text(meant)}, or {polynomial_text(polynomial)} if you mean that."
        )
    return polynomial


def _from_exponents(exponents: list[int], value: object) -> int:
    if len(set(exponents)) < len(exponents):
        raise SapitError(f"The CRC polynomial {value} has a term twice; give each once.")
    return sum(1 << exponent for exponent in exponents)
