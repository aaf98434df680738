"""Finding the errors in a word from its remainder, for every test pattern of a Chase decoder.

A locator's `locate(remainders, tested, erased)` takes the remainders (frames, digits), the bits to
try both ways (frames, p), and which symbols are erased. It returns `Corrections`. Test pattern c
flips tested bit j if bit j of c is set, so p = 0 is plain algebraic decoding.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from sapit_fec.base.arrays import Bits
from sapit_fec.fec.algebraic.division import DIGIT_LANES, Digits, digit_rows
from sapit_fec.fec.algebraic.field import Field, powers_of_x
from sapit_fec.simd.jit import helper, kernel
from sapit_fec.simd.memory import load, lookup, store
from sapit_fec.simd.ops import lane_bits, splat
from sapit_fec.simd.scalars import trailing_zeros

Places = NDArray[np.int32]


class Corrections(NamedTuple):
    """The bits to flip after each test pattern.

    Attributes:
        counts: How many, (frames, patterns); -1 where no codeword is near enough.
        places: Which, (frames, patterns, most).
    """

    counts: Places
    places: Places

    @classmethod
    def empty(cls, tested: Places, most: int) -> "Corrections":
        shape = len(tested), 1 << tested.shape[1]
        return cls(np.empty(shape, np.int32), np.empty((*shape, most), np.int32))


class TableLocator:
    """Looks up the errors of a binary code whose remainder is one digit."""

    def __init__(self, generator: int, length: int, t: int) -> None:
        self.most, checks = t, generator.bit_length() - 1
        powers = np.array(powers_of_x(generator, length)[::-1])
        digits = sum((powers >> checks - 1 - bit & 1) << bit for bit in range(checks))
        self._columns = np.asarray(digits, np.int32)
        # Each remainder's number of errors, then their places.
        self._table = np.full((1 << checks, 1 + t), -1, np.int32)
        self._table[0, 0] = 0
        patterns = np.arange(length)[:, None]
        for weight in range(1, t + 1):
            if weight > 1:
                shorter, added = np.nonzero(patterns[:, -1:] < np.arange(length))
                patterns = np.c_[patterns[shorter], added]
            remainders = np.bitwise_xor.reduce(self._columns[patterns], axis=1)
            self._table[remainders, 0], self._table[remainders, 1 : 1 + weight] = weight, patterns

    def locate(self, remainders: Digits, tested: Places, erased: Bits) -> Corrections:
        found = Corrections.empty(tested, self.most)
        _look_up(remainders, tested, self._columns, self._table, *found)
        return found


@kernel
def _look_up(
    remainders: Digits, tested: Places, columns: Places, table: Places, counts: Places, out: Places
) -> None:
    frames, patterns, most = out.shape
    for frame in range(frames):
        remainder = np.int64(remainders[frame, 0])
        for step in range(patterns):
            if step:
                remainder ^= columns[tested[frame, trailing_zeros(step)]]
            pattern, row = np.uint64(step ^ step >> 1), remainder * (most + 1)
            counts[frame, pattern] = lookup(table, row)
            for error in range(most):
                out[frame, pattern, error] = lookup(table, row + 1 + error)


class _Tables(NamedTuple):
    """What the kernel knows of a code.

    Attributes:
        log, exp: The field's.
        length: Symbols in a word.
        bits: Bits in a symbol.
        width: Bits in a digit of the remainder.
        roots: The number of syndromes.
        first: The exponent of the first root.
        syndromes: The syndromes of each parity bit.
        runs: For the search for roots. For each power j of x, and each c below gcd(j, size), the
            elements a^(c + j i) for one period of i and one vector more.
        layout: For each j the start of its runs, their number, their period, and the inverse of
            j / gcd modulo the period.
    """

    log: NDArray[np.int32]
    exp: Digits
    length: int
    bits: int
    width: int
    roots: int
    first: int
    syndromes: Digits
    runs: Digits
    layout: NDArray[np.int64]


class PolynomialLocator:
    """Berlekamp-Massey, then a search for roots with 32 positions in the lanes, then Forney.

    Args:
        field: Where the generator has `roots` successive powers as roots, from the `first` on.
        length: Symbols in a word.
        bits: Bits in a symbol: 1 or the field's m.
        checks: Parity bits.
        width: Bits in a digit of the remainder.
    """

    def __init__(
        self, field: Field, length: int, bits: int, roots: int, first: int, checks: int, width: int
    ) -> None:
        degree = roots // 2 if bits == 1 else roots
        self.most = degree * bits
        symbol, bit = np.divmod(np.arange(checks)[::-1], bits)
        syndromes = digit_rows(-(-checks // width) * width, roots)
        for root in range(roots):
            power = field.exp[symbol * (first + root) % field.size]
            syndromes[:checks, root] = field.times(1 << bit, power)
        runs, layout, start = [], [(0, 1, 1, 0)], 0
        for j in range(1, degree + 1):
            classes = math.gcd(j, field.size)
            period = field.size // classes
            exponents = np.arange(classes)[:, None] + j * np.arange(period + DIGIT_LANES)
            runs.append(field.exp[exponents.ravel() % field.size])
            layout.append((start, classes, period, pow(j // classes, -1, period)))
            start += exponents.size
        sizes = length, bits, width, roots, first
        self._tables = _Tables(
            field.log, field.exp, *sizes, syndromes, np.concatenate(runs), np.array(layout)
        )

    def locate(self, remainders: Digits, tested: Places, erased: Bits) -> Corrections:
        tables = self._tables
        erasing = erased.size > 0 or tables.bits == 1
        found = Corrections.empty(tested, self.most if erasing else self.most // 2)
        rows = digit_rows(tested.shape[1] + 1, tables.roots)
        scratch = np.empty((5, tables.roots + 2), np.int32)
        values = digit_rows(1, tables.length)
        _locate(tables, remainders, tested, erased, rows, scratch, values, *found)
        return found


# The rows of the scratch space.
_LOCATOR, _EARLIER, _SPARE, _LOGS, _ROOTS = range(5)


@helper
def _erasure_locator(t: _Tables, erased: Bits, frame: int, s: Places) -> int:
    """Start the locator with the erased symbols, unless they are too many. Returns their number."""
    count = 0
    for symbol in range(erased.shape[1]):
        count += erased[frame, symbol]
    for j in range(t.roots + 2):
        s[_LOCATOR, j] = j == 0
    if count > t.roots:
        return 0
    for symbol in range(erased.shape[1]):
        for j in range(count * erased[frame, symbol], 0, -1):
            power = lookup(t.log, s[_LOCATOR, j - 1]) + t.length - 1 - symbol
            s[_LOCATOR, j] ^= lookup(t.exp, power)
    return count


@helper
def _berlekamp_massey(t: _Tables, erasures: int, s: Places) -> int:
    """Extend the locator until it generates the syndromes. Returns its length, or -1.

    The earlier locator is kept as logarithms. In a binary code every other step has nothing to do.
    """
    size, stride = len(t.log) - 1, 2 if t.bits == 1 else 1
    degree = earlier = erasures
    shift, divisor = 1, np.int64(0)
    for j in range(degree + 1):
        s[_EARLIER, j] = lookup(t.log, s[_LOCATOR, j])
    for step in range(erasures, t.roots, stride):
        miss = 0
        for j in range(degree + 1):
            s[_SPARE, j] = power = lookup(t.log, s[_LOCATOR, j])
            miss ^= lookup(t.exp, power + s[_LOGS, np.uint64(step - j)])
        if miss:
            factor = lookup(t.log, miss) - divisor
            factor += size * (factor < 0)
            for j in range(earlier + 1):
                s[_LOCATOR, np.uint64(j + shift)] ^= lookup(t.exp, factor + s[_EARLIER, j])
            if 2 * degree <= step + erasures:
                for j in range(degree + 1):
                    s[_EARLIER, j] = s[_SPARE, j]
                earlier, degree = degree, step + 1 + erasures - degree
                shift, divisor = 0, np.int64(lookup(t.log, miss))
                if 2 * degree - erasures > t.roots:
                    return -1
        shift += stride
    return degree


@helper
def _find_roots(t: _Tables, degree: int, s: Places, values: Digits) -> int:
    """List the symbols at which the locator vanishes, and return their number.

    A term's values at successive symbols are successive entries of one of `runs`.
    """
    size, found = len(t.log) - 1, 0
    for at in range(0, t.length, DIGIT_LANES):
        store(values, at, splat(values, 1))
    for j in range(1, degree + 1):
        if not s[_LOCATOR, j]:
            continue
        classes, period = t.layout[j, 1], t.layout[j, 2]
        power = (lookup(t.log, s[_LOCATOR, j]) + j * (size + 1 - t.length)) % size
        run = t.layout[j, 0] + power % classes * (period + DIGIT_LANES)
        offset, stride = power // classes * t.layout[j, 3] % period, DIGIT_LANES % period
        for at in range(0, t.length, DIGIT_LANES):
            store(values, at, load(values, at) ^ load(t.runs, run + offset))
            offset += stride - (period if offset + stride >= period else 0)
    for at in range(0, t.length, DIGIT_LANES):
        zeros = np.int64(lane_bits(load(values, at) == 0)) & (1 << min(t.length - at, 32)) - 1
        while zeros:
            s[_ROOTS, found] = at + trailing_zeros(zeros)
            zeros &= zeros - 1
            found += 1
    return found


@helper
def _error_bits(t: _Tables, degree: int, s: Places, out: Places) -> int:
    """List the wrong bits of the located symbols by Forney's formula, and return their number."""
    size, count = len(t.log) - 1, 0
    for j in range(degree + 1):
        s[_SPARE, j] = lookup(t.log, s[_LOCATOR, j])
    for i in range(degree):
        evaluator = 0
        for j in range(i + 1):
            evaluator ^= lookup(t.exp, s[_SPARE, j] + s[_LOGS, i - j])
        s[_EARLIER, i] = lookup(t.log, evaluator)
    for root in range(degree):
        place = t.length - 1 - s[_ROOTS, root]
        above = below = power = 0
        for i in range(degree):
            above ^= lookup(t.exp, s[_EARLIER, i] + power)
            below ^= 0 if i & 1 else lookup(t.exp, s[_SPARE, i + 1] + power)
            power += (size if power < place else 0) - place
        rest = (place * (size + 1 - t.first) + size - lookup(t.log, below)) % size
        value = np.int64(lookup(t.exp, lookup(t.log, above) + rest))
        while value:
            out[count] = (s[_ROOTS, root] + 1) * t.bits - 1 - trailing_zeros(value)
            value &= value - 1
            count += 1
    return count


