"""Bounded-distance decoding: locating the errors in a word, for each Chase test pattern.

A locator is a `TableLocator` or a `PolynomialLocator`. Its `locate(remainders, tested, erased)`
takes the words' remainders modulo the generator polynomial (frames, digits), the test positions
(frames, p), and flags of the erased symbols (frames, symbols), which may be empty. It returns
`Corrections`. Test pattern c flips test position j if bit j of c is set, so p = 0 is ordinary
algebraic decoding. The patterns are visited in Gray code order, so that each changes the syndromes
by those of one bit. A locator's `most` is the largest number of bits that it can correct in a word.

The algorithms are in Lin and Costello, "Error Control Coding", 2004, chapters 6 and 7. The kernels
take one frame at a time. A SIMD vector holds 32 field elements: syndromes, or the values of the
locator polynomial at successive symbols. The field's primitive element is written a. The logarithm
of 0 is stored as an index so large that `exp` gives 0 from there on, so products need no test.

`division.py` defines the digits of a remainder, and `digit_rows`, which allocates padded rows of
zeros. docs/glossary.md defines kernel.
"""

import math
from itertools import combinations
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

BitIndices = NDArray[np.int32]


class Corrections(NamedTuple):
    """The bits to flip after each test pattern.

    Attributes:
        counts: Their number, (frames, patterns), or -1 where decoding failed.
        error_bits: Their positions, (frames, patterns, most errors).
    """

    counts: BitIndices
    error_bits: BitIndices

    @classmethod
    def empty(cls, tested: BitIndices, most: int) -> "Corrections":
        """Unfilled arrays, with room for `most` bit positions for each frame and pattern."""
        shape = len(tested), 1 << tested.shape[1]
        return cls(np.empty(shape, np.int32), np.empty((*shape, most), np.int32))


class TableLocator:
    """Syndrome decoding by table look-up, for a binary code with up to 16 parity bits."""

    def __init__(self, generator: int, length: int, t: int) -> None:
        self.most, checks = t, generator.bit_length() - 1
        powers = np.array(powers_of_x(generator, length)[::-1])
        # The remainder of each single error, bit-reversed, as a digit has its highest power in bit
        # 0.
        digits = sum(((powers >> (checks - 1 - bit)) & 1) << bit for bit in range(checks))
        self._columns = np.asarray(digits, np.int32)
        # A row for each remainder: the number of errors, or -1, and then their positions.
        self._table = np.full((1 << checks, 1 + t), -1, np.int32)
        for weight in range(t + 1):
            patterns = np.array(list(combinations(range(length), weight)), np.intp)
            remainders = np.bitwise_xor.reduce(self._columns[patterns], axis=1)
            self._table[remainders, 0], self._table[remainders, 1 : 1 + weight] = weight, patterns

    def locate(self, remainders: Digits, tested: BitIndices, erased: Bits) -> Corrections:
        """`erased` is ignored: the table corrects only errors."""
        found = Corrections.empty(tested, self.most)
        _look_up(remainders, tested, self._columns, self._table, *found)
        return found


@kernel
def _look_up(
    remainders: Digits,
    tested: BitIndices,
    columns: BitIndices,
    table: BitIndices,
    counts: BitIndices,
    out: BitIndices,
) -> None:
    frames, patterns, most = out.shape
    for frame in range(frames):
        remainder = np.int64(remainders[frame, 0])
        for step in range(patterns):
            if step:
                remainder ^= columns[tested[frame, trailing_zeros(step)]]
            pattern, row = np.uint64(step ^ (step >> 1)), remainder * (most + 1)
            counts[frame, pattern] = lookup(table, row)
            for error in range(most):
                out[frame, pattern, error] = lookup(table, row + 1 + error)


