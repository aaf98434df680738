"""The exact equaliser for intersymbol interference: the BCJR algorithm on the channel's trellis.

See C. Douillard et al., "Iterative correction of intersymbol interference: turbo-equalization",
Eur. Trans. Telecommun., 1995. All metrics are logarithms of probabilities (log-MAP).

With L taps and Q points, a branch is numbered by the labels of the symbols x_t to x_(t-L+1), as the
digits of a number in base Q with the newest first. There are S = Q^(L-1) states, and branch b leads
from state b mod S to state b div Q. If its noiseless output is s, its metric is

    gamma = 2 Re(conj(s) y_t) - |s|^2 + ln P(x_t).

In the first and the last L - 1 steps some of those symbols lie outside the frame, and their taps
are set to 0. Those symbols then make no difference, so all states start and end equally likely.

The kernel, which numba compiles, has one frame in each of the 16 lanes of a SIMD vector. A group is
16 frames. Forward metrics (alpha) are kept for one segment of the trellis at a time. The backward
pass computes each earlier segment again from a checkpoint, which holds alpha at its start.
"""

import math
from collections.abc import Callable
from functools import cache
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from sapit_fec.base.arrays import Llrs
from sapit_fec.base.errors import SapitError
from sapit_fec.link.detectors.label_metrics import extrinsic_llrs, largest, prior_metrics
from sapit_fec.link.detectors.problems import IsiProblem
from sapit_fec.simd.complex import Complex, get
from sapit_fec.simd.functions import exp, log, log1p_exp_neg
from sapit_fec.simd.jit import helper, kernel
from sapit_fec.simd.memory import aligned_empty, aligned_zeros, load, store
from sapit_fec.simd.ops import fma, maximum, splat
from sapit_fec.simd.tiles import Singles
from sapit_fec.simd.transposing import from_lanes, to_lanes
from sapit_fec.simd.vector import LANES, Vec

MAX_BRANCH_BITS = 16

# A segment has at least this many vectors of alpha, 4 MiB, so that a short frame needs only one.
_SEGMENT_VECTORS = 1 << 16
# A trellis this small gets a kernel of its own, in which the compiler unrolls the loops.
_UNROLLED_BRANCHES = 32
# Subtracting the largest metric delays the next step, so it is done only this often.
_NORMALISE_EVERY = 4


class _Trellis(NamedTuple):
    """The branches of the trellis.

    Attributes:
        outputs: 2 Re s, 2 Im s and -|s|^2 of each branch, (sections, branches, 3).
        sections: For each step, its index into `outputs`. All but the outer steps share one.
        width: The bits of a symbol.
    """

    outputs: Singles
    sections: NDArray[np.intp]
    width: int


class _Buffers(NamedTuple):
    """Scratch space, in vectors of 16 lanes.

    Attributes:
        alpha: (steps of a segment + 1, S, 16). Row 0 is at the start of the segment.
        checkpoints: (segments, S, 16).
        beta: The backward metrics after this step and after the previous one, (2, S, 16).
        joint: alpha + beta, for the states of one label, (S, 16).
        symbols: ln P(x_t) for each label, (Q, 16).
        terms: The terms of one sum over branches, (Q, 16).
    """

    alpha: Singles
    checkpoints: Singles
    beta: Singles
    joint: Singles
    symbols: Singles
    terms: Singles


