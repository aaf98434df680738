"""Experiments with a turbo loop, around built-in detectors and those of users."""

from pathlib import Path

import numpy as np
import pytest
from support import user_detectors
from support.runs import Twice, counts, run
from support.user_detectors import Canceller, Superposed

import sapit_fec as sf

FILE = user_detectors.__file__
SMALL = {"code": "conv:7,5", "k": 100, "max_frames": 50}
USERS = {
    "channel": (f"{FILE}:Superposed", {"sigma": [0.6, 0.5]}),
    "detector": ("mimo", {"receiver": f"{FILE}:Canceller", "mod": "bpsk", "snr_db": [-2, 0]}),
}


def simulate(channel, out=None, workers=1, **settings):
    return run(sf.Experiment(channel, **SMALL | settings), out=out, workers=workers)


def errors(results):
    return [(result.bit_errors, result.frame_errors) for result in results]


def test_proakis_b_matches_the_values_of_a_numpy_loop():
    settings = {"k": 2048, "ebn0": 4, "turbo_iterations": 6, "max_frames": 200}
    results = simulate("isi", taps="proakis-b", each_iteration=True, **settings)
    for iteration, reference in {1: 4.8e-2, 2: 4.4e-3, 3: 1.1e-3, 6: 8.4e-4}.items():
        result = results[iteration - 1]
        stderr = np.sqrt(result.bit_errors_sq - result.bit_errors**2 / result.frames) / result.bits
        # The reference is a simulation too, and has two digits.
        assert result.ber == pytest.approx(reference, abs=4 * stderr + 0.05 * reference)


@pytest.mark.parametrize("name", USERS)
def test_a_users_detector_gains_from_iterations_in_a_sweep(name):
    channel, settings = USERS[name]
    results = simulate(channel, turbo_iterations=[1, 5], max_frames=200, **settings)
    by_limit = [[r for r in results if r.settings["turbo_iterations"] == n] for n in (1, 5)]
    assert len({result.hash for result in results}) == 4
    for once, often in zip(*by_limit, strict=True):
        assert once.mean_iterations == 1 < often.mean_iterations < 5
        assert often.bit_errors < once.bit_errors - 4 * np.sqrt(once.bit_errors)


def test_two_workers_resume_users_detectors_exactly(tmp_path):
    variants = {name: {"channel": channel} | given for name, (channel, given) in USERS.items()}
    settings, out = {"variants": variants, "k": 14, "turbo_iterations": 3}, tmp_path / "r.csv"
    simulate("mimo", out, **settings)
    resumed = simulate("mimo", out, workers=2, max_frames=1100, **settings)  # Two batches.
    assert counts(resumed) == counts(simulate("mimo", max_frames=1100, **settings))
    assert sorted(counts(resumed)) == sorted(counts(sf.read_results(out)))


@pytest.mark.parametrize("name", USERS)
def test_a_users_detector_first_gets_zeros_and_may_keep_a_state(name):
    def with_state(detect):
        shapes = []

        def checked(prior):
            assert prior.any() == bool(shapes)
            shapes.append(prior.shape)
            assert len(set(shapes)) == 1
            return detect(prior) * (1 if len(shapes) < 3 else -1)

        return checked

    class Stateful(Superposed):
        def send(self, codewords, rng):
            return with_state(super().send(codewords, rng))

    channel, settings = Stateful, {"sigma": 0.6}
    if name == "detector":
        channel, settings = "mimo", {"mod": "bpsk", "snr_db": -2}
        settings["receiver"] = lambda problem: with_state(Canceller(problem))
    first, second, third = simulate(channel, turbo_iterations=3, each_iteration=True, **settings)
    assert second.ber < first.ber < third.ber / 2


def test_a_wrong_shape_is_reported_with_the_right_one():
    class Unflattened(Canceller):
        def __call__(self, prior):
            return super().__call__(prior).reshape(len(prior), -1, 2)

    with pytest.raises(sf.SapitError, match=r"Unflattened(?=.*\(\d+, 102, 2\))(?=.*\(\d+, 204\))"):
        simulate("mimo", receiver=Unflattened, mod="bpsk", snr_db=0)


def test_the_options_and_the_source_of_a_receiver_are_in_the_hash(project):
    def result(receiver, **options):
        link = {"mod": "bpsk", "snr_db": -2, "k": 30, "turbo_iterations": 2}
        return simulate("mimo", receiver=receiver, options=options, **link)[0]

    source, mine = Path(FILE).read_text(), "mine.py:Canceller"
    project.write(mine=source)
    plain, scaled = result(mine), result(mine, gain=9.0)
    assert result(mine, gain=1.0).hash == plain.hash != scaled.hash
    assert errors([plain]) != errors([scaled]) == errors([result(f"{mine} gain=9")])
    project.write(mine=source.replace("2 * self.gain", "3 * self.gain"))
    assert result(mine).hash != plain.hash
    ep = [result("ep"), result("ep", inner_iterations=4), result("ep", inner_iterations=1)]
    assert ep[0].hash == ep[1].hash != ep[2].hash


