"""Stop rules cut a batch short, and the counts stay those of whole batches. The clock is fake."""

from itertools import pairwise
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
from support.channels import send_frames
from support.runs import Twice, counts, run

import sapit_fec as sf
from sapit_fec.experiments.run import runner
from sapit_fec.experiments.run.points import plan_points
from sapit_fec.experiments.simulate import frames, single_code
from sapit_fec.experiments.simulate.jobs import Workbench
from sapit_fec.experiments.simulate.simulators import Task

BATCH = 1024
STEPS = {
    "encode": (sf.Code, "encode"),
    "send": (frames, "transmit"),
    "decode": (sf.Decoder, "decisions"),
}


@pytest.fixture
def clock(monkeypatch):
    """Time passes only in calls that were given a cost. It logs the run's calls, not the trials."""
    clock = SimpleNamespace(now=0.0, calls={})

    def charge(step, per_frame=0.0, per_call=0.0):
        original = getattr(*STEPS[step])

        def timed(*arguments, **keywords):
            count = next(len(a) for a in arguments if isinstance(a, np.ndarray))
            clock.calls.setdefault(step, []).append(count)
            clock.now += per_call + per_frame * count
            return original(*arguments, **keywords)

        monkeypatch.setattr(*STEPS[step], timed)

    def planned(*arguments):
        points = plan_points(*arguments)
        clock.calls.clear()
        return points

    clock.charge = charge
    fake = SimpleNamespace(perf_counter=lambda: clock.now, monotonic=lambda: clock.now)
    for module in (runner, single_code, frames):
        monkeypatch.setattr(module, "time", fake)
    monkeypatch.setattr(runner, "plan_points", planned)
    return clock


def twice(**settings):
    return sf.Experiment("awgn", **{"code": Twice(), "ebn0": 0} | settings)


@pytest.mark.parametrize(
    ("rule", "handed"),
    [({"max_frames": 3}, 3), ({"max_time": "2s"}, 2), ({"min_errors": 3, "ebn0": -20}, 5)],
)
def test_a_slow_plugin_gets_only_the_frames_that_the_rule_needs(rule, handed, clock):
    clock.charge("decode", per_frame=1)
    clock.charge("encode")
    (result,) = run(twice(**rule))
    assert sum(clock.calls["decode"]) == sum(clock.calls["encode"]) == handed
    assert result.ended_by in rule


def test_a_slow_built_in_rule_decodes_one_frame(clock):
    clock.charge("decode")
    run(sf.Experiment("awgn", code="bch:255,131", rule="osd", order=4, ebn0=4, max_frames=1))
    assert clock.calls["decode"] == [1]


def test_progress_and_an_interruption_act_between_slices(clock, tmp_path):
    clock.charge("decode", per_frame=1)
    seen = []

    def interrupt(progress):
        seen.append(progress.current[0].frames)
        if seen[-1] > 20:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        run(twice(max_frames=50), out=tmp_path / "r.csv", progress=interrupt)
    assert seen == [0, 1, 8, 16, 24]
    assert sf.read_results(tmp_path / "r.csv")[0].frames == 24
    resumed = run(twice(max_frames=50), out=tmp_path / "r.csv")
    assert sum(clock.calls["decode"]) == 50 - 24
    assert counts(resumed) == counts(run(twice(max_frames=50)))


@pytest.mark.parametrize("cost", [{"per_frame": 1e-6}, {"per_call": 5}])
def test_a_decoder_that_gains_from_whole_batches_gets_them(cost, clock):
    clock.charge("decode", **cost)
    run(twice(max_frames=4 * BATCH))
    assert clock.calls["decode"][-3:] == [BATCH] * 3
    assert len(clock.calls["decode"]) < 10


class Uneven:
    """A channel whose draws depend on the codewords, so that it must see all of them."""

    def __init__(self, p=0.2):
        self.p = p

    def send(self, codewords, rng):
        llr = 4 - 8.0 * codewords
        llr[codewords == 1] *= np.where(rng.random(codewords.sum()) < self.p, -1, 1)
        return llr


def test_a_slow_channel_sends_each_batch_once(clock):
    clock.charge("send", per_call=10)
    clock.charge("decode", per_frame=1e-3)
    run(sf.Experiment(Uneven, code=Twice(), max_frames=3 * BATCH))
    assert clock.calls["send"] == [BATCH] * 3
    assert clock.calls["decode"][-2:] == [BATCH] * 2


