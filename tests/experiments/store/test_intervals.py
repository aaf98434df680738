import numpy as np
import pytest
from scipy import special, stats

from sapit_fec.experiments.store.counts import Counts


def count(errors, k):
    """Counts of bit errors given as (blocks, frames per block)."""
    bits, frames = errors.sum(axis=1), np.count_nonzero(errors, axis=1)
    return Counts(
        bits=errors.size * k,
        bit_errors=int(bits.sum()),
        frames=errors.size,
        frame_errors=int(frames.sum()),
        blocks=len(errors),
        bit_errors_sq=int(bits @ bits),
        frame_errors_sq=int(frames @ frames),
    )


def coverage(intervals, truth):
    return np.mean([low <= truth <= high for low, high in intervals])


@pytest.mark.parametrize("failed", [0, 1, 17, 100])
def test_the_fer_interval_of_independent_frames_is_clopper_pearson(failed):
    errors = 3 * (np.arange(100) < failed)[:, None]
    exact = stats.binomtest(failed, 100).proportion_ci()
    assert count(errors, 50).fer_interval == pytest.approx((exact.low, exact.high))


@pytest.mark.parametrize("frames", [2, 30, 1000])
def test_the_ber_interval_covers_uncoded_bpsk(frames):
    rng, ber = np.random.default_rng(frames), special.erfc(10 ** (6 / 20)) / 2
    runs = [count(rng.binomial(256, ber, (frames, 1)), 256) for _ in range(1000)]
    assert coverage([run.ber_interval for run in runs], ber) >= 0.93


@pytest.mark.parametrize("fer", [0.002, 0.01, 0.1])
def test_the_ber_interval_covers_bursts_that_a_binomial_one_misses(fer):
    rng, shape = np.random.default_rng(1), (1000, 1)
    runs = [count((rng.random(shape) < fer) * rng.geometric(0.05, shape), 500) for _ in range(1000)]
    ber = fer * 20 / 500
    assert coverage([run.ber_interval for run in runs], ber) >= 0.93
    assert coverage([(0, run.ber_bound) for run in runs], ber) < 0.8


def test_the_fer_interval_covers_frames_that_fail_with_their_block():
    rng = np.random.default_rng(2)
    runs = [count(1 * (rng.random((12, 200)) < rng.beta(1, 4, (12, 1))), 8) for _ in range(1000)]
    assert coverage([run.fer_interval for run in runs], 0.2) >= 0.93


def test_many_independent_errors_give_nearly_the_binomial_interval():
    run = count(np.random.default_rng(3).binomial(100, 0.01, (10_000, 1)), 100)
    exact = stats.binomtest(run.bit_errors, run.bits).proportion_ci()
    assert np.ptp(run.ber_interval) == pytest.approx(exact.high - exact.low, rel=0.05)


def test_no_errors_give_upper_bounds():
    run = count(np.zeros((1000, 1), int), 100)
    assert run.ber_interval == pytest.approx((0, 1 - 0.025 ** (1 / 1000)))
    assert run.ber_bound == pytest.approx(1 - 0.025 ** (1 / 100_000))
