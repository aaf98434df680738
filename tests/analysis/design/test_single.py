import json

import numpy as np
import pytest
from support.runs import run

import sapit_fec as sf
from sapit_fec.analysis.design import local_search, single
from sapit_fec.cli.app import main

# More transmit than receive antennas make the detector's EXIT curve steep.
STEEP = {"tx_antennas": 3, "rx_antennas": 1, "mod": "qpsk", "receiver": "ml"}


@pytest.fixture(scope="module")
def design():
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(local_search, "_MOST_TRIALS", 20)
        patch.setattr(single, "_BITS", 10_000)
        return sf.design_code("mimo", n=2000, **STEEP)


def test_the_code_has_the_exact_size_and_its_file_gives_the_same_code(design, tmp_path):
    (path,) = sf.save_design(design, tmp_path)
    code, loaded = design.code, sf.load_code(path)
    messages = np.random.default_rng(0).integers(0, 2, (5, 1000), np.uint8)
    assert (code.k, code.n, path.name) == (1000, 2000, "code.toml")
    assert not (code.H @ code.encode(messages).T.astype(int) % 2).any()
    assert (loaded.encode(messages) == code.encode(messages)).all()


def test_it_beats_the_regular_code_on_a_steep_detector(design):
    assert design.limit < design.threshold < design.limit + 2.5
    assert design.threshold - design.threshold_db == pytest.approx(10 * np.log10(0.5 * 3 * 2))
    link = STEEP | {"snr_db": design.threshold + 1, "max_frames": 32}
    matched, regular = (
        run(sf.Experiment("mimo", code=code, **link))[0]
        for code in (design.code, "ldpc:3,6 n=2000")
    )
    assert matched.fer_interval[1] < regular.fer_interval[0]


def test_the_command_passes_on_its_flags_and_keeps_files(design, tmp_path, monkeypatch, capsys):
    calls = []
    monkeypatch.setattr(single, "design_code", lambda *a, **given: calls.append(given) or design)
    command = ["design", "isi", "--taps=epr4", "--rate=2/5", "--n=2000", "--out", str(tmp_path)]
    assert main([*command, "--iterations=7", "--json"]) == 0
    (row,) = json.loads(capsys.readouterr().out)
    assert sf.load_code(row["file"]).k == row["k"] == 1000
    given = {"taps": "epr4", "rate": 0.4, "n": 2000, "decoder_options": {"iterations": 7}}
    assert given.items() <= calls[0].items()
    assert main(command) == 2
    assert "--force" in capsys.readouterr().err
    assert len(calls) == 1
    assert main([*command, "--force"]) == 0