def planned(channel, **settings):
    bench = Workbench()
    (point,) = plan_points(sf.Experiment(channel, **settings), bench)

    def counted(cuts, is_sliced):
        tasks = (Task(3, *ends, is_sliced=is_sliced) for ends in pairwise(cuts))
        parts = [bench.run(point.job, task).counts["data"] for task in tasks]
        return {name: np.concatenate([p[name] for p in parts]).tolist() for name in parts[0]}

    return point, counted


@pytest.mark.parametrize(
    ("channel", "settings"),
    [
        ("awgn", {"ebn0": 0}),
        ("awgn", {"ebn0": 0, "hard": True}),
        ("rayleigh", {"ebn0": 3, "mod": "8psk"}),
        ("awgn", {"ebn0": 3, "mod": "16qam", "demap_iterations": 1}),
        ("bsc", {"p": 0.1}),
        ("bec", {"p": 0.4}),
        (Uneven, {}),
    ],
)
def test_slices_hold_the_frames_of_the_whole_batch(channel, settings):
    point, counted = planned(channel, code=Twice(0.5), **settings)
    code, expected = sf.load_code(Twice(0.5)), []
    for index in (0, 1):
        rng = np.random.default_rng(np.random.SeedSequence(3, spawn_key=(index,)))
        messages, llr = send_frames(code, point.job.setup.link, BATCH, rng)
        expected += (code.decode(llr).bits != messages).sum(axis=1).tolist()
    assert counted([0, 1, 16, 1000, 1030, 2 * BATCH], True)["bit_errors"] == expected


@pytest.mark.parametrize(
    "settings",
    [
        {"code": "wifi-648-r12"},
        {"code": "polar k=64 n=128 crc=6", "list_size": 16},
        {"code": "bch:63,36", "rule": "osd"},
        {"code": "product:ebch:16,11"},
        {"code": "conv:7,5 k=24 termination=tail-biting"},
    ],
)
def test_slices_change_no_count_of_a_built_in_decoder(settings):
    # On this channel many paths tie, so that even a change in rounding changes decisions.
    point, counted = planned("bsc", p=0.11, **settings)
    assert point.can_slice
    assert counted([*range(60), 63, 80, 200], True) == counted([0, 200], False)


@pytest.mark.parametrize("code", [Twice(), "wifi-648-r12"])
def test_slices_change_no_count_of_iterative_demapping(code):
    point, counted = planned("awgn", code=code, ebn0=3, mod="16qam", demap_iterations=4)
    assert point.can_slice
    assert counted([0, 1, 3, 8, 27, 70], True) == counted([0, 70], False)


@pytest.mark.parametrize(
    "settings",
    [
        {"code": "conv:7,5"},
        {"code": "lte-turbo k=40"},
        {"code": "polar k=64 n=128 crc=6"},
        {"code": "rs:15,9 + conv:7,5"},
        {"code": "crc:8 + wifi-648-r12", "mod": "16qam", "demap_iterations": 2},
    ],
)
def test_a_built_in_decoder_that_depends_on_its_batch_is_not_sliced(settings):
    assert not planned("awgn", ebn0=0, **settings)[0].can_slice


class Normalising(Twice):
    def decode(self, llr):
        return super().decode(np.rint(2 * llr / abs(llr).mean()))


def test_a_plugin_that_depends_on_its_batch_gets_whole_ones_and_a_warning(clock):
    clock.charge("decode", per_frame=1)
    with pytest.warns(sf.SapitWarning, match="depends on the other frames in its batch"):
        assert run(twice(code=Normalising(), max_frames=3))[0].frames == 3
    assert clock.calls["decode"] == [BATCH]


LOGGING = """
import os, sys
from support.runs import Twice

class Logging(Twice):
    def decode(self, llr):
        if "w.serve()" in str(sys.orig_argv):
            with open(f"calls-{os.getpid()}.log", "a") as log:
                print(len(llr), file=log)
        return super().decode(llr)
"""


def test_workers_decode_only_the_frames_that_are_counted(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("mine.py").write_text(LOGGING)
    assert counts(run(twice(code="mine.py:Logging", max_frames=5), workers=2)) == counts(
        run(twice(max_frames=5))
    )
    assert sum(int(n) for log in Path().glob("*.log") for n in log.read_text().split()) == 5