class BcjrEqualizer:
    """The exact a posteriori LLRs, minus the priors."""

    def __init__(self, problem: IsiProblem) -> None:
        constellation, length = problem.constellation, len(problem.taps)
        if (bits := length * constellation.bits_per_symbol) > MAX_BRANCH_BITS:
            raise SapitError(
                f"The receiver bcjr would need a trellis of 2^{bits} branches, for {length} taps "
                f"with {constellation.name}. The limit is 2^{MAX_BRANCH_BITS}. Use the receiver "
                "lmmse."
            )
        self._trellis, self._received = _trellis_of(problem), to_lanes(problem.Y)

    def __call__(self, prior: Llrs) -> Llrs:
        order, steps = 1 << self._trellis.width, len(self._trellis.sections)
        states = self._trellis.outputs.shape[1] // order
        segment = min(max(_SEGMENT_VECTORS // states, math.isqrt(steps)), steps)
        buffers = _Buffers(
            aligned_empty((segment + 1, states, LANES)),
            aligned_zeros((math.ceil(steps / segment), states, LANES)),
            aligned_empty((2, states, LANES)),
            aligned_empty((states, LANES)),
            *aligned_empty((2, order, LANES)),
        )
        llr = to_lanes(prior)
        sizes = (self._trellis.width, states) if states * order <= _UNROLLED_BRANCHES else (0, 0)
        _equalizer(*sizes)(self._trellis, self._received, buffers, llr)
        return from_lanes(llr, len(prior))


def _trellis_of(problem: IsiProblem) -> _Trellis:
    # The state must hold the newest symbol, so a single tap is followed by a tap of 0.
    taps = np.append(problem.taps, [0] * (len(problem.taps) == 1))
    constellation, delays = problem.constellation, np.arange(len(taps))
    # Each step has the taps from `low` to `high` - 1 inside the frame.
    steps = np.arange(problem.Y.shape[1])
    low, high = np.maximum(steps - problem.symbols + 1, 0), np.minimum(steps + 1, len(taps))
    is_new = np.diff(low + high, prepend=-1) > 0
    is_inside = (low[is_new, None] <= delays) & (delays < high[is_new, None])
    labels = np.indices([constellation.order] * len(taps)).reshape(len(taps), -1)
    outputs = (taps * is_inside) @ constellation.points[labels]
    table = np.stack([2 * outputs.real, 2 * outputs.imag, -(abs(outputs) ** 2)], axis=-1)
    return _Trellis(table.astype(np.float32), np.cumsum(is_new) - 1, constellation.bits_per_symbol)


@cache
def _equalizer(fixed_width: int, fixed_states: int) -> Callable[..., None]:
    """The kernel for these bits in a symbol and these states. With zeros it takes any trellis."""

    def equalize(trellis: _Trellis, received: Singles, buffers: _Buffers, llr: Singles) -> None:
        """Replace the priors in `llr`, (groups, bits, 16), by extrinsic LLRs."""
        steps, segment = len(trellis.sections), len(buffers.alpha) - 1
        segments, states = len(buffers.checkpoints), fixed_states or len(buffers.joint)
        width = fixed_width or trellis.width
        for group in range(len(llr)):
            y, bits = received[group], llr[group]
            buffers.beta[:] = 0
            # Segments are visited forwards up to the last, and from there backwards.
            for visit in range(2 * segments - 1):
                index = min(visit, 2 * segments - 2 - visit)
                first, end = index * segment, min((index + 1) * segment, steps)
                _copy(buffers.checkpoints[index], buffers.alpha[0])
                for t in range(first, end):
                    _symbol_priors(bits, t, width, buffers.symbols)
                    _forward(trellis, t, get(y, t), buffers, t - first, width, states)
                if visit < segments - 1:
                    _copy(buffers.alpha[segment], buffers.checkpoints[index + 1])
                    continue
                for t in range(end - 1, first - 1, -1):
                    alpha, beta = buffers.alpha[t - first + 1], buffers.beta[t & 1]
                    _symbol_priors(bits, t, width, buffers.symbols)
                    _backward(trellis, t, get(y, t), buffers, width, states)
                    if t * width < len(bits):
                        _label_posteriors(alpha, beta, buffers, 1 << width, states)
                        extrinsic_llrs(
                            buffers.symbols, 1 << width, buffers.terms, bits, t * width, width
                        )

    return kernel(equalize, variant=f"_{fixed_width}_{fixed_states}")


@helper
def _symbol_priors(bits: Singles, t: int, width: int, symbols: Singles) -> None:
    """ln P(x_t) for each label, up to a constant. After the frame's end all are 0."""
    if t * width < len(bits):
        prior_metrics(bits, t * width, width, symbols)
    else:
        symbols[:] = 0


@helper
def _forward(
    trellis: _Trellis, t: int, y: Complex, buffers: _Buffers, row: int, width: int, states: int
) -> None:
    """Compute row `row` + 1 of alpha from row `row`."""
    outputs = trellis.outputs[trellis.sections[t]]
    old, new = buffers.alpha[row], buffers.alpha[row + 1]
    order = 1 << width
    label_step = states >> width  # The states that share the newest symbol.
    for label in range(order):
        prior = load(buffers.symbols, label * LANES)
        for state in range(label * label_step, (label + 1) * label_step):
            for oldest in range(order):
                branch = (state << width) + oldest
                before = load(old, (branch & (states - 1)) * LANES)
                store(buffers.terms, oldest * LANES, _add_likelihood(before, outputs, branch, y))
            store(new, state * LANES, _log_sum(buffers.terms, 1 << width) + prior)
    if t % _NORMALISE_EVERY == 0:
        _normalise(new, states)


@helper
def _backward(
    trellis: _Trellis, t: int, y: Complex, buffers: _Buffers, width: int, states: int
) -> None:
    """Compute beta before step t from beta after it."""
    outputs = trellis.outputs[trellis.sections[t]]
    old, new = buffers.beta[t & 1], buffers.beta[1 - (t & 1)]
    for state in range(states):
        for label in range(1 << width):
            branch = label * states + state
            after = load(old, (branch >> width) * LANES) + load(buffers.symbols, label * LANES)
            store(buffers.terms, label * LANES, _add_likelihood(after, outputs, branch, y))
        store(new, state * LANES, _log_sum(buffers.terms, 1 << width))
    if t % _NORMALISE_EVERY == 0:
        _normalise(new, states)


@helper
def _label_posteriors(
    alpha: Singles, beta: Singles, buffers: _Buffers, order: int, states: int
) -> None:
    """Overwrite `symbols` by ln P(x_t | y). The leading bits of a state are the label of x_t."""
    count = states // order
    for label in range(order):
        for i in range(count):
            at = (label * count + i) * LANES
            store(buffers.joint, i * LANES, load(alpha, at) + load(beta, at))
        store(buffers.symbols, label * LANES, _log_sum(buffers.joint, count))


@helper
def _add_likelihood(metric: Vec, outputs: Singles, branch: int, y: Complex) -> Vec:
    row = np.uint64(branch)  # For an unsigned index, numba omits its test for negative ones.
    return metric + fma(y[0], outputs[row, 0], fma(y[1], outputs[row, 1], outputs[row, 2]))


@helper
def _log_sum(terms: Singles, count: int) -> Vec:
    """ln sum exp of the first `count` terms."""
    if count == 1:
        return load(terms, 0)
    if count == 2:
        a, b = load(terms, 0), load(terms, LANES)
        return maximum(a, b) + log1p_exp_neg(abs(a - b))
    best, total = largest(terms, 0, count), splat(terms, 0.0)
    for i in range(count):
        total += exp(load(terms, i * LANES) - best)
    return best + log(total)


@helper
def _normalise(metrics: Singles, states: int) -> None:
    best = largest(metrics, 0, states)
    for offset in range(0, states * LANES, LANES):
        store(metrics, offset, load(metrics, offset) - best)


@helper
def _copy(source: Singles, target: Singles) -> None:
    for offset in range(0, source.size, LANES):
        store(target, offset, load(source, offset))
