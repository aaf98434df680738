"""The partial order of the bits of u, which holds on every symmetric binary-input channel.

Position j is at least as reliable as position i if the binary digits of j come from those of i by
turning a 0 into a 1, or by moving a 1 to a more significant place (C. Schürch, "A partial order
for the synthesized channels of a polar code", 2016).

`layout.py` defines u. A free position is one that is not frozen.
"""

import numpy as np
from numpy.typing import NDArray

from sapit_fec.fec.polar.layout import Positions


def violation_rate(is_frozen: NDArray[np.bool_], usable: int) -> float:
    """How often the better position is the frozen one, in pairs of a frozen and a free position.

    The positions of a pair differ by one step: a 0 turned into a 1, or a 1 moved up by one place.
    The result is the higher of the rates for these two kinds of step. It is 0 for an exact
    construction, and 1 for its complement or its bit reversal. Positions from `usable` on are left
    out, since shortening freezes them.
    """
    positions, rates = np.arange(len(is_frozen)), [0.0]
    # Each kind of step changes the binary digits under `mask` from `before` to `after`.
    for mask, before, after in ((0b1, 0b0, 0b1), (0b11, 0b01, 0b10)):
        violations = pairs = 0
        for place in range(len(is_frozen).bit_length() - mask.bit_length()):
            worse = positions[((positions >> place) & mask) == before]
            better = worse + ((after - before) << place)
            worse, better = worse[better < usable], better[better < usable]
            violations += int((is_frozen[better] & ~is_frozen[worse]).sum())
            pairs += int((is_frozen[better] != is_frozen[worse]).sum())
        rates.append(violations / max(pairs, 1))
    return max(rates)


def bit_reversal(length: int) -> Positions:
    """Each position of a mother code with its binary digits in reverse order."""
    return np.arange(length).reshape((2,) * (length.bit_length() - 1)).T.ravel()


def polarization_weights(length: int) -> NDArray[np.float64]:
    """The sum of 2^(j/4) over the 1s at places j of each position, which keeps the partial order.

    From G. He and others, "Beta-expansion", 2017.
    """
    places = np.arange(length.bit_length())
    return ((np.arange(length)[:, None] >> places) & 1) @ 2 ** (places / 4)
