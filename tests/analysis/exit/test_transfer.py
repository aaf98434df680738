import numpy as np
import pytest

import sapit_fec as sf
from sapit_fec.analysis.scalar.mmse import BPSK, symbol_curves
from sapit_fec.link.labelings import label_bits

GRID = np.array([0, 0.3, 0.7, 1])


@pytest.mark.parametrize("parallel", [False, True])
def test_the_own_channel_llr_is_left_out_for_a_parallel_code(parallel):
    """A bit of a repetition code hears its copies, whatever the priors of the others."""
    curve = sf.decoder_transfer(
        "repetition:3", esn0_db=-6, parallel=parallel, i_a=GRID, bits=80_000
    )
    expected = symbol_curves(BPSK).information((3 - parallel) * 10**-0.6)
    np.testing.assert_allclose([curve.i_e, curve.i_e_histogram], expected, atol=0.01)


@pytest.mark.parametrize(("channel", "branches"), [("awgn", None), ("rayleigh", 5)])
def test_with_perfect_priors_a_feed_forward_code_collects_its_impulse_response(channel, branches):
    curve = sf.decoder_transfer("conv:7,5", ebn0_db=-4, channel=channel, i_a=[1], bits=80_000)
    snr = 10**-0.4 / 2 * 5 / (branches or 1)
    assert curve.i_e[0] == pytest.approx(symbol_curves(BPSK, branches).information(snr), abs=0.01)


@pytest.mark.parametrize(("channel", "branches"), [("awgn", None), ("rayleigh", 1)])
@pytest.mark.parametrize("mod", ["16qam-sp", "8psk-feedback"])
def test_with_perfect_priors_a_demapper_chooses_between_two_points(mod, channel, branches):
    points = sf.load_constellation(mod).points
    labels = label_bits(len(points).bit_length() - 1)
    pairs = abs(points[:, None] - points)[(labels[:, None] != labels).sum(axis=2) == 1]
    expected = symbol_curves(BPSK, branches).information(2 * pairs**2 / 4).mean()
    snr = {"ebn0_db": 10 * np.log10(2 / (0.75 * labels.shape[1])), "rate": 0.75}
    curve = sf.demapper_transfer(mod, channel=channel, i_a=[1], **snr)
    assert curve.i_e[0] == pytest.approx(expected, abs=0.007)


def test_the_area_under_a_demapper_is_near_the_capacity():
    points = sf.load_constellation("16qam-anti-gray").points
    curve = sf.demapper_transfer(points, esn0_db=7, i_a=np.linspace(0, 1, 11), bits=50_000)
    capacity = symbol_curves(points).information(10**0.7) / 4
    assert np.trapezoid(curve.i_e, curve.i_a) == pytest.approx(capacity, abs=0.015)


@pytest.mark.parametrize(
    ("code", "options", "message"),
    [
        ("conv:7,5", {}, "SNR once"),
        ("conv:7,5", {"ebn0_db": 1, "esn0_db": 1}, "SNR once"),
        ("conv:7,5", {"ebn0_db": 1, "channel": "bsc"}, "channel must be"),
        ("bch:15,7", {"ebn0_db": 1}, "needs soft output"),
        ("conv:7,5 k=50 + accumulator", {"ebn0_db": 1}, "takes no priors"),
    ],
)
def test_bad_requests(code, options, message):
    with pytest.raises(sf.SapitError, match=message):
        sf.decoder_transfer(code, **options)
