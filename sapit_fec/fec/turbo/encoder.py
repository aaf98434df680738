"""Both encoders of a turbo code in one pass, by table look-up. The compiled loop uses no SIMD.

The loop is traced (`simd/tracing.py`): its Python source runs once, to generate machine code.
`runtime_range`, `where` and `Variable` generate a loop, a choice and a variable. Arrays are indexed
by one flat offset, and `.length(axis)` is their shape. `_encode(outputs)` compiles it for that
number of outputs.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from sapit_fec.base.arrays import Bits
from sapit_fec.fec.conv.code import ConvolutionalCode
from sapit_fec.fec.conv.encoder import start_states
from sapit_fec.fec.interleavers import Interleaver
from sapit_fec.simd.tracing import Variable, runtime_range, traced, where


def encode_unpunctured(
    constituent: ConvolutionalCode, interleaver: Interleaver, messages: Bits
) -> Bits:
    """Unpunctured codewords: the k steps, then the first encoder's tail, then the second's."""
    trellis, k = constituent.trellis, constituent.k
    starts: NDArray[np.int64] = np.zeros((2, len(messages)), np.int64)
    if constituent.termination == "tail-biting":
        both = messages, interleaver.interleave(messages)
        starts[:] = [start_states(trellis, constituent._circulation, inputs) for inputs in both]
    coded = np.empty((len(messages), 2 * constituent.n - k), np.uint8)
    # Twice the next state, so that adding an information bit gives the next index into the tables.
    moves = (2 * trellis.next_state).astype(np.uint16)
    bits, tail = np.ascontiguousarray(trellis.coded_bits), constituent.steps - k
    _encode(trellis.outputs)(messages, interleaver.permutation, starts, moves, bits, tail, coded)
    return coded


@traced
def _encode(
    outputs: int, messages: Any, order: Any, starts: Any, moves: Any, bits: Any, tail: Any, out: Any
) -> None:
    """Encode `messages` (frames, k) into `out`, from the states `starts` (2, frames).

    `order` is the interleaver's permutation. The tables `moves`, with twice the next state, and
    `bits`, with the coded bits, are indexed by 2 * state + information bit.
    """
    frames, k, per_step = messages.length(), messages.length(1), 2 * outputs - 1

    def step(state: Variable, bit: Any, first: int, offset: Any) -> None:
        """Write the outputs from number `first` on. `state` is twice the encoder's state."""
        branch = state.value + bit
        for output in range(first, outputs):
            out[offset + output] = bits[branch * outputs + output]
        state.value = moves[branch]

    for frame in runtime_range(0, frames):
        states = [Variable(2 * starts[encoder * frames + frame]) for encoder in range(2)]
        offset = frame * out.length(1)
        for i in runtime_range(0, k):
            step(states[0], messages[frame * k + i], 0, offset + i * per_step)
            step(states[1], messages[frame * k + order[i]], 1, offset + i * per_step + outputs - 1)
        for encoder, state in enumerate(states):
            for i in runtime_range(0, tail):
                # The input that shifts a 0 into the register leads to the lower of the two states.
                bit = where(moves[state.value + 1] < moves[state.value], 1, 0)
                step(state, bit, 0, offset + k * per_step + (encoder * tail + i) * outputs)
