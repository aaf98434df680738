"""A channel that is one new file and one line of the registry appears in every command."""

import json
import subprocess
import sys

import numpy as np
import pytest

NEW_CHANNELS = '''
from dataclasses import dataclass

from sapit_fec.base.settings import setting
from sapit_fec.link.channels.gaussian import Awgn


@dataclass(frozen=True, kw_only=True)
class SentTwice:
    """BER of one code whose bits each cross an erasure channel twice."""

    loss: float = setting(0.5, "The probability that a copy is lost.", low=0, high=0.9)

    @staticmethod
    def capacity(loss):
        return 1 - loss**2

    def send(self, codewords, rng, rate):
        arrives = (rng.random((2, *codewords.shape)) >= self.loss).any(axis=0)
        return (30.0 - 60.0 * codewords) * arrives


class Doubled(Awgn):
    """BER of one code over AWGN with half the noise power."""

    def _esn0(self, *arguments):
        return 2 * super()._esn0(*arguments)
'''

# The commands read the registry when they are imported, so this needs a fresh process.
SCRIPT = """
import contextlib, io, json, sys
from sapit_fec.link import channels
from sapit_fec.link.channels.registry import CHANNELS

channels.__path__.append(".")
CHANNELS["twice"] = "channels.new:SentTwice"
CHANNELS["doubled"] = "channels.new:Doubled"

from sapit_fec.cli.app import main

outcomes = {}
for name, command in json.loads(sys.argv[1]).items():
    out, err = io.StringIO(), io.StringIO()
    with contextlib.redirect_stdout(out), contextlib.redirect_stderr(err):
        status = main(command.split())
    outcomes[name] = status, out.getvalue(), err.getvalue(), "numpy" in sys.modules
print(json.dumps(outcomes))
"""

BER = "ber twice --code repetition:2 --k 1000 --loss 0.6,0.8 --max-frames 50 --workers 1"
DEMAPPER = "exit demapper --mod 16qam --i-a 0.5 --bits 2000 --json"
COMMANDS = {
    **{f"{name} help": f"{name} --help" for name in ("ber", "bound", "exit", "exit demapper")},
    "ber": f"{BER} --json --bound capacity --plot ber.svg",
    "uncoded": f"{BER} --bound uncoded --plot uncoded.svg",
    "capacity": "bound --channel twice --loss 0.2,0.5 --json --plot capacity.svg",
    "limit": "bound --channel twice --n 100 --k 75 --json --plot limit.svg",
    "low rate": "bound --channel twice --rate 1/10",
    "no capacity": "bound --channel doubled --rate 1/2",
    "exit": "exit --code repetition:2 --channel twice --i-a 0,0.4,1 --bits 40000 --json",
    "doubled": f"{DEMAPPER} --channel doubled --esn0 3",
    "awgn": f"{DEMAPPER} --esn0 6.0103",
}


@pytest.fixture(scope="module")
def outcomes(tmp_path_factory):
    folder = tmp_path_factory.mktemp("registry")
    (folder / "new.py").write_text(NEW_CHANNELS)
    arguments = [sys.executable, "-c", SCRIPT, json.dumps(COMMANDS)]
    done = subprocess.run(arguments, cwd=folder, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return json.loads(done.stdout)


def column(outcomes, name, key):
    status, out, err, _ = outcomes[name]
    assert status == 0, err
    return [row[key] for row in json.loads(out)]


@pytest.mark.parametrize(
    ("command", "names"),
    [
        ("ber", "twice doubled"),
        ("bound", "twice"),
        ("exit", "twice doubled"),
        ("exit demapper", "doubled"),
    ],
)
def test_help_lists_the_channels_that_a_command_can_use(command, names, outcomes):
    _, text, _, has_loaded_numpy = outcomes[f"{command} help"]
    assert [name for name in ("twice", "doubled") if name in text] == names.split()
    assert not has_loaded_numpy


def test_ber_simulates_it(outcomes):
    # A bit is a guess if all four copies are lost.
    assert column(outcomes, "ber", "ber") == pytest.approx([0.6**4 / 2, 0.8**4 / 2], abs=0.007)


def test_bound_gives_its_capacity_and_the_limit_for_a_rate(outcomes):
    assert column(outcomes, "capacity", "bits") == pytest.approx([0.96, 0.75])
    assert column(outcomes, "limit", "loss") == pytest.approx([0.5])


def test_exit_measures_a_decoder_on_it(outcomes):
    # The capacity is at least 1 - 0.9^2, and a repetition code passes its input information on.
    i_a = column(outcomes, "exit", "i_a")
    assert i_a == pytest.approx([0.19, 0.4, 1])
    assert column(outcomes, "exit", "i_e") == pytest.approx(i_a, abs=0.01)
    assert column(outcomes, "exit", "uncoded_mmse") == pytest.approx(1 - np.array(i_a), abs=0.01)


def test_exit_measures_its_demapper(outcomes):
    doubled, awgn = (column(outcomes, name, "i_e") for name in ("doubled", "awgn"))
    assert doubled == pytest.approx(awgn, abs=1e-4)


@pytest.mark.parametrize(
    ("name", "message"),
    [
        ("uncoded", "uncoded curve must be one of awgn, rayleigh, bsc, bec;"),
        ("low rate", "capacity of twice must be from 0.19 to 1"),
        ("no capacity", "must be one of awgn, rayleigh, bsc, bec, twice;"),
    ],
)
def test_what_a_channel_lacks_is_refused(name, message, outcomes):
    status, _, err, _ = outcomes[name]
    assert status == 2 and message in err
