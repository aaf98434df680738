"""The polar chains of 5G NR (3GPP TS 38.212): uplink control, downlink control and broadcast."""

import math
from dataclasses import replace

import numpy as np

from sapit_fec.base.errors import SapitError
from sapit_fec.fec.contract import Code
from sapit_fec.fec.crc.check import Crc
from sapit_fec.fec.loading.catalogue import standard_table
from sapit_fec.fec.polar.code import PolarCode
from sapit_fec.fec.polar.construction import (
    Matching,
    matching_5g,
    mother_length,
    prefers_shortening,
    ranking_5g,
    row_weights,
)
from sapit_fec.fec.polar.layout import Layout, Positions, frozen_except
from sapit_fec.fec.polar.segments import SegmentedCode

MESSAGE_BITS = {"uplink": (12, 1706), "downlink": (1, 140)}
MAX_BLOCK_BITS = 8192

_CHECK_BITS = 3
_CHECK_PERIOD = 5


def nr_polar_code(k: int, n: int, link: str, rnti: int | None, name: str) -> Code:
    fewest, most = MESSAGE_BITS[link]
    if not fewest <= k <= most:
        raise SapitError(
            f"5G's polar code carries from {fewest} to {most} bits on the {link}; the nearest to "
            f"k={k} is k={min(max(k, fewest), most)}. The family polar takes any size."
        )
    facts = {"family": "5G NR polar", "link": link}
    if link == "downlink":
        _check_length(k, n, k + 24, MAX_BLOCK_BITS)
        return PolarCode(_downlink(k, n, rnti), name, facts)
    if k < 1013 and (k < 360 or n < 1088):
        shortest = k + (11 if k >= 20 else 6 + _CHECK_BITS)
        _check_length(k, n, shortest, MAX_BLOCK_BITS)
        return PolarCode(_uplink(k, n), name, facts)
    half = -(-k // 2)
    _check_length(k, n, 2 * (half + 11) if k >= 1013 else 0, 2 * MAX_BLOCK_BITS + 1)
    second = _uplink(half, n // 2)
    # An odd message starts with a filler 0, which leaves the CRC as it is, so it is frozen.
    positions = second.positions[k % 2 :]
    first = replace(second, positions=positions, frozen=frozen_except(second.length, positions))
    return SegmentedCode([PolarCode(layout, name, facts) for layout in (first, second)], n, name)


def _check_length(k: int, n: int, shortest: int, longest: int) -> None:
    if not shortest <= n <= longest:
        raise SapitError(
            f"5G's polar code cannot send k={k} in n={n} bits; the nearest is "
            f"n={min(max(n, shortest), longest)}."
        )


def _matching(payload: int, n: int, longest: int) -> Matching:
    """The mother length of clause 5.3.1, and its rate matching."""
    length = mother_length(n)
    if 16 * n <= 9 * length and 16 * payload < 9 * n:
        length //= 2
    length = max(min(length, mother_length(8 * payload), longest), 32)
    return matching_5g(length, n, prefers_shortening(payload, n))


def _uplink(k: int, n: int) -> Layout:
    """One block of clause 6.3.1."""
    crc, check_bits = (Crc(11), 0) if k >= 20 else (Crc(6), _CHECK_BITS)
    payload = k + crc.length
    matching = _matching(payload, n, 1024)
    free = matching.best(ranking_5g(matching.length), payload + check_bits)
    check_positions = free[:check_bits].copy()
    if check_bits and n - payload + 3 > 192:
        # One moves to the most reliable of the lightest rows.
        strongest_first = free[check_bits:][::-1]
        check_positions[-1] = strongest_first[row_weights(strongest_first).argmin()]
    positions = np.setdiff1d(free, check_positions)
    # The standard's cyclic register adds up the earlier payload bits at multiples of its length.
    checks = {
        int(check): positions[(positions < check) & ((check - positions) % _CHECK_PERIOD == 0)]
        for check in check_positions
    }
    frozen, sent = frozen_except(matching.length, free), matching.sent[_triangle(n)]
    return Layout(frozen, positions, sent, matching.shortened, crc=crc, checks=checks)


def _downlink(k: int, n: int, rnti: int | None) -> Layout:
    """Clauses 7.1.3 to 7.1.5. With an RNTI, the CRC is that of clause 7.3.2."""
    crc, mask = Crc("24c"), 0
    payload = k + crc.length
    matching = _matching(payload, n, 512)
    free = np.sort(matching.best(ranking_5g(matching.length), payload))
    pattern = np.array(standard_table("nr-polar")["input_interleaver"])
    pattern -= len(pattern) - payload
    positions = free[np.argsort(pattern[pattern >= 0])]
    if rnti is not None:
        leading_ones = crc.columns(payload + crc.length)[: crc.length]
        mask = int(np.bitwise_xor.reduce(leading_ones)) ^ rnti
    frozen = frozen_except(matching.length, free)
    return Layout(frozen, positions, matching.sent, matching.shortened, crc=crc, crc_mask=mask)


def _triangle(n: int) -> Positions:
    """Clause 5.4.1.3: write the rows of a triangle and read its columns."""
    side = (math.isqrt(8 * n - 7) + 1) // 2
    columns = np.concatenate([np.arange(side - row) for row in range(side)])[:n]
    return np.argsort(columns, kind="stable")
