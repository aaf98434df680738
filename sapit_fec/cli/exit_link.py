"""The command `exit link`: the EXIT charts of the SAPIT link.

docs/glossary.md defines SAPIT, stream, block and detector.

`flags.py` explains how flags are declared. `Unused(flags, condition, reason)` is a rule for warning
of flags that have no effect. `@stage` names the work for the notes on progress.
"""

from typing import Annotated, Any

import typer

from sapit_fec.base.stages import stage
from sapit_fec.base.unused import Unused
from sapit_fec.cli.analysis_output import check_output, output_rows
from sapit_fec.cli.detector_flags import DETECTOR_FLAGS, measuring, unused_decoding, unused_workers
from sapit_fec.cli.flag_warnings import warn_unused_flags
from sapit_fec.cli.flags import Flag, with_flags
from sapit_fec.cli.options import DECODER, LINK, OUTPUT, RECEIVER, Output, Seed
from sapit_fec.cli.output import Column
from sapit_fec.link.settings import Link
from sapit_fec.receivers.options import ReceiverOptions, split_options

_SIMULATE = Flag("simulate", "Blocks to simulate for the trajectory; 0 omits it.", "int", "BLOCKS")


@with_flags
@stage("measuring mutual information")
def link_chart(
    context: typer.Context,
    link: Annotated[Link, LINK],
    options: Annotated[ReceiverOptions, RECEIVER],
    decoder: Annotated[dict[str, Any], DECODER],
    detector_flags: Annotated[dict[str, Any], DETECTOR_FLAGS],
    output: Annotated[Output, OUTPUT],
    simulate: Annotated[int, _SIMULATE] = 1,
    seed: Seed = 0,
) -> None:
    """The EXIT chart of each stream: detector, decoder and the trajectory of a real run."""
    from sapit_fec.analysis.detector.plan import plan_measurement
    from sapit_fec.analysis.exit.link_chart import exit_chart

    check_output(output, "exit-link")
    # --option may also name options of the receiver, which move from `decoder` to `options`.
    options, decoder = split_options(options, decoder)
    with measuring(**detector_flags) as measurement:
        warn_unused_flags(
            context,
            # There is no plan if the theory describes the detector, and then nothing is measured.
            unused_workers(bool(plan_measurement(link, options, measurement, seed))),
            unused_decoding(link),
            Unused(
                ["--turbo-iterations", "--tolerance", "--decoding"],
                not simulate,
                "with --simulate 0, since it applies only to the trajectory",
            ),
        )
        chart = exit_chart(
            link,
            blocks=simulate,
            options=options,
            decoder_options=decoder,
            measurement=measurement,
            seed=seed,
        )
    # A detector has one curve with the other stream "known", and one with it "unknown".
    columns = [Column("stream"), Column("curve"), Column("other", "other stream")]
    columns += [Column("i_a", "I_A", "z.4f"), Column("i_e", "I_E", "z.4f")]
    rows = [row | {"power_dbm": link.power_dbm} for row in chart.rows()]
    output_rows(output, "exit-link", rows, columns)
