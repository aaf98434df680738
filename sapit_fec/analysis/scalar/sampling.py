"""Standard errors of Monte Carlo estimates.

A sample is a channel draw, a block or a batch of bits. `mean_stderr` applies to a mean of
independent samples, and `jackknife` to any smooth function of such a mean (see Efron and Stein,
"The Jackknife Estimate of Variance", 1981). A computation that cannot be split into samples is
replicated with other seeds, by `replication_stderr`.

docs/glossary.md defines draw, channel file, block and frame.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from sapit_fec.analysis.scalar.quadrature import Floats
from sapit_fec.analysis.scalar.search import lowest_passing
from sapit_fec.base.errors import SapitError

REPETITIONS = 4

_BATCHES = 32
_MIN_FRAMES = 8


class Estimate(float):
    """A float that carries its standard error. Arithmetic on it gives an ordinary float.

    Attributes:
        stderr: The standard error. It is 0 if nothing was sampled, and NaN if there was only one
            sample.
    """

    stderr: float

    def __new__(cls, value: float, stderr: float = 0.0) -> Estimate:
        estimate = super().__new__(cls, value)
        estimate.stderr = float(stderr)
        return estimate


def estimates(values: ArrayLike, stderrs: ArrayLike) -> list[Estimate]:
    """Combine values and their standard errors, each of shape (count,)."""
    return [Estimate(*pair) for pair in zip(np.ravel(values), np.ravel(stderrs), strict=True)]


def with_stderr_keys(row: Mapping[str, Any]) -> dict[str, Any]:
    """A copy of the row in which each `Estimate` is a float, and has a further key NAME_stderr."""
    sampled = {key: value for key, value in row.items() if isinstance(value, Estimate)}
    errors = {
        f"{key}_stderr": value.stderr if math.isfinite(value.stderr) else None
        for key, value in sampled.items()
    }
    return {**row, **{key: float(value) for key, value in sampled.items()}, **errors}


def mean_stderr(samples: ArrayLike, strata: int = 1) -> Floats:
    """The standard error of the mean of samples (count, ...), of shape (...).

    Sample i belongs to stratum i mod `strata`, such as one draw of a channel file. If all strata
    are sampled equally often, the differences between them cause no error. So if each also has
    two samples or more, only the variance within the strata counts.
    """
    values = np.asarray(samples, dtype=float)
    if len(values) < 2:
        return np.full(values.shape[1:], np.nan)
    by_stratum = values.reshape(-1, _usable_strata(len(values), strata), *values.shape[1:])
    return np.sqrt(_variance(by_stratum).mean(axis=0) / len(values))


def jackknife(statistic: Callable[[Floats], ArrayLike], count: int, strata: int = 1) -> Floats:
    """The standard error of a function of the mean of `count` samples, leaving out each in turn.

    `statistic` takes the weights (count,) of the samples in the mean. The weight of the sample
    that is left out goes to the rest of its stratum; `strata` is as for `mean_stderr`.
    """
    if count < 2:
        return np.full(np.shape(statistic(np.ones(1))), np.nan)
    strata = _usable_strata(count, strata)
    values = []
    for left_out in range(count):
        weights = np.full(count, 1 / count)
        weights[left_out % strata :: strata] = 1 / (count - strata)
        weights[left_out] = 0
        values.append(statistic(weights))
    return (count - strata) * mean_stderr(np.array(values), strata)


def threshold_stderr(
    test_for: Callable[[Floats], Callable[[float], bool]], power: float, count: int, strata: int
) -> float:
    """The jackknife standard error of `power`, the lowest in dB at which a mean passes a test.

    `test_for` takes the samples' weights, and returns the test as a function of the power.
    """

    def threshold(weights: Floats) -> float:
        # The jackknife multiplies the error of each bisection by about sqrt(count).
        # `goal` is the end of an error message, which is caught below.
        return lowest_passing(test_for(weights), power, step=0.03, resolution=0.01 / count, goal="")

    try:
        return float(jackknife(threshold, count, strata)) if count > 1 else math.nan
    except SapitError:  # Without one of the samples no power passes.
        return math.inf


def replication_stderr(measure: Callable[[int], ArrayLike], first: ArrayLike, seed: int) -> Floats:
    """The standard error of `first`, which is `measure(seed)`, from replications with other seeds.

    There are `REPETITIONS` runs in all. The other seeds are far from those that users choose.
    """
    seeds = np.random.SeedSequence(seed).generate_state(REPETITIONS - 1).tolist()
    return np.sqrt(_variance(np.array([first, *map(measure, seeds)], dtype=float)))


def replicated_threshold(
    test_for: Callable[[int], Callable[[float], bool]], power: float, seed: int, resolution: float
) -> Estimate:
    """Add a standard error to `power`, the lowest in dB that passes a test with `seed`.

    The bisection for that power, which has the given `resolution`, is replicated with other seeds.
    `test_for` takes a seed, and returns the test as a function of the power.
    """

    def threshold(other: int) -> float:
        # If the first step brackets the threshold, one halving then reaches the resolution.
        step = 1.99 * resolution
        return lowest_passing(test_for(other), power, step=step, resolution=resolution, goal="")

    try:
        spread = float(replication_stderr(threshold, power, seed))
    except SapitError:  # With another seed no power passes.
        spread = math.inf
    # The error is at least that of rounding, which is uniform over the resolution.
    return Estimate(power, max(spread, resolution / math.sqrt(12)))


def batch_means(values: ArrayLike, control: Floats | None = None) -> Floats:
    """The means of values (frames, ...) over nearly independent batches, (batches,).

    Frames are independent. If they are too few, runs of consecutive values stand in for them.
    `control` holds the batch means of a control variate: an input whose overall mean is exact. The
    spread that it explains causes no error in the overall mean, so it is regressed out.
    """
    array = np.atleast_2d(values)
    if len(array) >= _MIN_FRAMES:
        means = array.reshape(len(array), -1).mean(axis=1, dtype=float)
    else:
        runs = np.array_split(array.ravel(), min(_BATCHES, array.size))
        means = np.array([run.mean(dtype=float) for run in runs])
    if control is None or len(means) < 3 or control.std() < 1e-9:
        return means
    residuals = means - np.polynomial.Polynomial.fit(control, means, 1)(control)
    # The fitted slope takes one degree of freedom from the residuals.
    return means.mean() + residuals * math.sqrt((len(means) - 1) / (len(means) - 2))


def _usable_strata(count: int, strata: int) -> int:
    return strata if count % strata == 0 and count > strata else 1


def _variance(values: Floats) -> Floats:
    """The sample variance along the first axis. It is 0 for equal values, even infinite ones."""
    with np.errstate(invalid="ignore"):
        return np.where((values == values[0]).all(axis=0), 0.0, values.var(axis=0, ddof=1))
