"""The command `exit`, which measures a decoder's EXIT curve, and its subcommands.

`exit --code` gives the decoder LLRs of its coded bits alone, as for an outer code. `exit decoder`
gives it a channel at a fixed SNR and priors on its message bits, as for an inner code.

A branch is one of several independently fading copies of a symbol, which the receiver combines.

`flags.py` explains how flags are declared. `Unused(flags, condition, reason)` is a rule for warning
of flags that have no effect. `@stage` names the work for the notes on progress.
"""

from typing import Annotated, Any

import typer

from sapit_fec.base.errors import SapitError
from sapit_fec.base.stages import stage
from sapit_fec.base.unused import Unused
from sapit_fec.cli.analysis_output import check_output, output_rows
from sapit_fec.cli.channel_commands import SINGLE_CODE, channel_group
from sapit_fec.cli.exit_channel import chart_command
from sapit_fec.cli.exit_ldpc import Branches, ldpc_chart
from sapit_fec.cli.exit_link import link_chart
from sapit_fec.cli.exit_loops import bicm, turbo
from sapit_fec.cli.exit_transfer import (
    CODES,
    INFORMATION_COLUMNS,
    InputInformation,
    decoder_curves,
    demapper_curves,
    load_with_options,
)
from sapit_fec.cli.flag_warnings import given_flags, warn_unused_flags
from sapit_fec.cli.flags import Flag, with_flags
from sapit_fec.cli.options import DECODER, OUTPUT, Output, Seed, channel_flag
from sapit_fec.cli.output import Column, plus_minus
from sapit_fec.link.channels.registry import GAUSSIAN, capacity_axes

# The keys of `capacity_axes` are the other channels with a known capacity, such as bsc.
_CHANNEL = channel_flag([*GAUSSIAN, *capacity_axes()])
_SNR_DB = Flag("snr_db", "Es/N0 per branch, in place of --i-a.", "range")
_CURVE_COLUMNS = [
    Column("code"),
    *INFORMATION_COLUMNS,
    Column("snr_db", "SNR (dB)", ".2f"),
    Column("mmse", "MMSE", ".3e"),
]

app = typer.Typer(
    cls=channel_group("exit", chart_command, SINGLE_CODE), subcommand_metavar="[COMMAND]"
)
app.command("link")(link_chart)
app.command("ldpc")(ldpc_chart)
app.command("turbo")(turbo)
app.command("bicm")(bicm)
app.command("decoder")(decoder_curves)
app.command("demapper")(demapper_curves)


@app.callback(invoke_without_command=True)
@with_flags
@stage("measuring mutual information")
def coded_bits_curve(
    context: typer.Context,
    decoder: Annotated[dict[str, Any], DECODER],
    output: Annotated[Output, OUTPUT],
    code: Annotated[list[str] | None, CODES] = None,
    channel: Annotated[str | None, _CHANNEL] = None,
    branches: Branches = None,
    i_a: InputInformation = None,
    snr_db: Annotated[list[float] | None, _SNR_DB] = None,
    bits: Annotated[int, Flag("bits", "Minimum coded bits for each point.", "int")] = 200_000,
    seed: Seed = 0,
) -> None:
    """EXIT charts and thresholds. Without a command: a decoder's curve on its coded bits.

    For a channel of your own, name its class: exit my.py:MyChannel.
    """
    if command := context.invoked_subcommand:
        # Existing scripts may have these two flags before a subcommand, so they only get a warning.
        # A seed other than the default 0 is refused, since ignoring it would change the result.
        reason = f"in front of the command '{command}', where it is a flag of 'exit --code'"
        tolerated = Unused(["--bits", "--seed"], True, reason)
        if seed or set(given_flags(context)) - set(tolerated.names):
            raise SapitError(f"Put the flags after 'exit {command}'.")
        warn_unused_flags(context, tolerated)
        return
    if not code:
        raise SapitError(
            "Name a code, as in 'exit --code conv:171,133', or a command: turbo, bicm, link, "
            "ldpc, decoder, demapper, or a channel such as mimo, isi or my.py:MyChannel."
        )
    from sapit_fec.analysis.exit.curve import exit_curve

    check_output(output, "exit")
    curves = [
        exit_curve(
            built,
            channel=channel or ("awgn" if branches is None else "rayleigh"),
            branches=branches,
            i_a=i_a,
            snr_db=snr_db,
            decoder_options=options,
            bits=bits,
            seed=seed,
        )
        for built, options in load_with_options(code, decoder)
    ]
    is_whole_curve = i_a is None and snr_db is None
    title = "\n".join(
        f"{curve.code}: rate {curve.rate:.4f}"
        + (f", area {plus_minus(curve.area, '.4f')}" if is_whole_curve else "")
        for curve in curves
    )
    rows = [row for curve in curves for row in curve.rows()]
    output_rows(output, "exit", rows, _CURVE_COLUMNS, title)
