import numpy as np
import pytest
from support.runs import run
from support.user_detectors import Canceller, Superposed

import sapit_fec as sf


@pytest.mark.parametrize(
    ("channel", "settings"),
    [
        *(("mimo", {"receiver": name, "snr_db": 4}) for name in ("lmmse", "ep", "ml", "kbest")),
        ("mimo", {"receiver": "zf", "mod": "16qam"}),
        ("mimo", {"pilots": 2, "coherence": 16, "snr_db": 4}),
        ("mimo", {"receiver": Canceller, "mod": "bpsk", "snr_db": 0}),
        ("ofdm", {"snr_db": 4}),
        ("isi", {"receiver": "bcjr"}),
        ("isi", {"receiver": "lmmse"}),
        ("awgn", {"mod": "16qam-sp", "ebn0": 4}),
        (Superposed, {}),
    ],
)
def test_right_detectors_pass(channel, settings):
    results = sf.check_detector(channel, n=192, **settings)
    assert [result for result in results if result.status != "pass"] == []


# Each takes the right detector and the priors. Then follow a check, its status and its advice.
MISTAKES = {
    "posterior": (lambda f, prior: f(prior) + prior, "extrinsic", "fail", "is a posterior"),
    "subtracted twice": (lambda f, prior: f(prior) - prior, "extrinsic", "fail", "exactly once"),
    "flipped sign": (lambda f, prior: -f(prior), "sign", "fail", "flipped"),
    "flipped prior": (lambda f, prior: f(-prior), "priors", "fail", "raise the wrong signs"),
    "ignored prior": (lambda f, prior: f(0 * prior), "priors", "warn", "ignores the priors"),
    "doubled": (lambda f, prior: 2 * f(prior), "calibration", "fail", "too confident"),
    "times 4": (lambda f, prior: 4 * f(prior), "calibration", "fail", "too confident"),
    "halved": (lambda f, prior: f(prior) / 2, "calibration", "fail", "too timid"),
    "overflow": (lambda f, prior: f(prior) + 0 * np.exp(prior), "finite", "fail", "NaN"),
    "nan": (lambda f, prior: f(prior) * np.nan, "shapes", "fail", "NaN"),
    "transposed": (lambda f, prior: f(prior).T, "shapes", "fail", "(192, 128)"),
}


@pytest.mark.parametrize("name", MISTAKES)
def test_a_mistake_is_found_and_explained(name):
    spoil, check, status, advice = MISTAKES[name]

    class Spoilt(Superposed):
        def send(self, codewords, rng):
            detect = super().send(codewords, rng)
            return lambda prior: spoil(detect, prior)

    (result,) = (one for one in sf.check_detector(Spoilt, n=192) if one.check == check)
    assert result.status == status
    assert advice in result.detail


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda llr, prior: llr + prior, "is not extrinsic"),
        (lambda llr, prior: 1 / (1 + np.exp(llr.clip(-9, 9))), "looks like probabilities"),
    ],
)
def test_a_run_warns_of_an_unchecked_mistake(spoil, message):
    class Spoilt(Superposed):
        def send(self, codewords, rng):
            detect = super().send(codewords, rng)
            return lambda prior: spoil(detect(prior), prior)

    with pytest.warns(sf.SapitWarning) as caught:
        run(sf.Experiment(Spoilt, code="conv:7,5 k=94", max_frames=4, turbo_iterations=2))
    assert any(message in str(one.message) for one in caught)
