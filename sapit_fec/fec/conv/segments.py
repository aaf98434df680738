"""Which state metrics the recursions store, and where they lie in the scratch buffer.

The BCJR algorithm needs alpha at every step while it computes beta backwards. If all of it fits the
processor's cache, an unrolled kernel stores it whole. Otherwise the steps are divided into
segments. The forward pass saves alpha only at the boundaries between them, and the backward pass
recomputes it one segment at a time. This is known as checkpointing, and it costs no accuracy.

The scratch buffer is a sequence of rows, each one SIMD vector. For S states it has, in this order:

    3 rows for each label          The branch metrics and label sums of `TrellisSection`
    S rows for each step, plus S   alpha, for one segment or for all steps
    2 S rows                       beta, before and after a step
    a row for each coded bit       The prepared inputs, if the arithmetic prepares them
    S rows for each boundary       The saved alpha
    S rows for each boundary       The saved beta, if there are windows
    1 row                          Padding, for a load that is shifted by one lane

`lane_layout.py` explains lanes and windows, `section.py` labels and unrolled kernels, and
`arithmetic.py` prepared inputs.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from sapit_fec.fec.conv.lane_layout import TrellisLayout
from sapit_fec.fec.conv.section import KernelVariant
from sapit_fec.fec.conv.trellis import Trellis

# A segment normally has at most this many steps, and its alpha at most this many vectors (64 KiB).
_SEGMENT_STEPS = 32
_SEGMENT_VECTORS = 1024
# Alpha is stored whole if it has at most this many vectors, 576 kB, which the cache should hold.
_CACHED_VECTORS = 9000


class SegmentPlan(NamedTuple):
    """The segments of the steps that a lane runs, and the layout of the scratch buffer.

    Attributes:
        boundaries: The first step of each segment, and the end of the last, (segments + 1,).
        window_end: The index of the boundary at which every window but a frame's last one ends.
        warm_up: The index of the boundary from which a backward warm-up starts (`recursions.py`),
            or 0 if the windows are too short for one.
        stores_all: Whether alpha is stored for all steps, and so is never recomputed.
        windows: The windows in a frame.
        first_lanes, last_lanes: Masks of the lanes with the first and the last window of a frame.
        alpha, beta, prepared, saved_alpha, saved_beta: The rows at which these arrays start.
        size: The rows of the whole scratch buffer.
    """

    boundaries: NDArray[np.int64]
    window_end: int
    warm_up: int
    stores_all: bool
    windows: int
    first_lanes: int
    last_lanes: int
    alpha: int
    beta: int
    prepared: int
    saved_alpha: int
    saved_beta: int
    size: int


def plan_segments(
    trellis: Trellis, variant: KernelVariant, layout: TrellisLayout, depth: int
) -> SegmentPlan:
    """Divide the steps of a lane into segments. `depth` is `decoder.convergence_depth`."""
    states, stride, windows, steps = trellis.states, layout.stride, layout.windows, layout.rows
    # `stride` is the steps from one window's start to the next, and `width` the steps of a segment.
    # A window gets about six segments or more, since a repeated pass can stop only at a boundary.
    width = min(_SEGMENT_STEPS, _SEGMENT_VECTORS // states, stride // 6 if windows > 1 else stride)
    # One segment takes memory in proportion to its width, and the saved metrics in proportion to
    # stride / width, so a large trellis, which is not unrolled, gets a width that grows as the
    # square root. The least width, 8, limits how often the metrics are saved.
    width = max(width, 8, math.isqrt(stride) // 4 * (variant.unrolled is None))
    boundaries = np.array([*range(0, stride, width), *range(stride, steps, width), steps])
    # A warm-up runs for twice the convergence depth, and is used only if that is under half a
    # window.
    window_end, warm_up = -(-stride // width), -(-2 * depth // width)
    warm_up = warm_up if 2 * warm_up < window_end else 0
    stores_all = stores_all_alpha(trellis, variant, layout)
    stored_steps, saved = steps if stores_all else width, len(boundaries) * states
    sizes = [3 * len(trellis.butterflies.labels), (stored_steps + 1) * states, 2 * states]
    prepared = steps * trellis.outputs * variant.arithmetic.prepares
    sizes += [prepared, saved, saved * (windows > 1) + 1]
    first = sum(1 << lane for lane in range(0, layout.lanes, windows))
    masks = np.array([first, first << (windows - 1)], np.uint64).view(np.int64).tolist()
    # Each array starts where the one before it ends, so these are the fields `alpha` to `size`.
    starts = np.cumsum(sizes).tolist()
    return SegmentPlan(boundaries, window_end, warm_up, stores_all, windows, *masks, *starts)


def stores_all_alpha(trellis: Trellis, variant: KernelVariant, layout: TrellisLayout) -> bool:
    """Whether alpha is stored for every step, which requires it to fit the processor's cache."""
    return stores_in_first_pass(variant) and layout.rows * trellis.states <= _CACHED_VECTORS


def stores_in_first_pass(variant: KernelVariant) -> bool:
    """Whether the first forward pass stores each alpha, which is free if it runs in registers.

    A kernel that finds the likelihoods of the end states does not. It takes them from the output
    pass, which must therefore recompute alpha.
    """
    return variant.unrolled is not None and not variant.likelihoods
