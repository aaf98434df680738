"""Combining the LLRs of bits that were sent once, several times or not at all."""

import numpy as np
from numpy.typing import NDArray

from sapit_fec.base.arrays import Llrs
from sapit_fec.fec.contract import LLR_LIMIT
from sapit_fec.simd.jit import kernel

Places = NDArray[np.uint32]


def combine_copies(llr: Llrs, sent: Places, known: Places, places: int) -> Llrs:
    """Each place's LLR (frames, places), where LLR i is a copy of `sent[i]` and `known` are 0."""
    out = np.empty((len(llr), places), np.float32)
    _add_copies(llr, sent, np.empty(places), out)
    out[:, known] = LLR_LIMIT
    return out


@kernel
def _add_copies(llr: Llrs, sent: Places, sums: NDArray[np.float64], out: Llrs) -> None:
    for frame in range(len(llr)):
        for place in range(len(sums)):
            sums[place] = 0.0
        for i in range(len(sent)):
            sums[sent[i]] += min(max(llr[frame, i], -LLR_LIMIT), LLR_LIMIT)
        for place in range(len(sums)):
            out[frame, place] = sums[place]
