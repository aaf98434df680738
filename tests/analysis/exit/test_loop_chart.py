import math

import numpy as np
import pytest
from scipy.special import ndtri
from support.channels import final_decisions, send_frames

import sapit_fec as sf
from sapit_fec.analysis.exit.components import concatenation_loop
from sapit_fec.analysis.exit.loop_chart import _with_long_interleaver
from sapit_fec.link.channels.gaussian import Awgn, Rayleigh
from sapit_fec.link.noise import random_bits

SERIAL = "conv:7,5 + interleaver=random + accumulator"


@pytest.mark.parametrize(
    ("spec", "options"),
    [
        ("turbo:7,5 k=600", {}),
        ("turbo:7,5 k=600 puncture=10,11,01", {}),
        (f"{SERIAL} k=600", {"loop_scale": 0.8}),
    ],
)
def test_the_two_blocks_are_the_real_decoder(spec, options):
    code, channel = sf.load_code(spec), Awgn(ebn0=0.3)
    messages = np.random.default_rng(0).integers(0, 2, (8, code.k), dtype=np.uint8)
    components = concatenation_loop(code, options).components(
        channel, messages, np.random.default_rng(1)
    )
    prior = np.zeros(components.bits.shape, np.float32)
    for _ in range(3):
        prior, decided = components.second(components.first(prior))
    llr = channel.send(code.encode(messages), np.random.default_rng(1), code.rate)
    real = code.decode(llr, iterations=3, early_stop=False, **options).bits
    assert (real != messages).mean() > 0.01
    assert (real != decided).mean() < 0.001


def simulated_ber(spec, channel, **options):
    decoder, rng = sf.load_code(spec).decoder(**options), np.random.default_rng(0)
    if channel.demap_iterations:
        messages = random_bits(rng, (2, decoder.code.k))
        demapper = channel.demapper(decoder.code.encode(messages), rng, decoder.code.rate)
        decided = final_decisions(demapper, decoder, channel.demap_iterations)
        return np.mean(messages != decided.bits)
    messages, llr = send_frames(decoder.code, channel, 2, rng)
    return np.mean(messages != decoder.decide(llr))


@pytest.mark.parametrize("code", ["turbo:7,5 k=30000", f"{SERIAL} k=30000"])
def test_a_concatenation_decodes_above_its_threshold_only(code):
    chart = sf.turbo_chart(code, bits=60_000, frames=1)
    assert chart.limit_db < chart.threshold_db == pytest.approx(chart.ebn0_db - 0.2, abs=0.006)
    below, above = (
        simulated_ber(code, Awgn(ebn0=chart.threshold_db + step), iterations=25)
        for step in (-0.25, 0.25)
    )
    assert below > 1e-2 > 1e-3 > above
    first, second = chart.curves.values()
    first_i_e, second_i_e = np.array(
        [[s.first.averaging, s.second.averaging] for s in chart.trajectory]
    ).T
    np.testing.assert_allclose(
        first_i_e[1:], np.interp(second_i_e[:-1], first.i_a, first.i_e), atol=0.04
    )
    np.testing.assert_allclose(second_i_e, np.interp(first_i_e, second.i_a, second.i_e), atol=0.04)


@pytest.mark.parametrize("channel", [Awgn, Rayleigh])
def test_iterative_demapping_decodes_above_its_threshold_only(channel):
    code, mod = "conv:7,5 n=60000", "16qam-feedback"
    chart = sf.bicm_chart(code, mod, channel=channel.__name__.lower(), bits=120_000, frames=0)
    assert chart.trajectory == ()
    below, above = (
        simulated_ber(code, channel(ebn0=chart.threshold_db + step, mod=mod, demap_iterations=25))
        for step in (-0.3, 0.4)
    )
    assert below > 1e-2 > 1e-3 > above


