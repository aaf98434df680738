"""From the LLRs of bits to the log probabilities of their labels, and back, for compiled loops.

A label is the number that some bits spell, with the first as the most significant. A metric is the
logarithm of a probability, up to a constant. Buffers hold SIMD vectors of 16 lanes: one for each
bit in a buffer of LLRs, and one for each label in a buffer of metrics. Indices count vectors.
"""

import numpy as np

from sapit_fec.fec.contract import LLR_LIMIT
from sapit_fec.link.constellation import Constellation
from sapit_fec.link.mapping_kernels import bit_llr, marginalise
from sapit_fec.simd.functions import clip, exp
from sapit_fec.simd.jit import helper
from sapit_fec.simd.memory import load, store
from sapit_fec.simd.ops import maximum, minimum, splat
from sapit_fec.simd.tiles import Singles
from sapit_fec.simd.vector import LANES, Vec


def point_table(constellation: Constellation) -> Singles:
    """The real part, the imaginary part and the energy of each point, (points, 3)."""
    points = constellation.points
    return np.stack([points.real, points.imag, abs(points) ** 2], axis=1)


@helper
def prior_metrics(prior: Singles, first: int, width: int, metrics: Singles) -> None:
    """The metrics of the labels of `width` bits from bit `first` on. The likeliest label gets 0."""
    store(metrics, 0, splat(metrics, 0.0))
    for bit in range(width):
        llr = clip(load(prior, (first + bit) * LANES), LLR_LIMIT)
        for label in range((1 << bit) - 1, -1, -1):
            earlier = load(metrics, label * LANES)
            store(metrics, 2 * label * LANES, earlier + minimum(llr, 0.0))
            store(metrics, (2 * label + 1) * LANES, earlier - maximum(llr, 0.0))


@helper
def largest(metrics: Singles, first: int, count: int) -> Vec:
    """The largest of `count` metrics from `first` on."""
    best = load(metrics, first * LANES)
    for i in range(first + 1, first + count):
        best = maximum(best, load(metrics, i * LANES))
    return best


@helper
def extrinsic_llrs(
    metrics: Singles, labels: int, weights: Singles, llr: Singles, first: int, width: int
) -> None:
    """Replace the priors of `width` bits in `llr`, from bit `first` on, by their extrinsic LLRs.

    They are the leading bits of the labels. `metrics` are the posterior metrics of all `labels`.
    `weights` is scratch space of the same size.
    """
    if labels == 2:
        _subtract_prior(load(metrics, 0) - load(metrics, LANES), llr, first)
        return
    best = largest(metrics, 0, labels)
    for label in range(labels):
        store(weights, label * LANES, exp(load(metrics, label * LANES) - best))
    for bit in range(width):
        mask = labels >> (bit + 1)
        zeros, ones = marginalise(weights, mask)
        _subtract_prior(bit_llr(zeros, ones, metrics, labels, mask), llr, first + bit)


@helper
def _subtract_prior(posterior: Vec, llr: Singles, bit: int) -> None:
    prior = clip(load(llr, bit * LANES), LLR_LIMIT)
    store(llr, bit * LANES, clip(posterior - prior, LLR_LIMIT))
