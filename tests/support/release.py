"""What a release promises, in a form that can be stored and compared.

Run this file with a release on the path to record that release in a new folder:

    python tests/support/release.py tests/release/data/0.1.0
"""

import contextlib
import dataclasses
import inspect
import io
import json
import shlex
import shutil
import sys
import tempfile
from pathlib import Path

import numpy as np
import typer

import sapit_fec as sf
from sapit_fec.cli.app import build_app, main
from sapit_fec.paper.checkpoint import Checkpoint
from sapit_fec.paper.mse import mse_rows
from sapit_fec.paper.rates import rate_rows
from sapit_fec.paper.scale import QUICK

INPUTS = Path(__file__).resolve().parents[1] / "release" / "inputs"

_SIZES = "--tx-antennas 4 --rx-antennas 32 --ris-elements 16 --pilots 4 --subblocks 20"
_SMALL = f"ber sapit {_SIZES} --max-blocks 2"
_MEDIUM = "--tx-antennas 16 --rx-antennas 128 --ris-elements 128 --pilots 16 --subblocks 10"

# Iterations are few, so that frames which fail do not amplify a processor's rounding.
RUNS = {
    "conv": "ber awgn --code conv:7,5 --k 100 --ebn0 1,3 --max-frames 200",
    "viterbi": "ber awgn --code lte-tbcc --k 40 --rule viterbi --ebn0 1 --max-frames 200 --seed 7",
    "ldpc": "ber awgn --code wifi-648-r12 --rule nms --scale 0.75 --iterations 3 --ebn0 3 "
    "--max-frames 100",
    "int8": "ber awgn --code wifi-648-r12 --rule nms --precision int8 --iterations 3 --ebn0 3 "
    "--max-frames 100",
    "nr": "ber awgn --code 'nr-ldpc k=500 n=1000' --mod 64qam --iterations 3 --ebn0 9 "
    "--max-frames 50",
    "turbo": "ber awgn --code lte-turbo --k 104 --iterations 2 --ebn0 1 --max-frames 100",
    "random": "ber awgn --code 'ldpc:3,6 n=96' --code 'turbo:7,5 k=50' --code 'ira:1/2 k=60' "
    "--iterations 2 --ebn0 2 --max-frames 100",
    "fading": "ber rayleigh --code repetition:3 --k 50 --mod 16qam --ebn0 4 --max-frames 100",
    "uncoded": "ber rayleigh --code none --mod 8psk --k 100 --ebn0 8 --min-errors 30",
    "matrix": "ber awgn --code hamming.txt --iterations 2 --ebn0 2 --max-frames 500",
    "plugin": "ber awgn --code 'twice.py:Twice trust=0.5' --ebn0 2 --max-frames 500",
    "amp": f"ber sapit {_MEDIUM} --power-dbm 16 --max-blocks 2 --turbo-iterations 3",
    "tmp": f"ber sapit {_MEDIUM} --power-dbm 16 --max-blocks 2 --turbo-iterations 3 "
    "--receiver tmp --decoding separate",
    "ep": f"{_SMALL} --power-dbm 27 --receiver ep --correlation 0.3 --csi-nmse-db -30 "
    "--turbo-iterations 3 --tx-code twice.py:Twice --interleaver-seed 3",
    "oracle": f"{_SMALL} --power-dbm 30 --receiver oracle --turbo-iterations 2",
    "stored": f"{_SMALL} --power-dbm -12 --receiver ep --channel-file channel.npz "
    "--turbo-iterations 3 --ris-code none",
    "schemes": f"{_SMALL} --power-dbm 20 --scheme no-ris,random-phase --tx-code none",
}

_FAST = "--tx-code none --ris-code none --power-dbm 12"
JSON_COMMANDS = {
    "ber": "ber awgn --code none --ebn0 1 --max-frames 1 --workers 1",
    "codes list": "codes list",
    "codes info conv": "codes info conv:7,5",
    "codes info ldpc": "codes info wifi-648-r12",
    "codes info turbo": "codes info lte-turbo k=40",
    "codes check": "codes check twice.py:Twice",
    "codes convert": "codes convert hamming.txt hamming.alist",
    "exit": "exit --code repetition:2 --i-a 0.5 --bits 2000",
    "exit ldpc": "exit ldpc",
    "exit link": f"exit link {_FAST} --simulate 0",
    "se": f"se {_FAST}",
    "rate": "rate",
    "rate region": "rate --region --paths 2",
    "rate power": "rate --target-rates 64,118",
}


