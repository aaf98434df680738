"""The commands that simulate error rates: `ber` with a channel's name, and `run`.

docs/glossary.md defines setting, sweep, point, curve, stop rule, export, block and the SAPIT link's
streams. A variant is a named set of settings that replace an experiment's own, to give further
curves.

`flags.py` explains how flags are declared. A `Given` is a dict of the flags that the user gave.
`@stage` names the work for the notes on progress.
"""

import inspect
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Annotated

import typer

from sapit_fec.base.errors import SapitError, warn_user
from sapit_fec.base.settings import declared
from sapit_fec.base.stages import stage
from sapit_fec.cli.channel_commands import channel_group
from sapit_fec.cli.flags import Flag, Given, Group, with_flags
from sapit_fec.cli.options import CURVES, DECODER, OPTION, OUTPUT, Output, option_table
from sapit_fec.cli.results import drawing_keywords, warn_of_suffix
from sapit_fec.experiments.describe.experiment import Experiment
from sapit_fec.experiments.describe.setups import own_settings
from sapit_fec.experiments.describe.stopping import (
    DEFAULT_BLOCKS,
    DEFAULT_ERRORS,
    DEFAULT_FRAMES,
    StopRule,
)
from sapit_fec.link.channels.registry import CHANNELS, ChannelType
from sapit_fec.link.settings import Link
from sapit_fec.receivers.options import receiver_settings

STOP = Group.of("Stop rules", declared(StopRule))

EXPERIMENT = Group(
    "Experiment",
    (
        Flag("seed", "Seed of the data, channels and noise. Default: 0.", "int"),
        Flag("label", "A name in tables and legends, or one for each --code.", "text"),
        Flag("axis", "The setting along the x axis, if several are swept.", "text", "NAME"),
    ),
)

WORKERS = Group(
    "Workers",
    (
        Flag("workers", "Local processes. Default: one for each core.", "int"),
        Flag("scheduler", "Run on this Dask scheduler instead.", "text", "ADDRESS"),
    ),
)

# `CURVES` holds the flags for a figure of error rates. --help merges groups of the same title, so
# these are listed with those of `OUTPUT`.
_PLOT_AND_EXPORT = Group(
    "Output",
    (
        *CURVES.flags,
        Flag("export", "One row for each point: a plain .csv, or .mat.", "path"),
    ),
)

_OF_RECEIVER = ("receiver", "estimator", "demap_iterations", "turbo_iterations", "each_iteration")

_SWEEPS = (
    "Numbers can be swept as start:step:stop or as a list with commas, and codes and "
    "constellations by repeating the flag. With --out, the same command resumes."
)


def _channel_command(name: str, channel: ChannelType) -> tuple[Callable[..., None], str]:
    """The command of a channel, with a flag for each of its settings, and its help."""
    # `build` is the channel's class. The settings include the receiver's.
    is_link, settings = channel.build is Link, own_settings(channel)
    names = receiver_settings() if is_link else _OF_RECEIVER
    of_receiver = {name: settings[name] for name in names if name in settings}
    for clash in settings.keys() & {flag.name for flag in (*STOP.flags, *EXPERIMENT.flags)}:
        raise SapitError(
            f"The channel {channel.name} must rename {clash}, which every experiment has as a flag."
        )
    # A setting whose flag is taken can still be given with `OPTION`: --option NAME=VALUE.
    taken = {flag.name for flag in (*WORKERS.flags, *OUTPUT.flags, *_PLOT_AND_EXPORT.flags, OPTION)}
    link_flags = Group.of("Link", settings).without(*of_receiver, *taken, "help")

    @with_flags
    def command(
        link: Annotated[Given, link_flags.swept()],
        receiver: Annotated[Given, Group.of("Receiver", of_receiver).swept()],
        decoder: Annotated[Given, DECODER.without(*settings).swept()],
        stop: Annotated[Given, STOP if is_link else STOP.without("max_blocks")],
        experiment: Annotated[Given, EXPERIMENT.swept("label")],
        workers: Annotated[Given, WORKERS],
        output: Annotated[Output, OUTPUT],
        curves: Annotated[Given, _PLOT_AND_EXPORT],
    ) -> None:
        options = option_table(decoder.pop("option", ()))
        given = _labelled(link | receiver | decoder | stop | experiment)
        _simulate(Experiment(name, options=options, **given), workers, curves, output)

    if is_link:
        title = "Coded BER of the Tx and RIS streams of the SAPIT link."
        length = f"{DEFAULT_BLOCKS} blocks"
    else:
        title = (inspect.getdoc(channel.build) or f"BER of one code over {name}.").split("\n")[0]
        length = f"to {DEFAULT_ERRORS} frame errors or {DEFAULT_FRAMES:,} frames"
    return command, f"{title}\n\n{_SWEEPS} Without a stop rule, a point runs {length}."


