"""The specs `none` and `repetition:`.

docs/glossary.md defines spec. `request.argument` is the text after the colon, which `integers(1)`
reads as one integer. `request.room` is the number of coded bits available, or None if k decides the
size.
"""

from sapit_fec.base.errors import check_int
from sapit_fec.fec.contract import Code
from sapit_fec.fec.loading.request import DEFAULT_K, Family, Request
from sapit_fec.fec.simple.repetition import RepetitionCode
from sapit_fec.fec.simple.uncoded import Uncoded


def _uncoded(request: Request) -> Code:
    request.refuse_argument()
    return Uncoded(request.room or request.k or DEFAULT_K)


def _repetition(request: Request) -> Code:
    copies = check_int("The number of copies", request.integers(1)[0], 1)
    if request.room and request.room < copies:
        raise request.too_short()
    k = request.room // copies if request.room else request.k or DEFAULT_K
    return RepetitionCode(copies, k, name=request.name)


FAMILIES = {
    "none": Family(_uncoded, "none", "No coding"),
    "repetition": Family(_repetition, "repetition:3", "Each bit sent several times"),
}
