"""Seeded random regular and irregular repeat-accumulate (IRA) matrices without 4-cycles.

Regular codes are from Gallager, "Low-density parity-check codes", 1962, and IRA codes from Jin,
Khandekar and McEliece, "Irregular repeat-accumulate codes", 2000. The edges of a base graph are
drawn as in the configuration model, each with a random shift. `four_cycles` then removes the
4-cycles, and the graph is lifted by Z.

The lifting size Z is above 1 where the length allows, so that the decoder can update many checks of
one codeword in a SIMD vector. Only the raw output of the random generator PCG64 is used, which is
the same in every version of NumPy, so a seed always gives the same matrix.

The fourth field of an `EdgeList` gives each edge a class. Only edges of one class may swap rows to
remove a 4-cycle, and those of the class `FIXED` never change.
"""

import math
from collections.abc import Mapping
from fractions import Fraction

import numpy as np

from sapit_fec.base.errors import SapitError, check_float, check_int
from sapit_fec.fec.ldpc.four_cycles import FIXED, EdgeList, remove_four_cycles
from sapit_fec.fec.ldpc.matrix import Ints, Matrix, check_size
from sapit_fec.fec.ldpc.qc import divisors, expand_blocks

MAX_DEGREE = 256
_MAX_LIFTING = 256
_MIN_LIFTING = 16
# A unit is the smallest matrix of the code's rate, so H has gcd(checks, n) of them. By default the
# base graph keeps at least this many, so that it is large enough to be random.
_MIN_BASE_UNITS = 128
# Above this length, a regular code gets a banded parity part.
_BANDED_ABOVE = 1 << 15
# The least number of rows of H in each group of the band.
_BAND_WIDTH = 256


def length_for_stream(stream_bits: int, rate: Fraction) -> int:
    """The code length, up to `stream_bits`, that has exactly this rate and a good lifting size.

    `stream_bits` is the number of coded bits available. If it is large, the length falls short of
    it by less than 1%.
    """
    units = stream_bits // rate.denominator
    lifting = 1 << max(_largest_lifting(units).bit_length() - 1, 0)
    if lifting >= _MIN_LIFTING:
        units -= units % lifting
    return units * rate.denominator


