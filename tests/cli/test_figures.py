"""`bound`, `plot` and exports, as a user types them."""

import csv
import json
import shlex
from pathlib import Path

import pytest
from scipy.io import loadmat

import sapit_fec as sf
from sapit_fec.cli.app import main
from sapit_fec.experiments.store.foreign import read_foreign

RUN = "ber awgn --code conv:7,5 --k 64 --ebn0 2,1 --max-frames 200 --workers 1"

AFF3CT = """# Parameters :
# ----------|----------||----------|----------|----------|----------|----------||----------
#     Es/N0 |    Eb/N0 ||      FRA |       BE |       FE |      BER |      FER ||    ET/RT
#      (dB) |     (dB) ||          |          |          |          |          || (hhmmss)
      -2.01 |     1.00 ||      200 |      500 |      100 | 2.50e-02 | 5.00e-01 || 00h00'00
      -1.01 |     2.00 ||     2000 |      200 |      100 | 1.00e-03 | 5.00e-02 || 00h00'01
      -0.01 |     3.00 ||     9000 |        2 |        1 | 2.22e-06 | 1.11e-04 || 00h07'01 *
"""


@pytest.fixture(autouse=True)
def in_scratch(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def succeed(command):
    assert main(shlex.split(command)) == 0


def test_bound_prints_a_row_for_each_kind(capsys):
    succeed("bound --n 128 --k 64 --fer 1e-3 --json")
    rows = json.loads(capsys.readouterr().out)
    assert {row["kind"]: round(row["ebn0"], 1) for row in rows if row["fer"] == 1e-3} == {
        "capacity": 0.2,
        "normal": 2.5,
        "meta-converse": 2.3,
        "rcu": 2.5,
    }


@pytest.mark.parametrize(
    "command",
    [
        "bound --n 64,128 --rate 1/2 --channel bsc",
        "bound --n 64 --k 32 --ebn0 1:1:4 --kind normal",
        "bound --mod qpsk --mod 16qam --esn0 0:5:20",
        "exit --code repetition:2 --bits 2000 --i-a 0.2,0.6",
        "exit ldpc",
        "exit link --tx-code none --ris-code none --simulate 0",
        "se --tx-code none --ris-code none",
        "rate --power-dbm 4,8 --paths 2",
        "rate --region --paths 3",
    ],
)
def test_a_saved_table_redraws_as_it_was_drawn(command):
    succeed(f"{command} --out t.csv --plot fresh.png --size 3x2.5")
    succeed("plot t.csv --size 3x2.5")
    assert Path("t.png").read_bytes() == Path("fresh.png").read_bytes()


@pytest.mark.parametrize(
    "text",
    [
        "1,0.5\n2,0.05\n3,0\n",
        "My results\n\nEb/N0 (dB);FER\n2;5,0E-02\n1;0,5\n",
        "# snr fer\n1  5e-1\n2  5e-2\n",
        "\ufeffframes\tEbN0\tBER\tBLER\r\n10\t1\t0.1\t0.5\r\n99\t2\t0.01\t0.05\r\n",
        AFF3CT,
    ],
)
def test_curves_from_elsewhere_are_read(text):
    Path("theirs.txt").write_text(text, "utf-8")
    (curve,) = read_foreign("theirs.txt")
    assert [values.tolist() for values in curve.points("ebn0", "fer")] == [[1, 2], [0.5, 0.05]]


def test_one_command_draws_codes_bounds_and_another_curve():
    Path("theirs.txt").write_text(AFF3CT)
    succeed(
        f"{RUN} --bound normal,union --overlay theirs.txt --size column --plot a.pdf --out r.csv"
    )
    assert b"/MediaBox [ 0 0 252 " in Path("a.pdf").read_bytes()
    figure = sf.plot_results(sf.read_results("r.csv"), metric="fer", overlay="theirs.txt")
    assert "theirs" in figure.axes[0].get_legend_handles_labels()[1]
    succeed("plot theirs.txt r.csv --metric both --no-error-bars --xlim 0,3 --style ggplot")


def test_exports_have_a_row_for_each_point_and_keep_labels_as_text():
    succeed(f"{RUN} --label '=1+1, really' --out r.csv --export e.csv")
    succeed("plot r.csv --out e.mat")
    truth = sorted((result.point, result.ber) for result in sf.read_results("r.csv"))
    rows = list(csv.DictReader(Path("e.csv").read_text().splitlines()))
    assert [(float(row["point"]), float(row["ber"])) for row in rows] == truth
    assert rows[0]["name"] == "{'=1+1, really}"
    stored = loadmat("e.mat", squeeze_me=True)
    assert list(zip(stored["point"], stored["ber"], strict=True)) == truth
    assert list(stored["name"]) == ["=1+1, really"] * 2
    assert read_foreign("e.csv")[0].points("ebn0", "ber")[1].tolist() == [ber for _, ber in truth]


def test_out_in_matlabs_format():
    succeed(f"{RUN} --out z.mat")
    assert loadmat("z.mat")["frames"].tolist() == [[200], [200]]
    succeed("exit ldpc --out t.mat")
    assert loadmat("t.mat")["threshold_db"][0, 0] == pytest.approx(1.1, abs=0.02)


def test_a_result_file_that_is_named_mat_still_resumes():
    succeed(f"{RUN} --out r.csv")
    Path("r.csv").rename("z.mat")
    succeed(f"{RUN.replace('200', '300')} --out z.mat")
    assert [result.frames for result in sf.read_results("z.mat")] == [300, 300]


@pytest.mark.parametrize(
    ("command", "message"),
    [
        (f"{RUN} --export mine.csv", "left as it is"),
        (f"{RUN} --size column", "--plot"),
        (f"{RUN} --plot a.png --size big", "column, page"),
        (f"{RUN} --plot a.png --style gplot", "ggplot"),
        (f"{RUN} --plot a.png --bound rcu --metric ber", "metric fer"),
        ("ber sapit --plot a.png --bound capacity", "Bounds are for"),
        ("plot mine.csv", "no error rate"),
        ("bound --n 128", "--k or --rate"),
        ("bound --n 128 --k 64 --p 0.1", "--fer or --ebn0"),
    ],
)
def test_a_mistake_is_named_before_any_work(command, message, capsys):
    Path("mine.csv").write_text("1,20\n2,30\n")
    assert main(shlex.split(command)) == 2
    out, err = capsys.readouterr()
    assert (out, err.count("\n")) == ("", 1)
    assert message in err
    assert Path("mine.csv").read_text() == "1,20\n2,30\n"
