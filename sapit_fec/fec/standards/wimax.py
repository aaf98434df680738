"""The LDPC codes of WiMAX (IEEE 802.16e): six base matrices, each at 19 lengths.

`family.py` registers `names` and `build` as a `Family`, which loading/request.py defines.
"""

from sapit_fec.fec.contract import Code
from sapit_fec.fec.ldpc.code import LdpcCode
from sapit_fec.fec.ldpc.matrix import parse_columns
from sapit_fec.fec.ldpc.qc import expand, scaled_shifts
from sapit_fec.fec.loading.catalogue import length_and_rate, series_entry, standard_table
from sapit_fec.fec.loading.request import Named, Request

ABOUT = "IEEE 802.16e (WiMAX) LDPC code"

_COLUMNS = 24
_MAX_LIFTING = 96
_LENGTHS = range(576, _COLUMNS * _MAX_LIFTING + 1, 96)


def names() -> list[Named]:
    """The catalogue's entry for each code."""
    return [
        series_entry("wimax", ABOUT, n, n - n // _COLUMNS * len(base), rate)
        for n in _LENGTHS
        for rate, base in standard_table("wimax")["base"].items()
    ]


def build(request: Request) -> Code:
    """The code that the spec's head, its first word, names, such as wimax-576-r12."""
    bases = standard_table("wimax")["base"]
    n, rate = length_and_rate(request.spec.head, "wimax", dict.fromkeys(_LENGTHS, bases))
    base, lifting = bases[rate], n // _COLUMNS
    # The standard takes the shifts of this one matrix modulo the lifting, as `expand` does.
    shifts = base if rate == "2/3A" else scaled_shifts(base, lifting, _MAX_LIFTING)
    punctured = parse_columns(request.spec.options.get("puncture", ""), n, "puncture")
    return LdpcCode(expand(shifts, lifting), punctured=punctured, name=request.name)
