"""The commands `exit turbo` and `exit bicm`: EXIT charts of two components that iterate.

BICM is bit-interleaved coded modulation. docs/codes.md explains names of codes such as
"turbo:13,15", and "16qam-sp" is 16-QAM labelled by set partitioning.

`flags.py` explains how flags are declared. A `Given` is a dict of the flags that the user gave.
`@stage` names the work for the notes on progress.
"""

import math
from typing import TYPE_CHECKING, Annotated

from sapit_fec.base.stages import stage
from sapit_fec.cli.analysis_output import check_output, output_rows
from sapit_fec.cli.exit_transfer import BITS, INFORMATION_COLUMNS, Mod
from sapit_fec.cli.flags import Flag, Given, Group, with_flags
from sapit_fec.cli.options import DECODER, OUTPUT, Output, Seed, channel_flag
from sapit_fec.cli.output import Column, plus_minus
from sapit_fec.link.channels.registry import GAUSSIAN

if TYPE_CHECKING:
    from sapit_fec.analysis.exit.loop_chart import LoopChart

_CONCATENATED_CODE = Flag("code", 'A turbo code, or "OUTER + INNER".', "code")
SOFT_CODE = Flag("code", "Any code with soft output.", "code")
_DEMAP_ITERATIONS = Flag(
    "demap_iterations", "The most demapping iterations. Default: no limit.", "int"
)
CHART = Group(
    "Chart",
    (
        Flag("ebn0_db", "Eb/N0 in dB. Default: 0.2 above the threshold.", spelling="--ebn0"),
        channel_flag(GAUSSIAN),
        Flag("target_ber", "The BER that defines the threshold. Default: 0.001."),
        Flag(
            "frames",
            "Frames to simulate for the trajectory; 0 omits it. Default: enough for 100,000 bits.",
            "int",
            "FRAMES",
            spelling="--simulate",
        ),
        BITS,
    ),
)
CHART_COLUMNS = [
    Column("curve", may_be_heading=True),
    Column("block"),  # The component: a decoder or the demapper.
    Column("iteration"),
    *INFORMATION_COLUMNS,
    Column("ber", "BER", ".1e"),
]


@with_flags
@stage("measuring mutual information")
def turbo(
    settings: Annotated[Given, CHART],
    decoder: Annotated[Given, DECODER],
    output: Annotated[Output, OUTPUT],
    code: Annotated[str, _CONCATENATED_CODE] = "turbo:13,15",
    mod: Mod = "bpsk",
    seed: Seed = 0,
) -> None:
    """The chart and the threshold of a parallel or a serial concatenation.

    A code without a size gets an interleaver of 100,000 bits. The iterations have no limit unless
    you give one.
    """
    from sapit_fec.analysis.exit.loop_chart import turbo_chart

    check_output(output, "exit-turbo")
    chart = turbo_chart(code, mod=mod, decoder_options=decoder, seed=seed, **settings)
    output_rows(output, "exit-turbo", chart.rows(), CHART_COLUMNS, _summary(chart))


@with_flags
@stage("measuring mutual information")
def bicm(
    settings: Annotated[Given, CHART],
    decoder: Annotated[Given, DECODER],
    output: Annotated[Output, OUTPUT],
    code: Annotated[str, SOFT_CODE] = "conv:7,5",
    mod: Mod = "16qam-sp",
    demap_iterations: Annotated[int | None, _DEMAP_ITERATIONS] = None,
    seed: Seed = 0,
) -> None:
    """The chart and the threshold of coded modulation with iterative demapping.

    A code without a size is 100,000 bits long. `ber awgn --demap-iterations` simulates the same.
    """
    from sapit_fec.analysis.exit.loop_chart import bicm_chart

    check_output(output, "exit-bicm")
    chart = bicm_chart(
        code, mod, demap_iterations=demap_iterations, decoder_options=decoder, seed=seed, **settings
    )
    output_rows(output, "exit-bicm", chart.rows(), CHART_COLUMNS, _summary(chart))


def outcome_text(chart: "LoopChart") -> str:
    """What the curves predict, and how the simulated run ended."""
    predicted = chart.predicted_ber
    errors = f"BER {plus_minus(predicted, '.1e')}" if predicted else "no errors"
    run = ""
    if chart.trajectory:
        ber = chart.trajectory[-1].ber
        remaining = f"BER {ber:.1e}" if ber else "no errors"
        run = f" The run has {remaining} after iteration {len(chart.trajectory)}."
    return f"the curves predict {errors}.{run}"


def _summary(chart: "LoopChart") -> str:
    threshold_db = chart.threshold_db
    threshold = plus_minus(threshold_db, ".2f", "dB") if math.isfinite(threshold_db) else "none"
    return (
        f"{chart.code}, {chart.mod}, {chart.channel}: rate {chart.rate:.4f}, interleaver of "
        f"{chart.interleaver:,} bits\n"
        f"Eb/N0 for BER {chart.target_ber:g}: threshold {threshold}, capacity limit "
        f"{chart.limit_db:.2f} dB\n"
        f"At {chart.ebn0_db:.2f} dB {outcome_text(chart)}"
    )
