"""The kernels that decode a convolutional code, one group of lanes after another."""

from typing import Any, NamedTuple

from sapit_fec.fec.conv.recursions import Recursions
from sapit_fec.fec.conv.section import Posteriors, Variant
from sapit_fec.simd.tracing import Vectors, span, traced, when, where


class Rows(NamedTuple):
    """Where a group's results start. Its inputs start at row 0, one row for each coded bit.

    Attributes:
        info: Posterior LLRs of the information bits.
        finals: The last forward metrics, then the logarithm of what rescaling took out of them.
        extrinsic: Extrinsic LLRs of the coded bits. There are none if this is `size`.
    """

    info: int
    finals: int
    extrinsic: int
    size: int


def _recursions(
    variant: Variant, group: Any, rows: Vectors, tables: Any, course: Any, scratch: Any, bounds: Any
) -> Recursions:
    """`bounds` has the start and end metrics of each group, or those that all share."""
    inputs = [rows[output :: variant.outputs] for output in range(variant.outputs)]
    own = Vectors(bounds)[where(bounds.length() > 1, group, 0) * 2 * bounds.length(2) :]
    return Recursions(variant, tables, course, scratch, inputs, own)


@traced
def bcjr(variant: Variant, planes: Any, at: Any, doubts: Any, *job: Any) -> None:
    """Also sets the bits of each group's doubtful lanes in `doubts`."""

    def sweep(group: Any, rows: Vectors) -> Any:
        def emit(row: Any, posteriors: Posteriors) -> None:
            rows[at.info + row] = posteriors.info
            with when(at.extrinsic < at.size):
                for output, llr in enumerate(posteriors.extrinsic()):
                    rows[at.extrinsic + row * variant.outputs + output] = llr

        finals = rows[at.finals :] if variant.weighs else None
        return _recursions(variant, group, rows, *job).bcjr(emit, finals)

    for group in span(0, planes.length()):
        doubts[group] = sweep(group, Vectors(planes)[group * at.size :])


@traced
def survivors(variant: Variant, planes: Any, at: Any, choices: Any, *job: Any) -> None:
    """Viterbi's forward pass. `choices` (groups, rows, states) has a bit for each lane."""
    for group in span(0, planes.length()):
        rows, offset = Vectors(planes)[group * at.size :], choices.length(1) * choices.length(2)
        _recursions(variant, group, rows, *job).viterbi(choices, group * offset, rows[at.finals :])


@traced
def trace_back(
    _: None, planes: Any, at: Any, choices: Any, layout: Any, body: Any, signs: Any, states: Any
) -> None:
    """Follow each frame's survivor from its end state in `states` to its start state.

    `signs` is the information bit of each branch, as an LLR. The frames of a group take turns at
    each step, since one alone would wait for its loads.
    """
    frames, count = states.length(1), choices.length(2)
    for group in span(0, planes.length()):
        info = Vectors(planes)[group * at.size + at.info :]
        for window in span(layout.windows - 1, -1, -1):
            rows = where(window == layout.windows - 1, choices.length(1), body)
            for row in span(rows - 1, -1, -1):
                words, place = (group * choices.length(1) + row) * count, info.offset(row)
                for frame in span(0, frames):
                    lane, state = frame * layout.windows + window, states[group * frames + frame]
                    branch = 2 * state + (choices[words + state] >> lane & 1)
                    planes[place + lane] = signs[branch]
                    states[group * frames + frame] = branch & (count - 1)
