"""K-best detection for MIMO, with priors and soft output.

The search is that of Z. Guo and P. Nilsson, "Algorithm and implementation of the K-best sphere
decoding for MIMO detection", IEEE J. Sel. Areas Commun., 2006. It decides one antenna at each level
of a tree, the strongest first. Each survivor is extended by every symbol, and the best of these
candidates survive.

The metric of a path x_0 to x_k is ln P(x_0..x_k) p(y | x_0..x_k), in which the symbols of the later
antennas are Gaussian with their prior means m and variances v. Integrating those out of the
likelihood, from the last antenna back, updates A = H^H H and z = H^H y (`_eliminate`). With
a = A_kk and r = z_k - sum_(j<k) A_kj x_j, the symbol x of antenna k then adds to the metric

    ln P(x) + 2 Re(conj(x) r) - a |x|^2 - (v |r|^2 + 2 Re(conj(m) r) - a |m|^2) / (1 + v a)
    + ln(1 + v a).

A pruned path thus stands for the probability of all the vectors below it, and it counts towards the
LLRs, as in the soft-output M-algorithm of K. K. Y. Wong and P. J. McLane, 2004. For a bit of a
later antenna, that probability is divided in proportion to the bit's prior. So both values of each
bit have some probability, and no LLR needs to be clipped. If nothing is pruned, the LLRs are exact.

The kernel, which numba compiles, has one channel use in each of the 16 lanes of a SIMD vector.
`normal_equations.py` gives the layout of A and z, and `_Buffers` that of the other arrays.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from sapit_fec.base.arrays import Llrs
from sapit_fec.base.errors import SapitError
from sapit_fec.base.settings import setting
from sapit_fec.link.detectors.label_metrics import largest, point_table, prior_metrics
from sapit_fec.link.detectors.normal_equations import NormalEquations
from sapit_fec.link.detectors.problems import MimoProblem
from sapit_fec.link.mapping_kernels import marginalise
from sapit_fec.simd.complex import Complex, conj, get, inner, put, scaled, subtract_product
from sapit_fec.simd.functions import exp, log, log_ratio
from sapit_fec.simd.jit import helper, kernel
from sapit_fec.simd.memory import aligned_empty, load, store
from sapit_fec.simd.ops import fma, lane_bits, maximum, select, splat
from sapit_fec.simd.tiles import Singles
from sapit_fec.simd.transposing import from_lanes, to_lanes
from sapit_fec.simd.vector import LANES, Vec

MAX_CANDIDATES = 1 << 16

# Probabilities are summed down to e^-80 of the largest, so the priors must stay well within that.
_PRIOR_LIMIT = 20.0
_IMPOSSIBLE = -1e30

Labels = NDArray[np.int32]


class _Buffers(NamedTuple):
    """Scratch space, in vectors of 16 lanes. There are K antennas and Q points of m bits.

    Attributes:
        A, z: A copy of a group's system, from which the later antennas are eliminated.
        survivors: Their metrics, the best first, (survivors, 16).
        chosen: The candidate that each survivor of each level was, (K, survivors, 16).
        candidates: Their metrics, at the index Q * survivor + label, (survivors Q, 16).
        labels, symbols: The path of one survivor, as (K, 16) labels and K complex vectors.
        by_label: The metric or the probability of each label of one antenna, (Q, 16).
        sums: The probabilities that each bit is 0 and 1, as the parts of K m complex vectors.
    """

    A: Singles
    z: Singles
    survivors: Singles
    chosen: Labels
    candidates: Singles
    labels: Labels
    symbols: Singles
    by_label: Singles
    sums: Singles


@dataclass
class KBest:
    """A breadth-first search that keeps a fixed number of paths."""

    problem: MimoProblem
    survivors: int = setting(16, "K, the paths that are kept at each level.", low=1, high=1024)

    def __post_init__(self) -> None:
        H, constellation = self.problem.H, self.problem.constellation
        if self.survivors * constellation.order > MAX_CANDIDATES:
            raise SapitError(
                f"The receiver kbest sorts at most {MAX_CANDIDATES:,} candidates at a level, so "
                f"{constellation.name} allows {MAX_CANDIDATES // constellation.order} survivors. "
                "Keep fewer, or use the receiver ep."
            )
        strongest_first = np.argsort(-(H.real**2 + H.imag**2).sum(axis=2), kind="stable")
        sorted_H = np.take_along_axis(H, strongest_first[:, :, None], axis=3)
        self._system = NormalEquations.of_mimo(replace(self.problem, H=sorted_H))
        # For each antenna of each use, in the order of the search, the index of its symbol.
        frames, uses, _ = self.problem.Y.shape
        first_symbols = H.shape[3] * np.arange(frames * uses).reshape(frames, uses, 1)
        self._order = (first_symbols + strongest_first).reshape(frames * uses, -1)

    def __call__(self, prior: Llrs) -> Llrs:
        constellation, (uses, antennas) = self.problem.constellation, self._order.shape
        by_symbol = prior.reshape(-1, constellation.bits_per_symbol)
        limited = by_symbol.take(self._order, axis=0).clip(-_PRIOR_LIMIT, _PRIOR_LIMIT)
        mean, variance = constellation.soft_map(limited)
        buffers = _Buffers(
            A=aligned_empty(self._system.band.shape[1:]),
            z=aligned_empty(self._system.matched.shape[1:]),
            survivors=aligned_empty((self.survivors, LANES)),
            chosen=aligned_empty((antennas, self.survivors, LANES), np.int32),
            candidates=aligned_empty((self.survivors * constellation.order, LANES)),
            labels=aligned_empty((antennas, LANES), np.int32),
            symbols=aligned_empty((antennas, 2, LANES)),
            by_label=aligned_empty((constellation.order, LANES)),
            sums=aligned_empty((limited[0].size, 2, LANES)),
        )
        llr, system = to_lanes(limited), (self._system.band, self._system.matched)
        moments = to_lanes(mean), to_lanes(variance)
        _search(*system, *moments, point_table(constellation), buffers, llr)
        extrinsic = np.empty_like(by_symbol)
        extrinsic[self._order] = from_lanes(llr, uses).reshape(limited.shape)
        return extrinsic.reshape(prior.shape)


@kernel
def _search(
    band: Singles,
    matched: Singles,
    mean: Singles,
    variance: Singles,
    points: Singles,
    buffers: _Buffers,
    llr: Singles,
) -> None:
    """Replace the priors in `llr`, (groups, bits, 16), by extrinsic LLRs."""
    antennas, order = matched.shape[1], len(points)
    for group in range(len(llr)):
        prior = llr[group]
        _eliminate(band[group], matched[group], mean[group], variance[group], buffers)
        buffers.sums[:] = 0
        buffers.survivors[0] = 0
        # The sums are relative to `reference`, the best metric that has been added to them.
        count, reference = 1, splat(llr, _IMPOSSIBLE)
        for k in range(antennas):
            moments = get(mean[group], k), load(variance[group], k * LANES)
            _extend(k, count, moments[0], moments[1], prior, points, buffers)
            # At the last level nothing survives, so all the leaves are added.
            kept = min(count * order, len(buffers.survivors)) if k + 1 < antennas else 0
            _choose(k, count * order, kept, buffers)
            reference = _add_pruned(k, count, reference, prior, points, buffers)
            count = kept
        for bit in range(len(prior)):
            zeros, ones = get(buffers.sums, bit)
            store(prior, bit * LANES, log_ratio(zeros, ones) - load(prior, bit * LANES))


@helper
def _eliminate(
    band: Singles, matched: Singles, mean: Singles, variance: Singles, buffers: _Buffers
) -> None:
    """Integrate out each antenna k in turn, from the last. That leaves row k as level k needs it.

    With g = 1 / (1 + v_k A_kk), the earlier antennas i and j get
    z_i -= conj(A_ki) (m_k + v_k z_k) g and A_ji -= conj(A_kj) A_ki v_k g.
    """
    A, z, antennas = buffers.A, buffers.z, len(matched)
    for i in range(antennas):
        put(z, i, get(matched, i))
        for d in range(antennas - i):
            put(A, i * antennas + d, get(band, i * antennas + d))
    for k in range(antennas - 1, -1, -1):
        # Rounding can make the diagonal of a singular matrix negative.
        a, v = maximum(get(A, k * antennas)[0], 0.0), load(variance, k * LANES)
        put(A, k * antennas, (a, splat(a, 0.0)))
        g, m, z_k = 1.0 / fma(v, a, 1.0), get(mean, k), get(z, k)
        estimate = scaled((fma(v, z_k[0], m[0]), fma(v, z_k[1], m[1])), g)
        for i in range(k):
            A_ki = get(A, i * antennas + k - i)
            put(z, i, subtract_product(get(z, i), conj(A_ki), estimate))
            for j in range(i, k):
                A_kj, index = get(A, j * antennas + k - j), i * antennas + j - i
                put(A, index, subtract_product(get(A, index), conj(A_kj), scaled(A_ki, v * g)))


@helper
def _trace_back(level: int, survivor: int, points: Singles, buffers: _Buffers) -> None:
    """Fill `labels` and `symbols` with the path of a survivor that enters this level."""
    order = np.uint32(len(points))
    for lane in range(LANES):
        index = np.uint32(survivor)
        for k in range(level - 1, -1, -1):
            candidate = np.uint32(buffers.chosen[k, index, lane])
            index, label = np.uint32(candidate // order), candidate % order
            buffers.labels[k, lane] = label
            buffers.symbols[k, 0, lane] = points[label, 0]
            buffers.symbols[k, 1, lane] = points[label, 1]


@helper
def _extend(
    k: int, count: int, m: Complex, v: Vec, prior: Singles, points: Singles, buffers: _Buffers
) -> None:
    """Fill `candidates` with the metrics of `count` survivors, extended by antenna k."""
    antennas, order, by_label = len(buffers.z), len(points), buffers.by_label
    width, a = len(prior) // antennas, get(buffers.A, k * antennas)[0]
    prior_metrics(prior, k * width, width, by_label)
    total = splat(a, 0.0)  # Dividing by this makes the symbol's prior probabilities sum to 1.
    for label in range(order):
        metric = load(by_label, label * LANES)
        total += exp(metric)
        store(by_label, label * LANES, fma(a, -points[label, 2], metric))
    g = 1.0 / fma(v, a, 1.0)
    constant = a * inner(m, m) * g - log(g * total)
    for survivor in range(count):
        _trace_back(k, survivor, points, buffers)
        r = get(buffers.z, k)
        for j in range(k):
            r = subtract_product(r, get(buffers.A, j * antennas + k - j), get(buffers.symbols, j))
        so_far = load(buffers.survivors, survivor * LANES) + constant
        so_far -= fma(v, inner(r, r), 2.0 * inner(m, r)) * g
        real, imag = r[0] + r[0], r[1] + r[1]
        for label in range(order):
            metric = so_far + load(by_label, label * LANES)
            metric = fma(real, points[label, 0], fma(imag, points[label, 1], metric))
            store(buffers.candidates, (survivor * order + label) * LANES, metric)


@helper
def _choose(k: int, candidates: int, kept: int, buffers: _Buffers) -> None:
    """Move the best `kept` candidates to `survivors`, by an insertion sort in each lane."""
    metrics, chosen = buffers.survivors, buffers.chosen[k]
    metrics[:kept] = -np.inf
    chosen[:kept] = 0
    for candidate in range(candidates if kept else 0):
        metric, index = load(buffers.candidates, candidate * LANES), splat(chosen, candidate)
        # From the last place up, each entry that the candidate beats moves down by one.
        for place in range(kept - 1, -1, -1):
            offset = place * LANES
            rival, rival_index = load(metrics, offset), load(chosen, offset)
            wins = metric > rival
            if not lane_bits(wins):
                break
            if place + 1 < kept:
                below = offset + LANES
                store(metrics, below, select(wins, rival, load(metrics, below)))
                store(chosen, below, select(wins, rival_index, load(chosen, below)))
            store(metrics, offset, select(wins, metric, rival))
            store(chosen, offset, select(wins, index, rival_index))
    for place in range(kept):
        for lane in range(LANES):
            buffers.candidates[chosen[place, lane], lane] = _IMPOSSIBLE


@helper
def _add_pruned(
    k: int, count: int, reference: Vec, prior: Singles, points: Singles, buffers: _Buffers
) -> Vec:
    """Add the candidates that did not survive level k to `sums`. Returns the new `reference`."""
    order, width, sums = len(points), len(prior) // len(buffers.z), buffers.sums
    best = maximum(reference, largest(buffers.candidates, 0, count * order))
    for bit in range(len(prior)):
        # The floor keeps the sums clear of slow denormal numbers.
        zeros, ones = scaled(get(sums, bit), exp(reference - best))
        put(sums, bit, (maximum(zeros, 1e-35), maximum(ones, 1e-35)))
    buffers.by_label[:] = 0
    total = splat(best, 0.0)
    for survivor in range(count):
        mass = splat(best, 0.0)
        for label in range(order):
            weight = exp(load(buffers.candidates, (survivor * order + label) * LANES) - best)
            store(buffers.by_label, label * LANES, load(buffers.by_label, label * LANES) + weight)
            mass += weight
        total += mass
        _trace_back(k, survivor, points, buffers)
        for bit in range(k * width):  # The earlier antennas, which the survivor has decided.
            label_bits = load(buffers.labels, bit // width * LANES)
            is_one = (label_bits & (order >> (bit % width + 1))) > 0
            _add(sums, bit, select(is_one, 0.0, mass), select(is_one, mass, 0.0))
    for bit in range(width):
        zeros, ones = marginalise(buffers.by_label, order >> (bit + 1))
        _add(sums, k * width + bit, zeros, ones)
    for bit in range((k + 1) * width, len(prior)):  # The later antennas.
        odds = exp(load(prior, bit * LANES))
        _add(sums, bit, total * odds / (1.0 + odds), total / (1.0 + odds))
    return best


@helper
def _add(sums: Singles, bit: int, zeros: Vec, ones: Vec) -> None:
    old_zeros, old_ones = get(sums, bit)
    put(sums, bit, (old_zeros + zeros, old_ones + ones))
