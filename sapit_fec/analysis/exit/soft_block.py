"""The EXIT curve of any soft block, measured with prior LLRs of known mutual information.

A soft block (a soft-in soft-out module) takes prior LLRs of some bits and returns extrinsic LLRs of
the same bits. It may also hold other inputs, such as a channel's output. Decoders, demappers and
detectors are all measured in this way, which is that of S. ten Brink, "Convergence Behavior of
Iteratively Decoded Parallel Concatenated Codes", IEEE Trans. Commun., 2001.

`mutual_information` in `scalar/information.py` defines the averaging and the histogram estimator.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy.special import ndtri

from sapit_fec.analysis.notes import warn_and_note
from sapit_fec.analysis.scalar.information import (
    INFORMATION_GRID,
    check_range,
    information_terms,
    j_inverse,
    mutual_information,
)
from sapit_fec.analysis.scalar.quadrature import Floats
from sapit_fec.analysis.scalar.sampling import (
    Estimate,
    batch_means,
    estimates,
    mean_stderr,
    with_stderr_keys,
)
from sapit_fec.base.aliases import resolve_alias
from sapit_fec.base.arguments import check_arguments
from sapit_fec.base.arrays import Bits, Llrs, Seed, as_bits, as_generator, as_llrs, signs_of
from sapit_fec.base.errors import SapitError, check_choice
from sapit_fec.base.showing import short_repr

PRIOR_KINDS = ("gaussian", "erasure")
CERTAIN_LLR = 100.0

# LLRs count as wrongly scaled if the two estimators differ by more than this plus sampling error.
_MISMATCH = 0.05
_BINS = 100
_METHODS = "averaging", "histogram"


class PriorSource:
    """Makes prior LLRs of `bits` with any mutual information, in the shape of `bits`.

    The LLRs are drawn by stratified sampling: each bit is given one quantile at random, and keeps
    it. Curves are therefore smooth, and the sample has almost exactly the requested information.
    """

    def __init__(self, bits: Bits, rng: np.random.Generator) -> None:
        self._signs = signs_of(bits)
        self._quantiles = ((rng.permutation(bits.size) + 0.5) / bits.size).reshape(bits.shape)
        self._normal = ndtri(self._quantiles).astype(np.float32)

    def at(self, information: float, kind: str = "gaussian") -> Llrs:
        """Priors of this information per bit: consistent Gaussian LLRs, or an erasure channel's."""
        if kind == "erasure":
            return self._signs * (self._quantiles > 1 - information) * np.float32(CERTAIN_LLR)
        sigma = np.float32(j_inverse(information))
        return self._signs * sigma * (sigma / 2 + self._normal)

    def mixed(self, information: Floats, choice: NDArray[np.intp]) -> Llrs:
        """Gaussian priors, for each bit with the entry of `information` that `choice` indexes."""
        sigma = j_inverse(information).astype(np.float32)[choice]
        return self._signs * sigma * (sigma / 2 + self._normal)

    def distributed_as(self, sample: Llrs) -> Llrs:
        """Priors with the distribution of `sample`, whose LLRs are positive where correct."""
        indices = (self._quantiles * sample.size).astype(np.intp)
        return self._signs * np.sort(sample, axis=None)[indices]


class Information(NamedTuple):
    """The mutual information per bit of some LLRs, by both estimators of `mutual_information`.

    Attributes:
        averaging: The averaging estimate.
        histogram: The histogram estimate.
    """

    averaging: float
    histogram: float

    @classmethod
    def of(cls, llr: Llrs, bits: Bits) -> Information:
        return cls(*(mutual_information(llr, bits, method=name, bins=_BINS) for name in _METHODS))


def batched_information(
    llr: Llrs, bits: Bits, control: Floats | None = None
) -> tuple[list[Estimate], Floats]:
    """The averaging and the histogram estimate for LLRs (frames, ...), with standard errors.

    It also returns their batch means, (2, batches). `control` is as for `batch_means`.
    """
    values, terms = zip(*(information_terms(llr, bits, m, _BINS) for m in _METHODS), strict=True)
    batches = np.array([batch_means(one, control) for one in terms])
    return estimates(values, mean_stderr(batches.T)), batches


@dataclass(frozen=True)
class TransferCurve:
    """A soft block's measured EXIT curve. Each array is (points,), in bits per bit.

    Attributes:
        i_a: The mutual information of the priors.
        i_e: That of the extrinsic LLRs, by the averaging estimator.
        i_e_histogram: The same by the histogram estimator.
        notes: A warning if the estimates show that the LLRs are wrongly scaled.
        i_e_stderr: The standard errors of `i_e`.
        i_e_histogram_stderr: Those of `i_e_histogram`.
    """

    i_a: Floats
    i_e: Floats
    i_e_histogram: Floats
    notes: tuple[str, ...]
    i_e_stderr: Floats
    i_e_histogram_stderr: Floats

    __repr__ = short_repr

    def rows(self) -> list[dict[str, Any]]:
        """A flat row for each point."""
        keys = "i_a", "i_e", "i_e_histogram"
        i_e = estimates(self.i_e, self.i_e_stderr)
        i_e_histogram = estimates(self.i_e_histogram, self.i_e_histogram_stderr)
        points = zip(self.i_a.tolist(), i_e, i_e_histogram, strict=True)
        notes = {"notes": " ".join(self.notes)}
        return [with_stderr_keys(dict(zip(keys, point, strict=True)) | notes) for point in points]


