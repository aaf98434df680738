"""The commands that simulate error rates: `ber sapit`, `ber awgn`, `ber rayleigh` and `run`."""

from dataclasses import replace
from pathlib import Path
from typing import Annotated, Any

import typer

from sapit_fec.base.errors import SapitError
from sapit_fec.cli.flags import Flag, Group, read_text, with_groups
from sapit_fec.cli.options import DECODER, LINK, OUTPUT, RECEIVER, Output
from sapit_fec.experiments.describe.experiment import Experiment
from sapit_fec.experiments.describe.setups import ScalarLink
from sapit_fec.experiments.describe.stopping import DEFAULT_BLOCKS, DEFAULT_ERRORS, DEFAULT_FRAMES

Given = dict[str, Any]

SCALAR = Group(
    "Link",
    (
        Flag(
            "code", "A spec, a catalogue name or a file. Default: conv:171,133.", read_text, "SPEC"
        ),
        Flag("ebn0", "Eb/N0 in dB. Default: 0:1:4, or 0:2:8 for rayleigh."),
        Flag("k", "Information bits, if the spec has no size. Default: 1024.", metavar="N"),
        Flag("n", "Coded bits, if the spec has no size.", metavar="N"),
        Flag("mod", f"Such as 16qam, or a file. Default: {ScalarLink.mod}.", read_text, "MOD"),
    ),
).swept()

SAPIT = replace(
    LINK,
    flags=(*LINK.flags, Flag("interleaver_seed", "Seed of the interleavers.", metavar="N")),
).swept()

STOP = Group(
    "Stop rules",
    (
        Flag("min_errors", "End a point once every stream has N frame errors.", metavar="N"),
        Flag("max_frames", "End a point after N codewords.", metavar="N"),
        Flag("max_blocks", "End a point after N blocks.", metavar="N"),
        Flag("max_time", "End a point after this long: 90s, 15m, 2h.", read_text, "TIME"),
        Flag("target_ber", "End the sweep after a point whose BER is below X."),
        Flag("target_fer", "End the sweep after a point whose FER is below X."),
    ),
)

EXPERIMENT = Group(
    "Experiment",
    (
        Flag("seed", "Seed of the data, channels and noise. Default: 0.", metavar="N"),
        Flag("label", "The curve's name in tables and legends.", read_text, "TEXT"),
        Flag("axis", "The setting along the x axis, if several are swept.", read_text, "NAME"),
    ),
)

WORKERS = Group(
    "Workers",
    (
        Flag("workers", "Local processes. Default: one for each core.", metavar="N"),
        Flag("scheduler", "Run on this Dask scheduler instead.", read_text, "ADDRESS"),
    ),
)

_SWEEPS = (
    "Numbers can be swept as start:step:stop or as a list with commas, and codes and "
    "constellations by repeating the flag. With --out, the same command resumes."
)


def register(app: typer.Typer) -> None:
    ber = typer.Typer(help="Simulate bit and frame error rates.")
    ber.command(
        "sapit",
        help=f"Coded BER of the Tx and RIS streams of the SAPIT link.\n\n{_SWEEPS} "
        f"Without a stop rule, a point runs {DEFAULT_BLOCKS} blocks.",
    )(_sapit)
    for channel, name in (("awgn", "AWGN"), ("rayleigh", "fast Rayleigh fading")):
        ber.command(
            channel,
            help=f"BER of one code over {name}.\n\n{_SWEEPS} Without a stop rule, a point runs to "
            f"{DEFAULT_ERRORS} frame errors or {DEFAULT_FRAMES:,} frames.",
        )(_scalar_command(channel))
    app.add_typer(ber, name="ber")
    app.command("run")(_run_file)


@with_groups
def _sapit(
    link: Annotated[Given, SAPIT],
    receiver: Annotated[Given, RECEIVER.swept()],
    decoder: Annotated[Given, DECODER.swept()],
    stop: Annotated[Given, STOP],
    experiment: Annotated[Given, EXPERIMENT],
    workers: Annotated[Given, WORKERS],
    output: Annotated[Output, OUTPUT],
) -> None:
    described = Experiment("sapit", **link, **receiver, **decoder, **stop, **experiment)
    _simulate(described, workers, output)


def _scalar_command(channel: str) -> Any:
    @with_groups
    def command(
        link: Annotated[Given, SCALAR],
        decoder: Annotated[Given, DECODER.swept()],
        stop: Annotated[Given, STOP.without("max_blocks")],
        experiment: Annotated[Given, EXPERIMENT],
        workers: Annotated[Given, WORKERS],
        output: Annotated[Output, OUTPUT],
    ) -> None:
        _simulate(Experiment(channel, **link, **decoder, **stop, **experiment), workers, output)

    return command


@with_groups
def _run_file(
    file: Annotated[Path, typer.Argument(help="The experiment, in TOML.", show_default=False)],
    stop: Annotated[Given, STOP],
    experiment: Annotated[Given, EXPERIMENT],
    workers: Annotated[Given, WORKERS],
    output: Annotated[Output, OUTPUT],
) -> None:
    """Run the experiment in a TOML file. Flags replace the file's values."""
    from sapit_fec.experiments.describe.experiment_file import load_experiment

    _simulate(load_experiment(file, **stop, **experiment), workers, output)


def _simulate(experiment: Experiment, workers: Given, output: Output) -> None:
    from sapit_fec.cli.report import print_results, run_with_progress
    from sapit_fec.plots.error_rates import plot_results

    if output.plot and len({sweep.axis for sweep in experiment.sweeps}) > 1:
        raise SapitError("The variants sweep different settings; choose one with --axis to plot.")
    if output.plot and output.out and output.plot.resolve() == output.out.resolve():
        raise SapitError("--out and --plot name the same file; give each its own.")
    results = run_with_progress(experiment, out=output.out, as_json=output.json, **workers)
    print_results(results, as_json=output.json)
    if output.plot:
        plot_results(results, output.plot)
