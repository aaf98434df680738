"""Puncturing a convolutional or turbo code, and putting the received LLRs back in position.

`sent` lists the positions of the sent bits in the unpunctured codeword, or is None if all are sent.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from sapit_fec.base.arrays import Llrs
from sapit_fec.simd.tracing import runtime_range, traced


def sent_count(period: NDArray[np.bool_], length: int) -> int:
    """How many of `length` bits are sent, if the flat pattern `period` repeats over them."""
    periods, remainder = divmod(length, period.size)
    return int(periods * period.sum() + period[:remainder].sum())


def punctured(values: NDArray[Any], sent: NDArray[np.intp] | None) -> NDArray[Any]:
    """The columns `sent` of `values` (frames, length)."""
    return values if sent is None else values.take(sent, axis=1)


def depuncture(llr: Llrs, sent: NDArray[np.intp] | None, length: int) -> Llrs:
    """An array (frames, length) with `llr` in the columns `sent`, and 0 in the others."""
    if sent is None:
        return llr
    full = np.zeros((len(llr), length), np.float32)
    _scatter()(llr, sent, full)
    return full


@traced
def _scatter(_: None, llr: Any, sent: Any, full: Any) -> None:
    """Set full[:, sent] = llr, in a compiled loop that indexes the arrays by flat offsets.

    `_scatter()` returns the compiled function. `_` is the compile-time argument that `@traced`
    requires (`simd/tracing.py`), and is not used.
    """
    for frame in runtime_range(0, llr.length()):
        for i in runtime_range(0, sent.length()):
            full[frame * full.length(1) + sent[i]] = llr[frame * sent.length() + i]
