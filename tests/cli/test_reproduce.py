import csv
import json

import pytest
from support.paper import TINY

from sapit_fec.cli import reproduce
from sapit_fec.cli.app import main
from sapit_fec.experiments.simulate import sapit
from sapit_fec.paper import ber, mse, rates
from sapit_fec.paper.scale import QUICK


@pytest.fixture(autouse=True)
def tiny_and_native(monkeypatch):
    monkeypatch.setattr(reproduce, "QUICK", TINY)
    monkeypatch.setattr(ber, "has_sionna", lambda: False)


def table(path):
    with path.open() as file:
        return list(csv.DictReader(file))


def test_it_writes_every_figure_and_a_second_run_computes_nothing(tmp_path, capsys, monkeypatch):
    command = ["reproduce", "--quick", "--workers", "1", "--out", str(tmp_path / "a" / "b")]
    assert main([*command, "--json"]) == 0
    claims, folder = json.loads(capsys.readouterr().out), tmp_path / "a" / "b"
    for name in ("mse", "ber", "rates"):
        assert (folder / f"{name}.png").read_bytes().startswith(b"\x89PNG")
    assert len({row["claim"] for row in claims}) == 8
    assert [row["measure"] for row in table(folder / "claims.csv")] == [
        c["measure"] for c in claims
    ]
    assert len(table(folder / "mse.csv")) == 24
    totals = {row["scheme"]: float(row["rate_sum"]) for row in table(folder / "rates.csv")[:4]}
    ratio = next(row["value"] for row in claims if row["claim"].startswith("SAPIT doubles"))
    assert ratio == pytest.approx(totals["sapit"] / totals["beamforming"])

    for module, name in (
        (sapit, "simulate_block"),
        (mse, "simulate_trace"),
        (rates, "achievable_rates"),
    ):
        monkeypatch.setattr(module, name, lambda *_, **__: pytest.fail("computed again"))
    assert main([*command, "--json", "--format", "svg"]) == 0
    assert json.loads(capsys.readouterr().out) == claims
    assert "beamforming, 512-QAM (lmmse)" in (folder / "ber.svg").read_text()


def test_one_figure_alone_prints_its_claims(tmp_path, capsys):
    assert main(["reproduce", "--quick", "--figures", "mse", "--out", str(tmp_path)]) == 0
    assert capsys.readouterr().out.count("State evolution matches simulation") == 4
    assert {path.name for path in tmp_path.iterdir()} == {"checkpoint.json", "mse.csv", "mse.png"}


def test_beamforming_goes_to_sionna_where_it_is_installed(monkeypatch):
    monkeypatch.setattr(ber, "has_sionna", lambda: True)
    setups = [sweep.setups[0] for sweep in ber.ber_experiment(QUICK, 0).sweeps]
    receivers = {s.receiver.receiver for s in setups if s.link.scheme == "beamforming"}
    assert receivers == {"sionna-lmmse"}


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        (["--figures", "rate"], "Did you mean 'rates'"),
        (["--format", "jpg"], "png, pdf, svg"),
        (["--blocks", "0"], "--blocks must be at least 1"),
        (["--seed", "-1"], "seed must be"),
        (["--workers", "0"], "--workers must be at least 1"),
        (["--out", "rates.csv"], "Cannot make the folder"),
        (["--out", "."], "left as it is"),
    ],
)
def test_mistakes_show_before_any_work(flags, message, tmp_path, capsys, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "rates.csv").write_text("my own rates")
    assert main(["reproduce", "--quick", *flags]) == 2
    assert message in capsys.readouterr().err
    assert [path.read_text() for path in tmp_path.iterdir()] == ["my own rates"]