@kernel
def _locate(
    t: _Tables,
    remainders: Digits,
    tested: Places,
    erased: Bits,
    rows: Digits,
    s: Places,
    values: Digits,
    counts: Places,
    out: Places,
) -> None:
    """Row 0 of `rows` holds the syndromes of the word, and the others those of the tested bits."""
    size, pitch = len(t.log) - 1, rows.shape[1]
    for frame in range(len(remainders)):
        for at in range(0, pitch, DIGIT_LANES):
            syndromes = splat(rows, 0)
            for digit in range(remainders.shape[1]):
                ones = np.int64(remainders[frame, digit])
                while ones:
                    row = digit * t.width + trailing_zeros(ones)
                    syndromes ^= load(t.syndromes, row * pitch + at)
                    ones &= ones - 1
            store(rows, at, syndromes)
        for j in range(tested.shape[1]):
            behind = t.length * t.bits - 1 - tested[frame, j]
            place = behind // t.bits
            power = (lookup(t.log, 1 << behind % t.bits) + place * t.first) % size
            for root in range(t.roots):
                rows[j + 1, root] = lookup(t.exp, power)
                power += place - (size if power + place >= size else 0)
        for step in range(counts.shape[1]):
            if step:
                row = (trailing_zeros(step) + 1) * pitch
                for at in range(0, pitch, DIGIT_LANES):
                    store(rows, at, load(rows, at) ^ load(rows, row + at))
            for root in range(t.roots):
                s[_LOGS, root] = lookup(t.log, rows[0, root])
            pattern = step ^ step >> 1
            count = _berlekamp_massey(t, _erasure_locator(t, erased, frame, s), s)
            if count > 0 and _find_roots(t, count, s, values) != count:
                count = -1
            if t.bits == 1:
                for error in range(count):
                    out[frame, pattern, error] = s[_ROOTS, error]
            elif count > 0:
                count = _error_bits(t, count, s, out[frame, pattern])
            counts[frame, pattern] = count
