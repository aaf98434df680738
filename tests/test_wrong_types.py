"""Any argument of a public name, given something of the wrong type, raises `SapitError`."""

import inspect
from contextlib import chdir
from functools import cache
from pathlib import Path

import numpy as np
import pytest
from matplotlib.figure import Figure

import sapit_fec as sf
from sapit_fec.analysis.design import curve_fitting, local_search, pair, single

LINK = sf.Link(subblocks=4, tx_code="none", ris_code="none")
SMALL = sf.Link(tx_antennas=2, rx_antennas=8, ris_elements=4, pilots=1, subblocks=30)
TX, RIS = sf.link_streams(SMALL)
BLOCK = sf.send_block(SMALL, TX, RIS, 0)
CODE = sf.load_code("repetition:2", k=4)
EXPERIMENT = sf.Experiment("bsc", code="none", p=0.1, max_frames=1)
RESULTS = sf.run_experiment(EXPERIMENT, workers=1)
ARRAYS = BLOCK.Y, BLOCK.estimate.G, BLOCK.estimate.F, BLOCK.estimate.H

# A valid value for each argument that has no default: by its name, or by "function.name".
VALID = {
    **dict(zip("YGFH", ARRAYS, strict=True)),
    **{"link": LINK, "send_block.link": SMALL, "tx": TX, "ris": RIS, "pilots": BLOCK.pilots},
    **{"n": 64, "k": 32, "BchCode.n": 7, "BchCode.k": 4, "message_symbols": 60},
    **{"code": CODE, "spec": "none", "row": CODE, "outer": CODE, "inner": CODE},
    **{"generators": "7,5", "interleaver": [1, 0, 2], "permutation": [1, 0], "polynomial": "11"},
    **{"LdpcCode.H": [[1, 1]], "LinearCode.G": [[1, 1]], "save_code.code": sf.LdpcCode([[1, 1]])},
    **{"points": [1, -1], "source": "bpsk", "constellation": "bpsk", "symbols": 64, "rng": 0},
    **{"variable": 3, "check": 6, "sigma": 1, "information": 0.5, "llr": [1, 1], "bits": [0, 1]},
    **{"kind": "normal", "level": 1, "i_a_tx": 0, "i_a_ris": 0, "ber": 0.01, "mcs": 1, "prbs": 9},
    **{"power_for_rates.tx": 10, "power_for_rates.ris": 10, "block": np.negative},
    **{"channel": "awgn", "experiment": EXPERIMENT, "results": RESULTS, "path": "new.csv"},
    **{"codewords": [0, 1], "folder": "new", "axes": Figure().subplots()},
    **{"mod": "qpsk", "graph": [[3, 3]], "load_experiment.path": "given.toml"},
    **{"turbo_chart.code": "lte-turbo k=40", "curves": {"line": ([0, 1], [0, 1])}},
}
# Arguments that have a default, but that a valid call needs or that make it quick.
OPTIONAL = {
    "decoder_transfer": {"ebn0_db": 2, "bits": 2000},
    "demapper_transfer": {"ebn0_db": 2, "bits": 2000},
    "turbo_chart": {"ebn0_db": 2, "bits": 10000, "target_ber": 0.01},
    "bicm_chart": {"ebn0_db": 2, "bits": 10000, "target_ber": 0.01},
    "channel_chart": {"ebn0": 2, "bits": 10000, "target_ber": 0.01},
    "channel_transfer": {"bits": 2000},
    "design_code": {"n": 500},
}
# Contracts, records of results, and declarations are not called with a user's data.
NOT_CALLED = {"BitChannel", "Code", "Decoder", "Detector", "SapitError", "SapitWarning", "setting"}
NOT_CALLED |= {"Block", "DecoderOutput", "Problem", "Reception", "Result", "Results", "SoftStream"}
# These take any object as text, or are settings that are looked at when the link is used.
ANY_OBJECT = {"name", "label", "title", "tx_code", "ris_code", "tx_mod", "ris_mod"}


def arguments():
    for name in sorted(set(sf.__all__) - NOT_CALLED):
        for one in inspect.signature(getattr(sf, name)).parameters.values():
            if one.kind is not one.VAR_KEYWORD and one.name not in ANY_OBJECT:
                yield name, one.name


@pytest.fixture(scope="module")
def valid_call(tmp_path_factory):
    """Calls a public name once with valid arguments, and gives those arguments and the result."""

    @cache
    def call(name):
        function = getattr(sf, name)
        values = VALID | {"design": call("design_codes")[1]} if name == "save_design" else VALID
        given = {
            key: values[f"{name}.{key}" if f"{name}.{key}" in values else key]
            for key, one in inspect.signature(function).parameters.items()
            if one.default is one.empty and one.kind not in (one.VAR_KEYWORD, one.VAR_POSITIONAL)
        } | OPTIONAL.get(name, {})
        with chdir(tmp_path_factory.mktemp(name)):
            Path("given.toml").write_text('channel = "bsc"\ncode = "none"\np = 0.1\n')
            return given, function(**given)

    with pytest.MonkeyPatch.context() as patch:
        # A short search is enough for the one design.
        patch.setattr(curve_fitting, "_PATH_BISECTIONS", 1)
        patch.setattr(local_search, "_MOST_TRIALS", 20)
        patch.setattr(pair, "_THRESHOLD_BLOCKS", 1)
        patch.setattr(single, "_BITS", 10_000)
        yield call


@pytest.mark.filterwarnings("ignore::sapit_fec.SapitWarning")
@pytest.mark.parametrize(("name", "wrong"), list(arguments()))
def test_an_argument_of_the_wrong_type(name, wrong, valid_call, tmp_path, monkeypatch):
    given, _ = valid_call(name)
    monkeypatch.chdir(tmp_path)
    function = getattr(sf, name)
    is_many = inspect.signature(function).parameters[wrong].kind is inspect.Parameter.VAR_POSITIONAL
    # The message must be about this argument: it names the value, the argument or the list wanted.
    with pytest.raises(sf.SapitError, match=f"object|{wrong}|must be a flat"):
        function(object()) if is_many else function(**given | {wrong: object()})
