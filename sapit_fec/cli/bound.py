"""The command `bound`: capacity and finite-blocklength bounds.

A channel's axis is the name of its noise parameter, such as ebn0 or p, and a level is a value of
it. The kinds of bound are those of `analysis/scalar/bounds.py`; rcu is the random-coding union
bound.

`flags.py` explains how flags are declared. A `Given` is a dict of the flags that the user gave.
`Unused(flags, condition, reason)` is a rule for warning of flags that have no effect. `@stage`
names the work for the notes on progress.
"""

from collections.abc import Sequence
from itertools import product
from typing import Annotated

import typer

from sapit_fec.base.errors import SapitError
from sapit_fec.base.stages import stage
from sapit_fec.base.unused import Unused
from sapit_fec.cli.analysis_output import check_output, output_rows
from sapit_fec.cli.flag_warnings import warn_unused_flags
from sapit_fec.cli.flags import Flag, Given, Group, with_flags
from sapit_fec.cli.options import OUTPUT, Output, channel_flag
from sapit_fec.cli.output import Column, Row
from sapit_fec.link.channels.registry import GAUSSIAN, capacity_axes

_AXES = {channel: setting.name for channel, setting in capacity_axes().items()}
_DEFAULT_FERS = [1e-1, 1e-2, 1e-3, 1e-4, 1e-5, 1e-6]
_SNR_TITLES = {"ebn0": "Eb/N0 (dB)", "esn0": "Es/N0 (dB)"}


def _axis_flag(axis: str) -> Flag:
    channels = " and ".join(channel for channel, name in _AXES.items() if name == axis)
    return Flag(axis, f"Like --ebn0, for {channels}. Without a code: give the capacity at it.")


_CODE = Group(
    "Code and channel",
    (
        Flag("n", "Coded bits. This and the other numeric flags take lists.", "int"),
        Flag("k", "Information bits.", "int"),
        Flag("rate", "The code rate, such as 1/2, in place of --k.", "text", "RATE"),
        channel_flag([*GAUSSIAN, *_AXES]),
        Flag("mod", "For the capacity: 16qam, say. Default: bpsk.", "constellation"),
        Flag("kind", "capacity, normal, meta-converse or rcu. Default: all that apply.", "word"),
    ),
).swept("n", "k", "mod", "kind")
# `swept` makes the named flags take lists, or all flags if none is named.
_POINTS = Group(
    "Points",
    (
        Flag("fer", "Find where the bounds reach this frame error rate. Default: 1e-1 to 1e-6."),
        Flag("ebn0", "Or give the frame error rates at this Eb/N0 in dB."),
        *map(_axis_flag, sorted(set(_AXES.values()) - set(_SNR_TITLES))),
        Flag("esn0", "Without a code: give the capacity at this Es/N0 in dB."),
    ),
).swept()


@with_flags
@stage("computing the bounds")
def bound(
    context: typer.Context,
    system: Annotated[Given, _CODE],
    points: Annotated[Given, _POINTS],
    output: Annotated[Output, OUTPUT],
) -> None:
    """Capacity, and the frame error rates of the best codes of a given length."""
    from sapit_fec.analysis.scalar.bounds import checked_channel

    channel = checked_channel(system.get("channel", "awgn"), "--channel")
    has_code = bool(system.keys() & {"n", "k", "rate"})
    axis = _AXES.get(channel, "ebn0" if has_code else "esn0")
    if not has_code and axis not in points:
        raise SapitError(f"Give a code's --n and --k, or --{axis} for the capacity alone.")
    if len(points) > 1 or not points.keys() <= {"fer", axis}:
        raise SapitError(f"On {channel}, give the points as either --fer or --{axis}.")
    if "mod" in system and channel not in GAUSSIAN:
        raise SapitError(f"The channel {channel} has no constellation; leave --mod out.")
    table_kind, mods = ("bound" if has_code else "capacity"), system.get("mod", ["bpsk"])
    check_output(output, table_kind)
    level_column = Column(axis, _SNR_TITLES.get(axis), ".3f" if axis in _SNR_TITLES else ".5g")
    mod_columns = [Column("mod")] if len(mods) > 1 else []
    rows: list[Row] = []
    if has_code:
        for mod, size in product(mods, _sizes(system)):
            rows += _bound_rows(system, channel, mod, size, axis, points)
        columns = [Column("kind"), Column("n"), Column("k"), *mod_columns]
        columns += [Column("fer", "FER", ".2e"), level_column]
    else:
        for mod in mods:
            rows += _capacity_rows(channel, mod, axis, points[axis])
        columns = [*mod_columns, level_column, Column("bits", "bit per symbol", ".4f")]
    warn_unused_flags(
        context,
        Unused(
            ["--kind"],
            not has_code and system.get("kind") != ["capacity"],
            "without a code's --n and --k, so these figures are the capacity",
        ),
        Unused(
            ["--fer"],
            all(row["kind"] == "capacity" for row in rows),
            "on the capacity limit, which is the same at every error rate",
        ),
    )
    output_rows(output, table_kind, rows, columns)


def _sizes(system: Given) -> list[tuple[int, int]]:
    """Each (n, k) that the flags ask for."""
    from sapit_fec.fec.loading.spec_text import parse_rate

    if "rate" in system and "k" not in system:
        rate = parse_rate(system["rate"])
        return [(n, round(n * rate)) for n in system.get("n", [rate.denominator])]
    if "rate" in system or not {"n", "k"} <= system.keys():
        raise SapitError("Give --n with --k or --rate. For a Shannon limit, give --rate alone.")
    return [(n, k) for n in system["n"] for k in system["k"]]


def _bound_rows(
    system: Given, channel: str, mod: str, size: tuple[int, int], axis: str, points: Given
) -> list[Row]:
    """A row for each kind of bound and each point, for codes of this size (n, k)."""
    from sapit_fec.analysis.scalar import bounds

    n, k = size
    kinds = ["capacity"] if axis not in points and k < n else []
    if "n" in system and channel in bounds.BOUNDS and bounds.is_binary(mod):
        kinds += bounds.FINITE_KINDS
    labels = {"channel": channel, "mod": mod if channel in GAUSSIAN else None, "n": n, "k": k}
    rows: list[Row] = []
    for kind in system.get("kind", kinds or ["capacity"]):
        if axis in points:
            bounds.require_binary(kind, channel, mod)
            fers = bounds.fer_bound(kind, n, k, points[axis], channel=channel).tolist()
            pairs = list(zip(fers, points[axis], strict=True))
        else:
            # The capacity limit is the same at every error rate, so 1e-3 can stand in for None.
            fers = points.get("fer", [None] if kind == "capacity" else _DEFAULT_FERS)
            pairs = [
                (fer, bounds.bound_threshold(kind, n, k, fer or 1e-3, channel=channel, mod=mod))
                for fer in fers
            ]
        rows += [{"kind": kind, "fer": fer, axis: level} | labels for fer, level in pairs]
    return rows


def _capacity_rows(channel: str, mod: str, axis: str, levels: Sequence[float]) -> list[Row]:
    from sapit_fec.analysis.scalar.bounds import capacity

    labels = {"kind": "capacity", "channel": channel, "mod": mod if channel in GAUSSIAN else None}
    pairs = zip(levels, capacity(levels, channel=channel, mod=mod).tolist(), strict=True)
    return [labels | {axis: level, "bits": bits} for level, bits in pairs]
