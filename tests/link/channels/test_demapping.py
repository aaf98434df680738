import copy

import numpy as np
import pytest
from scipy.special import logsumexp
from support.channels import final_decisions

import sapit_fec as sf
from sapit_fec.link.channels.gaussian import Awgn, Rayleigh
from sapit_fec.link.labelings import label_bits


def sent(code, channel, frames):
    rng = np.random.default_rng(1)
    messages = rng.integers(0, 2, (frames, code.k), dtype=np.uint8)
    return messages, channel.demapper(code.encode(messages), rng, code.rate)


def run(channel="awgn", **settings):
    return sf.run_experiment(sf.Experiment(channel, **settings), workers=1)


def test_the_demapper_is_exact_in_the_order_of_the_codeword():
    code = sf.load_code("none", k=10)  # Its last symbol is half filled.
    _, demapper = sent(code, Rayleigh(ebn0=4, mod="16qam-sp"), 3)
    prior = np.random.default_rng(2).normal(0, 2, (3, 10)).astype(np.float32)
    order, seen = demapper.interleaver.permutation, demapper.detector
    labels, x = label_bits(4), seen.constellation.points
    given = np.c_[prior[:, order], np.zeros((3, 2))].reshape(3, 3, 4)
    metric = 2 * (seen.eta[..., None] * x.conj()).real - given @ labels.T
    metric -= seen.precision[..., None] * abs(x) ** 2
    sums = [logsumexp(metric[..., None], b=labels == bit, axis=2) for bit in (0, 1)]
    expected = (sums[0] - sums[1] - given).reshape(3, 12)[:, :10]
    np.testing.assert_allclose(demapper(prior)[:, order], expected, atol=2e-3)


@pytest.mark.parametrize("channel", [Awgn(ebn0=5, mod="16qam-sp"), Rayleigh(ebn0=7, mod="8psk-sp")])
def test_stopping_early_loses_next_to_nothing(channel):
    code = sf.load_code("conv:7,5", k=300)
    (messages, demapper), decoder = sent(code, channel, 300), code.decoder()
    prior = None
    for _ in range(12):
        out = decoder(demapper(prior))
        prior = out.extrinsic
    found = final_decisions(demapper, decoder, 12)
    assert found.iterations.mean() < 8
    assert (found.bits != out.bits).any(axis=1).mean() < 0.03
    assert (out.bits != messages).mean() < (decoder.decide(demapper()) != messages).mean() / 5


def test_an_ldpc_decoder_goes_on_from_pass_to_pass():
    code = sf.load_code("wifi-648-r12")
    messages, demapper = sent(code, Awgn(ebn0=2), 40)
    alone = code.decoder(iterations=30)(demapper())
    looped = final_decisions(demapper, code.decoder(iterations=1), 30)
    assert (looped.iterations == alone.iterations).mean() > 0.9
    assert (looped.bits == messages).all(axis=1).mean() > 0.9
    endless = final_decisions(demapper, code.decoder(iterations=1, early_stop=False), 9)
    assert (endless.iterations == 9).all()


def test_a_sweep_shows_the_gain_and_counts_the_passes():
    link = {"code": "conv:7,5", "k": 2000, "mod": "16qam-sp", "ebn0": 5.5, "max_frames": 20}
    off, once, often = run(**link, demap_iterations=[None, 1, 10])
    assert off.hash == run(**link)[0].hash != once.hash != often.hash
    assert (off.mean_iterations, once.mean_iterations) == (None, 1)
    assert 3 < often.mean_iterations < 10
    assert often.ber < once.ber / 30


def test_the_revision_of_a_decoder_with_memory_is_in_the_hash(monkeypatch):
    def hashes():
        results = run(code="conv:7,5", k=8, ebn0=0, demap_iterations=[1, 2], max_frames=1)
        return [result.hash for result in results]

    def revised(decoder):
        twin = copy.copy(decoder)
        twin.revision += 1
        return twin

    once, twice = hashes()
    monkeypatch.setattr(sf.Decoder, "with_memory", revised)
    assert hashes()[0] == once
    assert hashes()[1] != twice


def test_a_crc_is_still_counted():
    code = "crc:8 + conv:7,5"
    (result,) = run(code=code, k=40, mod="8psk-sp", ebn0=0, demap_iterations=3, max_frames=1000)
    assert result.crc_frames == result.frames
    assert result.undetected_errors < result.frame_errors / 20


def test_only_soft_decoders_iterate():
    link = {"code": "bch:15,7", "mod": "8psk", "ebn0": 9, "max_frames": 10}
    assert run(**link, demap_iterations=1, hard=True)[0].ber < 0.1
    with pytest.raises(sf.SapitError, match="The turbo loop needs soft output"):
        run(**link, demap_iterations=[1, 2])
    with pytest.raises(sf.SapitError, match="Leave out hard"):
        run(hard=True, demap_iterations=2)
