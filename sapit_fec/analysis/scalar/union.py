"""Error rates without a code, and the union bound of a convolutional code.

The bound is that of A. J. Viterbi, "Convolutional Codes and Their Performance in Communication
Systems", 1971: BER <= sum_d c_d P_d and FER <= k sum_d a_d P_d, for the distance spectrum a_d, c_d
and the pairwise error probability P_d at Hamming distance d.

`GAUSSIAN` names the channels "awgn" and "rayleigh". `is_binary` holds for BPSK and Gray QPSK, and
`curves_of` gives a constellation's bits per symbol and its uncoded BER.
"""

from typing import Any

import numpy as np
from scipy.special import betainc, ndtr
from scipy.stats import binom

from sapit_fec.analysis.scalar.bounds import GAUSSIAN, curves_of, is_binary
from sapit_fec.analysis.scalar.quadrature import Floats
from sapit_fec.base.errors import SapitError, check_choice
from sapit_fec.fec.contract import Code
from sapit_fec.fec.conv.code import ConvolutionalCode

_CHANNELS = (*GAUSSIAN, "bsc", "bec")  # The formulas here hold for these alone.
_EXTRA_WEIGHTS = 24
"""The bound includes error events whose weight exceeds the free distance by up to this."""


def uncoded_ber(channel: str, level: Floats, mod: Any = "bpsk") -> Floats:
    """The BER without a code. `level` is Es/N0 as a ratio, or the p of the BSC or the BEC."""
    if check_choice("The channel of the uncoded curve", channel, _CHANNELS) not in GAUSSIAN:
        return level / 2 if channel == "bec" else level
    if is_binary(mod):
        return _pairwise_error(channel, level / curves_of(channel, mod).bits, np.ones(1))[:, 0]
    return curves_of(channel, mod).ber(level)


def union_bound(
    code: Code, channel: str, level: Floats, mod: Any = "bpsk", *, hard: bool = False
) -> tuple[Floats, Floats]:
    """Upper bounds on the BER and the FER of Viterbi decoding. `level` is as for `uncoded_ber`."""
    if not isinstance(code, ConvolutionalCode) or code.termination != "terminated":
        raise SapitError(f"The union bound is for terminated convolutional codes, not {code.name}.")
    if check_choice("The channel of the union bound", channel, _CHANNELS) in GAUSSIAN:
        bits = curves_of(channel, mod).bits
        if not is_binary(mod) or (bits > 1 and channel == "rayleigh"):
            raise SapitError("The union bound needs BPSK, or QPSK over AWGN.")
        channel, level = (
            ("bsc", uncoded_ber(channel, level, mod)) if hard else (channel, level / bits)
        )
    events, wrong_bits = spectrum(code)
    weights = np.flatnonzero(events)
    pairwise = _pairwise_error(channel, level, weights.astype(float))
    ber, fer = pairwise @ wrong_bits[weights], code.k * pairwise @ events[weights]
    return np.minimum(ber, 0.5), np.minimum(fer, 1)


def spectrum(code: ConvolutionalCode) -> tuple[Floats, Floats]:
    """The distance spectrum: a_d and c_d, indexed by the weight d.

    a_d is the number of error events of weight d that start in a trellis step, and c_d is their
    total of wrong information bits. Both are averaged over the phases of the puncturing.
    """
    trellis, description = code.trellis, code.describe()
    if description["catastrophic"]:
        raise SapitError(f"{code.name} is catastrophic, so it has no union bound.")
    size = description["free_distance"] + _EXTRA_WEIGHTS + 1
    # The sent weight of each branch, by puncturing phase p, state s and input bit b.
    branch_weights = np.einsum("sbo,po->psb", trellis.coded_bits, _puncturing_pattern(code))
    period = len(branch_weights)
    # `paths` counts the unfinished error events (index 0) and their bit errors (index 1) by
    # puncturing phase, state and weight. An event starts with input 1 and ends in state 0.
    paths, ended = np.zeros((2, period, trellis.states, size)), np.zeros((2, size))
    paths[0, :, 0, 0], inputs = 1, [1]
    while paths[0].any():
        after = np.zeros((2, period, trellis.states, size + trellis.outputs))
        phase, state, weight = np.nonzero(paths[0])
        count, wrong = paths[:, phase, state, weight]
        for bit in inputs:
            following = (phase + 1) % period, trellis.next_state[state, bit]
            target = *following, weight + branch_weights[phase, state, bit]
            np.add.at(after[0], target, count)
            np.add.at(after[1], target, wrong + bit * count)
        ended += after[:, :, 0, :size].sum(axis=1)
        after[:, :, 0] = 0
        paths, inputs = after[..., :size], [0, 1]
    return ended[0] / period, ended[1] / period


def _puncturing_pattern(code: ConvolutionalCode) -> Any:
    """One period of the puncturing, (period, outputs). Its text has a row per output: "11/10"."""
    rows = code.describe().get("puncture", "/".join("1" * code.trellis.outputs)).split("/")
    return np.array([[int(bit) for bit in row] for row in rows]).T


def _pairwise_error(channel: str, level: Floats, distances: Floats) -> Floats:
    """The pairwise error probability P_d, (levels, distances). A tie counts as half an error."""
    level, d = level[:, None], distances
    if channel == "awgn":
        return ndtr(-np.sqrt(2 * d * level))
    if channel == "rayleigh":
        return betainc(d, d, (1 - np.sqrt(level / (1 + level))) / 2)
    if channel == "bec":
        return level**d / 2
    return binom.sf(d // 2, d, level) + binom.pmf(d / 2, d, level) / 2