def test_without_feedback_the_threshold_is_that_of_the_closed_form():
    chart = sf.bicm_chart("repetition:2 k=20000", "bpsk", target_ber=0.05, bits=120_000)
    assert chart.threshold_db == pytest.approx(10 * np.log10(ndtri(0.05) ** 2 / 2), abs=0.15)
    assert chart.trajectory[-1].ber == pytest.approx(chart.predicted_ber, rel=0.1)
    assert len(chart.trajectory) == 3


def test_a_limit_on_the_iterations_raises_the_threshold():
    given = {"code": "turbo:7,5 k=20000", "bits": 20_000, "ebn0_db": 0.4}
    free, limited = (
        sf.turbo_chart(**given),
        sf.turbo_chart(**given, decoder_options={"iterations": 2}),
    )
    assert limited.threshold_db > free.threshold_db + 0.5
    assert len(limited.trajectory) == 2
    assert limited.trajectory[-1].ber == pytest.approx(limited.predicted_ber, rel=0.3)


def test_a_steep_curve_gets_more_points():
    chart = sf.bicm_chart("ldpc:3,6 n=8000", "bpsk", bits=40_000, frames=0)
    assert 1.1 < chart.threshold_db < 1.5
    assert np.diff(chart.curves["decoder"].i_a).min() < 0.01


def test_open_sizes_get_the_longest_interleaver_up_to_100000_bits():
    assert _with_long_interleaver("turbo:7,5 puncture=11,10,01").k == 100_000
    assert _with_long_interleaver("lte-turbo").k == 6144
    assert len(_with_long_interleaver(SERIAL).interleaver) == 100_000


class Boastful:
    k, n = 5000, 10_000

    def encode(self, bits):
        return np.concatenate([bits, bits], axis=-1)

    def decode(self, llr):
        first, second = np.split(llr, 2, axis=1)
        return first + second, 8 * np.concatenate([second, first], axis=-1)


def test_negative_information_is_explained_once():
    with pytest.warns(sf.SapitWarning, match="Information cannot be negative") as caught:
        chart = sf.bicm_chart(Boastful(), "bpsk", target_ber=0.05, bits=10_000, frames=1)
    assert len(caught) == 1
    assert all("decoder of Boastful" in row["notes"] for row in chart.rows())


def test_a_missing_interleaver_is_pointed_out():
    with pytest.warns(sf.SapitWarning, match="has none"):
        sf.turbo_chart("conv:7,5 k=5000 + accumulator", target_ber=0.01, bits=10_000, frames=0)


def test_a_loop_that_cannot_start_has_no_threshold():
    given = {"code": "turbo:7,5 k=6000 puncture=00,10,01", "bits": 6000, "target_ber": 0.01}
    with pytest.raises(sf.SapitError, match="At no Eb/N0"):
        sf.turbo_chart(**given)
    assert math.isinf(sf.turbo_chart(**given, ebn0_db=5, frames=0).threshold_db)


@pytest.mark.parametrize(
    ("code", "options", "message"),
    [
        ("conv:7,5", {}, "not decoded by two"),
        ("rs:15,11 + conv:7,5", {}, "in one pass"),
        ("turbo:7,5 k=9000", {"target_ber": 1e-5}, "Raise bits to 2,000,000"),
        ("turbo:7,5 k=9000", {"frames": -1}, "frames"),
        (
            "turbo:7,5 k=90",
            {"decoder_options": {"rule": "max-log", "precision": "int8"}},
            "float32",
        ),
    ],
)
def test_bad_requests(code, options, message):
    with pytest.raises(sf.SapitError, match=message):
        sf.turbo_chart(code, **options)


def test_a_code_may_be_a_plug_in_object_or_a_path(tmp_path):
    (path := tmp_path / "H.txt").write_text("1 1 0 1 1 0 0\n1 0 1 1 0 1 0\n0 1 1 1 0 0 1\n")
    for code in (Boastful(), path):
        assert sf.exit_curve(code, i_a=[1], bits=1000).i_e[0] > 0.99
    assert sf.decoder_transfer(path, ebn0_db=9, i_a=[1], bits=1000).i_e[0] > 0.99
