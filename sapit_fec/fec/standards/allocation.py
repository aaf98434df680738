"""The size of a 5G NR transport block from an MCS index and an allocation (3GPP TS 38.214).

An MCS is a modulation and coding scheme, and an allocation is the resource blocks and OFDM symbols
that carry the transport block. docs/glossary.md defines spec.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from fractions import Fraction

from sapit_fec.base.errors import SapitError, check_choice, check_flag, check_float, check_int
from sapit_fec.fec.ldpc.nr import SHORT_PAYLOAD
from sapit_fec.fec.loading.catalogue import standard_table
from sapit_fec.fec.standards.transport import MAX_LAYERS, count_blocks

_SUBCARRIERS = 12
_MAX_ELEMENTS_PER_PRB = 156


@dataclass(frozen=True)
class NrSize:
    """A transport block's size and format.

    Attributes:
        k: The transport block size, without CRCs.
        n: The coded bits that the allocation carries.
        rate: The target code rate of the MCS, as a fraction.
        qm: The modulation order, in bits per symbol.
        layers: The number of MIMO layers.
    """

    k: int
    n: int
    rate: Fraction
    qm: int
    layers: int

    @property
    def spec(self) -> str:
        """The spec of its code."""
        return f"nr-tb k={self.k} n={self.n} rate={self.rate} qm={self.qm} layers={self.layers}"


def nr_tb_size(
    mcs: int,
    prbs: int,
    *,
    table: int | str = 1,
    symbols: int = 14,
    dmrs: int = 12,
    overhead: int = 0,
    layers: int = 1,
    scaling: float = 1,
    pi2_bpsk: bool = False,
) -> NrSize:
    """The size and rate of a 5G NR transport block, by clauses 5.1.3 and 6.1.4 of TS 38.214.

    Args:
        mcs: The index of the modulation and coding scheme (MCS).
        prbs: The number of physical resource blocks.
        table: 1 (up to 64QAM), 2 (256QAM), 3 (low rates) or 4 (1024QAM); "precoded-1" or
            "precoded-2" for the uplink with transform precoding.
        symbols: The number of OFDM symbols in the allocation.
        dmrs: The resource elements per resource block that carry demodulation reference signals
            (DM-RS), over all those symbols.
        overhead: Further elements of each resource block that carry no data, xOverhead.
        layers: The MIMO layers of this transport block, 1 to 4.
        scaling: The factor 1, 0.5 or 0.25 of paging and random-access responses.
        pi2_bpsk: Whether the lowest indices of a precoded table mean pi/2-BPSK and not QPSK.

    Returns:
        An object with the payload `k`, the coded bits `n`, the target `rate`, the bits per
        symbol `qm`, `layers`, and the `spec` that `load_code` takes.

    >>> size = nr_tb_size(16, 52)
    >>> size.k, size.n, size.qm, float(size.rate * 1024)
    (21000, 32448, 4, 658.0)
    >>> size.spec
    'nr-tb k=21000 n=32448 rate=329/512 qm=4 layers=1'
    """
    qm, rate = _modulation_and_rate(mcs, str(table), check_flag("pi2_bpsk", pi2_bpsk))
    grid = _SUBCARRIERS * check_int("symbols", symbols, 1, 14)
    elements = grid - check_int("dmrs", dmrs) - check_int("overhead", overhead)
    if elements < 1:
        raise SapitError(
            f"dmrs={dmrs} and overhead={overhead} leave none of the {grid} elements that a "
            f"resource block has in {symbols} symbols; lower them, or give more symbols."
        )
    if check_float("scaling", scaling) not in (1, 0.5, 0.25):
        raise SapitError(f"scaling must be 1, 0.5 or 0.25; got {scaling}.")
    layers = check_int("layers", layers, 1, MAX_LAYERS)
    # The coded bits in one resource element of every resource block and layer.
    bits_per_element = check_int("prbs", prbs, 1, 275) * qm * layers
    bits = min(elements, _MAX_ELEMENTS_PER_PRB) * bits_per_element * rate * Fraction(float(scaling))
    return NrSize(quantised_size(bits, rate), elements * bits_per_element, rate, qm, layers)


def quantised_size(bits: Fraction, rate: Fraction) -> int:
    """The transport block size for N_info = `bits`: steps 3 and 4 of clause 5.1.3.2.

    Up to `SHORT_PAYLOAD`, 3824 bits, the size comes from the standard's table. Above it, the size
    with its CRC of 24 bits is rounded up so that every code block gets equally many whole bytes.
    A code block holds up to 3840 bits on base graph 2, and 8448 on base graph 1.
    """
    if bits <= SHORT_PAYLOAD:
        step = 1 << max(3, int(bits).bit_length() - 7)
        quantised = bits // step * step
        return int(next(size for size in standard_table("nr-mcs")["sizes"] if size >= quantised))
    step = 1 << (int(bits - 24).bit_length() - 6)
    with_crc = max(3840, step * math.floor((bits - 24) / step + Fraction(1, 2))) + 24
    blocks = count_blocks(with_crc, 3840 if rate <= Fraction(1, 4) else 8448)
    return 8 * blocks * math.ceil(with_crc / (8 * blocks)) - 24


def _modulation_and_rate(mcs: int, table: str, pi2_bpsk: bool) -> tuple[int, Fraction]:
    tables = standard_table("nr-mcs")["mcs"]
    # A table maps each modulation order, as text, to its rates times 1024. Order 1 is pi/2-BPSK.
    by_order = tables[check_choice("The MCS table", table, tables)]
    if pi2_bpsk and "1" not in by_order:
        raise SapitError(f"MCS table {table} has no pi/2-BPSK; take precoded-1 or precoded-2.")
    rows = [(int(qm), Fraction(rate) / 1024) for qm, rates in by_order.items() for rate in rates]
    qm, rate = rows[check_int(f"In table {table}, mcs", mcs, 0, len(rows) - 1)]
    # Without pi/2-BPSK, its rows mean QPSK at half the rate, which is the standard's q = 2.
    return (2, rate / 2) if qm == 1 and not pi2_bpsk else (qm, rate)
