"""Figures of the analysis commands, drawn from the rows of their tables, fresh or saved.

docs/analysis.md, docs/exit-charts.md and docs/bounds.md describe the commands. In a row, `i_a` and
`i_e` are the a priori and the extrinsic mutual information, and `branches` (T) is the number of
independently fading copies in which a bit is received. N is the number of RIS elements.

docs/glossary.md defines the SAPIT link, stream and detector.

A `Look` holds a figure's title, limits, size and style. A `Target` is the path of the figure's
file. `literal` escapes text for Matplotlib.
"""

from collections.abc import Callable

from sapit_fec.analysis.scalar.bounds import AXES, GAUSSIAN
from sapit_fec.experiments.store.results import axis_title
from sapit_fec.plots.bounds import BOUND_STYLES
from sapit_fec.plots.error_rates import METRICS, STREAM_NAMES
from sapit_fec.plots.exit_charts import edge_map, loop_chart, named_curves, transfer_curves
from sapit_fec.plots.look import Look
from sapit_fec.plots.rows import Rows, Target, columns, groups, unit_square
from sapit_fec.plots.style import COLOURS, figure, line_style, literal

_LOWEST_MSE = 1e-6


def _exit_curves(rows: Rows, path: Target, look: Look) -> None:
    """A decoder's EXIT curves and, on channels that have an SNR, its MMSE against SNR.

    Lines and markers are the averaging and the histogram estimates of docs/exit-charts.md.
    """
    with_snr = any(row["channel"] in GAUSSIAN for row in rows)
    channels = groups(rows, "channel", "branches")
    with figure(path, 1, 1 + with_snr, look=look) as panels:
        for index, (key, group) in enumerate(groups(rows, "code", "channel", "branches").items()):
            style, points = line_style(index), sorted(group, key=lambda row: row["i_a"])
            name = literal(str(key[0]) + (f", {_channel(*key[1:])}" if len(channels) > 1 else ""))
            panels[0].plot(*columns(points, "i_a", "i_e"), **style | {"marker": ""})
            markers = style | {"linestyle": "", "fillstyle": "none"}
            panels[0].plot(*columns(points, "i_a", "i_e_histogram"), **markers)
            panels[0].plot([], [], label=name, **style | {"fillstyle": "none"})
            shown = [row for row in points if row["snr_db"] is not None and 0 < row["i_a"] < 1]
            if with_snr:
                if index == 0:
                    panels[1].plot(*columns(shown, "snr_db", "uncoded_mmse"), "k:", label="uncoded")
                panels[1].plot(*columns(shown, "snr_db", "mmse"), label=name, **style)
        unit_square(panels[0], "$I_A$", "$I_E$ (line: averaging; marks: histogram)")
        if len(channels) == 1:
            panels[0].set_title(f"Channel: {_channel(*next(iter(channels)))}")
        if with_snr:
            panels[1].set(xlabel="$E_s/N_0$ per branch (dB)", ylabel="MMSE", ylim=(0, 1))


def _channel(name: str, branches: int | None) -> str:
    return f"{name}, T = {branches}" if branches else name


def _ensemble(rows: Rows, path: Target, look: Look) -> None:
    """The variable-node curve, and the check-node curve with its axes swapped."""
    curves = groups(rows, "curve")  # Its keys are tuples, here of one value.
    with figure(path, look=look) as (axes,):
        axes.plot(*columns(curves[("variable",)], "i_a", "i_e"), label="variable nodes")
        axes.plot(*columns(curves[("check",)], "i_e", "i_a"), "--", label="check nodes")
        axes.set_title(f"Rate {rows[0]['rate']:.3f} at $E_b/N_0$ = {rows[0]['ebn0_db']:.2f} dB")
        unit_square(axes, "Information from check nodes", "Information from variable nodes")


