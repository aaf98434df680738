"""The command `exit link`: the EXIT charts of the SAPIT link.

docs/glossary.md defines SAPIT, stream, block and detector.
"""

from typing import Annotated, Any

import typer

from sapit_fec.base.stages import stage
from sapit_fec.base.unused import Unused
from sapit_fec.cli.analysis_output import check_output, output_rows
from sapit_fec.cli.detector_flags import MEASURING, measuring, unused_decoding, unused_workers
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
    measure: Annotated[dict[str, Any], MEASURING],
    output: Annotated[Output, OUTPUT],
    simulate: Annotated[int, _SIMULATE] = 1,
    seed: Seed = 0,
) -> None:
    """The EXIT chart of each stream: detector, decoder and the trajectory of a real run."""
    from sapit_fec.analysis.detector.plan import plan_measurement
    from sapit_fec.analysis.exit.link_chart import exit_chart

    check_output(output, "exit-link")
    options, decoder = split_options(options, decoder)
    with measuring(**measure) as measurement:
        warn_unused_flags(
            context,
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
    columns = [Column("stream"), Column("curve"), Column("other", "other stream")]
    columns += [Column("i_a", "I_A", "z.4f"), Column("i_e", "I_E", "z.4f")]
    rows = [row | {"power_dbm": link.power_dbm} for row in chart.rows()]
    output_rows(output, "exit-link", rows, columns)
