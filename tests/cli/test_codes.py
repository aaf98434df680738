import json
from pathlib import Path

import pytest

from sapit_fec.cli.app import main

EXAMPLE = Path(__file__).parents[2] / "scripts" / "product_code.py"


@pytest.fixture
def run(capsys):
    def run(*arguments, status=0):
        assert main([*map(str, arguments)]) == status
        out, err = capsys.readouterr()
        return json.loads(out) if "--json" in arguments else out + err

    return run


def test_list_names_the_catalogue_with_sources(run):
    rows = {row["name"]: row for row in run("codes", "list", "--json")}
    assert (rows["wifi-1944-r12"]["n"], rows["lte-turbo"]["n"]) == (1944, None)
    assert all(row["source"] for row in rows.values() if row["kind"] == "catalogue")
    assert all(word in run("codes", "list") for word in ("nr-ldpc", "ldpc:3,6"))


def test_list_folds_series_to_fit_two_screens(run):
    lines = run("codes", "list").splitlines()
    assert len(lines) <= 60 and max(map(len, lines)) <= 80
    assert "N: 576 672 ... 2304; R: 12 23a 23b 34a 34b 56" in map(str.strip, lines)
    rows = {row["name"]: row for row in run("codes", "list", "--json")}
    assert (rows["dvbs2-16200-r45"]["k"], rows["wimax-2304-r56"]["k"]) == (12600, 1920)
    assert (rows["lte-tbcc"]["kind"], rows["ldpc:3,6"]["kind"]) == ("catalogue", "family")
    assert len(run("codes", "list", "--all").splitlines()) == 2 + len(rows)


def test_info_gives_degrees_and_girth_or_free_distance(run):
    (ldpc,) = run("codes", "info", "ldpc:3,6", "n=96", "--json")
    assert (ldpc["n"], ldpc["k"], ldpc["girth"], ldpc["check_degrees"]) == (96, 48, 6, {"6": 48})
    (conv,) = run("codes", "info", "conv:7,5", "--k", 10, "--json")
    assert (conv["n"], conv["free_distance"]) == (24, 5)
    assert "96 of degree 3" in run("codes", "info", "ldpc:3,6 n=96")


def test_check_exits_with_1_and_explains(run, tmp_path):
    assert all(
        row["passed"] for row in run("codes", "check", "wifi-648-r12", "--rule", "oms", "--json")
    )
    leaky = tmp_path / "leaky.py"
    leaky.write_text(
        EXAMPLE.read_text().replace("extrinsic.reshape", "(extrinsic + channel).reshape")
    )
    assert "FAIL  extrinsic" in run("codes", "check", f"{leaky}:ProductCode", status=1)


def test_convert_overwrites_only_when_forced(run, tmp_path):
    first, second = tmp_path / "a.alist", tmp_path / "b.qc"
    run("codes", "convert", "wifi-648-r34", first)
    run("codes", "convert", first, second)
    assert second.read_text().startswith("24 6 27\n")
    assert "--force" in run("codes", "convert", "wifi-648-r12", second, status=2)
    run("codes", "convert", "wifi-648-r12", second, "--force")
    assert run("codes", "info", second, "--json")[0]["k"] == 324
    assert "parity-check" in run("codes", "convert", "conv:7,5", tmp_path / "c.alist", status=2)


def test_convert_writes_a_generator_and_info_says_how_it_was_read(run, tmp_path):
    run("codes", "convert", "conv:7,5 k=20", tmp_path / "c.mat", "--generator")
    (facts,) = run("codes", "info", tmp_path / "c.mat", "--json")
    assert (facts["n"], facts["k"]) == (44, 20)
    assert "G from a sparse array (MATLAB, variable G)" in run("codes", "info", tmp_path / "c.mat")


def test_worked_example_runs_over_awgn(run):
    code = f"{EXAMPLE}:ProductCode"
    (row,) = run(
        "ber", "awgn", "--code", code, "--ebn0", 6, "--max-frames", 2000, "--workers", 1, "--json"
    )
    assert row["bits"] == 49 * row["frames"]
    assert row["ber"] < 2.4e-3 / 10  # Uncoded BPSK has 2.4e-3.
