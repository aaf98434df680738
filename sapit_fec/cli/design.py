"""The command `design`, which makes an LDPC code for each of the two senders of the SAPIT link.

The senders are the transmitter (Tx) and a reconfigurable intelligent surface (RIS), and a stream is
the coded data of one of them. In the table, `frames` counts a stream's codewords in a block. The
true rate is its information bits divided by all the bits that it sends, including padding. The
threshold is the power that the new codes are predicted to need, and the limit is the lowest power
at which ideal codes achieve the requested rates.

docs/glossary.md defines SAPIT, slot, block and detector.

`flags.py` explains how flags are declared. `Unused(flags, condition, reason)` is a rule for warning
of flags that have no effect. `@stage` names the work for the notes on progress.
"""

from pathlib import Path
from typing import Annotated, Any

import typer

from sapit_fec.base.errors import SapitError
from sapit_fec.base.stages import stage
from sapit_fec.base.unused import Unused
from sapit_fec.cli.channel_commands import SINGLE_CODE, channel_group
from sapit_fec.cli.design_channel import Force, design_command, free_paths
from sapit_fec.cli.detector_flags import DETECTOR_FLAGS, measuring, unused_power, unused_workers
from sapit_fec.cli.flag_warnings import given_flags, warn_unused_flags
from sapit_fec.cli.flags import Flag, Group, with_flags
from sapit_fec.cli.options import DECODER, LINK, RECEIVER, AsJson, Seed
from sapit_fec.cli.output import Column, note, plus_minus, print_rows
from sapit_fec.link.settings import Link
from sapit_fec.receivers.options import ReceiverOptions, split_options

_COLUMNS = [
    Column("stream"),
    Column("n", format=","),
    Column("k", format=","),
    Column("frames"),
    Column("true_rate", "true rate", ".4f"),
    Column("bits_per_slot", "bit/slot", ".1f"),
    Column("lifting", "Z"),
    Column("girth"),
    Column("file"),
]


_RATES = Group(
    "Rates",
    (
        Flag("tx_rate", "The Tx code rate. Default: 1/2.", "rate"),
        Flag("ris_rate", "The RIS code rate. Default: 1/2.", "rate"),
        Flag("sum_rate", "Bits per slot of both streams, split to suit the link.", "float", "BITS"),
    ),
)


_OUT = Flag("out", "The folder for tx.toml and ris.toml. Required.", "path", "DIR")

app = typer.Typer(
    cls=channel_group("design", design_command, SINGLE_CODE, " For the SAPIT link, name none."),
    subcommand_metavar="[CHANNEL]",
)


@app.callback(invoke_without_command=True)
@with_flags
@stage("designing the codes")
def design(
    context: typer.Context,
    link: Annotated[Link, LINK],
    options: Annotated[ReceiverOptions, RECEIVER],
    decoder: Annotated[dict[str, Any], DECODER],
    detector_flags: Annotated[dict[str, Any], DETECTOR_FLAGS],
    rates: Annotated[dict[str, Any], _RATES],
    out: Annotated[Path | None, _OUT] = None,
    seed: Seed = 0,
    force: Force = False,
    json: AsJson = False,
) -> None:
    """Design LDPC codes for a channel's detector, or a pair for the SAPIT link.

    For a channel of your own, name its class: design my.py:MyChannel. Without a channel, the flags
    below describe the SAPIT link, whose own power and codes play no part.
    """
    if channel := context.invoked_subcommand:
        if given_flags(context):
            raise SapitError(f"Put the flags after 'design {channel}'.")
        return
    if out is None:
        context.fail("Missing option '--out'.")
    from sapit_fec.analysis.design.pair import THRESHOLD_BER, design_codes
    from sapit_fec.analysis.detector.plan import plan_measurement
    from sapit_fec.experiments.store.designs import save_design

    options, decoder = split_options(options, decoder)
    if "sum_rate" in rates and len(rates) > 1:
        raise SapitError("Give either --sum-rate or the rates of the streams, not both.")
    paths = free_paths(out, ("tx", "ris"), force)
    with measuring(**detector_flags) as measurement:
        # `plan_measurement` returns None if the theory describes the detector, so that no workers
        # are needed to simulate it. Its arguments are those that `design_codes` gives it.
        warn_unused_flags(
            context,
            unused_workers(bool(plan_measurement(link, options, measurement, seed, on_grid=True))),
            unused_power(is_searched=True),
            Unused(["--tx-code", "--ris-code"], True, "on a design, which makes its own codes"),
        )
        designed = design_codes(
            link,
            **rates,
            options=options,
            decoder_options=decoder,
            measurement=measurement,
            seed=seed,
            progress=note,
        )
    save_design(designed, out, overwrite=force)
    rows = [row | {"file": str(path)} for row, path in zip(designed.rows(), paths, strict=True)]
    # Each power is shown with its standard error.
    threshold = plus_minus(designed.threshold_dbm, ".2f", "dBm")
    limit = plus_minus(designed.limit_dbm, ".2f", "dBm")
    title = f"Predicted threshold {threshold} (BER {THRESHOLD_BER:g}); limit {limit}"
    print_rows(rows, _COLUMNS, as_json=json, title=title)
