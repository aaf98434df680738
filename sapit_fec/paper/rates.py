"""The paper's figure of sum rate against the number of RIS elements, N.

The sum rate is that of the transmitter plus that of the RIS. A scheme says what the RIS does: it
sends data, beamforms, has random phases or is absent. A `Scale` says how much to compute.

docs/paper.md describes the paper and its figures. docs/glossary.md defines SAPIT, RIS and slot.

A `Look` holds a figure's title, limits, size and style. A `Target` is the path of the figure's
file.
"""

from collections.abc import Sequence
from functools import partial
from typing import Any

from sapit_fec.analysis.evolution.rates import achievable_rates
from sapit_fec.experiments.store.results import axis_title
from sapit_fec.link.settings import SCHEMES, Link, quiet_link
from sapit_fec.paper.checkpoint import Checkpoint, Row
from sapit_fec.paper.scale import Scale
from sapit_fec.plots.look import Look
from sapit_fec.plots.rows import Rows, Target, columns
from sapit_fec.plots.style import figure, line_style

PANELS: dict[str, dict[str, Any]] = {
    "16-QAM and BPSK, 8 dBm": {"tx_mod": "16qam", "ris_mod": "bpsk", "power_dbm": 8},
    "64-QAM and QPSK, 12 dBm": {"tx_mod": "64qam", "ris_mod": "qpsk", "power_dbm": 12},
}

# For each legend entry, which ends in the receiver's name: the scheme and the key of its sum rate.
_LINES = {
    "SAPIT, joint decoding (amp)": ("sapit", "rate_sum"),
    "SAPIT, separate decoding (amp)": ("sapit", "separate_sum"),
    "beamforming (lmmse)": ("beamforming", "rate_sum"),
    "random phase (lmmse)": ("random-phase", "rate_sum"),
    "no RIS (lmmse)": ("no-ris", "rate_sum"),
}


def rate_rows(scale: Scale, checkpoint: Checkpoint) -> list[Row]:
    """A row for each panel, scheme and N."""
    rows = []
    for panel, changes in PANELS.items():
        for elements in scale.elements:
            settings = {**scale.link, **changes, "slots": 1, "ris_elements": elements}
            # These links are built without warnings about settings that a scheme ignores.
            links = [quiet_link(settings | {"scheme": scheme}) for scheme in SCHEMES]
            name = f"rates, {panel}, N = {elements}"
            rows += checkpoint.rows(name, links, partial(_point_rows, panel, links))
    return rows


def plot_rates(rows: Rows, path: Target, look: Look | None = None) -> None:
    """The sum rate of each scheme against N, in the paper's two panels."""
    with figure(path, 1, 2, look=look, dpi=130) as panels:
        for axes, panel in zip(panels, PANELS, strict=True):
            for index, (label, (scheme, key)) in enumerate(_LINES.items()):
                line = [row for row in rows if (row["panel"], row["scheme"]) == (panel, scheme)]
                axes.plot(*columns(line, "ris_elements", key), label=label, **line_style(index))
            axes.set(xlabel=axis_title("ris_elements"), ylabel="Sum rate (bit per slot)")
            axes.set(ylim=(0, None), title=panel)


def _point_rows(panel: str, links: Sequence[Link]) -> list[Row]:
    keys = "scheme", "power_dbm", "ris_elements", "rate_tx", "rate_ris", "rate_sum", "separate_sum"
    rows = []
    for link in links:
        rates = achievable_rates(link)
        row = {"panel": panel} | {key: rates.row()[key] for key in keys}
        # The region has a pair of rates for each decoding path, which docs/analysis.md defines.
        worst = min(pair.total for pair in (rates.joint, *rates.region))
        rows.append(row | {"joint_best_sum": rates.best_total, "joint_worst_sum": worst})
    return rows
