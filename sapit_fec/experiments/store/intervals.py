"""95% confidence intervals for error rates.

Bit errors come in bursts, so n bits tell less than n independent trials would. Blocks are
independent, and the spread of their error counts gives the variance of the rate. The interval is
Clopper and Pearson's for the number of independent trials that has this variance, widened by
Student's t because the variance is itself an estimate. Survey statistics knows this as the
Korn-Graubard interval.
"""

from scipy.special import betaincinv, ndtri, stdtrit

Interval = tuple[float, float]

_TAIL = 0.025


def binomial_interval(errors: float, trials: float) -> Interval:
    """The Clopper-Pearson interval for independent trials. The counts need not be whole."""
    low = betaincinv(errors, trials - errors + 1, _TAIL) if errors > 0 else 0.0
    high = betaincinv(errors + 1, trials - errors, 1 - _TAIL) if errors < trials else 1.0
    return float(low), float(high)


def rate_interval(errors: int, trials: int, blocks: int, squares: int, bursts: int) -> Interval:
    """The interval for `errors` in `trials`, which fall into equal, independent `blocks`.

    `squares` is the sum over the blocks of their error count squared, and `bursts` the number of
    frames that hold the errors.
    """
    if blocks == 0:
        return 0.0, 1.0
    rate = errors / trials
    # A block is worth at least one trial, even if its bits always fail together.
    worth = float(blocks)
    if 0 < errors < trials and blocks > 1:
        spread = (blocks * squares - errors**2) / (blocks - 1)
        independent = errors * (1 - rate) / spread * trials if spread > 0 else trials
        freedom = max(min(blocks, bursts) - 1, 1)
        caution = (ndtri(_TAIL) / stdtrit(freedom, _TAIL)) ** 2
        worth = max(worth, min(independent, trials) * caution)
    return binomial_interval(rate * worth, worth)
