"""What a release promises, in a form that can be stored and compared.

Run this file to record a release in a new folder: its interface, and the runs that no earlier
folder has.

    python tests/support/release.py tests/release/data/VERSION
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
RECORDS = INPUTS.with_name("data")

_SIZES = "--tx-antennas 4 --rx-antennas 32 --ris-elements 16 --pilots 4 --subblocks 20"
_LOOP = "--code conv:7,5 --k 60 --turbo-iterations 2 --max-frames 50"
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
    "weighted": "ber awgn --code weighted.py:Weighted --ebn0 2 --max-frames 500",
    "amp": f"ber sapit {_MEDIUM} --power-dbm 16 --max-blocks 2 --turbo-iterations 3",
    "tmp": f"ber sapit {_MEDIUM} --power-dbm 16 --max-blocks 2 --turbo-iterations 3 "
    "--receiver tmp --decoding separate",
    "ep": f"{_SMALL} --power-dbm 27 --receiver ep --correlation 0.3 --csi-nmse-db -30 "
    "--turbo-iterations 3 --tx-code twice.py:Twice --interleaver-seed 3",
    "oracle": f"{_SMALL} --power-dbm 30 --receiver oracle --turbo-iterations 2",
    "stored": f"{_SMALL} --power-dbm -12 --receiver ep --channel-file channel.npz "
    "--turbo-iterations 3 --ris-code none",
    "schemes": f"{_SMALL} --power-dbm 20 --scheme no-ris,random-phase --tx-code none",
    "bsc": "ber bsc --code bch:31,16 --code rs:15,9 --code golay --p 0.06 --max-frames 200",
    "bec": "ber bec --code hamming:7,4 --p 0.3 --max-frames 200",
    "hard": "ber awgn --code repetition:3 --k 50 --hard --esn0 0 --max-frames 100",
    "polar": "ber awgn --code 'polar k=32 n=64 crc=6' --code 'nr-polar k=40 n=100' --code rm:2,5 "
    "--ebn0 1 --max-frames 200",
    "linear": "ber awgn --code linear:ebch:32,16 --code product:spc:8 --ebn0 2 --max-frames 100",
    "serial": "ber awgn --code 'rs:15,11 + conv:7,5' --ebn0 2 --max-frames 100",
    "chains": "ber awgn --code 'nr-tb k=504 n=1200' --code 'lte-tb k=504 n=1200' "
    "--code wimax-576-r12 --code dvbs2-16200-r12 --iterations 2 --ebn0 2 --max-frames 4",
    "bicm": "ber awgn --code conv:7,5 --k 200 --mod 16qam-sp --demap-iterations 2 --ebn0 5 "
    "--max-frames 50",
    "blocks": "ber rayleigh --code conv:7,5 --k 100 --coherence 8,frame --ebn0 4 --max-frames 50",
    "mimo": f"ber mimo {_LOOP} --snr-db 3 --receiver zf,lmmse,ep,ml,kbest --correlation 0.5 "
    "--tx-correlation 0.3 --rician-db 0",
    "pilots": f"ber mimo {_LOOP} --ebn0 2 --coherence 16 --pilots 2 --estimator lmmse,iterative",
    "ofdm": f"ber ofdm {_LOOP} --snr-db 3 --profile tdl-d --subcarriers 16 --mod 8psk",
    "isi": f"ber isi {_LOOP} --ebn0 2 --taps 1,0.5j --receiver bcjr,lmmse --each-iteration",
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
    "bound": "bound --n 64 --k 32 --kind normal --ebn0 2",
    "exit decoder": "exit decoder --code rsc:7,5 --ebn0 1 --i-a 0.5 --bits 2000",
    "exit demapper": "exit demapper --mod 16qam --esn0 5 --i-a 0.5 --bits 2000",
    "exit isi": "exit isi --code 'conv:7,5 k=2500' --bits 5000 --target-ber 0.02",
    "check": "check isi --n 64",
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


def recorded(name):
    """The file of this name, from the first release that recorded it, or None."""
    return min(RECORDS.glob(f"*/{name}"), default=None)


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
            if not recorded(f"{name}.csv"):
                json_rows(f"{command} --workers 1 --out {shlex.quote(str(folder / name))}.csv")
    if not recorded("objects.csv"):
        sf.run_experiment(object_experiment(), out=folder / "objects.csv", workers=1)
    if not recorded("checkpoint.json"):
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
