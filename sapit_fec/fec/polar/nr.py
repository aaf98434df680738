"""The polar chains of 5G NR (3GPP TS 38.212): uplink control, downlink control and broadcast."""

import math
from dataclasses import replace

import numpy as np

from sapit_fec.base.errors import SapitError
from sapit_fec.fec.contract import Code
from sapit_fec.fec.crc.check import Crc
from sapit_fec.fec.loading.catalogue import standard_table
from sapit_fec.fec.polar import construction
from sapit_fec.fec.polar.code import PolarCode
from sapit_fec.fec.polar.construction import RateMatching, mother_length
from sapit_fec.fec.polar.layout import PolarLayout, Positions, frozen_except
from sapit_fec.fec.polar.segments import SegmentedCode

MESSAGE_BITS = {"uplink": (12, 1706), "downlink": (1, 140)}
"""The least and the largest k."""
MAX_BLOCK_BITS = 8192

# An uplink message of under 20 bits gets parity-check (PC) bits besides its CRC (clause 5.3.1.2).
_PC_BITS = 3
_PC_REGISTER_LENGTH = 5


def nr_polar_code(k: int, n: int, link: str, rnti: int | None, name: str) -> Code:
    fewest, most = MESSAGE_BITS[link]
    if not fewest <= k <= most:
        raise SapitError(
            f"5G's polar code carries from {fewest} to {most} bits on the {link}; the nearest to "
            f"k={k} is k={min(max(k, fewest), most)}. The family `polar` takes any size."
        )
    details = {"family": "5G NR polar", "link": link}
    if link == "downlink":
        _check_length(k, n, k + 24, MAX_BLOCK_BITS)  # The CRC has 24 bits.
        return PolarCode(_downlink(k, n, rnti), name, details)
    # Clause 6.3.1.2.1 gives the sizes that take one code block, and the CRC: 11 bits from k = 20,
    # and otherwise 6.
    if k < 1013 and (k < 360 or n < 1088):
        shortest = k + (11 if k >= 20 else 6 + _PC_BITS)
        _check_length(k, n, shortest, MAX_BLOCK_BITS)
        return PolarCode(_uplink(k, n), name, details)
    half = -(-k // 2)
    # Two code blocks, each with a CRC of 11 bits. Below k = 1013, n is at least 1088 here, which is
    # always enough. An odd n ends in one bit of padding.
    _check_length(k, n, 2 * (half + 11) if k >= 1013 else 0, 2 * MAX_BLOCK_BITS + 1)
    second = _uplink(half, n // 2)
    # A message of odd length starts with a filler bit. It is 0 and does not change the CRC, so it
    # is treated as a frozen bit.
    positions = second.positions[k % 2 :]
    first = replace(second, positions=positions, frozen=frozen_except(second.length, positions))
    return SegmentedCode([PolarCode(layout, name, details) for layout in (first, second)], n, name)


def _check_length(k: int, n: int, shortest: int, longest: int) -> None:
    if not shortest <= n <= longest:
        raise SapitError(
            f"5G's polar code cannot send k={k} in n={n} bits; the nearest is "
            f"n={min(max(n, shortest), longest)}."
        )


def _rate_matching(payload: int, n: int, longest: int) -> RateMatching:
    """The mother length of clause 5.3.1, and its rate matching."""
    length = mother_length(n)
    if 16 * n <= 9 * length and 16 * payload < 9 * n:
        length //= 2
    length = max(min(length, mother_length(8 * payload), longest), 32)
    return construction.matching_5g(length, n, construction.prefers_shortening(payload, n))


def _uplink(k: int, n: int) -> PolarLayout:
    """One code block of uplink control information (clause 6.3.1)."""
    crc, pc_bits = (Crc(11), 0) if k >= 20 else (Crc(6), _PC_BITS)
    payload = k + crc.length
    matching = _rate_matching(payload, n, 1024)
    unfrozen = matching.most_reliable(construction.ranking_5g(matching.length), payload + pc_bits)
    pc_positions = unfrozen[:pc_bits].copy()
    # The standard's condition E - K + 3 > 192 (clause 6.3.1.3.1).
    if pc_bits and n - payload + 3 > 192:
        # One PC bit moves to the most reliable of the rows of least weight.
        strongest_first = unfrozen[pc_bits:][::-1]
        pc_positions[-1] = strongest_first[np.bitwise_count(strongest_first).argmin()]
    positions = np.setdiff1d(unfrozen, pc_positions)
    # The standard's cyclic shift register makes a PC bit the sum of the earlier payload bits whose
    # distance from it is a multiple of the register's length.
    checks = {
        int(pc): positions[(positions < pc) & ((pc - positions) % _PC_REGISTER_LENGTH == 0)]
        for pc in pc_positions
    }
    frozen = frozen_except(matching.length, unfrozen)
    sent = matching.sent[_triangular_interleaver(n)]
    return PolarLayout(frozen, positions, sent, matching.shortened, crc=crc, checks=checks)


def _downlink(k: int, n: int, rnti: int | None) -> PolarLayout:
    """Clauses 7.1.3 to 7.1.5. With an RNTI (a user's identifier), the CRC is that of 7.3.2."""
    crc, mask = Crc("24c"), 0
    payload = k + crc.length
    matching = _rate_matching(payload, n, 512)
    unfrozen = np.sort(matching.most_reliable(construction.ranking_5g(matching.length), payload))
    # Clause 5.3.1.1 cuts its interleaver to the payload: it keeps the highest entries, shifted to
    # start at 0. The inverse permutation then gives each payload bit's place among the unfrozen
    # bits.
    pattern = np.array(standard_table("nr-polar")["input_interleaver"])
    pattern -= len(pattern) - payload
    positions = unfrozen[np.argsort(pattern[pattern >= 0])]
    if rnti is not None:
        # The CRC is linear, so the 24 ones that the standard puts before the message add a constant
        # to it: the sum of their columns in its parity-check matrix.
        leading_ones = crc.columns(payload + crc.length)[: crc.length]
        mask = int(np.bitwise_xor.reduce(leading_ones)) ^ rnti
    frozen, sent = frozen_except(matching.length, unfrozen), matching.sent
    return PolarLayout(frozen, positions, sent, matching.shortened, crc=crc, crc_mask=mask)


def _triangular_interleaver(n: int) -> Positions:
    """Clause 5.4.1.3: write the bits into the rows of a triangle and read its columns."""
    side = (math.isqrt(8 * n - 7) + 1) // 2  # The least with side (side + 1) / 2 >= n.
    columns = np.concatenate([np.arange(side - row) for row in range(side)])[:n]
    return np.argsort(columns, kind="stable")