@pytest.mark.parametrize(
    ("channel", "settings"),
    [
        ("isi", {"ebn0": 4}),
        ("isi", {"ebn0": 15}),  # All frames stop before the limit.
        ("mimo", {"snr_db": 4, "code": "wifi-648-r12", "k": None, "iterations": 3}),
        ("awgn", {"ebn0": 5, "mod": "16qam-sp"}),
        (Superposed, {"sigma": 0.7}),
    ],
)
def test_each_iteration_equals_separate_runs(channel, settings):
    streams = simulate(channel, turbo_iterations=4, each_iteration=True, **settings)
    separate = simulate(channel, turbo_iterations=[1, 2, 3, 4], **settings)
    assert [result.stream for result in streams] == [f"iteration {n}" for n in (1, 2, 3, 4)]
    assert errors(streams) == errors(separate)
    assert [r.mean_iterations for r in streams] == [r.mean_iterations for r in separate]


def test_each_iteration_is_read_back_and_plotted_in_order(tmp_path):
    settings = {"ebn0": [0, 1], "turbo_iterations": 11, "each_iteration": True}
    results = simulate("isi", tmp_path / "r.csv", **settings)
    stored = sf.read_results(tmp_path / "r.csv")
    assert sorted(counts(stored)) == sorted(counts(results))
    labels = sf.plot_results(stored).axes[0].get_legend_handles_labels()[1]
    assert [label.split("iteration ")[-1] for label in labels] == [str(n) for n in range(1, 12)]


def test_the_target_ber_is_judged_on_the_last_iteration():
    settings = {"k": 1000, "turbo_iterations": 4, "each_iteration": True, "target_ber": 0.01}
    results = simulate("isi", ebn0=[0, 4, 8], **settings)
    first, *_, last = (result for result in results if result.point == 4)
    assert last.ber < 0.01 < first.ber
    assert {result.point for result in results} == {0, 4}


def test_on_awgn_turbo_iterations_are_demap_iterations():
    names = "turbo_iterations", "demap_iterations"
    new, old = (simulate("awgn", ebn0=3, mod="8psk-sp", **{name: 3}) for name in names)
    assert (new[0].hash, counts(new)) == (old[0].hash, counts(old))


@pytest.mark.parametrize(
    ("code", "limit"), [("none k=8", 1), ("rs:15,11", 1), ("conv:7,5 k=8", 20)]
)
@pytest.mark.parametrize(("channel", "level"), [("isi", {"ebn0": 3}), (Superposed, {"sigma": 1})])
def test_only_a_soft_decoder_iterates_by_default(channel, level, code, limit):
    settings = level | {"code": code, "k": None}
    (default,), (given,) = (
        simulate(channel, turbo_iterations=n, **settings) for n in (None, limit)
    )
    assert default.settings["turbo_iterations"] == limit
    assert (default.hash, errors([default])) == (given.hash, errors([given]))


@pytest.mark.parametrize("channel", ["awgn", "rayleigh"])
def test_a_plug_in_decoder_may_have_its_own_turbo_iterations(channel):
    class Iterating(Twice):
        def decoder(self, turbo_iterations=1):
            return Twice(trust=1 / turbo_iterations).decode

    settings = {"k": None, "ebn0": 0, "max_frames": 200}
    plain, weighted = (simulate(channel, code=Twice(trust), **settings) for trust in (1, 1 / 8))
    given = simulate(channel, code=Iterating, options={"turbo_iterations": 8}, **settings)
    assert errors(given) == errors(weighted) != errors(plain)
    assert given[0].mean_iterations == weighted[0].mean_iterations


class WithoutDetector(Superposed):
    def send(self, codewords, rng):
        return super().send(codewords, rng)(np.zeros(codewords.shape))


@pytest.mark.parametrize(
    ("channel", "level", "unused", "remedy"),
    [
        ("awgn", {"ebn0": 0}, {"each_iteration": True}, "Give turbo_iterations"),
        (WithoutDetector, {"sigma": 1}, {"turbo_iterations": 3}, "send must return a function"),
        (WithoutDetector, {"sigma": 1}, {"each_iteration": True}, "send must return a function"),
    ],
)
def test_a_loop_setting_without_a_loop_warns_and_changes_nothing(channel, level, unused, remedy):
    with pytest.warns(sf.SapitWarning, match=f"{next(iter(unused))} has no effect.*{remedy}"):
        warned = simulate(channel, **level, **unused)
    plain = simulate(channel, **level)
    assert (warned[0].hash, counts(warned)) == (plain[0].hash, counts(plain))
