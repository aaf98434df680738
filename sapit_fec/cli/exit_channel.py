"""The command `exit CHANNEL`: the EXIT chart of a turbo receiver on any channel.

docs/glossary.md defines detector and axis. `flags.py` explains how flags are declared. A `Given` is
a dict of the flags that the user gave. `@stage` names the work for the notes on progress.
"""

import math
from collections.abc import Callable
from typing import TYPE_CHECKING, Annotated, Any

from sapit_fec.base.stages import stage
from sapit_fec.cli.analysis_output import check_output, output_rows
from sapit_fec.cli.channel_commands import channel_flags, split_settings
from sapit_fec.cli.exit_loops import CHART, CHART_COLUMNS, SOFT_CODE, outcome_text
from sapit_fec.cli.flags import Flag, Given, Group, with_flags
from sapit_fec.cli.options import DECODER, OUTPUT, Output, Seed
from sapit_fec.cli.output import plus_minus
from sapit_fec.link.channels.registry import ChannelType

if TYPE_CHECKING:
    from sapit_fec.analysis.exit.channel_chart import ChannelChart

_ITERATIONS = Flag("turbo_iterations", "The most turbo iterations. Default: no limit.", "int")
_CHART = Group("Chart", (_ITERATIONS, *CHART.without("ebn0_db", "channel").flags))


def chart_command(name: str, channel: ChannelType) -> tuple[Callable[..., None], str]:
    keywords = [*(flag.name for flag in _CHART.flags), "code", "seed"]
    link_flags = channel_flags(channel, keywords, *(flag.name for flag in OUTPUT.flags))

    @with_flags
    @stage("measuring mutual information")
    def command(
        link: Annotated[Given, link_flags],
        chart_flags: Annotated[Given, _CHART],
        options: Annotated[Given, DECODER.without(*channel.settings)],
        output: Annotated[Output, OUTPUT],
        code: Annotated[str, SOFT_CODE] = "conv:7,5",
        seed: Seed = 0,
    ) -> None:
        from sapit_fec.analysis.exit.channel_chart import channel_chart

        check_output(output, "exit-channel")
        settings, decoder = split_settings(channel, link, options)
        given = chart_flags | settings
        chart = channel_chart(name, code, decoder_options=decoder, seed=seed, **given)
        output_rows(output, "exit-channel", chart.rows(), CHART_COLUMNS, _summary(chart))

    return command, (
        f"The chart, the threshold and the achievable rate on {name}.\n\nA code without a size is "
        "100,000 bits long. Without an SNR, the chart is for 0.2 dB above the threshold."
    )


def level_text(result: Any, name: str) -> str:
    """The "threshold" or the "limit" of a chart or a design, on its axis and as Eb/N0."""
    level, ebn0_db = getattr(result, name), getattr(result, f"{name}_db")
    if not math.isfinite(level):
        return f"no {name}"
    shown = plus_minus(level, ".2f", "dB") if math.isfinite(ebn0_db) else plus_minus(level, ".4g")
    return f"{name} {shown}" + (f" (Eb/N0 {ebn0_db:.2f} dB)" if abs(ebn0_db - level) > 1e-9 else "")


def _summary(chart: "ChannelChart") -> str:
    names = ", ".join(filter(None, [chart.code, chart.mod, chart.channel]))
    unit = " dB" * math.isfinite(chart.limit_db)
    return (
        f"{names}: rate {chart.rate:.4f}, interleaver of {chart.interleaver:,} bits\n"
        f"{chart.axis} for BER {chart.target_ber:g}: {level_text(chart, 'threshold')}; with ideal "
        f"codes, {level_text(chart, 'limit')}\n"
        f"At {chart.axis} {chart.point:.4g}{unit}, ideal codes reach the rate "
        f"{plus_minus(chart.achievable_rate, '.3f')}, and {outcome_text(chart)}"
    )
