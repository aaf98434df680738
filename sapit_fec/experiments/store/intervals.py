"""95% confidence intervals for error rates.

Bit errors come in bursts, so n bits are less informative than n independent trials. Blocks are
independent, and the spread of their error counts gives the variance of the rate. The interval is
the Clopper-Pearson interval for the effective sample size: the number of independent trials whose
rate would have this variance. See Korn and Graubard, "Confidence intervals for proportions with
small expected number of positive counts estimated from survey data", Survey Methodology, 1998.

docs/glossary.md defines block and frame.
"""

from scipy.special import betaincinv, ndtri, stdtrit

Interval = tuple[float, float]

_TAIL = 0.025


def binomial_interval(errors: float, trials: float) -> Interval:
    """The Clopper-Pearson interval for independent trials. The counts need not be whole."""
    low = betaincinv(errors, trials - errors + 1, _TAIL) if errors > 0 else 0.0
    high = betaincinv(errors + 1, trials - errors, 1 - _TAIL) if errors < trials else 1.0
    return float(low), float(high)


def rate_interval(errors: int, trials: int, blocks: int, squares: int, failures: int) -> Interval:
    """The interval for `errors` in `trials`, which fall into equal, independent `blocks`.

    `squares` is the sum over the blocks of their error count squared, and `failures` the number of
    frames that hold the errors. With p = errors / trials, the effective sample size is

        max(blocks, min(p (1 - p) / var(p), trials) * (z / t)^2),

    where z and t are the 97.5% quantiles of the normal and of Student's distribution. The last
    factor allows for the variance being an estimate. t has min(blocks, failures) - 1 degrees
    of freedom, and at least 1.
    """
    if blocks == 0:
        return 0.0, 1.0
    rate = errors / trials
    # A block counts as at least one trial, even if its bits always fail together.
    effective = float(blocks)
    if 0 < errors < trials and blocks > 1:
        variance = (blocks * squares - errors**2) / (blocks - 1)  # Of the total of errors.
        # This is p (1 - p) / var(p), since var(p) = variance / trials^2 and errors = p trials.
        independent = errors * (1 - rate) / variance * trials if variance > 0 else trials
        degrees_of_freedom = max(min(blocks, failures) - 1, 1)
        t_correction = (ndtri(_TAIL) / stdtrit(degrees_of_freedom, _TAIL)) ** 2
        effective = max(effective, min(independent, trials) * t_correction)
    return binomial_interval(rate * effective, effective)
