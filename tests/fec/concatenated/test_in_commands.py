"""The algebraic, product and concatenated codes in experiments, analysis and the link."""

import numpy as np
import pytest
from support.links import SMALL, Trial

import sapit_fec as sf

PAIRS = [
    ("ebch:32,21", "product:ebch:16,11", {"rule": "chase"}),
    ("golay", "rs:31,25 + conv:7,5", {"rule": "osd", "order": 1}),
    ("conv:7,5 + interleaver=random + accumulator", "hamming:8,4", {"rule": "map"}),
]


@pytest.mark.parametrize(("tx_code", "ris_code", "options"), PAIRS)
def test_joint_decoding_beats_separate_decoding(tx_code, ris_code, options):
    link = sf.Link(**SMALL, tx_code=tx_code, ris_code=ris_code, power_dbm=17)
    tx, ris = sf.link_streams(link, decoder_options=options)
    trial = Trial(tx, ris, sf.send_block(link, tx, ris, 0))
    joint, separate = trial.error_rates(), trial.error_rates(decoding="separate")
    assert joint.sum() < separate.sum()


def test_an_exit_curve_has_the_area_of_the_codes_rate():
    """On the erasure channel, the area under a MAP decoder's curve is 1 - rate."""
    i_a = np.linspace(0, 1, 21)
    options = {"decoder_options": {"rule": "map"}, "bits": 20_000}
    curve = sf.exit_curve("bch:15,11", channel="erasure", i_a=i_a, **options)
    assert np.trapezoid(curve.i_e, i_a) == pytest.approx(4 / 15, abs=0.01)


def hash_of(code, **options):
    experiment = sf.Experiment("awgn", code=code, ebn0=3, max_frames=1, **options)
    return sf.run_experiment(experiment, workers=1)[0].hash


def test_spelling_out_a_default_keeps_the_hash_and_nothing_else_does():
    spec = "product:ebch:16,11"
    assert hash_of(spec) == hash_of(spec, rule="chase", positions=5, iterations=8)
    others = [{}, {"positions": 4}, {"rule": "map"}, {"decoder_options": {"row_positions": 4}}]
    assert len({hash_of(spec, **options) for options in others}) == len(others)


class Scaled:
    k = n = 7

    def __init__(self, factor):
        self.factor = factor

    def encode(self, bits):
        return bits

    def decode(self, llr):
        return self.factor * llr, np.zeros_like(llr)


def test_the_state_of_a_users_part_is_in_the_hash():
    outer = sf.load_code("hamming:7,4")
    codes = [sf.ConcatenatedCode(outer, sf.load_code(Scaled(factor))) for factor in (1, 1, 2)]
    first, same, other = map(hash_of, codes)
    assert first == same != other
