"""The paper's figure of MSE against turbo iteration, simulated and by state evolution.

A `Scale` says how much to simulate. `LINKS` holds the settings of each panel's link.

docs/paper.md describes the paper and its figures. docs/glossary.md defines stream and block.

A `Look` holds a figure's title, limits, size and style. A `Target` is the path of the figure's
file.
"""

from functools import partial

from sapit_fec.analysis.evolution.state import state_evolution
from sapit_fec.analysis.evolution.trace import simulate_trace
from sapit_fec.experiments.simulate.revisions import link_revisions
from sapit_fec.link.settings import Link
from sapit_fec.paper.checkpoint import Checkpoint, Row
from sapit_fec.paper.scale import LINK_TITLES, LINKS, Scale
from sapit_fec.plots.error_rates import STREAM_NAMES
from sapit_fec.plots.look import Look
from sapit_fec.plots.rows import Rows, Target
from sapit_fec.plots.style import figure, line_style
from sapit_fec.receivers.options import ReceiverOptions

_POWERS = {"uncoded": 12.0, "coded": 6.0}
_OPTIONS = ReceiverOptions(receiver="amp", turbo_iterations=12, tolerance=0.0)
_LOWEST_MSE = 1e-6


def mse_rows(scale: Scale, seed: int, checkpoint: Checkpoint) -> list[Row]:
    """A row for each panel and iteration."""
    rows = []
    for panel, changes in LINKS.items():
        link = Link(power_dbm=_POWERS[panel], subblocks=scale.subblocks, **changes, **scale.link)
        job = partial(_panel_rows, panel, link, scale.blocks, seed)
        # The key of the stored rows. A revision changes when a receiver's or decoder's results do.
        settings = [link, _OPTIONS, scale.blocks, seed, *link_revisions(link, _OPTIONS).items()]
        rows += checkpoint.rows(f"MSE, {panel}", settings, job)
    return rows


def plot_mse(rows: Rows, path: Target, look: Look | None = None) -> None:
    """Simulation in solid lines and state evolution in dashed ones, as in the paper."""
    with figure(path, 1, 2, look=look, dpi=130) as panels:
        for axes, panel in zip(panels, LINKS, strict=True):
            panel_rows = [row for row in rows if row["panel"] == panel]
            iterations = [row["iteration"] for row in panel_rows]
            for index, (stream, name) in enumerate(STREAM_NAMES.items()):
                simulated, predicted = (
                    # The floor keeps an MSE of 0 on the logarithmic axis.
                    [max(row[f"{prefix}mse_{stream}"], 1e-30) for row in panel_rows]
                    for prefix in ("sim_", "")
                )
                label = f"{name}, simulation (amp)"
                axes.plot(iterations, simulated, label=label, **line_style(index))
                (dashes,) = axes.plot(iterations, predicted, "k--", linewidth=1)
            dashes.set_label("state evolution")
            lowest = min(row[f"sim_mse_{stream}"] for row in panel_rows for stream in STREAM_NAMES)
            axes.set(yscale="log", ylim=(max(lowest / 3, _LOWEST_MSE), 1.5))
            axes.set(xlabel="Iteration", ylabel="MSE")
            axes.set_title(f"{LINK_TITLES[panel]}, {panel_rows[0]['power_dbm']:g} dBm")


def _panel_rows(panel: str, link: Link, blocks: int, seed: int) -> list[Row]:
    predicted = state_evolution(link, options=_OPTIONS, seed=seed)
    # `beside` joins the simulated values, "sim_*", and the predicted ones, iteration by iteration.
    rows = simulate_trace(link, blocks=blocks, options=_OPTIONS, seed=seed).beside(predicted)
    keys = "power_dbm", "iteration", "mse_tx", "mse_ris", "sim_mse_tx", "sim_mse_ris"
    return [{"panel": panel} | {key: row[key] for key in keys} for row in rows]
