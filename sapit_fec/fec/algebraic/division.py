"""Polynomial long division by a generator, one digit of up to 16 bits at a time.

It gives the encoder its parity bits, and the decoders the remainder from which all syndromes
follow. The method is the table look-up of Sarwate, "Computation of cyclic redundancy checks via
table look-up", 1988.

The kernel takes one frame at a time, and copies its digits to the buffer `work` in the order sent,
each with its first bit as bit 0. For each digit of the message, a table gives the multiple of the
generator that cancels it. That is XORed onto the later digits, 32 at a time, one in each lane.

docs/glossary.md defines kernel and lane.
"""

import numpy as np
from numpy.typing import NDArray

from sapit_fec.base.arrays import Bits
from sapit_fec.simd.jit import kernel
from sapit_fec.simd.memory import aligned_zeros, load, load_part, store
from sapit_fec.simd.ops import lane_bits

Digits = NDArray[np.uint16]
DIGIT_LANES = 32


def digit_rows(rows: int, digits: int) -> Digits:
    """Zeros, with each row rounded up to whole vectors."""
    return aligned_zeros((rows, -(-digits // DIGIT_LANES) * DIGIT_LANES), np.uint16)


class Divider:
    """Divides words that consist of k message bits and then the parity bits.

    Args:
        feedback: (bits in a digit, parity bits). Row i holds the parity bits of the message whose
            only 1 is bit i of its last digit.
        k: Message bits.
    """

    def __init__(self, feedback: Bits, k: int) -> None:
        self.k, (self.width, self.checks) = k, feedback.shape
        self.digits = -(-self.checks // self.width)
        padded = np.zeros((16, self.digits * self.width), np.int64)
        padded[: self.width, : self.checks] = feedback
        rows = padded.reshape(16, self.digits, self.width) @ (1 << np.arange(self.width))
        # Row b is what the value b of a digit's low byte adds to the later digits. Row 256 + b is
        # the same for its high byte.
        self._table = digit_rows(512, self.digits)
        for bit, row in enumerate(rows.astype(np.uint16)):
            # By linearity, the byte count + b has the row of b XOR the row of this bit.
            half, count = self._table[bit // 8 * 256 :, : self.digits], 1 << (bit % 8)
            half[count : 2 * count] = half[:count] ^ row

    def divide(self, words: Bits, *, write: bool = False) -> tuple[Digits, Bits]:
        """The remainders (frames, digits) of words (frames, n), and whether each weight is odd.

        With `write`, it encodes in place: it fills in the parity bits, which must be 0 before, and
        the last bit of an extended code, which makes the weight even.
        """
        out, odd = np.empty((len(words), self.digits), np.uint16), np.empty(len(words), np.uint8)
        # Room for the message's whole digits, a partial one, a spare one and a row of the table.
        work = np.zeros(self.k // self.width + 2 + self._table.shape[1], np.uint16)
        _divide(words, self.k, self.checks, self.width, self._table, work, out, odd, write)
        return out, odd


@kernel
def _divide(
    words: Bits,
    k: int,
    checks: int,
    width: int,
    table: Digits,
    work: Digits,
    out: Digits,
    odd: Bits,
    write: bool,
) -> None:
    frames, n = words.shape
    steps, digits, pitch = (k + width - 1) // width, out.shape[1], table.shape[1]
    padding, digit_mask = steps * width - k, (1 << width) - 1
    last_mask = (1 << (checks - (digits - 1) * width)) - 1  # The last digit may be partial.
    for frame in range(frames):
        # `checksum` is the XOR of all digits, and in the end of all bits: 1 if the weight is odd.
        checksum = np.int64(words[frame, n - 1]) if n > k + checks else 0
        for step in range(steps + digits):
            # Zeros in front of the message fill its first digit.
            shift = 0 if step else padding
            at = frame * n + step * width - padding + shift
            # Load the next 16 bytes, at a stride of 1, and pack them into 16 bits.
            digit = np.int64(lane_bits(load_part(words, at, words.size - at, 1) > 0)) << shift
            digit &= last_mask if step == steps + digits - 1 else digit_mask
            work[step] = digit
            checksum ^= digit
        if digits == 1:  # A remainder of one digit stays in a register, which is faster.
            carry = np.int64(0)
            for step in range(steps):
                digit = work[step] ^ carry
                carry = np.int64(table[digit & 255, 0] ^ table[256 + (digit >> 8), 0])
            work[steps] ^= carry
        else:
            for step in range(steps):
                low, high = (work[step] & 255) * pitch, (256 + (work[step] >> 8)) * pitch
                for at in range(0, pitch, DIGIT_LANES):
                    change = load(table, low + at) ^ load(table, high + at)
                    store(work, step + 1 + at, load(work, step + 1 + at) ^ change)
        for step in range(digits):
            digit = np.int64(work[steps + step])
            out[frame, step] = digit
            if write:
                checksum ^= digit
                for bit in range(min(width, checks - step * width)):
                    words[frame, np.uint64(k + step * width + bit)] = digit >> bit & 1
        for shift in (8, 4, 2, 1):
            checksum ^= checksum >> shift
        odd[frame] = checksum & 1
        if write and n > k + checks:
            words[frame, n - 1] = checksum & 1
