"""Time limits and Ctrl-C while a decoder is busy. The tests wait for events, not for a clock."""

import os
import signal
import subprocess
import sys
import threading

import pytest
from support.runs import Twice, run

from sapit_fec import Experiment, SapitError, SapitWarning, read_results
from sapit_fec.cli import watchdog
from sapit_fec.cli.app import main
from sapit_fec.experiments.simulate import deadline

needs_signals = pytest.mark.skipif(sys.platform != "linux", reason="sends Linux's signals")
ENDLESS = "ber awgn --code wifi-648-r12 --ebn0 -2 --iterations 1000000 --workers 1"


@pytest.fixture(autouse=True)
def _short_grace(monkeypatch):
    monkeypatch.setattr(deadline, "GRACE_SECONDS", 0.3)


class Stuck(Twice):
    """It never finishes a batch of weak LLRs."""

    def decode(self, llr):
        while abs(llr).mean() < 1:
            threading.Event().wait(0.01)
        return super().decode(llr)


def test_a_time_limit_ends_a_kernel_that_would_run_for_hours(capsys):
    assert main([*ENDLESS.split(), "--max-time", "0.1s"]) == 2
    assert "within max_time (0.1 s)" in capsys.readouterr().err


def test_later_points_run_after_one_that_was_given_up(monkeypatch):
    monkeypatch.setattr(deadline, "GRACE_SECONDS", 1.0)
    experiment = Experiment("awgn", code=Stuck(), ebn0=[-30, 5], max_time=0.01, max_frames=10)
    threads = threading.active_count()
    with pytest.warns(SapitWarning, match="At ebn0 -30, not even one frame"):
        assert [(result.point, result.frames > 0) for result in run(experiment)] == [(5, True)]
    assert threading.active_count() <= threads


def started(tmp_path, script, *arguments):
    """A command in a new process, once its decoder has printed that it is busy."""
    tail = "\nimport sys; from sapit_fec.cli.app import main; sys.exit(main())"
    process = subprocess.Popen(
        [sys.executable, "-c", script + tail, *arguments],
        cwd=tmp_path,
        env=os.environ | {"PYTHONPATH": os.pathsep.join(filter(None, sys.path))},
        stderr=subprocess.PIPE,
        text=True,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    )
    assert any("busy" in line for line in process.stderr)
    return process


def interrupt(process, presses):
    with process:
        try:
            for _ in range(presses):
                with pytest.raises(subprocess.TimeoutExpired):
                    process.wait(0.3)
                process.send_signal(signal.SIGINT)
            return process.wait(60), process.stderr.read()
        finally:
            process.kill()


ANNOUNCE = """
import sys, sapit_fec as sf
decoder = type(sf.load_code("wifi-648-r12").decoder())
sf.load_code("wifi-648-r12").decoder().decide([1.0] * 648)
def announced(self, llr, decide=decoder._decide):
    print("busy", file=sys.stderr, flush=True)
    return decide(self, llr)
decoder._decide = announced
"""


@needs_signals
def test_one_ctrl_c_ends_a_run_inside_a_kernel(tmp_path):
    status, said = interrupt(started(tmp_path, ANNOUNCE, *ENDLESS.split()), presses=1)
    assert (status, "Interrupted" in said) == (130, True)


HOG = """
import itertools, sys
from support.runs import Twice

class Hog(Twice):
    def decode(self, llr):
        if abs(llr).mean() < 1:
            print("busy", file=sys.stderr, flush=True)
            sum(itertools.repeat(0, 10**15))  # A loop in C, which holds the GIL.
        return super().decode(llr)
"""


@needs_signals
def test_a_second_ctrl_c_ends_even_a_plugin_in_c_and_the_file_is_whole(tmp_path):
    (tmp_path / "hog.py").write_text(HOG)
    command = "ber awgn --code hog.py:Hog --ebn0 5,-30 --max-frames 10 --workers 1 --out r.csv"
    status, _ = interrupt(started(tmp_path, "", *command.split()), presses=2)
    assert status == -signal.SIGINT
    assert [(result.point, result.frames) for result in read_results(tmp_path / "r.csv")] == [
        (5, 10)
    ]


DEAF = """
import sys, time
import sapit_fec.cli.app as app
def deaf():
    print("busy", file=sys.stderr, flush=True)
    while True:
        try:
            time.sleep(100)
        except KeyboardInterrupt:
            pass
app.build_app = deaf
"""


@needs_signals
def test_a_second_ctrl_c_ends_any_command(tmp_path):
    status, said = interrupt(started(tmp_path, DEAF, "se"), presses=2)
    assert (status, "Saved files are intact" in said) == (130, True)


def test_a_slow_command_says_what_it_is_doing(monkeypatch):
    notes = []
    monkeypatch.setattr(watchdog, "_pause", lambda elapsed: 0)
    monkeypatch.setattr(watchdog, "note", notes.append)

    class Slow(Twice):
        def __init__(self):
            while not any("Still building the code" in text for text in notes):
                threading.Event().wait(0.01)

    monkeypatch.setattr(sys.modules["support.runs"], "Slow", Slow, raising=False)
    assert main(["codes", "info", "support.runs:Slow"]) == 0


@pytest.mark.parametrize(
    "command",
    [
        "se --bits 100000000000",
        "se --simulate 100000000000",
        "exit --code none --bits 100000000000",
        "exit link --simulate 100000000000",
    ],
)
def test_absurd_sizes_are_refused_at_once(command, capsys):
    assert main(command.split()) == 2
    assert "got 100,000,000,000" in capsys.readouterr().err


@pytest.mark.parametrize(
    "command",
    [
        "ber awgn --code ldpc:3,6 --n 16000000 --out",
        "ber awgn --code ldpc:3,6 --n 16000000 --plot",
        "se --out",
    ],
)
def test_an_output_path_is_checked_before_any_work(command, tmp_path, monkeypatch, capsys):
    monkeypatch.setattr("sapit_fec.fec.loading.single_spec._load", None)
    suffix = "png" if "plot" in command else "csv"
    assert main([*command.split(), str(tmp_path / "absent" / f"a.{suffix}")]) == 2
    assert "create the folder" in capsys.readouterr().err


def test_convert_looks_at_its_target_before_it_builds_the_code(tmp_path, monkeypatch, capsys):
    monkeypatch.setattr("sapit_fec.fec.loading.single_spec._load", None)
    (tmp_path / "H.alist").touch()
    assert main(["codes", "convert", "ldpc:3,6 n=16000000", str(tmp_path / "H.alist")]) == 2
    assert "--force" in capsys.readouterr().err


def test_python_checks_its_result_file_first_too(tmp_path, monkeypatch):
    monkeypatch.setattr("sapit_fec.fec.loading.single_spec._load", None)
    with pytest.raises(SapitError, match="create the folder"):
        run(Experiment("awgn"), out=tmp_path / "absent" / "a.csv")