def regular_matrix(
    variable_degree: int, check_degree: int, n: int, seed: int, lifting: int | None
) -> Matrix:
    """A matrix with `variable_degree` ones in each column and `check_degree` in each row.

    In a long code the parity columns form a random band, which keeps encoding linear in n.
    """
    dv = check_int("The variable degree", variable_degree, 2, MAX_DEGREE - 1)
    dc = check_int(f"With variable degree {dv}, the check degree", check_degree, dv + 1, MAX_DEGREE)
    unit = Fraction(dv, dc).denominator
    if n % unit or n < unit:
        raise SapitError(
            f"The length of a ({dv},{dc})-regular code is a multiple of {unit}; "
            f"got n={n}. Try n={n - n % unit + unit}."
        )
    check_size(n * dv // dc, n, n * dv)
    z = _choose_lifting(n * dv // dc, n, lifting)
    checks, columns = n * dv // dc // z, n // z
    rng = np.random.PCG64(check_int("seed", seed))
    # The band is roughly 2 dv max(_BAND_WIDTH, z) rows high, and H must have twice as many.
    if n > _BANDED_ABOVE and checks * z > 4 * dv * max(_BAND_WIDTH, z):
        message = _random_edges(np.full(columns - checks, dv), checks, z, rng)
        edges = _side_by_side(message, _banded_parity(checks, dv, z, rng))
    else:
        edges = _random_edges(np.full(columns, dv), checks, z, rng)
    return _lift(edges, (checks, columns), z, rng)


def ira_matrix(
    k: int, n: int, degrees: Mapping[int, float] | None, seed: int, lifting: int | None
) -> Matrix:
    """A matrix of k random information columns followed by an accumulator.

    `degrees` gives the fraction of the information columns that has each degree.
    """
    if not 0 < k < n:
        raise SapitError(f"An IRA code needs 0 < k < n; got k={k}, n={n}.")
    check_size(n - k, n)
    z = _choose_lifting(n - k, n, lifting)
    checks, columns = (n - k) // z, n // z
    if z > 1 and checks < 3:
        raise SapitError(f"lifting={z} leaves fewer than 3 block rows; choose a smaller one.")
    column_degrees = _column_degrees(degrees or _default_degrees(k, n), columns - checks)
    check_size(n - k, n, int(column_degrees.sum()) * z + 2 * (n - k))
    rng = np.random.PCG64(check_int("seed", seed))
    edges = _side_by_side(_random_edges(column_degrees, checks, z, rng), _accumulator(checks, z))
    return _lift(edges, (checks, columns), z, rng)


def _largest_lifting(units: int) -> int:
    return min(_MAX_LIFTING, units // _MIN_BASE_UNITS)


def _choose_lifting(checks: int, columns: int, wanted: int | None) -> int:
    """The lifting size: `wanted`, or else the largest divisor that leaves a large base graph.

    Multiples of 16 are preferred, since a SIMD vector holds 16 floats.
    """
    units = math.gcd(checks, columns)
    if wanted is not None:
        if units % check_int("lifting", wanted, 1):
            raise SapitError(
                f"lifting={wanted} must divide both the {checks} checks and the {columns} bits."
            )
        return wanted
    sizes = [z for z in divisors(units) if _MIN_LIFTING <= z <= _largest_lifting(units)]
    return max(sizes, key=lambda z: (z % _MIN_LIFTING == 0, z), default=1)


def _default_degrees(k: int, n: int) -> dict[int, float]:
    """Fractions of information columns with degree 3 and with one high degree, much as in DVB-S2.

    Up to rate 1/2, 40% of the columns have the high degree, and above it 0.4 columns for each
    check. That degree is 12 below rate 0.45, and otherwise 8.

    Without 4-cycles no two columns have a pair of checks in common. A short code has few such
    pairs, so its high degree is lowered until the columns use at most about a quarter of them.
    """
    checks = n - k
    fraction = 0.4 * min(1.0, checks / k)
    high = 12 if k < 0.45 * n else 8
    while high > 3 and k * (fraction * math.comb(high, 2) + 3 * (1 - fraction)) > checks**2 / 8:
        high -= 1
    return {3: 1 - fraction, high: fraction} if high > 3 else {3: 1.0}


def _column_degrees(fractions: Mapping[int, float], columns: int) -> Ints:
    """The degree of each column, in descending order, from the fraction that has each degree."""
    degrees = sorted((check_int("A degree", d, 1, MAX_DEGREE) for d in fractions), reverse=True)
    checked = [check_float(f"The fraction of degree {d}", fractions[d], 0, 1) for d in degrees]
    total = np.cumsum(checked)
    if abs(total[-1] - 1) > 0.02:
        raise SapitError(f"The fractions of the degrees must add up to 1; got {total[-1]:g}.")
    ends = np.rint(total / total[-1] * columns).astype(np.int64)
    return np.repeat(degrees, np.diff(ends, prepend=0))


def _draw(count: int, limit: int, rng: np.random.PCG64) -> Ints:
    return (rng.random_raw(count) % np.uint64(limit)).astype(np.int64)


def _random_edges(degrees: Ints, checks: int, lifting: int, rng: np.random.PCG64) -> EdgeList:
    """Columns of the given degrees, spread over the checks as evenly as possible."""
    count = int(degrees.sum())
    rows = np.argsort(rng.random_raw(count), kind="stable") * checks // count
    columns = np.repeat(np.arange(degrees.size), degrees)
    return EdgeList(rows, columns, _draw(count, lifting, rng), np.zeros(count, np.int64))


def _banded_parity(checks: int, degree: int, lifting: int, rng: np.random.PCG64) -> EdgeList:
    """A square regular parity part that is lower triangular except where its band wraps around.

    Each column has one edge on the diagonal. Each of its other edges comes from a random
    permutation of a group of rows, at a fixed distance below the diagonal.
    """
    group = -(-_BAND_WIDTH // lifting)
    index = np.arange(checks)
    groups = index // group
    rows, classes = [index], [np.full(checks, FIXED)]
    for level in range(1, degree):
        shuffled = np.lexsort((rng.random_raw(checks), groups))
        # The edges lie 0, 1, 3, 5, ... groups below the diagonal. Only the first two distances
        # differ by 1, so columns of neighbouring groups share just one group of rows.
        rows.append((shuffled + (2 * level - 1) * group) % checks)
        classes.append(groups * degree + level)
    return EdgeList(
        np.stack(rows, axis=1).ravel(),
        np.repeat(index, degree),
        _draw(checks * degree, lifting, rng),
        np.stack(classes, axis=1).ravel(),
    )


def _accumulator(checks: int, lifting: int) -> EdgeList:
    """The parity part of an IRA code: a staircase (bidiagonal matrix), if it is not lifted.

    A lifted staircase would end in a whole block of degree-1 bits. It is therefore replaced by the
    dual-diagonal form of IEEE 802.11n, which has one column of degree 3 and the others of degree 2.
    """
    # Column j of the staircase has the rows j and j + 1, but the last column has only its own row.
    edge = np.arange(2 * checks - 1)
    rows, columns, shifts = (edge + 1) // 2, edge // 2, np.zeros_like(edge)
    if lifting > 1:
        # The column of degree 3 comes first, and the column of degree 1 is dropped.
        rows = np.r_[0, checks // 2, checks - 1, rows[:-1]]
        columns = np.r_[0, 0, 0, columns[:-1] + 1]
        shifts = np.r_[1, 0, 1, shifts[:-1]]
    return EdgeList(rows, columns, shifts, np.full(rows.size, FIXED))


def _side_by_side(left: EdgeList, right: EdgeList) -> EdgeList:
    right = right._replace(columns=right.columns + left.columns[-1] + 1)
    return EdgeList(*map(np.concatenate, zip(left, right, strict=True)))


def _lift(edges: EdgeList, shape: tuple[int, int], lifting: int, rng: np.random.PCG64) -> Matrix:
    """Remove the 4-cycles from a base graph of this shape, and expand it to H."""
    degrees = np.bincount(edges.columns)
    # Without 4-cycles, a pair of base rows can share at most one column for each of the Z shifts.
    pairs_needed = int((degrees * (degrees - 1) // 2).sum())
    possible = degrees.max() <= shape[0] and pairs_needed <= math.comb(shape[0], 2) * lifting
    found = remove_four_cycles(edges, lifting, int(rng.random_raw())) if possible else None
    if found is None:
        raise SapitError(
            f"Found no {shape[0] * lifting} x {shape[1] * lifting} matrix with these degrees and "
            "no 4-cycles; choose a longer code or lower degrees"
            + (", or a smaller lifting." if lifting > 1 else ".")
        )
    return expand_blocks(found.rows, found.columns, found.shifts, shape, lifting)
