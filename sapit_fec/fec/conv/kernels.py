"""The compiled kernels that decode a convolutional code, one group of lanes after another.

`bcjr` is the algorithm of Bahl, Cocke, Jelinek and Raviv (see `section.py`). `viterbi_forward` and
`trace_back` are that of Viterbi, "Error bounds for convolutional codes and an asymptotically
optimum decoding algorithm", 1967.

Each lane of a SIMD vector has a frame, or a window of one (`lane_layout.py`). A group is the frames
that are decoded side by side, and a row is one vector. `buffer` is (groups, rows, lanes), and
`offsets` gives the `ResultRows` within a group. The trailing arguments `setup` are the
`Butterflies` of `trellis.py`, the `SegmentPlan` of `segments.py`, the scratch buffer and the
`initial_metrics` of `recursions.py`.

The kernels are traced (`simd/tracing.py`): their Python source runs once, to generate machine code.
`runtime_range`, `when`, `where`, `Variable` and `call` generate a loop, an if, a choice, a variable
and an operation. Arrays are indexed by one flat offset, and `.length(axis)` is their shape. A
kernel's first argument is known at compile time. It is a `KernelVariant` (`section.py`), or `_` if
there is none to give.

docs/glossary.md defines kernel, frame and lane.
"""

from typing import Any, NamedTuple

from sapit_fec.fec.conv.recursions import Recursions
from sapit_fec.fec.conv.section import KernelVariant, StepLlrs
from sapit_fec.simd.tracing import VectorRows, runtime_range, traced, when, where


class ResultRows(NamedTuple):
    """The rows of a group at which its results start.

    The input LLRs come first, with that of each coded bit in row step * outputs + output.

    Attributes:
        info: The posterior LLRs of the information bits, a row for each step.
        final_alpha: The last alpha, a row for each state, and then one row with the logarithm of
            the factor that normalisation has divided out.
        extrinsic: The extrinsic LLRs, laid out like the inputs. If this is `size`, there are none.
        size: The rows of the whole group.
    """

    info: int
    final_alpha: int
    extrinsic: int
    size: int


def _recursions(variant: KernelVariant, group: Any, rows: VectorRows, *setup: Any) -> Recursions:
    """The recursions of a group. The initial metrics are given for each group, or once for all."""
    tables, plan, scratch, initial = setup
    llrs = [rows[output :: variant.outputs] for output in range(variant.outputs)]
    # `initial` is (groups or 1, 2, states, lanes), so alpha and beta take 2 * states rows per
    # group.
    metrics = VectorRows(initial)[where(initial.length() > 1, group, 0) * 2 * initial.length(2) :]
    return Recursions(variant, tables, plan, scratch, llrs, metrics)


@traced
def bcjr(variant: KernelVariant, buffer: Any, offsets: Any, unreliable: Any, *setup: Any) -> None:
    """Write the output LLRs into `buffer`, and a bit mask for each group into `unreliable`.

    The mask marks the lanes whose LLRs may be wrong through underflow, saturation or a tie.
    """

    def decode(group: Any, rows: VectorRows) -> Any:
        def write(step: Any, llrs: StepLlrs) -> None:
            rows[offsets.info + step] = llrs.info
            with when(offsets.extrinsic < offsets.size):
                for output, llr in enumerate(llrs.extrinsic()):
                    rows[offsets.extrinsic + step * variant.outputs + output] = llr

        # Only exact tail-biting decoding needs the likelihood of each end state.
        final_alpha = rows[offsets.final_alpha :] if variant.likelihoods else None
        return _recursions(variant, group, rows, *setup).bcjr(write, final_alpha)

    for group in runtime_range(0, buffer.length()):
        unreliable[group] = decode(group, VectorRows(buffer)[group * offsets.size :])


@traced
def viterbi_forward(
    variant: KernelVariant, buffer: Any, offsets: Any, masks: Any, *setup: Any
) -> None:
    """Write the survivor decisions into `masks` (groups, steps, states), one bit for each lane."""
    for group in runtime_range(0, buffer.length()):
        rows, size = VectorRows(buffer)[group * offsets.size :], masks.length(1) * masks.length(2)
        recursions = _recursions(variant, group, rows, *setup)
        recursions.viterbi(masks, group * size, rows[offsets.final_alpha :])


@traced
def trace_back(
    _: None,
    buffer: Any,
    offsets: Any,
    masks: Any,
    layout: Any,
    stride: Any,
    signs: Any,
    states: Any,
) -> None:
    """Follow each frame's survivor backwards, and write its information bits into `buffer`.

    The innermost loop is over the frames of a group, since one frame alone would wait for memory.

    Args:
        masks: The survivor decisions of `viterbi_forward`.
        layout, stride: The `TrellisLayout`, and the steps from one window's start to the next.
        signs: The information bit of each branch, as +1 for 0 and -1 for 1.
        states: The end state of each frame, (groups, frames). It is replaced by the start state.
    """
    frames, state_count = states.length(1), masks.length(2)
    for group in runtime_range(0, buffer.length()):
        info = VectorRows(buffer)[group * offsets.size + offsets.info :]
        for window in runtime_range(layout.windows - 1, -1, -1):
            steps = where(window == layout.windows - 1, masks.length(1), stride)
            for step in runtime_range(steps - 1, -1, -1):
                first_mask, row = (group * masks.length(1) + step) * state_count, info.offset(step)
                for frame in runtime_range(0, frames):
                    lane, state = frame * layout.windows + window, states[group * frames + frame]
                    branch = 2 * state + ((masks[first_mask + state] >> lane) & 1)
                    buffer[row + lane] = signs[branch]
                    states[group * frames + frame] = branch & (state_count - 1)
