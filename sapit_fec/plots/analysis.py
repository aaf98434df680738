"""Figures of EXIT curves, state evolution and rates. The `draw_` functions fill given axes."""

import os
from collections.abc import Sequence
from typing import TYPE_CHECKING, TypeAlias

import numpy as np

from sapit_fec.analysis.exit.ensemble import LdpcEnsemble
from sapit_fec.plots.style import COLOURS, figure, line_style

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from sapit_fec.analysis.evolution.rates import Rates
    from sapit_fec.analysis.evolution.state import Evolution
    from sapit_fec.analysis.evolution.trace import Trace
    from sapit_fec.analysis.exit.chart import ExitChart
    from sapit_fec.analysis.exit.curve import ExitCurve

Target: TypeAlias = str | os.PathLike[str]

_STREAMS = {"tx": "Tx", "ris": "RIS"}
_AXES = {"power_dbm": "Transmit power per antenna (dBm)", "ris_elements": "RIS elements, N"}
_LOWEST_MSE = 1e-6


def plot_exit_curves(curves: Sequence["ExitCurve"], path: Target) -> None:
    """Information against information and, unless there are only erasures, MMSE against SNR."""
    with_snr = any(curve.channel != "erasure" for curve in curves)
    with figure(path, 1, 1 + with_snr) as panels:
        for index, curve in enumerate(curves):
            style, points = line_style(index), sorted(curve.points, key=lambda point: point.i_a)
            i_a, name = [point.i_a for point in points], _literal(curve.code)
            panels[0].plot(i_a, [p.i_e for p in points], color=style["color"], label=name)
            histogram = [point.i_e_histogram for point in points]
            panels[0].plot(i_a, histogram, ls="", fillstyle="none", **style)
            shown = [p for p in points if p.snr_db is not None and 0 < p.i_a < 1]
            if with_snr:
                snr_db = np.array([point.snr_db for point in shown])
                if index == 0:
                    panels[1].plot(snr_db, [p.uncoded_mmse for p in shown], "k:", label="uncoded")
                panels[1].plot(snr_db, [point.mmse for point in shown], label=name, **style)
        _unit_square(panels[0], "$I_A$", "$I_E$ (line: averaging; marks: histogram)")
        panels[0].legend(loc="upper left")
        branches = f", T = {curves[0].branches}" if curves[0].branches else ""
        panels[0].set_title(f"Channel: {curves[0].channel}{branches}")
        if with_snr:
            panels[1].set(xlabel="$E_s/N_0$ per branch (dB)", ylabel="MMSE", ylim=(0, 1))
            panels[1].legend()


def plot_ensemble(
    ensemble: LdpcEnsemble, ebn0_db: float, path: Target, *, branches: int | None = None
) -> None:
    """The variable-node curve, and the check-node curve with its axes swapped."""
    grid = np.linspace(0, 1, 401)
    with figure(path) as (axes,):
        variable = ensemble.variable_curve(grid, ebn0_db, branches=branches)
        axes.plot(grid, variable, label="variable nodes")
        axes.plot(ensemble.check_curve(grid), grid, label="check nodes")
        axes.set_title(f"Rate {ensemble.rate:.3f} at $E_b/N_0$ = {ebn0_db:.2f} dB")
        _unit_square(axes, "Information from check nodes", "Information from variable nodes")


def plot_exit_chart(chart: "ExitChart", path: Target) -> None:
    """One panel for each stream."""
    looks = {
        ("detector", "known"): (COLOURS[0], "-", 1.4),
        ("detector", "unknown"): (COLOURS[0], "--", 1.4),
        ("decoder", None): (COLOURS[1], "-", 1.4),
        ("trajectory", None): ("black", "-", 0.9),
    }
    with figure(path, 1, 2) as panels:
        for axes, (stream, name) in zip(panels, _STREAMS.items(), strict=True):
            for line in (line for line in chart.lines if line.stream == stream):
                colour, dashes, width = looks[line.curve, line.other]
                label = f"detector, other stream {line.other}" if line.other else line.curve
                points = line.i_decoder, line.i_detector
                axes.plot(*points, color=colour, ls=dashes, lw=width, label=label)
            axes.set_title(f"{name} stream at {chart.link.power_dbm:.4g} dBm")
            _unit_square(axes, "Information from the decoder", "Information from the detector")


def plot_evolution(evolution: "Evolution", path: Target, *, trace: "Trace | None" = None) -> None:
    """MSE and BER in each iteration: predicted as lines, simulated as marks."""
    with figure(path, 1, 2) as panels:
        for axes, quantity in zip(panels, ("mse", "ber"), strict=True):
            draw_evolution(axes, evolution, trace, quantity)


