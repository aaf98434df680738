"""Bounds and closed forms, drawn beside simulated curves.

A kind of bound is a key of `BOUND_STYLES`, and docs/bounds.md describes each. A metric is "ber" or
"fer". p is the parameter of a channel without an SNR, such as the crossover probability of the BSC.
A channel's level is its SNR or its p. `FINITE_KINDS` are the finite-blocklength bounds.

`literal` escapes text for Matplotlib.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from sapit_fec.analysis.scalar import bounds as theory
from sapit_fec.analysis.scalar.quadrature import Floats
from sapit_fec.analysis.scalar.union import uncoded_ber, union_bound
from sapit_fec.base.errors import SapitError, check_choice
from sapit_fec.experiments.store.results import Result
from sapit_fec.fec.conv.code import ConvolutionalCode
from sapit_fec.fec.loading.specs import load_code
from sapit_fec.plots.style import literal

if TYPE_CHECKING:
    from matplotlib.axes import Axes

BOUND_STYLES: dict[str, tuple[str, Any]] = {
    "capacity": ("capacity", "-"),
    "meta-converse": ("meta-converse", "--"),
    "normal": ("normal approximation", "-."),
    "rcu": ("RCU bound", ":"),
    "uncoded": ("uncoded", (0, (6, 1.5, 1, 1.5, 1, 1.5))),
    "union": ("union bound", (0, (7, 2.5))),
}
_GREYS = ("#000000", "#707070", "#A8A8A8")
_POINTS = 41
_LARGEST_DB = 100  # The bounds refuse absurd SNRs, which limits of the x axis could ask for.


def check_bounds(kinds: Sequence[str], metrics: Sequence[str]) -> list[str]:
    """The kinds of bound, if each can be drawn for one of the metrics."""
    words = kinds.split(",") if isinstance(kinds, str) else kinds
    checked = [check_choice("A bound", kind, BOUND_STYLES) for kind in dict.fromkeys(words)]
    for kind in checked:
        if kind in theory.FINITE_KINDS and set(metrics) == {"ber"}:
            raise SapitError(f"The bound {kind} is on the frame error rate; use the metric fer.")
    return checked


def check_channel(channel: object, axis: str) -> None:
    """Refuse curves that no bound can be drawn for."""
    if not theory.is_level(channel, axis):
        raise SapitError(
            f"Bounds are for curves along the SNR, p or the like on {', '.join(theory.CHANNELS)}; "
            f"this one is along {axis} on {channel}."
        )


@dataclass(frozen=True)
class _System:
    """The channel, the constellation and the size of a simulated curve, which fix its bounds."""

    channel: str
    axis: str
    n: int
    k: int
    mod: str
    hard: bool
    code: str

    @classmethod
    def of(cls, result: Result) -> _System:
        settings: Mapping[str, Any] = result.settings
        check_channel(settings.get("channel"), result.axis)
        if settings.get("coherence", 1) != 1:
            raise SapitError("The bounds on rayleigh are for fast fading, with a coherence of 1.")
        k = result.bits // result.frames
        mod, hard = settings.get("mod", "bpsk"), bool(settings.get("hard"))
        if not isinstance(mod, str):
            raise SapitError("Bounds need a constellation that has a name or a file.")
        return cls(
            settings["channel"], result.axis, round(k / result.rate), k, mod, hard, settings["code"]
        )

    @property
    def symbol_bits(self) -> int:
        is_gaussian = self.channel in theory.GAUSSIAN
        return theory.curves_of(self.channel, self.mod).bits if is_gaussian else 1

    def level(self, x: Floats, rate: float) -> Floats:
        """Es/N0 as a ratio, or p, at these positions on the x axis."""
        if self.channel not in theory.GAUSSIAN:
            return x
        return 10 ** (x / 10) * (rate * self.symbol_bits if self.axis == "ebn0" else 1)

    @property
    def offset_db(self) -> float:
        """What to add to an Eb/N0 to get its position on the x axis."""
        is_esn0 = self.axis == "esn0" and self.channel in theory.GAUSSIAN
        return float(10 * np.log10(self.symbol_bits * self.k / self.n)) if is_esn0 else 0.0


def draw_bounds(axes: Axes, results: Sequence[Result], kinds: Sequence[str], metric: str) -> None:
    """Draw each kind of bound once for each distinct system. The y limits stay as they are."""
    if not kinds:
        return
    if not results:
        raise SapitError("Bounds need the sizes in a result file. Without one, run `bound`.")
    systems = list(dict.fromkeys(map(_System.of, results)))
    limits = axes.get_ylim()
    if "capacity" in kinds:  # First, since it can widen the x axis.
        _draw_kind(axes, "capacity", systems, np.empty(0), metric)
    low, high = sorted(axes.get_xlim())
    axes.set_xlim(axes.get_xlim())
    if systems[0].channel not in theory.GAUSSIAN:
        low, high = np.clip([low, high], *theory.level_range(systems[0].channel))
    x = np.linspace(low, high, _POINTS).clip(-_LARGEST_DB, _LARGEST_DB)
    for kind in kinds:
        if kind != "capacity":
            _draw_kind(axes, kind, systems, x, metric)
    axes.set_ylim(limits)


def try_bounds(results: Sequence[Result], kinds: Sequence[str], metric: str) -> None:
    """Compute each bound at one point, to raise any error that `draw_bounds` would raise."""
    systems = list(dict.fromkeys(map(_System.of, results))) if kinds else []
    for kind in kinds:
        _lines(kind, systems, np.array([0.1]), metric)  # 0.1 is valid both as an SNR and as p.


def _lines(kind: str, systems: Sequence[_System], x: Floats, metric: str) -> dict[str, Any]:
    """The lines of one kind, by name. Systems that give the same name share a line.

    A value is the error rates at `x`, or for the capacity the position of a vertical line.
    """
    if metric != "fer" and kind in theory.FINITE_KINDS:
        return {}
    found: dict[str, Any] = {}
    for one in systems:
        prefix = _name_prefix(one, systems)
        if kind == "capacity":
            name = f"{prefix}rate {round(one.k / one.n, 2):g}"
            if one.k < one.n and name not in found:
                limit = theory.bound_threshold(kind, one.n, one.k, channel=one.channel, mod=one.mod)
                found[name] = limit + one.offset_db
        elif kind == "uncoded":
            y = uncoded_ber(one.channel, one.level(x, 1), one.mod)
            if metric == "fer":
                if one.symbol_bits > 1 and (one.channel != "awgn" or not theory.is_binary(one.mod)):
                    raise SapitError(f"The uncoded FER of {one.mod} has no closed form; use ber.")
                prefix, y = f"{prefix}k = {one.k}", -np.expm1(one.k * np.log1p(-y))
            found[prefix.rstrip(", ")] = y
        elif kind == "union":
            if (code := _convolutional(one)) is not None:
                level = one.level(x, one.k / one.n)
                ber, fer = union_bound(code, one.channel, level, one.mod, hard=one.hard)
                name = f"{prefix}{one.code}" + (", hard" if one.hard else "")
                found[name] = fer if metric == "fer" else ber
        elif (name := f"{prefix}({one.n}, {one.k})") not in found:
            theory.require_binary(kind, one.channel, one.mod)
            try:
                found[name] = theory.fer_bound(
                    kind, one.n, one.k, x - one.offset_db, channel=one.channel
                )
            except SapitError as error:
                raise SapitError(f"Cannot draw the bound {kind} for {one.code}: {error}") from None
    if not found:
        needs = "a terminated convolutional code" if kind == "union" else "a rate below 1"
        raise SapitError(f"The bound {kind} needs a curve with {needs}.")
    return found


def _convolutional(system: _System) -> ConvolutionalCode | None:
    """The curve's code if the union bound applies: if it is convolutional and terminated."""
    try:
        code = load_code(system.code, k=system.k)
    except SapitError:  # An object, or a file that is not here.
        return None
    is_bounded = isinstance(code, ConvolutionalCode) and code.termination == "terminated"
    return code if is_bounded and code.n == system.n else None  # type: ignore[return-value]


def _name_prefix(system: _System, systems: Sequence[_System]) -> str:
    """The channel and the constellation for a line's name, if the curves differ in them."""
    names = (name for name in ("channel", "mod") if len({getattr(s, name) for s in systems}) > 1)
    return "".join(f"{getattr(system, name)}, " for name in names)


def _draw_kind(axes: Axes, kind: str, systems: Sequence[_System], x: Floats, metric: str) -> None:
    title, dashes = BOUND_STYLES[kind]
    lines = _lines(kind, systems, x, metric)
    for index, (name, line) in enumerate(lines.items()):
        is_named = name and (len(lines) > 1 or kind in theory.FINITE_KINDS)
        separator = " " if name.startswith("(") else ", "  # As in "RCU bound (128, 64)".
        label = literal(title + separator + name if is_named else title)
        style = {"color": _GREYS[index % len(_GREYS)], "linestyle": dashes, "linewidth": 0.9}
        if kind == "capacity":
            axes.axvline(line, label=label, zorder=1.8, **style)
        else:
            axes.plot(x, np.maximum(line, 1e-300), label=label, zorder=1.8, scaley=False, **style)
