import math
from dataclasses import make_dataclass

import numpy as np
import pytest
from scipy.optimize import brentq
from scipy.stats import norm
from support.runs import run
from support.user_detectors import Superposed

import sapit_fec as sf
from sapit_fec.analysis.exit.detector import DetectorMeter
from sapit_fec.link.channels.registry import find_channel
from sapit_fec.link.channels.swept import SweptChannel


def meter(channel, **settings):
    return DetectorMeter(SweptChannel.of(channel, settings, 2000, 0.5), 20_000, 0)


def superposed_capacity(sigma):
    """h(Y) - h(W) for each of the two bits, by numerical integration."""
    y, step = np.linspace(-8, 8, 4001, retstep=True)
    density = norm.pdf(y[:, None], [-1.5, -0.5, 0.5, 1.5], sigma).mean(axis=1)
    return (-step * density @ np.log(density) - norm.entropy(scale=sigma)) / (2 * np.log(2))


@pytest.mark.parametrize(
    ("channel", "settings", "capacity"),
    [
        ("awgn", {"esn0": -2}, lambda: sf.capacity(-2)),
        ("awgn", {"esn0": 6, "mod": "16qam-sp"}, lambda: sf.capacity(6, mod="16qam") / 4),
        ("bsc", {"p": 0.1}, lambda: 1 + 0.1 * np.log2(0.1) + 0.9 * np.log2(0.9)),
        (
            "mimo",
            {"snr_db": 3, "tx_antennas": 1, "rx_antennas": 1},
            lambda: sf.capacity(3, channel="rayleigh", mod="qpsk") / 2,
        ),
        (Superposed, {"sigma": 0.6}, lambda: superposed_capacity(0.6)),
    ],
)
def test_the_achievable_rate_of_an_exact_detector_is_the_capacity(channel, settings, capacity):
    measuring = meter(channel, **settings)
    rate = measuring.achievable_rate(measuring.swept.start_db)
    assert rate.stderr < 0.003
    assert rate == pytest.approx(capacity(), abs=4 * rate.stderr)


def test_the_limit_of_the_dicode_channel_is_the_published_one():
    """Nguyen, Yedla, Pfister and Narayanan, arXiv 1107.3253."""
    limit = meter("isi", taps="dicode").limit_db()
    assert limit.stderr < 0.04
    assert limit == pytest.approx(0.823, abs=4 * limit.stderr)


def test_with_perfect_priors_an_equalizer_reaches_the_matched_filter_bound():
    curve = sf.channel_transfer("isi", esn0=0, i_a=[0, 1], bits=50_000)
    assert curve.i_e[1] == pytest.approx(sf.capacity(0), abs=4 / np.sqrt(50_000))
    assert curve.i_e[0] < curve.i_e[1] - 0.1


def test_the_threshold_predicts_a_simulation():
    link = {"code": "conv:7,5 k=10000", "taps": "proakis-b"}
    chart = sf.channel_chart("isi", **link, bits=40_000, frames=1)
    levels = [chart.threshold_db - 0.4, chart.threshold_db + 0.4]
    below, above = run(sf.Experiment("isi", **link, ebn0=levels, max_frames=16))
    assert above.ber < chart.target_ber < below.ber
    assert chart.limit_db < chart.threshold_db
    assert chart.trajectory[-1].ber < chart.trajectory[0].ber / 10


def test_a_users_axis_need_not_be_in_db_and_may_make_the_channel_worse():
    code = "conv:7,5 k=2000"
    with pytest.warns(sf.SapitWarning, match="assume a long interleaver"):
        chart = sf.channel_chart(Superposed, code, bits=4000, target_ber=0.01, frames=0)
    limit = brentq(lambda sigma: superposed_capacity(sigma) - chart.rate, 0.3, 1)
    assert chart.axis == "sigma"
    assert math.isnan(chart.threshold_db)
    assert chart.limit == pytest.approx(limit, abs=4 * chart.limit.stderr)
    assert chart.point < chart.threshold < chart.limit
    levels = [0.92 * chart.threshold, 1.08 * chart.threshold]
    experiment = sf.Experiment(Superposed, code=code, sigma=levels, max_frames=16)
    quieter, noisier = run(experiment)
    assert quieter.ber < 0.01 < noisier.ber


def test_one_fade_in_a_frame_has_no_threshold():
    with pytest.raises(sf.SapitError, match="outages"):
        sf.channel_chart("mimo", "conv:7,5", coherence="frame")


@pytest.mark.parametrize(
    ("axis", "is_in_db"),
    [("snr_db", True), ("powerdBm", True), ("EbN0", True), ("feedback", False), ("snr_lin", False)],
)
def test_the_name_of_an_axis_says_whether_it_is_in_db(axis, is_in_db):
    kind = make_dataclass("Mine", [(axis, float, 1.0)], namespace={"send": lambda *_: None})
    assert SweptChannel(find_channel(kind), axis, {}, {}, 100, 0.5).is_in_db == is_in_db


def test_few_fades_draw_a_caveat():
    (caveat,) = SweptChannel.of("mimo", {"coherence": 100}, 4000, 0.5).caveats()
    assert "only 10 fades" in caveat
    assert SweptChannel.of("mimo", {"coherence": 10}, 4000, 0.5).caveats() == []
