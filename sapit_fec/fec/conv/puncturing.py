"""Putting the LLRs of a punctured codeword back among all of the encoder's outputs."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from sapit_fec.base.arrays import Llrs
from sapit_fec.simd.tracing import span, traced


def depuncture(llr: Llrs, sent: NDArray[np.intp] | None, length: int) -> Llrs:
    """(frames, length) with `llr` in the columns `sent` and 0 elsewhere; None means all columns."""
    if sent is None:
        return llr
    full = np.zeros((len(llr), length), np.float32)
    _scatter()(llr, sent, full)
    return full


@traced
def _scatter(_: None, llr: Any, sent: Any, full: Any) -> None:
    for frame in span(0, llr.length()):
        for i in span(0, sent.length()):
            full[frame * full.length(1) + sent[i]] = llr[frame * sent.length() + i]
