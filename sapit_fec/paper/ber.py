"""The paper's figure of BER against transmit power.

Algorithm 1 is the paper's receiver, by approximate message passing (`amp`). docs/baselines.md
describes turbo message passing (TMP), the oracle bound and beamforming. A `Scale` says how much
to simulate.

docs/paper.md describes the paper and its figures. docs/glossary.md defines stream, block, sub-block
and RIS.
"""

from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

from sapit_fec.baselines.sionna import has_sionna
from sapit_fec.experiments.describe.experiment import Experiment
from sapit_fec.experiments.store.results import Result, axis_title
from sapit_fec.paper.scale import LINK_TITLES, LINKS, Scale
from sapit_fec.plots.error_rates import METRICS, STREAM_NAMES, draw_curve, explain_marks
from sapit_fec.plots.style import figure, line_style

if TYPE_CHECKING:
    from matplotlib.axes import Axes

CURVES: dict[str, dict[str, Any]] = {
    "Algorithm 1": {"receiver": "amp"},
    "TMP": {"receiver": "tmp"},
    "oracle bound": {"receiver": "oracle"},
    "beamforming, 512-QAM": {"scheme": "beamforming", "tx_mod": "512qam"},
    "beamforming, 64-QAM": {"scheme": "beamforming", "tx_mod": "64qam"},
    "CSI error -20 dB": {"receiver": "amp", "csi_nmse_db": -20},
}

_POWERS = {
    "uncoded": [6, 8, 10, 12, 14, 16],
    "coded": [1, 2, 3, 3.5, 4, 4.5, 5, 6, 7, 8, 9],
}
_BEAMFORMING_POWERS = _POWERS | {"coded": [1, 3, 5, 7, 9]}
# With fewer blocks the 95% intervals would span the panel and hide the curves.
_BLOCKS_FOR_BARS = 4


def ber_experiment(scale: Scale, seed: int) -> Experiment:
    """Every curve of both panels. Beamforming is received by Sionna where that is installed."""
    sapit = {"subblocks": scale.subblocks, "max_blocks": scale.blocks}
    beamforming = {
        "subblocks": scale.beamforming_subblocks,
        "max_blocks": scale.beamforming_blocks,
        "receiver": "sionna-lmmse" if has_sionna() else "lmmse",
    }
    variants = {}
    for panel, link in LINKS.items():
        for name, changes in CURVES.items():
            if "csi_nmse_db" not in changes or panel == "coded":
                is_sapit = "scheme" not in changes
                powers, run = (_POWERS, sapit) if is_sapit else (_BEAMFORMING_POWERS, beamforming)
                variants[_label(panel, name)] = link | changes | {"power_dbm": powers[panel]} | run
    return Experiment("sapit", variants=variants, seed=seed, axis="power_dbm", **scale.link)


def curve(results: Sequence[Result], panel: str, name: str, stream: str) -> list[Result]:
    """The points of one curve, by rising power, which is a result's `point`."""
    points = (r for r in results if (r.label, r.stream) == (_label(panel, name), stream))
    return sorted(points, key=lambda result: result.point)


def plot_ber(results: Sequence[Result], path: Path) -> None:
    """The paper's two panels side by side, each with the Tx stream above the RIS stream."""
    with figure(path, 2, 2, dpi=130) as grid:
        subplots = [(panel, stream) for stream in STREAM_NAMES for panel in LINKS]
        for axes, (panel, stream) in zip(grid, subplots, strict=True):
            _draw_panel(axes, results, panel, stream)
        entries = {
            label: handle
            for axes in grid
            for handle, label in zip(*axes.get_legend_handles_labels(), strict=True)
        }
        grid[0].figure.legend(entries.values(), entries, loc="outside lower center", ncols=4)


def _draw_panel(axes: "Axes", results: Sequence[Result], panel: str, stream: str) -> None:
    lowest = 1.0
    for index, name in enumerate(CURVES):
        if points := curve(results, panel, name, stream):
            label = f"{name} ({points[0].settings['receiver']})"
            has_bars = points[0].blocks >= _BLOCKS_FOR_BARS
            draw_curve(axes, points, "ber", label, line_style(index), has_bars)
            # `ber_bound` is the upper confidence limit of a point without errors.
            rates = [point.ber for point in points if point.ber] or [points[0].ber_bound]
            lowest = min(lowest, *rates)
    explain_marks(axes)  # Legend entries for points without errors, and for divergence.
    axes.set(xlabel=axis_title("power_dbm"), ylabel=METRICS["ber"], ylim=(lowest / 3, 1))
    axes.set_title(f"{LINK_TITLES[panel]}: {STREAM_NAMES[stream]} stream")


def _label(panel: str, name: str) -> str:
    return f"{panel}: {name}"
