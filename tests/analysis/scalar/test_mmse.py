import numpy as np
import pytest
from scipy.special import comb, erfc, logsumexp

from sapit_fec.analysis.scalar.mmse import BPSK, symbol_curves
from sapit_fec.link.constellation import Constellation, load_constellation

NAMES = ["bpsk", "qpsk", "8psk", "16psk", "16qam", "32qam", "64qam", "256qam", "512qam", "1024qam"]
LOPSIDED = Constellation([0.1, 0.15, 1 + 1j, -2j], name="lopsided")


def sampled(points, snr, branches, count=60_000):
    """Posterior variance, branch-weighted variance and information of each of many symbols."""
    rng = np.random.default_rng(1)
    shape = count, branches or 1

    def normal():
        return (rng.standard_normal(shape) + 1j * rng.standard_normal(shape)) / np.sqrt(2)

    labels = rng.integers(len(points), size=count)
    fading = np.sqrt(snr) * (normal() if branches else np.ones(shape))
    received = fading * points[labels, None] + normal()
    logs = -(abs(received[..., None] - fading[..., None] * points) ** 2).sum(axis=1)
    logs -= logsumexp(logs, axis=1, keepdims=True)
    variance = np.exp(logs) @ abs(points) ** 2 - abs(np.exp(logs) @ points) ** 2
    information = np.log2(len(points)) + logs[np.arange(count), labels] / np.log(2)
    return variance, variance * (abs(fading) ** 2).mean(axis=1) / snr, information


@pytest.mark.parametrize("branches", [None, 1, 2, 4])
@pytest.mark.parametrize("name", [*NAMES, LOPSIDED])
def test_the_mmse_integrates_to_the_information(name, branches):
    curves = symbol_curves(load_constellation(name).points, branches)
    snr = np.append(0, np.geomspace(1e-4, 1e5, 4000))
    psi = (branches or 1) * curves.weighted_mmse(snr)
    integral = np.cumsum((psi[1:] + psi[:-1]) / 2 * np.diff(snr)) / np.log(2)
    np.testing.assert_allclose(integral, curves.information(snr[1:]), rtol=1e-3)


@pytest.mark.parametrize("branches", [None, 3])
@pytest.mark.parametrize(("name", "snr"), [("8psk", 2.0), ("32qam", 20.0), (LOPSIDED, 5.0)])
def test_quadrature_agrees_with_sampling(name, snr, branches):
    points = load_constellation(name).points.astype(complex)
    curves = symbol_curves(points, branches)
    expected = curves.mmse(snr), curves.weighted_mmse(snr), curves.information(snr)
    for samples, value in zip(sampled(points, snr, branches), expected, strict=True):
        assert samples.mean() == pytest.approx(value, abs=4 * samples.std() / len(samples) ** 0.5)


def test_ber_has_the_closed_forms_of_awgn():
    snr = np.array([0.01, 0.5, 2, 6, 10, 20])
    np.testing.assert_allclose(symbol_curves(BPSK).ber(snr), erfc(np.sqrt(snr)) / 2, rtol=0.02)
    snr = np.array([20, 50, 100])
    tail = [erfc(k * np.sqrt(snr / 10)) / 2 for k in (1, 3, 5)]
    gray_16qam = (3 * tail[0] + 2 * tail[1] - tail[2]) / 4
    curves = symbol_curves(load_constellation("16qam").points)
    np.testing.assert_allclose(curves.ber(snr), gray_16qam, rtol=0.02)


@pytest.mark.parametrize("branches", [1, 2, 8])
def test_ber_has_the_closed_form_of_maximum_ratio_combining(branches):
    snr = np.array([0.01, 0.3, 3, 30])
    low = (1 - np.sqrt(snr / (1 + snr))) / 2
    terms = sum(comb(branches - 1 + k, k) * (1 - low) ** k for k in range(branches))
    np.testing.assert_allclose(symbol_curves(BPSK, branches).ber(snr), low**branches * terms, 5e-3)


def test_many_branches_harden_to_awgn():
    assert symbol_curves(BPSK, 5000).mmse(1 / 5000) == pytest.approx(
        symbol_curves(BPSK).mmse(1), rel=1e-3
    )
