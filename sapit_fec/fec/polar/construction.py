"""The construction of polar codes: the choice of the frozen set, and rate matching.

`layout.py` defines u, x and N. The payload is the message and its CRC, and SC is successive
cancellation decoding.
"""

import math
from dataclasses import dataclass, replace

import numpy as np

from sapit_fec.base.errors import SapitError
from sapit_fec.fec.crc.check import Crc
from sapit_fec.fec.loading.catalogue import standard_table
from sapit_fec.fec.polar import gaussian_approximation as ga
from sapit_fec.fec.polar.layout import PolarLayout, Positions, frozen_except

LONGEST_5G = 1024
SUB_BLOCKS = 32
DESIGN_FER = 1e-2
"""The default design Eb/N0 is where the Gaussian approximation predicts this FER under SC."""


@dataclass(frozen=True, eq=False)
class RateMatching:
    """How a mother code of `length` bits is punctured, shortened or repeated to n bits.

    Attributes:
        sent: The bits of x that are sent, in the order of the circular buffer, (n,).
        shortened: The bits of x that are known to be 0.
        prefrozen: The bits of u that have to be frozen, whatever their reliability.
    """

    length: int
    sent: Positions
    shortened: Positions
    prefrozen: Positions

    def most_reliable(self, ranking: Positions, count: int) -> Positions:
        """The `count` most reliable bits of u that are not prefrozen.

        Both `ranking` and the result list the least reliable bit first.
        """
        allowed = ranking[~np.isin(ranking, self.prefrozen)]
        if count > len(allowed):
            raise SapitError(
                f"Only {len(allowed):,} bits fit in this polar code of length {len(self.sent):,}, "
                f"and {count:,} are needed with the CRC. Lower k, or raise n."
            )
        return allowed[len(allowed) - count :]

    def layout(self, unfrozen: Positions, crc: Crc | None, systematic: bool) -> PolarLayout:
        """The code with this information set, which sends its bits in their natural order."""
        frozen, sent = frozen_except(self.length, unfrozen), np.sort(self.sent)
        return PolarLayout(frozen, np.sort(unfrozen), sent, self.shortened, systematic, crc)


def mother_length(n: int) -> int:
    """The least power of two that is at least n."""
    return 1 << (n - 1).bit_length()


def prefers_shortening(payload: int, n: int) -> bool:
    """5G's choice: puncturing suits rates up to 7/16, with the CRC counted as payload."""
    return 16 * payload > 7 * n


def natural_matching(n: int, shorten: bool) -> RateMatching:
    """Shorten the last bits or puncture the first."""
    return _select_bits(np.arange(mother_length(n)), n, shorten)


def matching_5g(length: int, n: int, shorten: bool) -> RateMatching:
    """Sub-block interleaving and bit selection (TS 38.212, 5.4.1.1 and 5.4.1.2)."""
    if length < SUB_BLOCKS:
        return natural_matching(n, shorten)
    blocks = np.arange(length).reshape(SUB_BLOCKS, -1)
    matching = _select_bits(blocks[standard_table("nr-polar")["sub_blocks"]].ravel(), n, shorten)
    if shorten or n >= length:
        return matching
    # With puncturing, the standard also freezes this many of the first bits.
    weak = 3 * length / 4 - n / 2 if 4 * n >= 3 * length else 9 * length / 16 - n / 4
    return replace(matching, prefrozen=np.union1d(matching.prefrozen, np.arange(math.ceil(weak))))


def ranking_5g(length: int) -> Positions:
    """The bits of u by rising reliability (TS 38.212, table 5.3.1.2-1)."""
    sequence = np.array(standard_table("nr-polar")["sequence"], np.intp)
    return sequence[sequence < length]


def gaussian_ranking(matching: RateMatching, k: int, ebn0_db: float) -> Positions:
    """The bits of u by rising reliability, under the Gaussian approximation at this Eb/N0."""
    # After rounding, nearly equal bits are ranked by index, so all processors build the same code.
    return np.argsort(np.log(_mean_llrs(matching, k, ebn0_db)).round(7), kind="stable")


def default_design_db(matching: RateMatching, k: int, payload: int) -> float:
    """The least Eb/N0, to 1/8 dB, at which the code designed for it should reach DESIGN_FER."""
    # Bisection, between limits in dB.
    low, high = -2.0, 14.0
    while high - low > 1 / 8:
        middle = (low + high) / 2
        means = _mean_llrs(matching, k, middle)
        unfrozen = matching.most_reliable(np.argsort(means), payload)
        good = ga.log_frame_error_rate(means[unfrozen]) <= math.log(DESIGN_FER)
        low, high = (low, middle) if good else (middle, high)
    return high


def reed_muller(order: int, variables: int, systematic: bool) -> PolarLayout:
    """RM(r, m) keeps the rows of weight 2^(m - r) or more. Row i has the weight 2^popcount(i)."""
    positions = np.arange(1 << variables)
    unfrozen = positions[np.bitwise_count(positions) >= variables - order]
    return natural_matching(len(positions), False).layout(unfrozen, None, systematic)


def _select_bits(buffer: Positions, n: int, shorten: bool) -> RateMatching:
    """Send n bits of the circular `buffer`: repeat it, drop its end or drop its start."""
    length, nothing = len(buffer), np.arange(0)
    if n >= length:
        return RateMatching(length, np.resize(buffer, n), nothing, nothing)
    if shorten:
        return RateMatching(length, buffer[:n], buffer[n:], buffer[n:])
    return RateMatching(length, buffer[length - n :], nothing, buffer[: length - n])


def _mean_llrs(matching: RateMatching, k: int, ebn0_db: float) -> ga.Means:
    """The mean LLR of each bit of u over BPSK and AWGN, where a sent bit has 4 Es/N0."""
    inputs = np.full(matching.length, ga.MIN_MEAN)
    inputs[matching.sent] = 4 * k / len(matching.sent) * 10 ** (ebn0_db / 10)
    inputs[matching.shortened] = ga.MAX_MEAN
    return ga.bit_means(inputs)
