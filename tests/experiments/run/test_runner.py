import threading

import numpy as np
import pytest
from scipy.special import erfc
from support.runs import PLUGIN_SOURCE, SMALL_LINK, Twice, counts, run, uncoded

from sapit_fec.base.errors import SapitError, SapitWarning
from sapit_fec.experiments.describe.experiment import Experiment
from sapit_fec.experiments.run import resources
from sapit_fec.experiments.simulate import sapit
from sapit_fec.experiments.simulate.block import BlockOutcome, count_differences
from sapit_fec.experiments.store.reading import read_results
from sapit_fec.fec.loading.specs import load_code


def bpsk_ber(channel, ebn0_db):
    snr = 10 ** (ebn0_db / 10)
    return erfc(snr**0.5) / 2 if channel == "awgn" else (1 - (snr / (1 + snr)) ** 0.5) / 2


@pytest.mark.parametrize("channel", ["awgn", "rayleigh"])
@pytest.mark.parametrize("mod", ["bpsk", "qpsk"])
def test_uncoded_ber_is_the_closed_form(channel, mod):
    for result in run(Experiment(channel, code="none", mod=mod, ebn0=[0, 6], max_frames=777)):
        assert (result.frames, result.bits, result.ended_by) == (777, 777 * 1024, "max_frames")
        expected = bpsk_ber(channel, result.point) * result.bits
        assert abs(result.bit_errors - expected) < 5 * expected**0.5


def test_intervals_of_whole_runs_cover_uncoded_bpsk():
    runs = [run(uncoded(ebn0=4, min_errors=20, seed=seed))[0] for seed in range(100)]
    assert len({result.bit_errors for result in runs}) > 5
    assert sum(r.ber_interval[0] <= bpsk_ber("awgn", 4) <= r.ber_interval[1] for r in runs) >= 93


def test_counting_differences():
    sent, decided = np.random.default_rng(0).integers(0, 2, (2, 9, 301), np.uint8)
    decided[::2] = sent[::2]
    assert (count_differences(sent, decided) == (sent != decided).sum(axis=1)).all()


def test_the_error_rule_ends_on_the_frame_that_meets_it():
    (result,) = run(uncoded(ebn0=8, min_errors=50))
    (shorter,) = run(uncoded(ebn0=8, max_frames=result.frames - 1))
    assert (result.frame_errors, result.ended_by, shorter.frame_errors) == (50, "min_errors", 49)


def test_a_target_ends_each_sweep_on_its_own():
    results = run(uncoded(ebn0="0:2:12", mod=["bpsk", "16qam"], max_frames=2000, target_ber=4e-3))
    assert [result.point for result in results] == [0, 2, 4, 6, 0, 2, 4, 6, 8, 10]


def test_the_time_rule_counts_earlier_runs(tmp_path):
    experiment = uncoded(ebn0=5, max_time="0.1s")
    (first,) = run(experiment, out=tmp_path / "r.csv")
    assert first.ended_by == "max_time"
    assert counts([first]) == counts(run(uncoded(ebn0=5, max_frames=first.frames)))
    (again,) = run(uncoded(ebn0=5, max_time=0.09), out=tmp_path / "r.csv")
    assert again.frames == first.frames


def test_a_sapit_point_ends_when_both_streams_have_their_errors():
    link = SMALL_LINK | {"power_dbm": 30}
    tx, ris = run(Experiment("sapit", **link, min_errors=3, max_blocks=500))
    assert (tx.stream, ris.stream, tx.ended_by) == ("tx", "ris", "min_errors")
    assert min(tx.frame_errors, ris.frame_errors) == 3 < max(tx.frame_errors, ris.frame_errors)
    assert (tx.bits, ris.bits) == (tx.blocks * 16 * 2 * 4 * 2, tx.blocks * 16 * 24)


def test_diverged_blocks_are_counted_stored_and_reported(tmp_path, monkeypatch):
    fates = iter([False, True, True])

    def block(*_):
        errors = {"tx": np.array([5]), "ris": np.array([0])}
        return BlockOutcome(errors=errors, iterations=2, message="Try ep." * next(fates))

    monkeypatch.setattr(sapit, "simulate_block", block)
    with pytest.warns(SapitWarning, match=r"diverged in 2 of the 3 blocks.*Try ep\."):
        run(Experiment("sapit", **SMALL_LINK, max_blocks=3), out=tmp_path / "r.csv")
    tx, _ = read_results(tmp_path / "r.csv")
    assert (tx.diverged, tx.bit_errors, tx.turbo_iterations, tx.message) == (2, 15, 6, "Try ep.")


def test_the_time_left_is_not_guessed_for_other_curves():
    reports = []
    run(uncoded(mod=["bpsk", "8psk"], max_frames=3000), progress=reports.append)
    midway = [report for report in reports if 0 < report.fraction < 1]
    assert all(report.point_seconds_left > 0 for report in midway)
    known = {report.points_done: report.run_seconds_left is not None for report in midway}
    assert known == {0: False, 1: False, 2: True, 3: True}


def test_equal_variants_are_simulated_once(tmp_path):
    variants = {"short": {"max_frames": 10}, "long": {"max_frames": 30}}
    short, long = run(uncoded(ebn0=4, variants=variants), out=tmp_path / "r.csv")
    assert (short.frames, long.frames, read_results(tmp_path / "r.csv")[0].frames) == (10, 30, 30)


def test_two_workers_count_what_one_does(tmp_path):
    (tmp_path / "mine.py").write_text(PLUGIN_SOURCE)
    codes = [f"{tmp_path}/mine.py:Twice", Twice(0.5), load_code("none", k=8)]
    variants = {
        "frames": {"channel": "awgn", "code": codes, "ebn0": [2, 8], "min_errors": 60},
        "blocks": {**SMALL_LINK, "power_dbm": [25, 30], "min_errors": 3, "max_blocks": 40},
    }
    experiment = Experiment("sapit", variants=variants, seed=5)
    assert counts(run(experiment, workers=2)) == counts(run(experiment, workers=1))


def test_an_object_that_cannot_travel_runs_on_one_core(monkeypatch):
    monkeypatch.setattr(resources, "available_cores", lambda: 2)
    code = Twice()
    code.lock = threading.Lock()
    experiment = Experiment("awgn", code=code, ebn0=2, max_frames=10)
    with pytest.warns(SapitWarning, match="one core"):
        assert run(experiment, workers=None)[0].frames == 10
    with pytest.raises(SapitError, match="workers=1"):
        run(experiment, workers=2)


def test_a_worker_that_dies_is_replaced(tmp_path):
    crash = f"""
        import os, sys
        if "w.serve()" in str(sys.orig_argv) and not os.path.exists({str(tmp_path / "died")!r}):
            open({str(tmp_path / "died")!r}, "w").close()
            os._exit(9)"""
    source = PLUGIN_SOURCE.replace('\n        print("a plug-in may print")', crash)
    (tmp_path / "mine.py").write_text(source)
    experiment = Experiment("awgn", code=f"{tmp_path}/mine.py:Twice", ebn0=2, max_frames=100)
    results = run(experiment, workers=2)
    assert (tmp_path / "died").exists()
    assert counts(results) == counts(run(experiment))
