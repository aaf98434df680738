import itertools
import math

import numpy as np
import pytest
from scipy.special import exp1
from scipy.stats import norm
from support.runs import run

import sapit_fec as sf
from sapit_fec.analysis.scalar.union import spectrum, uncoded_ber, union_bound

# Eb/N0 at FER 1e-2 to 1e-6. Those for n = 1000 are from SPECTRE (yp-mit/spectre); the others
# are from a separate implementation.
PUBLISHED = [
    ("normal", 1000, [0.893, 1.136, 1.331, 1.498, 1.644], 0.02),
    ("meta-converse", 1000, [0.863, 1.095, 1.280, 1.437, 1.575], 0.02),
    ("normal", 128, [1.892, 2.476, 2.919, 3.277, 3.577], 0.02),
    ("meta-converse", 128, [1.71, 2.26, 2.68, 3.02, 3.32], 0.02),
    ("rcu", 128, [1.92, 2.52, 3.00, 3.39, 3.73], 0.05),
]


@pytest.mark.parametrize(("kind", "n", "values", "tolerance"), PUBLISHED)
def test_published_thresholds(kind, n, values, tolerance):
    found = [sf.bound_threshold(kind, n, n // 2, 10.0**-digits) for digits in range(2, 7)]
    assert found == pytest.approx(values, abs=tolerance)


def test_rcu_against_a_count_of_all_rivals():
    n, k, snr = 16, 6, 6 / 16 * 10**0.2
    llr = 4 * snr + np.sqrt(8 * snr) * np.random.default_rng(1).standard_normal((1500, n))
    flips = np.array(list(itertools.product((0, 1), repeat=n)), np.float32)
    chances = [np.mean(flips @ word <= 0) for word in llr.astype(np.float32)]
    truth = np.minimum(1, (2**k - 1) * np.array(chances)).mean()
    assert sf.fer_bound("rcu", n, k, 2) == pytest.approx(truth, rel=0.15)


@pytest.mark.parametrize(("n", "k"), [(32, 1), (32, 16), (32, 30), (10_000, 5000), (10_000, 9900)])
def test_the_converse_falls_and_stays_below_the_achievable(n, k):
    ebn0 = np.arange(-2.0, 12, 2)
    converse, rcu = (sf.fer_bound(kind, n, k, ebn0) for kind in ("meta-converse", "rcu"))
    assert (np.diff(converse) <= 1e-9).all()
    assert (converse <= 1.02 * rcu).all()


@pytest.mark.parametrize(("n", "k", "radius"), [(7, 4, 1), (23, 12, 3), (9, 1, 4)])
def test_perfect_codes_meet_the_converse_of_the_bsc(n, k, radius):
    right = sum(math.comb(n, t) * 0.05**t * 0.95 ** (n - t) for t in range(radius + 1))
    assert sf.fer_bound("meta-converse", n, k, 0.05, channel="bsc") == pytest.approx(1 - right)


def test_repetition_meets_the_converse_of_the_bec():
    assert sf.fer_bound("meta-converse", 5, 1, 0.3, channel="bec") == pytest.approx(0.3**5 / 2)


@pytest.mark.parametrize(("channel", "limit"), [("bsc", 0.110028), ("bec", 0.5)])
def test_the_binary_channels_approach_their_capacity(channel, limit):
    found = {
        kind: sf.bound_threshold(kind, 10_000, 5000, channel=channel)
        for kind in ("rcu", "normal", "meta-converse", "capacity")
    }
    assert found["capacity"] == pytest.approx(limit, rel=1e-4)
    assert 0.9 * limit < found["rcu"] < found["meta-converse"] < limit
    assert found["normal"] == pytest.approx(found["rcu"], rel=2e-3)


def test_capacities():
    assert sf.bound_threshold("capacity", 2, 1) == pytest.approx(0.187, abs=0.002)
    assert sf.bound_threshold("capacity", 2, 1, channel="rayleigh") == pytest.approx(1.83, abs=0.01)
    # Far below saturation, a dense constellation is as good as Gaussian symbols.
    assert sf.capacity(-10, mod="64qam") == pytest.approx(math.log2(1.1), rel=1e-3)
    faded = math.exp(10) * exp1(10) / math.log(2)
    assert sf.capacity(-10, mod="64qam", channel="rayleigh") == pytest.approx(faded, rel=2e-3)


def test_distance_spectra_are_the_tabulated_ones():
    events, wrong = spectrum(sf.load_code("conv:171,133"))
    assert (events[10:15:2].tolist(), wrong[10:15:2].tolist()) == ([11, 38, 193], [36, 211, 1404])
    assert (3 * spectrum(sf.load_code("wifi-conv-r34"))[1][5:8]).tolist() == [42, 201, 1492]


@pytest.mark.parametrize(
    ("channel", "settings", "level"),
    [
        ("awgn", {"esn0": 1.5}, 10**0.15),
        ("awgn", {"esn0": 3.5, "hard": True}, 10**0.35),
        ("rayleigh", {"esn0": 5}, 10**0.5),
        ("bec", {"p": 0.2}, 0.2),
    ],
)
def test_the_union_bound_is_just_above_a_simulation(channel, settings, level):
    code = sf.load_code("conv:7,5", k=500)
    (result,) = run(sf.Experiment(channel, code=code, rule="viterbi", min_errors=400, **settings))
    ber, fer = union_bound(code, channel, np.array([level]), hard="hard" in settings)
    assert 0.8 < ber[0] / result.ber < 2
    assert 0.8 < fer[0] / result.fer < 2


def test_uncoded_closed_forms():
    snr = np.array([2.0, 20.0])
    assert uncoded_ber("awgn", snr, "qpsk") == pytest.approx(norm.sf(np.sqrt(snr)))
    assert uncoded_ber("rayleigh", snr) == pytest.approx((1 - np.sqrt(snr / (1 + snr))) / 2)
    assert uncoded_ber("awgn", snr, "16qam")[1] == pytest.approx(0.75 * norm.sf(2), rel=0.01)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: sf.fer_bound("rcu", 64, 65, 1), "k must be"),
        (lambda: sf.fer_bound("rcu", 64, 32, 1, channel="rayleigh"), "awgn, bsc, bec"),
        (lambda: sf.fer_bound("normal", 64, 32, 0.7, channel="bsc"), "p must be"),
        (lambda: sf.bound_threshold("rcu", 32, 30, 1e-6), "does not pass"),
        (lambda: sf.bound_threshold("normal", 64, 32, mod="16qam"), "BPSK"),
        (lambda: sf.capacity("high"), "finite number"),
    ],
)
def test_mistakes_are_named(call, message):
    with pytest.raises(sf.SapitError, match=message):
        call()
