"""The LDPC and BCH codes of DVB-S2 and its bit interleaver (ETSI EN 302 307-1, clause 5.3).

`family.py` registers `names` and `build` as a `Family`, which loading/request.py defines.
"""

import numpy as np

from sapit_fec.base.errors import SapitError
from sapit_fec.fec.algebraic.bch import BchCode
from sapit_fec.fec.concatenated.serial import ConcatenatedCode
from sapit_fec.fec.contract import Code
from sapit_fec.fec.ldpc.addresses import DVB_GROUP, address_matrix
from sapit_fec.fec.ldpc.code import LdpcCode
from sapit_fec.fec.ldpc.matrix import Indices, parse_columns
from sapit_fec.fec.loading.catalogue import length_and_rate, series_entry, standard_table
from sapit_fec.fec.loading.request import Named, Request

ABOUT = "DVB-S2 LDPC code"

# The bits per symbol of these modulations.
_QPSK, _8PSK, _32APSK = 2, 3, 5


def names() -> list[Named]:
    """The catalogue's entry for each code. A row of addresses stands for 360 information bits."""
    return [
        series_entry("dvbs2", ABOUT, int(n), DVB_GROUP * len(entry["addresses"]), rate)
        for n, entries in standard_table("dvbs2")["codes"].items()
        for rate, entry in entries.items()
    ]


def build(request: Request) -> Code:
    """The code that the spec's head, its first word, names, such as dvbs2-64800-r23."""
    table, spec = standard_table("dvbs2"), request.spec
    entries = {int(n): by_rate for n, by_rate in table["codes"].items()}
    n, rate = length_and_rate(spec.head, "dvbs2", entries)
    matrix = address_matrix(entries[n][rate]["addresses"], n)
    punctured = parse_columns(spec.options.get("puncture", ""), n, "puncture")
    # `qm` is the bits per symbol that the code is made for.
    qm = spec.integer("qm", low=1, high=_32APSK) or _QPSK
    if qm > _QPSK and punctured.size:
        raise SapitError("DVB-S2's bit interleaver takes a whole frame; leave out qm or puncture.")
    sent = _interleaver(n, qm, rate) if qm > _QPSK else None
    has_bch = spec.flag("bch")
    name = f"the LDPC code of {request.name}" if has_bch else request.name
    ldpc = LdpcCode(matrix, punctured=punctured, sent=sent, name=name)
    if not has_bch:
        return ldpc
    polynomial = table["primitive"][str(n)]
    degree = polynomial.bit_length() - 1
    outer = BchCode(
        ldpc.k, ldpc.k - degree * entries[n][rate]["t"], m=degree, polynomial=polynomial
    )
    return ConcatenatedCode(outer, ldpc, name=request.name)


def _interleaver(n: int, qm: int, rate: str) -> Indices:
    """The bit interleaver writes `qm` columns and reads the rows, reversed for 8PSK at rate 3/5."""
    columns = np.arange(n, dtype=np.int32).reshape(qm, -1)
    return (columns[::-1] if (qm, rate) == (_8PSK, "3/5") else columns).T.ravel()
