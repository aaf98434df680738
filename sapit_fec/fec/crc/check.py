"""A cyclic redundancy check on batches of bit arrays."""

from __future__ import annotations

from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike, NDArray

from sapit_fec.base.arrays import Bits, as_bits
from sapit_fec.base.errors import SapitError
from sapit_fec.fec.crc.polynomials import NAMED, parse_polynomial, polynomial_text
from sapit_fec.simd.jit import kernel

Registers = NDArray[np.uint64]


class Crc:
    """A cyclic redundancy check (CRC) with the conventions of 3GPP.

    The parity bits are the remainder of m(x) x^length divided by the polynomial. The first bit is
    the highest power, the register starts at 0, and nothing is reflected or inverted.

    Args:
        polynomial: "24a", "24b", "24c", "16", "11", "8", "6" or "32"; or any polynomial up to
            degree 64, as "x^3+x+1", "3,1,0" or "0xb". A hexadecimal number must include the
            leading term, and draws a warning unless it is a known polynomial.

    Attributes:
        length: The number of parity bits.
        polynomial: An int whose bit i is the term x^i.

    >>> crc = Crc("x^3+x+1")
    >>> word = crc.attach([1, 1, 0, 1])
    >>> word.tolist(), bool(crc.holds(word))
    ([1, 1, 0, 1, 0, 0, 1], True)
    """

    def __init__(self, polynomial: str | int) -> None:
        self.polynomial = parse_polynomial(polynomial)
        self.length = self.polynomial.bit_length() - 1
        names = {value: name for name, value in NAMED.items()}
        self.name = names.get(self.polynomial, polynomial_text(self.polynomial))

    def __repr__(self) -> str:
        return f"Crc({self.name!r})"

    def parity(self, bits: ArrayLike) -> Bits:
        """The parity bits (..., length) of messages (..., k)."""
        messages = as_bits(bits)
        octets = self._registers(messages).astype(">u8").view(np.uint8).reshape(-1, 8)
        parity = np.unpackbits(octets, axis=1, count=self.length)
        return parity.reshape(*messages.shape[:-1], self.length)

    def attach(self, bits: ArrayLike) -> Bits:
        """Messages (..., k) followed by their parity bits, (..., k + length)."""
        messages = as_bits(bits)
        return np.concatenate([messages, self.parity(messages)], axis=-1)

    def holds(self, bits: ArrayLike) -> NDArray[np.bool_]:
        """Whether each word (..., k + length) ends in its parity bits, (...)."""
        words = as_bits(bits)
        if words.shape[-1] < self.length:
            raise SapitError(
                f"A word that ends in the CRC {self.name} has at least {self.length} bits; got "
                f"shape {words.shape}."
            )
        return (self._registers(words) == 0).reshape(words.shape[:-1])

    def columns(self, n: int) -> Registers:
        """The parity-check matrix for words of n bits, as one integer for each column, (n,).

        Column j is the remainder of x^(n - 1 - j).
        """
        columns, power = np.empty(n, np.uint64), 1
        for position in reversed(range(n)):
            columns[position] = power
            power = self._times_x(power)
        return columns

    def _times_x(self, remainder: int) -> int:
        return (remainder << 1) ^ (self.polynomial if remainder >> (self.length - 1) else 0)

    @cached_property
    def _table(self) -> Registers:
        """For each byte b(x), the remainder of b(x) x^length, in the high bits of a uint64."""
        table, power = np.zeros(1, np.uint64), 1 << (self.length - 1)
        for _ in range(8):
            power = self._times_x(power)
            table = np.concatenate([table, table ^ np.uint64(power << (64 - self.length))])
        return table

    def _registers(self, bits: Bits) -> Registers:
        """The remainder of b(x) x^length for each row b of `bits`, in the high bits of a uint64."""
        octets = np.packbits(bits, axis=-1)
        registers = np.zeros(bits.shape[:-1], np.uint64).reshape(-1)
        rows = octets.reshape(len(registers), octets.shape[-1])
        _divide(rows, -bits.shape[-1] % 8, self._table, registers)
        return registers


@kernel
def _divide(octets: Bits, unused: int, table: Registers, registers: Registers) -> None:
    """Divide each row of `octets`, (frames, bytes), by one table look-up for each byte.

    See Sarwate, "Computation of cyclic redundancy checks via table look-up", 1988. Each frame has a
    64-bit register with the remainder in its high bits. The `unused` low bits of the last byte are
    padding, and are not shifted in.
    """
    frames, count = octets.shape
    # The frames' chains of look-ups are independent, so the processor can overlap eight.
    for first in range(0, frames, 8):
        for i in range(count):
            padding = np.uint64(unused if i == count - 1 else 0)
            for frame in range(first, min(first + 8, frames)):
                register = registers[frame]
                top = ((register >> np.uint64(56)) ^ np.uint64(octets[frame, i])) >> padding
                registers[frame] = (register << (np.uint64(8) - padding)) ^ table[top]
