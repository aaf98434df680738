import json
import shlex
import shutil

import pytest
from support import user_detectors
from support.runs import run

import sapit_fec as sf
from sapit_fec.cli.app import main

CHART = "--code 'conv:7,5 n=2000' --bits 4000 --target-ber 0.02 --simulate 1 --json"


@pytest.fixture
def printed(capsys, monkeypatch, tmp_path):
    monkeypatch.chdir(tmp_path)
    shutil.copy(user_detectors.__file__, "my_detectors.py")

    def call(command, status=0):
        assert main(shlex.split(command)) == status
        captured = capsys.readouterr()
        return " ".join(captured.err.split()) if status == 2 else json.loads(captured.out)

    return call


@pytest.mark.parametrize(
    ("command", "settings"),
    [
        ("isi --taps 1,0.5j --ebn0 1", {"taps": (1, 0.5j), "ebn0": 1}),
        ("ofdm --subcarriers 8 --snr-db 2", {"subcarriers": 8, "snr_db": 2}),
        (
            "mimo --coherence frame --pilots 2 --ebn0 1 --receiver ep --option inner_iterations=1",
            {"coherence": "frame", "pilots": 2, "ebn0": 1, "receiver": "ep inner_iterations=1"},
        ),
        ("awgn --mod 8psk-sp --ebn0 1", {"mod": "8psk-sp", "ebn0": 1}),
    ],
)
def test_ber_gives_what_python_does(command, settings, printed):
    loop = "--code conv:7,5 --k 50 --turbo-iterations 2 --each-iteration --max-frames 20"
    rows = printed(f"ber {command} {loop} --workers 1 --json")
    same = {"code": "conv:7,5", "k": 50, "turbo_iterations": 2, "each_iteration": True}
    results = run(sf.Experiment(command.split()[0], max_frames=20, **same, **settings))
    assert [(row["stream"], row["ber"]) for row in rows] == [(r.stream, r.ber) for r in results]


def test_exit_isi_has_the_keys_of_exit_bicm(printed):
    bicm, isi = printed(f"exit bicm {CHART}"), printed(f"exit isi {CHART} --out chart.csv")
    assert all(set(bicm[0]) | {"achievable_rate"} <= set(row) for row in isi)
    assert {(row["curve"], row["block"]) for row in isi} == {
        (curve, block) for curve in ("transfer", "trajectory") for block in ("detector", "decoder")
    }
    assert main(["plot", "chart.csv", "--out", "chart.svg"]) == 0


@pytest.mark.parametrize(
    ("command", "failed"),
    [
        ("isi --taps dicode --ebn0 2", []),
        ("my_detectors.py:Superposed --sigma 0.7", []),
        (
            "mimo --mod bpsk --snr-db 0 --receiver my_detectors.py:Canceller --option gain=3",
            ["calibration"],
        ),
    ],
)
def test_check_exits_with_1_if_a_check_fails(command, failed, printed):
    rows = printed(f"check {command} --n 192 --json", int(bool(failed)))
    assert [row["check"] for row in rows if row["status"] == "fail"] == failed


@pytest.mark.parametrize(
    ("command", "message"),
    [
        ("design", "--out"),
        ("design isi", "--out"),
        ("design --out x isi", "after 'design isi'"),
        ("design --out x --sum-rate 182 --tx-rate 1/2 --seed 1 --force", "not both"),
        ("check isi --option survivors=4", "survivors"),
        ("exit isi --code bch:15,7", "needs soft output"),
        ("ber isi --taps dicod", "dicode"),
        ("ber isi --receiver ml", "bcjr"),
        ("ber mimo --snr-db 1 --ebn0 1", "not both"),
    ],
)
def test_mistakes(command, message, printed):
    assert message in printed(command, 2)
