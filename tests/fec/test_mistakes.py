import warnings

import numpy as np
import pytest

import sapit_fec as sf


@pytest.fixture(autouse=True)
def _no_other_warning():
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        yield


def sent(frames, n, seed=0):
    rng, code = np.random.default_rng(seed), sf.load_code("none", k=n)
    return code, code.encode(rng.integers(0, 2, (frames, n))), rng.standard_normal((frames, n))


WRAPPED = {
    "plain": lambda x, z: 1 - 2 * x,
    "other sign": lambda x, z: 2 * x - 1,
    "scaled in uint8": lambda x, z: 4 * (1 - 2 * x),
    "scaled": lambda x, z: 3.7 * (1 - 2 * x),
    "little noise": lambda x, z: 2 * (1 - 2 * x + 0.1 * z) / 0.01,
    "noise": lambda x, z: 2 * (1 - 2 * x + 0.8 * z) / 0.64,
    "much noise": lambda x, z: 1 - 2 * x + 2 * z,
}


@pytest.mark.parametrize("size", [(1, 24), (1, 648), (100, 648)], ids=str)
@pytest.mark.parametrize("name", WRAPPED)
def test_wrapped_signs_are_named(name, size):
    code, x, z = sent(*size)
    with pytest.warns(sf.SapitWarning, match="wraps around to 255.*channel_llrs"):
        code.decode(WRAPPED[name](x, z))


@pytest.mark.parametrize(
    ("size", "sigma"),
    [((1, 7), 0), ((1, 648), 0), ((1, 648), 0.01), ((1, 648), 0.1), ((1, 648), 0.3)]
    + [((100, 648), sigma) for sigma in (0, 0.05, 0.2, 0.35, 0.5, 0.7)],
    ids=str,
)
def test_bits_are_named(size, sigma):
    code, x, z = sent(*size, seed=1)
    for llr in (x + sigma * z, 2 * (x + sigma * z) / sigma**2 if sigma >= 0.05 else x):
        with pytest.warns(sf.SapitWarning, match="look like bits"):
            code.decode(llr)


def test_each_way_into_a_decoder_points_at_the_callers_line():
    code, x, _ = sent(2, 50)
    decoder = code.decoder()
    for call in (code.decode, decoder, decoder.decide, decoder.decisions):
        with pytest.warns(sf.SapitWarning) as seen:
            call(1 - 2 * x)
        assert [warning.filename for warning in seen] == [__file__]


def true_inputs(x, rng):
    """LLRs as users rightly make them."""
    signs, z, u = 1 - 2.0 * x, rng.standard_normal(x.shape), rng.random(x.shape)
    gain = rng.exponential(1, x.shape)
    yield from (signs, 0 * signs, np.inf * signs, (20 * signs).astype(np.int8))
    for share in (0.1, 0.3, 0.5):
        yield from (2.0 * signs * np.where(u < share, -1, 1), 20 * signs * (u > share))
    for mean in (0.1, 0.5, 1, 2, 4, 10, 100):
        llr = mean * signs + np.sqrt(2 * mean) * z
        yield from (llr, llr / mean, np.clip(llr, -2, 2), np.rint(np.clip(llr, -3, 3)))
        yield from (llr * (u > 0.4), np.where(u > 0.5, llr, 255 * mean * signs))
        for gains in (gain, np.where(u > 0.5, 1, 0.01), np.where(u > 0.5, 1, 0.2)):
            yield mean * gains * signs + np.sqrt(2 * mean * gains) * z


@pytest.mark.parametrize("size", [(1, 7), (1, 24), (1, 128), (1, 648), (30, 648)], ids=str)
def test_true_llrs_raise_no_alarm_even_for_the_all_zero_codeword(size):
    for seed in range(10):
        code, x, _ = sent(*size, seed)
        for codewords in (x, 0 * x):
            for llr in true_inputs(codewords, np.random.default_rng(seed + 100)):
                assert np.array_equal(code.decoder().decide(llr), llr < 0)


@pytest.mark.parametrize(("channel", "settings"), [("bec", {"p": 0.5}), ("awgn", {"hard": True})])
def test_the_packages_own_calls_are_never_judged(channel, settings, monkeypatch):
    monkeypatch.setattr("sapit_fec.fec.mistakes._diagnose", lambda *_: "A false alarm.")
    experiment = sf.Experiment(channel, code="turbo:7,5 k=40", max_frames=5, **settings)
    assert sf.run_experiment(experiment, workers=1)[0].frames == 5
