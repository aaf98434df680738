import numpy as np
import pytest
from scipy.stats import binom, norm
from support.runs import run

import sapit_fec as sf
from sapit_fec.link.channels.gaussian import Awgn, Rayleigh


def assert_ber(truth, channel, copies, **settings):
    code = "none" if copies == 1 else f"repetition:{copies}"
    (result,) = run(sf.Experiment(channel, code=code, max_frames=300, **settings))
    assert result.ber == pytest.approx(truth, abs=4 * np.sqrt(truth / result.bits))


def majority_fails(copies, p):
    """A tie is decided by a coin."""
    return binom.sf(copies // 2, copies, p) + binom.pmf(copies / 2, copies, p) / 2


@pytest.mark.parametrize("copies", [1, 3, 4])
@pytest.mark.parametrize("p", [0, 0.1, 0.5])
def test_bsc(copies, p):
    assert_ber(majority_fails(copies, p), "bsc", copies, p=p)


@pytest.mark.parametrize("copies", [1, 3])
@pytest.mark.parametrize("p", [0, 0.4, 1])
def test_bec(copies, p):
    assert_ber(p**copies / 2, "bec", copies, p=p)


@pytest.mark.parametrize("copies", [1, 3, 5])
def test_hard_decisions(copies):
    assert_ber(majority_fails(copies, norm.sf(np.sqrt(2))), "awgn", copies, esn0=0, hard=True)
    faded = (1 - np.sqrt(1 / 2)) / 2
    assert_ber(majority_fails(copies, faded), "rayleigh", copies, esn0=0, hard=True)


def test_esn0_is_per_symbol():
    assert_ber(norm.sf(np.sqrt(3 * 10**0.1)), "awgn", 3, esn0=1, mod="qpsk")
    with pytest.raises(sf.SapitError, match="not both"):
        sf.Experiment("awgn", esn0=1, ebn0=1)


@pytest.mark.parametrize("channel", [Awgn(hard=True), Rayleigh(hard=True, mod="16qam", ebn0=5)])
def test_hard_decisions_are_as_sure_as_they_are_right(channel):
    rng = np.random.default_rng(0)
    bits = rng.integers(0, 2, (100, 2000), np.uint8)
    llr = channel.send(bits, rng, 1.0)
    (size,) = np.unique(abs(llr))
    assert 1 / (1 + np.exp(size)) == pytest.approx(np.mean((llr < 0) != bits), rel=0.04)


@pytest.mark.parametrize("code", ["conv:171,133", "wifi-648-r12", "lte-turbo k=512"])
def test_decoders_fill_erasures(code):
    (result,) = run(sf.Experiment("bec", code=code, p=0.15, max_frames=50))
    assert result.bit_errors == 0