def _link_chart(rows: Rows, path: Target, look: Look) -> None:
    """The EXIT chart of the SAPIT link, with one panel for each stream."""
    styles = {
        ("detector", "known"): (COLOURS[0], "-", 1.4),
        ("detector", "unknown"): (COLOURS[0], "--", 1.4),
        ("decoder", None): (COLOURS[1], "-.", 1.4),
        ("trajectory", None): ("black", "-", 0.9),
    }
    power = f" at {rows[0]['power_dbm']:.4g} dBm" if "power_dbm" in rows[0] else ""
    with figure(path, 1, 2, look=look) as panels:
        for axes, (stream, name) in zip(panels, STREAM_NAMES.items(), strict=True):
            group = [row for row in rows if row["stream"] == stream]
            for (curve, other), line in groups(group, "curve", "other").items():
                colour, dashes, width = styles[curve, other]
                points = columns(line, *(("i_e", "i_a") if curve == "decoder" else ("i_a", "i_e")))
                label = f"detector, other stream {other}" if other else curve
                axes.plot(*points, color=colour, ls=dashes, lw=width, label=label)
            axes.set_title(f"{name} stream{power}")
            unit_square(axes, "Information from the decoder", "Information from the detector")


def _evolution(rows: Rows, path: Target, look: Look) -> None:
    """MSE and BER in each iteration: predicted as lines, simulated as markers."""
    with figure(path, 1, 2, look=look) as panels:
        for axes, quantity in zip(panels, ("mse", "ber"), strict=True):
            lowest = 1.0
            for index, (stream, name) in enumerate(STREAM_NAMES.items()):
                style = line_style(index)
                for prefix, source, changes in (
                    ("", "state evolution", {"marker": "", "linestyle": ("-", "--")[index]}),
                    ("sim_", "simulation", {"linestyle": "", "fillstyle": "none"}),
                ):
                    if (key := f"{prefix}{quantity}_{stream}") in rows[0]:
                        steps, values = columns(rows, "iteration", key)
                        values = [max(value, 1e-30) for value in values]
                        axes.plot(steps, values, label=f"{name}, {source}", **style | changes)
                        lowest = min(lowest, *values)
            axes.set(yscale="log", ylim=(max(lowest / 2, _LOWEST_MSE), 1.5))
            axes.set(xlabel="Iteration", ylabel=quantity.upper())
            axes.set_title(f"{rows[0]['power_dbm']:.4g} dBm")
            axes.locator_params(axis="x", integer=True)


def rate_regions(rows: Rows, path: Target, look: Look) -> None:
    """The rates that joint decoding reaches, and those of separate decoding.

    Joint decoding has a pair of rates for each decoding path, which docs/analysis.md defines.
    """
    links = groups(rows, "power_dbm", "ris_elements")
    with figure(path, look=look) as (axes,):
        for index, ((power, elements), group) in enumerate(links.items()):
            name = f", {power:.4g} dBm, N = {elements}" if len(links) > 1 else ""
            tx, ris = columns(group, "rate_tx", "rate_ris")
            edge, style = ([0, *tx, tx[-1]], [ris[0], *ris, 0]), line_style(index)
            axes.fill_between(*edge, color=style["color"], alpha=0.12, linewidth=0)
            axes.plot(*edge, markevery=slice(1, -1), label=f"joint decoding{name}", **style)
            separate = group[0]["separate_tx"], group[0]["separate_ris"]
            box = [0, separate[0], separate[0]], [separate[1], separate[1], 0]
            style = line_style(index + (len(links) == 1)) | {"linestyle": "--"}
            axes.plot(*box, markevery=[1], label=f"separate decoding{name}", **style)
        axes.set(xlabel="Tx rate (bit per slot)", ylabel="RIS rate (bit per slot)")
        title = f"{power:.4g} dBm" if len(links) == 1 else ""
        axes.set(xlim=(0, None), ylim=(0, None), title=title)


def _rates(rows: Rows, path: Target, look: Look) -> None:
    """Achievable rates against the power or the RIS size N, whichever takes more values."""
    other, axis = sorted(("ris_elements", "power_dbm"), key=lambda key: len(groups(rows, key)))
    curves = groups(rows, "scheme", other)
    with figure(path, look=look) as (axes,):
        for index, ((scheme, value), group) in enumerate(curves.items()):
            name, decoding = scheme, group[0]["decoding"]
            if len(groups(rows, other)) > 1:
                name += f", {value:g} dBm" if other == "power_dbm" else f", N = {value}"
            lines = {"rate_sum": (decoding, "-")}
            lines |= {"separate_sum": ("separate", "--")} if decoding == "joint" else {}
            if len(curves) == 1 and scheme == "sapit":
                lines |= {
                    f"rate_{s}": (f"{decoding}, {n} part", ":") for s, n in STREAM_NAMES.items()
                }
            for rank, (key, (label, dashes)) in enumerate(lines.items()):
                style = line_style(rank if len(curves) == 1 else index) | {"linestyle": dashes}
                points = columns(sorted(group, key=lambda row: row[axis]), axis, key)
                axes.plot(*points, label=f"{name}, {label}", **style)
        axes.set(xlabel=axis_title(axis), ylabel="Rate (bit per slot)", ylim=(0, None))


