"""The spec `crc:`.

docs/glossary.md defines spec. The request's argument is the text after the colon, and
`request.room` is the number of coded bits available, or None if k decides the size.
"""

from sapit_fec.fec.contract import Code
from sapit_fec.fec.crc.check import Crc
from sapit_fec.fec.crc.code import CrcCode
from sapit_fec.fec.loading.request import DEFAULT_K, Family, Request


def _crc(request: Request) -> Code:
    crc = Crc(request.required_argument())
    if request.room and request.room <= crc.length:
        raise request.too_short()
    k = request.room - crc.length if request.room else request.k or DEFAULT_K
    return CrcCode(crc, k, name=request.name)


FAMILIES = {"crc": Family(_crc, "crc:24a", "Cyclic redundancy check, which detects errors")}
