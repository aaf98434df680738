import numpy as np
import pytest

from sapit_fec.base.errors import SapitError
from sapit_fec.base.ranges import parse_duration, parse_range
from sapit_fec.experiments.describe.experiment import Experiment
from sapit_fec.experiments.describe.experiment_file import load_experiment
from sapit_fec.experiments.describe.stopping import StopRule


def along(sweep):
    return [setup.settings()[sweep.axis] for setup in sweep.setups]


@pytest.mark.parametrize(
    ("text", "values"),
    [
        ("5:1:8", [5, 6, 7, 8]),
        ("-20:50:80", [-20, 30, 80]),
        ("0:0.1:0.3", [0, 0.1, 0.2, 0.3]),
        ("3:-1:1", [3, 2, 1]),
        ("0:2:5", [0, 2, 4]),
        ("1, 2:1:3,3,1e2", [1, 2, 3, 100]),
    ],
)
def test_ranges_are_inclusive_and_exact(text, values):
    assert parse_range("x", text) == values


@pytest.mark.parametrize("text", ["", "a", "1:2", "1:0:2", "8:1:5", "5:8:1", "nan", "0:1e-9:1"])
def test_bad_ranges_are_refused(text):
    with pytest.raises(SapitError, match="--x"):
        parse_range("--x", text)


def test_durations():
    assert [parse_duration("t", t) for t in ("90", "1.5s", "2m", "1h")] == [90, 1.5, 120, 3600]


def test_sweeps_combine_and_the_power_is_the_axis():
    experiment = Experiment("sapit", slots=[1, 2], power_dbm=np.arange(3), tx_position=(1, 2, 3))
    assert [along(sweep) for sweep in experiment.sweeps] == [[0, 1, 2]] * 2
    assert [sweep.setups[0].link.slots for sweep in experiment.sweeps] == [1, 2]
    assert experiment.sweeps[0].setups[0].link.tx_position == (1, 2, 3)


def test_any_number_can_be_the_axis():
    (sweep,) = Experiment("sapit", ris_elements="100:100:300").sweeps
    assert (sweep.axis, along(sweep)) == ("ris_elements", [100, 200, 300])


def test_variants_change_settings_sweeps_and_stop_rules():
    variants = {"a": {}, "b": {"channel": "rayleigh", "ebn0": "5:5:10", "max_frames": 1e3}}
    first, second = Experiment("awgn", ebn0=1, max_frames=7, variants=variants).sweeps
    assert (first.label, along(first), first.stop.max_frames) == ("a", [1], 7)
    assert (second.setups[0].channel, along(second)) == ("rayleigh", [5, 10])
    assert second.stop == StopRule(max_frames=1000)


@pytest.mark.parametrize("channel", ["sapit", "awgn"])
@pytest.mark.parametrize("rule", [{}, {"min_errors": 5}, {"target_ber": 1e-3}])
def test_every_point_is_finite(channel, rule):
    assert Experiment(channel, **rule).sweeps[0].stop.block_limit(1)[0] < 1e9


@pytest.mark.parametrize(
    ("channel", "settings", "message"),
    [
        ("sapit", {"power_dmb": 5}, "Did you mean 'power_dbm'"),
        ("sapit", {"ebn0": 5}, "another channel"),
        ("awgn", {"max_blocks": 5}, "use max_frames"),
        ("awgn", {"max_frames": 0}, "max_frames must be"),
        ("awgn", {"ebn0": []}, "ebn0 must have"),
        ("awgn", {"seed": -1}, "seed"),
        ("agwn", {}, "Did you mean 'awgn'"),
        ("sapit", {"pilots": "0:256:512"}, "pilots"),
    ],
)
def test_mistakes_are_named(channel, settings, message):
    with pytest.raises(SapitError, match=message):
        Experiment(channel, **settings)


TOML = """channel = "sapit"
power-dbm = "5:1:6"
max_blocks = 4

[[variant]]
label = "séparé"
decoding = "separate"
max_blocks = 9
"""


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_a_file_says_what_python_says(tmp_path, encoding):
    path = tmp_path / "a.toml"
    path.write_text(TOML, encoding, newline="\r\n")
    variants = {"séparé": {"decoding": "separate"}}
    same = Experiment("sapit", power_dbm=[5, 6], max_blocks=2, seed=3, variants=variants)
    assert load_experiment(path, max_blocks=2, seed=3) == same


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (TOML + "decodng = 1", "Did you mean 'decoding'"),
        ("version = 2\n" + TOML, "Upgrade"),
        ('chanel = "awgn"', "'channel' for 'chanel'"),
        ('channel = "awgn"\nebn0 = 1:1:3', "line 2"),
        ('channel = "awgn"\n[stop]\nmax_frames = 1', r"no table \[stop\]"),
        ('channel = "awgn"\nworkers = 2', "--workers"),
    ],
)
def test_mistakes_in_a_file_are_named(tmp_path, text, message):
    (tmp_path / "a.toml").write_text(text, "utf-8")
    with pytest.raises(SapitError, match=rf"a\.toml.*{message}"):
        load_experiment(tmp_path / "a.toml")