class Scaled:
    """A plug-in object whose decoder has a setting."""

    k, n = 4, 8

    def __init__(self, trust):
        self.trust = trust

    def encode(self, bits):
        return np.concatenate([bits, bits], axis=-1)

    def decode(self, llr):
        first, second = llr[:, :4], self.trust * llr[:, 4:]
        return first + second, np.concatenate([second, first], axis=-1)


def object_experiment():
    codes = [Scaled(0.5), sf.load_code("conv:7,5", k=20)]
    return sf.Experiment("awgn", code=codes, ebn0=2, max_frames=300)


def fill_checkpoint(path):
    """Make a small reproduction's stored parts. Returns the names of those that were missing."""
    missing = []
    checkpoint = Checkpoint(path, missing.append)
    sizes = {"tx_antennas": 8, "rx_antennas": 64, "ris_elements": 64, "pilots": 8}
    scale = dataclasses.replace(QUICK, subblocks=10, blocks=1, elements=(64,), link=sizes)
    mse_rows(scale, 0, checkpoint)
    rate_rows(scale, checkpoint)
    return missing


def copy_inputs(folder):
    """Put the files that the commands name into `folder`."""
    shutil.copytree(INPUTS, folder, dirs_exist_ok=True)


def json_rows(command):
    printed = io.StringIO()
    with contextlib.redirect_stdout(printed):
        status = main([*shlex.split(command), "--json"])
    assert status == 0, command
    return json.loads(printed.getvalue())


def parameters(function):
    """The name, kind and default of each parameter."""
    try:
        listed = inspect.signature(function).parameters.values()
    except ValueError:
        return []
    return [[p.name, p.kind.name, _default(p)] for p in listed]


def _default(parameter):
    if parameter.default is parameter.empty:
        return None
    return "a function" if inspect.isfunction(parameter.default) else repr(parameter.default)


def members(cls):
    """The public members of a class, each with its parameters if it is a method."""
    names = {name for name in dir(cls) if not name.startswith("_")}
    names |= {name for base in cls.__mro__ for name in getattr(base, "__annotations__", {})}
    if dataclasses.is_dataclass(cls):
        names |= {field.name for field in dataclasses.fields(cls)}
    found = {name: getattr(cls, name, None) for name in sorted(names) if name[0] != "_"}
    return {name: parameters(m) if callable(m) else None for name, m in found.items()}


def command_flags(command=None, path=""):
    """Every spelling of every flag, by command, with whether it is a switch."""
    command = command or typer.main.get_command(build_app())
    flags = {
        spelling: bool(getattr(parameter, "is_flag", False))
        for parameter in command.params
        for spelling in (*parameter.opts, *parameter.secondary_opts)
        if spelling.startswith("-")
    }
    found = {path.strip(): flags}
    for name in command.list_commands(None) if hasattr(command, "commands") else ():
        found |= command_flags(command.get_command(None, name), f"{path} {name}")
    return found


def record(folder):
    folder.mkdir(parents=True)
    public = {name: getattr(sf, name) for name in sf.__all__}
    classes = {n: v for n, v in public.items() if isinstance(v, type) and not n.startswith("Sapit")}
    with tempfile.TemporaryDirectory() as scratch, contextlib.chdir(scratch):
        copy_inputs(scratch)
        keys = {name: list(json_rows(command)[0]) for name, command in JSON_COMMANDS.items()}
        for name, command in RUNS.items():
            json_rows(f"{command} --workers 1 --out {shlex.quote(str(folder / name))}.csv")
    sf.run_experiment(object_experiment(), out=folder / "objects.csv", workers=1)
    fill_checkpoint(folder / "checkpoint.json")
    interface = {
        "parameters": {name: parameters(value) for name, value in public.items()},
        "members": {name: members(value) for name, value in classes.items()},
        "flags": command_flags(),
        "json": keys,
    }
    sections = (
        f' "{title}": {{\n'
        + ",\n".join(f"  {json.dumps(key)}: {json.dumps(value)}" for key, value in table.items())
        + "\n }"
        for title, table in interface.items()
    )
    (folder / "interface.json").write_text("{\n" + ",\n".join(sections) + "\n}\n")


if __name__ == "__main__":
    record(Path(sys.argv[1]).resolve())
