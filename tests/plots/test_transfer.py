from types import SimpleNamespace

import pytest

import sapit_fec as sf
from sapit_fec.cli.app import main
from sapit_fec.experiments.store.tables import read_table

CURVES = {"inner": SimpleNamespace(i_a=[0, 1], i_e=[0.5, 0.75]), "outer": ([0.25, 1], [0, 1])}


def test_a_swapped_curve_is_drawn_with_its_axes_exchanged():
    lines = sf.plot_transfer(CURVES, swapped="outer").axes[0].get_lines()
    drawn = {line.get_label(): line.get_xydata().T.tolist() for line in lines}
    assert drawn == {"inner": [[0, 1], [0.5, 0.75]], "outer": [[0, 1], [0.25, 1]]}


def test_exported_curves_are_read_and_drawn_again(tmp_path):
    sf.export_transfer(CURVES, tmp_path / "curves.csv", swapped=["outer"])
    _, rows = read_table(tmp_path / "curves.csv")
    assert [(row["name"], row["swapped"], row["i_a"], row["i_e"]) for row in rows] == [
        ("inner", 0, 0, 0.5),
        ("inner", 0, 1, 0.75),
        ("outer", 1, 0.25, 0),
        ("outer", 1, 1, 1),
    ]
    assert main(["plot", str(tmp_path / "curves.csv"), "--out", str(tmp_path / "a.svg")]) == 0
    assert "outer" in (tmp_path / "a.svg").read_text()


@pytest.mark.parametrize(
    ("curves", "swapped", "message"),
    [({}, (), "at least one"), ({"a": [0, 1]}, (), "a pair"), (CURVES, "outre", "outer")],
)
def test_mistakes(curves, swapped, message):
    with pytest.raises(sf.SapitError, match=message):
        sf.plot_transfer(curves, swapped=swapped)
