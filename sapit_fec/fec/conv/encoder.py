"""Shift-register encoding of convolutional codes."""

import numpy as np
from numpy.typing import NDArray

from sapit_fec.base.arrays import Bits
from sapit_fec.fec.conv.trellis import Trellis
from sapit_fec.simd.jit import kernel


def encode_steps(trellis: Trellis, messages: Bits, start: NDArray[np.int64], tail: int) -> Bits:
    """The unpunctured codewords (frames, (k + tail) * outputs), from the states `start` (frames,).

    Each output is the convolution of a generator with the bits that pass through the register.
    """
    frames, k = messages.shape
    coded = np.empty((frames, k + tail, trellis.outputs), np.uint8)
    register = _shift_in(trellis, messages, start, tail)
    for output, generator in enumerate(trellis.generators):
        bits = np.zeros((frames, k + tail), np.uint8)
        for tap in range(trellis.memory + 1):  # Tap 0 is the oldest bit in the register.
            if (generator >> tap) & 1:
                bits ^= register[:, tap : tap + k + tail]
        coded[:, :, output] = bits
    return coded.reshape(frames, (k + tail) * trellis.outputs)


def start_states(
    trellis: Trellis, circulation: NDArray[np.int64] | None, messages: Bits
) -> NDArray[np.int64]:
    """The start state for each message: 0, or if tail-biting the one in which it will also end.

    `circulation` is the table of `circulation_states`, or None if the code is not tail-biting.
    """
    zeros = np.zeros(len(messages), np.int64)
    if circulation is None:
        return zeros
    end_state_bits = _shift_in(trellis, messages, zeros, 0)[:, -trellis.memory :]
    return circulation[end_state_bits @ (1 << np.arange(trellis.memory))]


def circulation_states(trellis: Trellis, k: int) -> NDArray[np.int64] | None:
    """For tail-biting, the start state for each end state that a message reaches from state 0.

    Let a message lead from state 0 to state z, and let A be the state transition for input 0. By
    linearity it leads from s to A^k s + z, so the circulation state solves (I + A^k) s = z over
    GF(2) (Weiss, Bettstetter and Riedel, "Code construction and decoding of parallel concatenated
    tail-biting codes", 2001). Returns s for each z, (states,), or None if I + A^k is singular.
    """
    states = np.arange(trellis.states)
    step = trellis.next_state[:, 0]
    power = states
    for digit in bin(k)[2:]:  # Square and multiply, on tables of states.
        power = power[power]
        if digit == "1":
            power = step[power]
    reached = power ^ states
    return np.argsort(reached) if len(set(reached)) == trellis.states else None


def _shift_in(trellis: Trellis, messages: Bits, start: NDArray[np.int64], tail: int) -> Bits:
    """Every bit that passes through the register, (frames, memory + k + tail), oldest first."""
    frames, k = messages.shape
    register = np.zeros((frames, trellis.memory + k + tail), np.uint8)
    register[:, : trellis.memory] = (start[:, None] >> np.arange(trellis.memory)) & 1
    register[:, trellis.memory : trellis.memory + k] = messages
    if trellis.recursive:
        # Output 0 uses the feedback polynomial. On the first `states` branches the newest bit is 0,
        # so that output is just the feedback from the state.
        feedback = np.ascontiguousarray(trellis.branch_bits[: trellis.states, 0])
        _feed_back(register, start.astype(np.int64), feedback, trellis.memory, k)
    return register


@kernel
def _feed_back(
    register: Bits, start: NDArray[np.int64], feedback: Bits, memory: int, k: int
) -> None:
    """Add `feedback[state]` to each of the k information bits in `register`, in place."""
    for frame in range(len(register)):
        state = start[frame]
        for step in range(memory, memory + k):
            newest = register[frame, step] ^ feedback[np.uint64(state)]
            register[frame, step] = newest
            state = (np.int64(newest) << (memory - 1)) | (state >> 1)