class _Tables(NamedTuple):
    """The description of a code that the kernel reads.

    Attributes:
        log, exp: The tables of the `Field`, which has `size` nonzero elements.
        length: Symbols in a word.
        bits: Bits in a symbol.
        width: Bits in a digit of the remainder.
        roots: The number of the generator's consecutive roots, and so of the syndromes.
        first: The exponent of the first root.
        syndromes: A row for each bit of the remainder, with that bit's syndromes.
        runs: The sequences that the Chien search reads, end to end. From one symbol to the next,
            the term x^j of the locator polynomial is multiplied by a^j. So its values follow a
            run a^(c + j i), i = 0, 1, ..., for some c below classes = gcd(j, size). A run repeats
            with the period size / classes. It is stored for one period and one SIMD vector more,
            so that a load never has to wrap around.
        run_index: The row (start, classes, period, inverse) for each j. Its runs begin at
            `runs[start]`. `inverse` is that of j / classes modulo the period. The element a^e is
            in the run c = e mod classes, at i = (e // classes) * inverse mod period.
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
    run_index: NDArray[np.int64]


class PolynomialLocator:
    """Decoding by the Berlekamp-Massey algorithm, the Chien search and Forney's formula.

    Args:
        field: The field of the generator's roots.
        length: Symbols in a word.
        bits: Bits in a symbol: 1 or the field's m.
        roots, first: The generator has this many consecutive roots, from a^first on.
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
        runs, run_index, start = [], [(0, 1, 1, 0)], 0
        for j in range(1, degree + 1):
            classes = math.gcd(j, field.size)
            period = field.size // classes
            exponents = np.arange(classes)[:, None] + j * np.arange(period + DIGIT_LANES)
            runs.append(field.exp[exponents.ravel() % field.size])
            run_index.append((start, classes, period, pow(j // classes, -1, period)))
            start += exponents.size
        sizes = length, bits, width, roots, first
        chien = np.concatenate(runs), np.array(run_index)
        self._tables = _Tables(field.log, field.exp, *sizes, syndromes, *chien)

    def locate(self, remainders: Digits, tested: BitIndices, erased: Bits) -> Corrections:
        tables = self._tables
        # Without erasures, a Reed-Solomon code corrects only half as many symbols.
        may_reach_most = erased.size > 0 or tables.bits == 1
        found = Corrections.empty(tested, self.most if may_reach_most else self.most // 2)
        rows = digit_rows(tested.shape[1] + 1, tables.roots)
        scratch = np.empty((5, tables.roots + 2), np.int32)
        values = digit_rows(1, tables.length)
        _locate(tables, remainders, tested, erased, rows, scratch, values, *found)
        return found


Locator = TableLocator | PolynomialLocator

# The rows of `work`: the locator polynomial, the previous one, scratch space, the syndromes, and
# the symbols in error. The middle three hold logarithms.
_LOCATOR, _PREVIOUS, _SCRATCH, _SYNDROMES, _LOCATED = range(5)


@helper
def _erasure_locator(code: _Tables, erased: Bits, frame: int, work: BitIndices) -> int:
    """Start from the erasure locator, and return its degree.

    With more erasures than syndromes, the flags are ignored and the word is decoded for errors.
    """
    count = 0
    for symbol in range(erased.shape[1]):
        count += erased[frame, symbol]
    for j in range(code.roots + 2):
        work[_LOCATOR, j] = j == 0
    if count > code.roots:
        return 0
    for symbol in range(erased.shape[1]):
        # Multiply by 1 + X x, where X is the symbol's location. The range is empty unless the
        # symbol is erased.
        for j in range(count * erased[frame, symbol], 0, -1):
            power = lookup(code.log, work[_LOCATOR, j - 1]) + code.length - 1 - symbol
            work[_LOCATOR, j] ^= lookup(code.exp, power)
    return count


@helper
def _berlekamp_massey(code: _Tables, erasures: int, work: BitIndices) -> int:
    """Extend the locator polynomial to generate the syndromes. Return its LFSR length, or -1.

    See Massey, "Shift-register synthesis and BCH decoding", 1969. In a binary code every second
    discrepancy is 0, so those steps are skipped. `divisor` is the logarithm of the discrepancy at
    the last change of length, and `shift` counts the steps since then.
    """
    size, stride = len(code.log) - 1, 2 if code.bits == 1 else 1
    degree = old_degree = erasures
    shift, divisor = 1, np.int64(0)
    for j in range(degree + 1):
        work[_PREVIOUS, j] = lookup(code.log, work[_LOCATOR, j])
    for step in range(erasures, code.roots, stride):
        discrepancy = 0
        for j in range(degree + 1):
            work[_SCRATCH, j] = power = lookup(code.log, work[_LOCATOR, j])
            discrepancy ^= lookup(code.exp, power + work[_SYNDROMES, np.uint64(step - j)])
        if discrepancy:
            factor = lookup(code.log, discrepancy) - divisor
            factor += size * (factor < 0)
            for j in range(old_degree + 1):
                term = lookup(code.exp, factor + work[_PREVIOUS, j])
                work[_LOCATOR, np.uint64(j + shift)] ^= term
            if 2 * degree <= step + erasures:
                for j in range(degree + 1):
                    work[_PREVIOUS, j] = work[_SCRATCH, j]
                old_degree, degree = degree, step + 1 + erasures - degree
                shift, divisor = 0, np.int64(lookup(code.log, discrepancy))
                if 2 * degree - erasures > code.roots:
                    return -1
        shift += stride
    return degree


@helper
def _chien_search(code: _Tables, degree: int, work: BitIndices, values: Digits) -> int:
    """List the symbols at which the locator polynomial is 0, and return their number.

    The values of one term at successive symbols are successive entries of one of `runs`, so
    evaluating the polynomial takes only loads and XORs.
    """
    size, found = len(code.log) - 1, 0
    for at in range(0, code.length, DIGIT_LANES):
        store(values, at, splat(values, 1))
    for j in range(1, degree + 1):
        if not work[_LOCATOR, j]:
            continue
        classes, period = code.run_index[j, 1], code.run_index[j, 2]
        power = (lookup(code.log, work[_LOCATOR, j]) + j * (size + 1 - code.length)) % size
        run = code.run_index[j, 0] + power % classes * (period + DIGIT_LANES)
        offset, stride = power // classes * code.run_index[j, 3] % period, DIGIT_LANES % period
        for at in range(0, code.length, DIGIT_LANES):
            store(values, at, load(values, at) ^ load(code.runs, run + offset))
            offset += stride - (period if offset + stride >= period else 0)
    for at in range(0, code.length, DIGIT_LANES):
        # A bit for each of the 32 lanes that is 0 and lies within the word.
        zeros = np.int64(lane_bits(load(values, at) == 0)) & ((1 << min(code.length - at, 32)) - 1)
        while zeros:
            work[_LOCATED, found] = at + trailing_zeros(zeros)
            zeros &= zeros - 1
            found += 1
    return found


@helper
def _forney(code: _Tables, degree: int, work: BitIndices, out: BitIndices) -> int:
    """List the wrong bits of the located symbols, and return their number.

    The error at the location X is X^(1 - first) Omega(1/X) / Lambda'(1/X), where Lambda is the
    locator polynomial and Omega the error evaluator. The row _PREVIOUS is reused for Omega.
    """
    size, count = len(code.log) - 1, 0
    for j in range(degree + 1):
        work[_SCRATCH, j] = lookup(code.log, work[_LOCATOR, j])
    for i in range(degree):
        evaluator = 0
        for j in range(i + 1):
            evaluator ^= lookup(code.exp, work[_SCRATCH, j] + work[_SYNDROMES, i - j])
        work[_PREVIOUS, i] = lookup(code.log, evaluator)
    for root in range(degree):
        exponent = code.length - 1 - work[_LOCATED, root]
        numerator = denominator = power = 0
        for i in range(degree):
            numerator ^= lookup(code.exp, work[_PREVIOUS, i] + power)
            denominator ^= 0 if i & 1 else lookup(code.exp, work[_SCRATCH, i + 1] + power)
            power += (size if power < exponent else 0) - exponent
        scale = (exponent * (size + 1 - code.first) + size - lookup(code.log, denominator)) % size
        value = np.int64(lookup(code.exp, lookup(code.log, numerator) + scale))
        while value:
            out[count] = (work[_LOCATED, root] + 1) * code.bits - 1 - trailing_zeros(value)
            value &= value - 1
            count += 1
    return count


@kernel
def _locate(
    code: _Tables,
    remainders: Digits,
    tested: BitIndices,
    erased: Bits,
    rows: Digits,
    work: BitIndices,
    values: Digits,
    counts: BitIndices,
    out: BitIndices,
) -> None:
    """Row 0 of `rows` holds the word's syndromes, and row j + 1 those of test position j."""
    size, pitch = len(code.log) - 1, rows.shape[1]
    for frame in range(len(remainders)):
        for at in range(0, pitch, DIGIT_LANES):
            syndromes = splat(rows, 0)
            for digit in range(remainders.shape[1]):
                ones = np.int64(remainders[frame, digit])
                while ones:
                    row = digit * code.width + trailing_zeros(ones)
                    syndromes ^= load(code.syndromes, row * pitch + at)
                    ones &= ones - 1
            store(rows, at, syndromes)
        for j in range(tested.shape[1]):
            from_end = code.length * code.bits - 1 - tested[frame, j]
            exponent = from_end // code.bits
            power = (lookup(code.log, 1 << from_end % code.bits) + exponent * code.first) % size
            for root in range(code.roots):
                rows[j + 1, root] = lookup(code.exp, power)
                power += exponent - (size if power + exponent >= size else 0)
        for step in range(counts.shape[1]):
            if step:
                row = (trailing_zeros(step) + 1) * pitch
                for at in range(0, pitch, DIGIT_LANES):
                    store(rows, at, load(rows, at) ^ load(rows, row + at))
            for root in range(code.roots):
                work[_SYNDROMES, root] = lookup(code.log, rows[0, root])
            pattern = step ^ (step >> 1)
            count = _berlekamp_massey(code, _erasure_locator(code, erased, frame, work), work)
            if count > 0 and _chien_search(code, count, work, values) != count:
                count = -1
            if code.bits == 1:
                for error in range(count):
                    out[frame, pattern, error] = work[_LOCATED, error]
            elif count > 0:
                count = _forney(code, count, work, out[frame, pattern])
            counts[frame, pattern] = count
