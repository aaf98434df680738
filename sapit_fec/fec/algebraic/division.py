"""Long division by a generator polynomial, a digit of up to 16 bits at a time.

It serves the encoder, and gives decoders the short remainder from which all syndromes follow. Bit 0
of a digit is the one that is sent first.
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
    """Divides words of k message bits and the parity bits that follow them.

    Args:
        feedback: (bits of a digit, parity bits): the parity that each bit of the message's last
            digit causes.
        k: Message bits.
    """

    def __init__(self, feedback: Bits, k: int) -> None:
        self.k, (self.width, self.checks) = k, feedback.shape
        self.digits = -(-self.checks // self.width)
        padded = np.zeros((16, self.digits * self.width), np.int64)
        padded[: self.width, : self.checks] = feedback
        rows = padded.reshape(16, self.digits, self.width) @ (1 << np.arange(self.width))
        # What each value of a digit's low byte adds to the later digits, then of its high byte.
        self._table = digit_rows(512, self.digits)
        for bit, row in enumerate(rows.astype(np.uint16)):
            half, count = self._table[bit // 8 * 256 :, : self.digits], 1 << bit % 8
            half[count : 2 * count] = half[:count] ^ row

    def remainders(self, words: Bits) -> tuple[Digits, Bits]:
        """The remainders (frames, digits) of words, and the parity of each word's weight."""
        return self._run(words, False)

    def complete(self, words: Bits) -> None:
        """Write the parity bits over zeros. A further bit, if there is one, makes weights even."""
        self._run(words, True)

    def _run(self, words: Bits, write: bool) -> tuple[Digits, Bits]:
        out, odd = np.empty((len(words), self.digits), np.uint16), np.empty(len(words), np.uint8)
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
    lead, full = steps * width - k, (1 << width) - 1
    last = (1 << checks - (digits - 1) * width) - 1
    for frame in range(frames):
        ones = np.int64(words[frame, n - 1]) if n > k + checks else 0
        for step in range(steps + digits):
            # Zeros in front of the message fill its first digit.
            shift = 0 if step else lead
            at = frame * n + step * width - lead + shift
            digit = np.int64(lane_bits(load_part(words, at, words.size - at, 1) > 0)) << shift
            digit &= last if step == steps + digits - 1 else full
            work[step] = digit
            ones ^= digit
        if digits == 1:  # A register is quicker than the way through memory.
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
                ones ^= digit
                for bit in range(min(width, checks - step * width)):
                    words[frame, np.uint64(k + step * width + bit)] = digit >> bit & 1
        for shift in (8, 4, 2, 1):
            ones ^= ones >> shift
        odd[frame] = ones & 1
        if write and n > k + checks:
            words[frame, n - 1] = ones & 1
