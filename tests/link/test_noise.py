import numpy as np
import pytest
from scipy import stats
from support.channels import send_frames

from sapit_fec import load_code
from sapit_fec.link.channels.gaussian import Awgn, Rayleigh
from sapit_fec.link.noise import complex_noise, random_bits


def test_noise_is_gaussian_far_into_both_tails():
    rng, chunks, size = np.random.default_rng(0), 2000, 1 << 19
    edges, tails = np.array([4, 4.5, 5, 5.25, 5.5, np.inf]), []
    for _ in range(chunks):
        values = complex_noise(rng, (size // 2,), power=2).view(np.float32)
        tails.append(values[abs(values) > edges[0]])
    expected = -np.diff(stats.norm.sf(edges)) * chunks * size
    for side in (1, -1):
        counts, _ = np.histogram(side * np.concatenate(tails), edges)
        assert (abs(counts - expected) < 3.5 * np.sqrt(expected)).all()


def test_noise_is_white_and_gaussian_in_the_bulk():
    values = complex_noise(np.random.default_rng(1), (500_001,), power=2).view(np.float32)
    assert stats.kstest(values, "norm").pvalue > 0.01
    for signal in (values, (values**2 - 1) / np.sqrt(2)):
        lags = [np.mean(signal[lag:] * signal[:-lag]) for lag in range(1, 65)]
        assert np.abs(lags).max() < 4.5 / np.sqrt(values.size)


def test_bits_are_fair():
    assert random_bits(np.random.default_rng(2), (999, 101)).mean() == pytest.approx(0.5, abs=0.005)


def gray_16qam(snr):
    tails = stats.norm.sf(np.array([1, 3, 5]) * np.sqrt(0.8 * snr))
    return tails @ [0.75, 0.5, -0.25]


@pytest.mark.parametrize(
    ("name", "fading", "closed_form"),
    [
        ("bpsk", False, lambda snr: stats.norm.sf(np.sqrt(2 * snr))),
        ("qpsk", False, lambda snr: stats.norm.sf(np.sqrt(2 * snr))),
        ("16qam", False, gray_16qam),
        ("qpsk", True, lambda snr: (1 - np.sqrt(snr / (1 + snr))) / 2),
    ],
)
def test_uncoded_error_rates_and_llrs_match_the_closed_forms(name, fading, closed_form):
    code, rng = load_code("none", k=1001), np.random.default_rng(3)
    bits, llr = send_frames(code, (Rayleigh if fading else Awgn)(ebn0=5.0, mod=name), 2000, rng)
    expected = closed_form(10**0.5)
    margin = 4 / np.sqrt(expected * bits.size)
    assert np.mean((llr < 0) != bits) == pytest.approx(expected, rel=margin)
    assert np.mean(np.exp(-np.logaddexp(0, abs(llr)))) == pytest.approx(expected, rel=margin)