def measure_transfer(
    block: Callable[[Llrs], ArrayLike],
    bits: ArrayLike,
    i_a: ArrayLike | None = None,
    *,
    priors: str = "gaussian",
    name: str = "the block",
    seed: Seed = 0,
) -> TransferCurve:
    """Measure a soft block's EXIT curve: the extrinsic information I_E for each I_A in `i_a`.

    Args:
        block: Takes prior LLRs, shaped like `bits`, and returns extrinsic LLRs of that shape.
        bits: The true bits, which should be random. Independent frames go along the first axis.
        i_a: The priors' mutual information per bit, from 0 to 1. Default: steps of 0.025.
        priors: "gaussian" for consistent Gaussian LLRs, or "erasure" ("bec") for erasures.
        name: What to call the block in messages.
        seed: The seed of the priors' noise, which all points share.

    Returns:
        The curve. If its LLRs are wrongly scaled, `notes` and a `SapitWarning` say so.

    In a repetition code of length 2, a bit's extrinsic LLR is the other bit's prior:

    >>> bits = np.random.default_rng(0).integers(0, 2, (5000, 1)).repeat(2, axis=1)
    >>> measure_transfer(lambda prior: prior[:, ::-1], bits, [0.2, 0.7]).i_e.round(2).tolist()
    [0.2, 0.7]
    """
    check_arguments(measure_transfer, locals())
    truth = as_bits(bits)
    levels = check_range("i_a", INFORMATION_GRID if i_a is None else i_a, 0, 1).ravel()
    if not truth.size or not levels.size:
        raise SapitError("A transfer curve needs some bits, and at least one value of i_a.")
    priors = check_choice("priors", resolve_alias(priors, PRIOR_KINDS), PRIOR_KINDS)
    source, points = PriorSource(truth, as_generator(seed)), []
    for level in levels:
        prior = source.at(level, priors)
        # The priors' overall information is exact, so that of each batch is a control variate.
        control = batch_means(information_terms(prior, truth, "averaging")[1])
        extrinsic = checked_output(block(prior), truth, name)
        points.append(batched_information(extrinsic, truth, control)[0])
    i_e, i_e_histogram = np.transpose(points)
    stderrs = np.transpose([[value.stderr for value in point] for point in points])
    notes = check_llr_scaling(name, i_e, i_e_histogram, truth.size)
    return TransferCurve(levels, i_e, i_e_histogram, notes, *stderrs)


def checked_output(output: ArrayLike, bits: Bits, name: str) -> Llrs:
    """The output of the soft block `name` as LLRs. It must have the shape of `bits`, and no NaN."""
    llr = as_llrs(output, name=f"The output of {name}")
    if llr.shape != bits.shape:
        raise SapitError(
            f"The output of {name} must have one LLR for each bit, {bits.shape}; got "
            f"shape {llr.shape}."
        )
    return llr


def check_llr_scaling(
    name: str, averaging: ArrayLike, histogram: ArrayLike, count: int
) -> tuple[str, ...]:
    """Warn if the two estimators show that LLRs are wrongly scaled, and return that warning.

    Each estimate is from `count` LLRs. `name` is their source, as in "the decoder of X".
    """
    averaging, histogram = np.ravel(averaging), np.ravel(histogram)
    # The histogram estimator is biased upwards by about bins / (2 ln 2 count). The allowance for
    # that bias and for sampling error is nearly three times as much.
    noise = 2 * _BINS / count
    negative = averaging.min() < -max(noise, 5e-4)
    worst = int(np.argmin(averaging) if negative else np.argmax(histogram - averaging))
    if not negative and histogram[worst] - averaging[worst] < _MISMATCH + noise:
        return ()
    cause = (
        "Information cannot be negative; the estimate falls below 0 when LLRs are too large for "
        "how often they are wrong, or have the wrong sign (an LLR is ln P(0)/P(1))."
        if negative
        else "They are too large or too small for how often they are wrong."
    )
    return warn_and_note(
        f"The LLRs of {name} are not true log-likelihood ratios: averaging puts their information "
        f"at {averaging[worst]:.3f} bit where their histogram shows {histogram[worst]:.3f}. "
        f"{cause} The histogram shows what they would carry if they were correctly scaled."
    )
