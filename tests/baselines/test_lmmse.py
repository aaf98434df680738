import numpy as np
import pytest
from support.blocks import error_rates
from support.linear import closed_form_llrs, gaussian, observe, textbook_lmmse

from sapit_fec.baselines import reduced as reduction
from sapit_fec.baselines.lmmse import lmmse_detector
from sapit_fec.link.constellation import load_constellation
from sapit_fec.link.detectors.linear import equalize
from sapit_fec.link.settings import Link

QPSK = load_constellation("qpsk")


@pytest.mark.parametrize(("rx", "tx"), [(9, 4), (4, 4), (3, 5), (1, 1)])
def test_without_priors_it_is_the_closed_form(rx, tx):
    B, Y, reduced = observe(np.random.default_rng(0), QPSK, rx, tx, 0.7)
    llr = lmmse_detector(reduced, QPSK)(np.zeros(12 * tx, np.float32))
    np.testing.assert_allclose(llr, closed_form_llrs(B, Y, 0.7), rtol=1e-4, atol=1e-4)


@pytest.mark.parametrize(("rx", "tx"), [(9, 4), (3, 5)])
def test_with_priors_it_is_the_textbook_filter(rx, tx, monkeypatch):
    monkeypatch.setattr(reduction, "SLICE_VALUES", 72)  # Two sub-blocks, and then one.
    rng = np.random.default_rng(1)
    B, Y, reduced = observe(rng, QPSK, rx, tx, 0.3)
    mean = gaussian(rng, 3, 2, tx)
    variance = rng.choice([0, 1e-12, 0.01, 0.5, 1.8], mean.shape)
    eta, precision = equalize(reduced, mean, variance)
    estimates, sinrs = textbook_lmmse(B, Y, 0.3, mean, variance)
    np.testing.assert_allclose(precision, sinrs, rtol=1e-4)
    np.testing.assert_allclose(eta / precision, estimates, atol=1e-4)


def test_a_fixed_channel_with_a_dead_antenna_says_nothing_of_its_symbols():
    rng = np.random.default_rng(2)
    B, Y = gaussian(rng, 6, 3) * np.float32([1, 0, 1]), gaussian(rng, 4, 2, 6)
    mean, variance = gaussian(rng, 4, 2, 3), rng.random((4, 2, 3))
    eta, precision = equalize(reduction.reduce_fixed(B, Y, 2.0), mean, variance)
    assert not eta[..., 1].any() and not precision[..., 1].any()
    alive = np.tile(B[:, ::2].astype(complex), (4, 1, 1))
    estimates, sinrs = textbook_lmmse(alive, Y, 2.0, mean[..., ::2], variance[..., ::2])
    np.testing.assert_allclose(eta[..., ::2], estimates * sinrs, atol=1e-4)


@pytest.mark.parametrize("code", ["conv:171,133", "wifi-648-r12"])
def test_iterating_with_the_decoder_removes_the_interference(code):
    link = Link(
        scheme="no-ris", tx_antennas=16, rx_antennas=12, subblocks=162, power_dbm=29, tx_code=code
    )
    separate = error_rates(link, blocks=2, decoding="separate")["tx"]
    assert separate > 0.01
    assert error_rates(link, blocks=2)["tx"] < separate / 10