def draw_evolution(
    axes: "Axes", evolution: "Evolution", trace: "Trace | None" = None, quantity: str = "mse"
) -> None:
    """Draw "mse" or "ber" against the iteration. Values below 1e-6 leave the panel."""
    lowest = 1.0
    for index, (stream, name) in enumerate(_STREAMS.items()):
        style = line_style(index)
        for run, source, look in (
            (evolution, "state evolution", {"color": style["color"]}),
            (trace, "simulation", style | {"ls": "", "fillstyle": "none"}),
        ):
            if run is not None:
                values = [max(getattr(step, f"{quantity}_{stream}"), 1e-30) for step in run.steps]
                if trace and evolution.converged:
                    values += values[-1:] * (len(trace.steps) - len(values))
                axes.plot(range(1, len(values) + 1), values, label=f"{name}, {source}", **look)
                lowest = min(lowest, *values)
    axes.set(yscale="log", ylim=(max(lowest / 2, _LOWEST_MSE), 1.5))
    axes.set(xlabel="Iteration", ylabel=quantity.upper())
    axes.set_title(f"{evolution.link.power_dbm:.4g} dBm")
    axes.locator_params(axis="x", integer=True)
    axes.legend()


def plot_rates(rates: Sequence["Rates"], path: Target) -> None:
    """The rate region of a single link, or the rates along a sweep of power or RIS elements."""
    with figure(path) as (axes,):
        if len(rates) == 1:
            draw_region(axes, rates[0])
        else:
            draw_rate_sweep(axes, rates)


def draw_region(axes: "Axes", rates: "Rates") -> None:
    corners = rates.region or (rates.joint,)
    tx = [0, *(pair.tx for pair in corners), corners[-1].tx]
    ris = [corners[0].ris, *(pair.ris for pair in corners), 0]
    axes.fill_between(tx, ris, color=COLOURS[0], alpha=0.12, linewidth=0)
    axes.plot(tx, ris, markevery=slice(1, -1), label="joint decoding", **line_style(0))
    apart = rates.separate
    box = [0, apart.tx, apart.tx], [apart.ris, apart.ris, 0]
    axes.plot(*box, ls="--", markevery=[1], label="separate decoding", **line_style(1))
    axes.set(xlabel="Tx rate (bit per slot)", ylabel="RIS rate (bit per slot)")
    axes.set(xlim=(0, None), ylim=(0, None), title=f"{rates.link.power_dbm:.4g} dBm")
    axes.legend(loc="lower left")


def draw_rate_sweep(axes: "Axes", rates: Sequence["Rates"]) -> None:
    """The axis is whichever of power and N takes more values. The rest make the curves."""
    rows = [result.row() for result in rates]
    axis = max(_AXES, key=lambda key: len({row[key] for row in rows}))
    (other,) = set(_AXES) - {axis}
    groups = dict.fromkeys((row["scheme"], row[other]) for row in rows)
    for index, (scheme, value) in enumerate(groups):
        own = [row for row in rows if (row["scheme"], row[other]) == (scheme, value)]
        own.sort(key=lambda row: row[axis])
        name = scheme
        if len({row[other] for row in rows}) > 1:
            name += f", {value:g} dBm" if other == "power_dbm" else f", N = {value}"
        lines = {"rate_sum": ("joint", "-"), "separate_sum": ("separate", "--")}
        if len(groups) == 1 and scheme == "sapit":
            lines |= {"rate_tx": ("joint, Tx part", ":"), "rate_ris": ("joint, RIS part", ":")}
        for place, (key, (label, dashes)) in enumerate(lines.items()):
            style = line_style(place if len(groups) == 1 else index)
            x, y = ([row[column] for row in own] for column in (axis, key))
            axes.plot(x, y, ls=dashes, label=f"{name}, {label}", **style)
    axes.set(xlabel=_AXES[axis], ylabel="Rate (bit per slot)", ylim=(0, None))
    axes.legend()


def _unit_square(axes: "Axes", xlabel: str, ylabel: str) -> None:
    axes.set(xlim=(-0.01, 1.01), ylim=(-0.01, 1.01), xlabel=xlabel, ylabel=ylabel)
    axes.legend()


def _literal(text: str) -> str:
    """Keep Matplotlib from reading a name as mathematics, or hiding it for its first letter."""
    return text.replace("$", r"\$").lstrip("_")
