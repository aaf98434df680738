"""The named CRC polynomials, and the ways to write any other. Bit i of an int is the term x^i."""

import re

from sapit_fec.base.errors import SapitError, warn_user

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

# The polynomials of Greg Cook's Catalogue of parametrised CRC algorithms, here with all their
# terms. The catalogue leaves out the highest power, so its numbers do not tell the degree.
_CATALOGUE = (
    0xB, 0x13, 0x25, 0x29, 0x35, 0x43, 0x47, 0x59, 0x67, 0x6F, 0x89, 0xC5, 0xCF, 0x107, 0x11D,
    0x12F, 0x131, 0x139, 0x149, 0x19B, 0x1A7, 0x1D5, 0x575, 0x633, 0x7D9, 0xB07, 0xB85, 0x180F,
    0x1D31, 0x1F13, 0x3CF5, 0x4805, 0x602D, 0xC599, 0xE815, 0x10589, 0x1080B, 0x11021, 0x11DCF,
    0x13D65, 0x15935, 0x16F63, 0x1755B, 0x18005, 0x18BB7, 0x1A097, 0x1C867, 0x3685B, 0x302899,
    0x100065B, 0x1328B63, 0x15D6DCB, 0x1800063, 0x1864CFB, 0x6030B9C7, 0x84C11DB7, 0x1000000AF,
    0x104C11DB7, 0x11EDC6F41, 0x1741B8CD7, 0x18001801B, 0x1814141AB, 0x1A833982B, 0x1F4ACFB13,
    0x10004820009, 0x1000000000000001B, 0x1259C84CBA6426349, 0x142F0E1EBA9EA3693,
    0x1AD93D23594C935A9, 0x1AD93D23594C93659,
)  # fmt: skip
_KNOWN = sorted({*NAMED.values(), *_CATALOGUE}, reverse=True)
# These are so common that writing one without its leading term is an error, and not a warning.
_COMMON = (*NAMED.values(), 0x107, 0x131, 0x1D5, 0x18005, 0x13D65, 0x11EDC6F41)
_FORMS = (
    f"one of {', '.join(NAMED)}, or a polynomial with all its terms, written as "
    "x^16+x^12+x^5+1, as 16,12,5,0 or as 0x11021"
)


def parse_polynomial(value: object) -> int:
    """The polynomial that a name, a sum of powers, a list of exponents or a hex number means."""
    text = re.sub(r"\s", "", str(value)).lower().removeprefix("crc").lstrip("-:")
    if text in NAMED:
        return NAMED[text]
    # The patterns match, in turn, "0xb", "3,1,0" and "x^3+x+1" (also "x3+x+1" or "d^3+d+1").
    if re.fullmatch(r"0x[0-9a-f]{1,20}", text):
        polynomial = int(text, 16)
    elif re.fullmatch(r"\d{1,2}(,\d{1,2})+", text):
        polynomial = _from_exponents([int(word) for word in text.split(",")], value)
    elif re.fullmatch(r"(1|[xd](\^?\d{1,2})?)(\+(1|[xd](\^?\d{1,2})?))+", text):
        terms = text.split("+")
        exponents = [0 if term == "1" else int(term.lstrip("xd^") or 1) for term in terms]
        polynomial = _from_exponents(exponents, value)
    else:
        raise SapitError(f"A CRC is {_FORMS}; got {value!r}.")
    if not polynomial & 1 or not 1 <= _degree(polynomial) <= MAX_DEGREE:
        raise SapitError(
            f"A CRC polynomial has the term 1 and a degree from 1 to {MAX_DEGREE}; {value} is "
            f"{polynomial_text(polynomial)}. Write all its terms, the highest and the 1 included."
        )
    if text.startswith("0x") and polynomial not in _KNOWN:
        _report_unknown_hex(text, polynomial)
    return polynomial


def polynomial_text(polynomial: int) -> str:
    powers = [i for i in reversed(range(polynomial.bit_length())) if (polynomial >> i) & 1]
    return "+".join({0: "1", 1: "x"}.get(i, f"x^{i}") for i in powers) or "0"


def _report_unknown_hex(text: str, polynomial: int) -> None:
    """Warn which degree is assumed, since the number may lack its leading term.

    It is an error if the number starts with a zero, or is a common polynomial without that term.
    """
    known = [full for full in _KNOWN if (full ^ (1 << _degree(full))) == polynomial]
    width = 4 * len(text[2:])
    spellings = [f"{full:#x} for degree {_degree(full)}" for full in known]
    spellings = spellings or [f"{polynomial_text(polynomial | (1 << width))} for degree {width}"]
    remedy = f"Write {', '.join(spellings)}, or {polynomial_text(polynomial)} if you mean that."
    if text[2] == "0" or any(full in _COMMON for full in known):
        raise SapitError(f"The CRC {text} seems to lack its leading term. {remedy}")
    warn_user(
        f"The CRC {text} is taken to have degree {_degree(polynomial)}, so it adds that many bits. "
        f"Catalogues leave out the leading term of a polynomial. {remedy}"
    )


def _degree(polynomial: int) -> int:
    return polynomial.bit_length() - 1


def _from_exponents(exponents: list[int], value: object) -> int:
    if len(set(exponents)) < len(exponents):
        raise SapitError(f"The CRC polynomial {value} has a term twice; give each once.")
    return sum(1 << exponent for exponent in exponents)
