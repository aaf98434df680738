import numpy as np
import pytest
from scipy.stats import norm

import sapit_fec as sf

BITS = np.random.default_rng(0).integers(0, 2, (4, 50, 500), dtype=np.uint8)


@pytest.mark.parametrize(
    ("channel", "settings", "expected"),
    [
        (None, {}, 0),
        (None, {"ebn0": 3, "rate": 0.5}, norm.sf(10**0.15)),
        ("awgn", {"esn0": 3, "mod": "qpsk"}, norm.sf(10**0.15)),
        ("rayleigh", {"esn0": 0}, (1 - 0.5**0.5) / 2),
        ("bsc", {"p": 0.1}, 0.1),
    ],
)
def test_signs_err_as_often_as_theory_says(channel, settings, expected):
    llr = sf.channel_llrs(BITS, channel, seed=1, **settings)
    assert (llr.shape, llr.dtype) == (BITS.shape, np.float32)
    assert np.mean((llr < 0) != BITS) == pytest.approx(expected, rel=0.04)
    assert np.mean(1 / (1 + np.exp(abs(llr)))) == pytest.approx(expected, rel=0.04, abs=1e-8)


def test_only_a_seed_repeats_the_noise():
    def draw(seed):
        return sf.channel_llrs(BITS[0, 0], esn0=0, seed=seed).tolist()

    assert draw(3) == draw(3) != draw(None) != draw(None)


@pytest.mark.parametrize(
    ("channel", "settings", "cause"),
    [
        (None, {"ebn0": 2}, "rate=code.rate"),
        (None, {"mod": "qpsk"}, "needs a value for ebn0"),
        ("bsc", {}, "needs a value for p"),
        (None, {"snr": 2}, "no option 'snr'"),
        ("sapit", {}, "send_block"),
    ],
)
def test_mistakes_are_named(channel, settings, cause):
    with pytest.raises(sf.SapitError, match=cause):
        sf.channel_llrs(BITS, channel, **settings)