def _powers(rows: Rows, path: Target, look: Look) -> None:
    """The lowest power that achieves given rates, against the RIS size N."""
    with figure(path, look=look) as (axes,):
        for index, (key, group) in enumerate(groups(rows, "scheme", "decoding").items()):
            points = columns(group, "ris_elements", "power_dbm")
            axes.plot(*points, label=", ".join(key), **line_style(index))
        axes.set(xlabel=axis_title("ris_elements"), ylabel=axis_title("power_dbm"))


def _bounds(rows: Rows, path: Target, look: Look) -> None:
    """Each bound's frame error rate, and the capacity as a vertical line."""
    # `AXES` has the noise parameter, such as p, of each channel that has no SNR.
    axis = getattr(AXES.get(rows[0]["channel"]), "name", "ebn0")
    sizes = groups(rows, "n", "k")
    with figure(path, look=look) as (axes,):
        for (kind, n, k), group in groups(rows, "kind", "n", "k").items():
            title, dashes = BOUND_STYLES[kind]
            colour = COLOURS[list(sizes).index((n, k)) % len(COLOURS)]
            style = {"color": colour, "linestyle": dashes}
            label = f"{title} ({n}, {k})" if len(sizes) > 1 else title
            if kind == "capacity":
                axes.axvline(group[0][axis], label=label, linewidth=0.9, **style)
            else:
                points = columns(sorted(group, key=lambda row: row[axis]), axis, "fer")
                axes.plot(*points, marker="o" if len(group) < 3 else "", label=label, **style)
        fers = [row["fer"] for row in rows if row["kind"] != "capacity" and row["fer"]] or [1e-6]
        axes.set(yscale="log", ylim=(max(min(fers), 1e-9) / 1.5, min(max(fers) * 1.5, 1.3)))
        axes.set(xlabel="$p$" if axis == "p" else axis_title(axis), ylabel=METRICS["fer"])
        if len(sizes) == 1:
            axes.set_title(f"n = {n}, k = {k}, {rows[0]['channel'].upper()}")


def _capacities(rows: Rows, path: Target, look: Look) -> None:
    axis = getattr(AXES.get(rows[0]["channel"]), "name", "esn0")
    with figure(path, look=look) as (axes,):
        for index, (key, group) in enumerate(groups(rows, "mod", "channel").items()):
            label = literal(", ".join(filter(None, key)))
            style = line_style(index) | {"markevery": 0.1}
            axes.plot(*columns(group, axis, "bits"), label=label, **style)
        axes.set(xlabel="$p$" if axis == "p" else axis_title(axis), ylim=(0, None))
        axes.set(ylabel="Capacity (bit per symbol)")


FIGURES: dict[str, Callable[[Rows, Target, Look], None]] = {
    "exit": _exit_curves,
    "exit-ldpc": _ensemble,
    "exit-link": _link_chart,
    "exit-edges": edge_map,  # The information on each edge of a protograph.
    "exit-turbo": loop_chart,
    "exit-bicm": loop_chart,
    "exit-channel": loop_chart,
    "exit-curves": named_curves,
    "exit-transfer": transfer_curves,
    "se": _evolution,  # State evolution.
    "rate": _rates,
    "rate-region": rate_regions,
    "rate-power": _powers,
    "bound": _bounds,
    "capacity": _capacities,
}
"""The figure of each kind of table, by the name in a saved table's first column."""
OVERLAYS = (
    "exit",
    "exit-curves",
    "exit-transfer",
    "rate",
    "rate-region",
    "rate-power",
    "bound",
    "capacity",
)
"""The kinds whose rows tell their curves apart, so that several tables fit in one figure."""
