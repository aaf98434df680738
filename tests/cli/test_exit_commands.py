import json
import shlex

import pytest

from sapit_fec.cli.app import main
from sapit_fec.experiments.store.tables import read_table

AR4JA = "--protograph '1 2 0 0 0; 0 3 1 1 1; 0 1 2 2 1' --puncture 1"
QUICK = "--bits 6000 --target-ber 0.02 --simulate 1"
CHART = (
    "curve block iteration i_a i_e i_e_histogram ber code mod channel rate interleaver ebn0_db "
    "threshold_db limit_db target_ber predicted_ber notes"
)
TRANSFER = "code mod rate parallel channel ebn0_db esn0_db i_a i_e i_e_histogram notes"

# The columns of format 1. Later releases may add to them, but must keep these.
TABLES = {
    f"exit turbo --code 'turbo:7,5 k=6000' {QUICK}": f"exit-turbo: {CHART}",
    f"exit bicm --code 'conv:7,5 n=6000' --channel rayleigh {QUICK}": f"exit-bicm: {CHART}",
    "exit decoder --code rsc:7,5 --ebn0 0,1 --i-a 0,1 --bits 999": f"exit-transfer: {TRANSFER}",
    "exit demapper --mod 8psk --mod 8psk-sp --esn0 5 --i-a 0,1": f"exit-transfer: {TRANSFER}",
    "exit ldpc --code wifi-648-r12": "exit-ldpc: curve i_a i_e ebn0_db rate threshold_db limit_db",
    f"exit ldpc {AR4JA} --edges": "exit-edges: check column edges degree sent i_to_check "
    "i_to_column i_posterior ebn0_db rate threshold_db limit_db code decodes iterations",
}


@pytest.fixture
def run(capsys, monkeypatch, tmp_path):
    monkeypatch.setenv("COLUMNS", "80")
    monkeypatch.chdir(tmp_path)

    def printed(command, status=0):
        assert main(shlex.split(command)) == status
        captured = capsys.readouterr()
        return " ".join(captured.err.split()) if status else captured.out

    return printed


@pytest.mark.parametrize("command", TABLES)
def test_a_table_fits_is_saved_and_is_drawn_again(command, run, tmp_path):
    text = run(f"{command} --out table.csv")
    assert max(map(len, text.splitlines())) <= 80
    assert "Too wide" not in text
    kind, rows = read_table(tmp_path / "table.csv")
    assert kind == TABLES[command].split(": ")[0]
    assert set(TABLES[command].split()[1:]) <= set(rows[0])
    run("plot table.csv --out figure.svg")
    assert "<svg" in (tmp_path / "figure.svg").read_text()


def test_json_has_both_curves_and_the_staircase(run, tmp_path):
    rows = json.loads(run(f"exit bicm --code 'conv:7,5 n=6000' {QUICK} --json --plot chart.png"))
    assert {(row["curve"], row["block"]) for row in rows} == {
        (curve, block) for curve in ("transfer", "trajectory") for block in ("demapper", "decoder")
    }
    turns = [row for row in rows if row["curve"] == "trajectory"]
    assert [row["i_a"] for row in turns] == [0, *(row["i_e"] for row in turns[:-1])]
    assert (tmp_path / "chart.png").exists()


def test_a_protograph_comes_as_text_or_as_a_file(run, tmp_path):
    (tmp_path / "my graph.txt").write_text("3 3\n")
    for given in ("'my graph.txt'", "[[3,3]]"):
        assert "threshold 1.10 dB" in run(f"exit ldpc --protograph {given}")


@pytest.mark.parametrize(
    ("command", "message"),
    [
        ("exit ldpc --variable 3 --code wifi-648-r12", "only one of"),
        ("exit ldpc --edges", "need a --protograph"),
        ("exit ldpc --protograph '1 2 1; 2 1'", "equal rows"),
        ("exit demapper --mod qpsk", "--ebn0 or --esn0"),
        ("exit bicm --code bch:15,7", "needs soft output"),
        ("exit bicm --demap-iterations 0", "demap_iterations"),
        ("exit --code conv:7,5 turbo", "after 'exit turbo'"),
    ],
)
def test_mistakes(command, message, run):
    assert message in run(command, 2)