app = typer.Typer(
    cls=channel_group("ber", _channel_command, CHANNELS),
    help="Simulate bit and frame error rates.\n\nFor a channel of your own, name its class: "
    "ber my.py:MyChannel.",
    subcommand_metavar="CHANNEL",
)


def _labelled(given: Given) -> Given:
    """Apply --label: one label names all the curves, and one for each code names those codes."""
    labels, codes = given.pop("label", [""]), given.get("code", [])
    if len(labels) > 1 and len(set(labels)) == len(labels) == len(codes):
        variants = {label: {"code": code} for label, code in zip(labels, codes, strict=True)}
        del given["code"]
        return given | {"variants": variants}
    if len(set(labels)) > 1:
        warn_user(f"Give one --label, or a different one per --code. Took {labels[-1]!r} for all.")
    return given | {"label": labels[-1]}


@with_flags
def run(
    file: Annotated[Path, typer.Argument(help="The experiment, in TOML.")],
    option_flag: Annotated[Given, Group("Options", (OPTION,))],
    stop: Annotated[Given, STOP],
    experiment: Annotated[Given, EXPERIMENT],
    workers: Annotated[Given, WORKERS],
    output: Annotated[Output, OUTPUT],
    curves: Annotated[Given, _PLOT_AND_EXPORT],
) -> None:
    """Run the experiment in a TOML file. Flags replace the file's values."""
    from sapit_fec.experiments.describe.experiment_file import load_experiment

    options = option_table(option_flag.get("option", ()))
    _simulate(load_experiment(file, options=options, **stop, **experiment), workers, curves, output)


@stage("simulating")
def _simulate(experiment: Experiment, workers: Given, curves: Given, output: Output) -> None:
    from sapit_fec.cli.report import print_results, run_with_progress
    from sapit_fec.experiments.store.export import check_export_path, export_results
    from sapit_fec.plots.error_rates import plot_results, try_plot

    export = curves.pop("export", None)
    paths = [path.resolve() for path in (output.out, output.plot, export) if path]
    if len(set(paths)) < len(paths):
        raise SapitError("--out, --plot and --export must not name the same file.")
    warn_of_suffix("--out", output.out)
    warn_of_suffix("--export", export)
    if export:
        check_export_path(export)
    if curves and not output.plot:
        raise SapitError("The flags for a figure need --plot FILE.")
    # `look` holds the figure's title, limits, size and style.
    drawing = (_checked_drawing(experiment, curves) | vars(output.look)) if output.plot else {}
    check = partial(try_plot, **drawing) if output.plot else None
    results = run_with_progress(
        experiment, out=output.out, as_json=output.json, check=check, **workers
    )
    if export:
        export_results(results, export)
    print_results(results, as_json=output.json)
    if output.plot:
        plot_results(results, output.plot, **drawing)


def _checked_drawing(experiment: Experiment, curves: Given) -> Given:
    """The keywords of `plot_results`, checked as far as is possible without the codes."""
    from sapit_fec.plots.bounds import check_channel

    if len({sweep.axis for sweep in experiment.sweeps}) > 1:
        raise SapitError("The variants sweep different settings; choose one with --axis to plot.")
    for sweep in experiment.sweeps if curves.get("bound") else ():
        check_channel(sweep.setups[0].type.name, sweep.axis)
    return drawing_keywords(curves)
