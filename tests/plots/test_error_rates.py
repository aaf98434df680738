import pytest
from matplotlib.figure import Figure
from support.runs import SMALL_LINK, run, uncoded

from sapit_fec.base.errors import SapitError
from sapit_fec.base.writing import replacing
from sapit_fec.experiments.describe.experiment import Experiment
from sapit_fec.plots.error_rates import draw_results, plot_results


@pytest.fixture(scope="module")
def results():
    return run(uncoded(ebn0=[4, 0, 14], max_frames=100, label=r"_costs $\5$"))


def test_rates_intervals_and_bounds_are_drawn(results):
    axes = Figure().subplots()
    draw_results(axes, results)
    curve, *others = axes.get_lines()
    assert list(curve.get_xdata()) == [0, 4, 14]
    assert list(curve.get_ydata()[:2]) == [results[1].ber, results[0].ber]
    drawn = {(line.get_marker(), tuple(line.get_ydata())) for line in others}
    assert {("_", results[0].ber_interval), ("v", (results[2].ber_bound,))} <= drawn
    assert axes.get_ylim()[0] < results[2].ber_bound
    assert "costs" in axes.get_legend().get_texts()[0].get_text()


@pytest.mark.parametrize(
    ("name", "mark"), [("a.png", b"PNG"), ("a.PDF", b"PDF"), ("a.svg", b"<svg")]
)
def test_formats(results, tmp_path, name, mark):
    plot_results(results, tmp_path / name)
    assert mark in (tmp_path / name).read_bytes()[:400]
    assert [path.name for path in tmp_path.iterdir()] == [name]


def test_different_axes_are_not_overlaid(results, tmp_path):
    other = run(Experiment("sapit", **SMALL_LINK, max_blocks=1))
    with pytest.raises(SapitError, match="ebn0, power_dbm"):
        plot_results([*results, *other], tmp_path / "a.png")


def test_a_failed_write_keeps_the_old_file(tmp_path):
    (tmp_path / "a.png").write_text("old")
    with pytest.raises(SapitError, match="No space"), replacing(tmp_path / "a.png") as draft:
        draft.write_text("half")
        raise OSError(28, "No space left on device")
    assert [path.read_text() for path in tmp_path.iterdir()] == ["old"]
