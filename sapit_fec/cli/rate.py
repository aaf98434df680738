"""The command `rate`: the achievable rates of the SAPIT link and of its baselines.

As the receiver iterates, the two streams' decoders go from knowing nothing to knowing everything. A
decoding path says how fast each does so relative to the other. Each path gives a pair of rates, and
these pairs span the rate region. docs/analysis.md explains both, and docs/baselines.md the schemes.

docs/glossary.md defines SAPIT, Tx, RIS, stream, slot and measured detector.

`flags.py` explains how flags are declared. `Unused(flags, condition, reason)` is a rule for warning
of flags that have no effect. `@stage` names the work for the notes on progress.
"""

from dataclasses import replace
from typing import Annotated, Any

import typer

from sapit_fec.base.errors import SapitError, check_int
from sapit_fec.base.ranges import combinations, parse_number
from sapit_fec.base.stages import stage
from sapit_fec.base.unused import Unused
from sapit_fec.cli.analysis_output import check_output, output_rows
from sapit_fec.cli.detector_flags import DETECTOR_FLAGS, measuring, unused_power, unused_workers
from sapit_fec.cli.flag_warnings import warn_unused_flags
from sapit_fec.cli.flags import Flag, with_flags
from sapit_fec.cli.options import LINK, OUTPUT, RECEIVER, Output, Seed
from sapit_fec.cli.output import Column, note
from sapit_fec.link.settings import Link, quiet_link, warn_about
from sapit_fec.receivers.options import ReceiverOptions

_SWEPT = ("scheme", "ris_elements", "power_dbm", "snr_db")
_LINKS = LINK.swept(*_SWEPT)
_RECEIVER = RECEIVER.without("turbo_iterations", "tolerance")
_TARGET_RATES = Flag(
    "target_rates", "Find the lowest power for these bits per slot.", "text", "TX,RIS"
)

_POINT = [
    Column("scheme"),
    Column("power_dbm", "power (dBm)", ".2f"),
    Column("ris_elements", "N"),
    Column("rate_tx", "Tx", ".1f"),
    Column("rate_ris", "RIS", ".1f"),
    Column("rate_sum", "sum", ".1f"),
]


@with_flags
@stage("computing the rates")
def rate(
    context: typer.Context,
    settings: Annotated[dict[str, Any], _LINKS],
    options: Annotated[ReceiverOptions, _RECEIVER],
    detector_flags: Annotated[dict[str, Any], DETECTOR_FLAGS],
    output: Annotated[Output, OUTPUT],
    region: Annotated[bool, Flag("region", "List the rates along every path.", "bool")] = False,
    paths: Annotated[int, Flag("paths", "The paths that span the region.", "int")] = 11,
    target_rates: Annotated[str | None, _TARGET_RATES] = None,
    seed: Seed = 0,
) -> None:
    """Achievable rates with ideal codes, in bits per time slot.

    --power-dbm, --ris-elements and --scheme take lists. The first two also take ranges as
    start:step:stop, like 0:2:12.
    """
    from sapit_fec.analysis.detector.plan import plan_measurement
    from sapit_fec.analysis.evolution.rates import achievable_rates

    check_int("--paths", paths, 2, 1000)
    if target_rates is not None and target_rates.count(",") != 1:
        raise SapitError(f"--target-rates needs two numbers, such as 64,118; got {target_rates!r}.")
    if region and (options.decoding == "separate" or target_rates):
        raise SapitError("--region goes with neither --decoding separate nor --target-rates.")
    kind = "rate-region" if region else "rate-power" if target_rates else "rate"
    check_output(output, kind)
    links = _links(settings)
    if region and any(link.scheme != "sapit" for link in links):
        raise SapitError("--region needs the scheme sapit: the others have only the Tx stream.")
    decoding = options.decoding
    with measuring(**detector_flags) as measurement:
        keywords: dict[str, Any] = {"options": options, "measurement": measurement, "seed": seed}
        sapit_links = [link for link in links if link.scheme == "sapit"]
        # There is a plan only if the detector is measured. For rates, that is done on a grid of the
        # two streams' prior information.
        is_measured = any(plan_measurement(link, **keywords, on_grid=True) for link in sapit_links)
        is_sampled = is_measured or len(sapit_links) < len(links)
        warn_unused_flags(
            context,
            unused_workers(is_measured),
            unused_power(bool(target_rates)),
            Unused(
                ["--tx-code", "--ris-code", "--subblocks"],
                True,
                "on the rates, which are those of ideal codes of unlimited length",
            ),
            Unused(["--paths"], not sapit_links, "unless the scheme is sapit"),
            Unused(["--paths"], bool(target_rates) and not output.plot, "with --target-rates"),
            Unused(["--seed"], not is_sampled, "here, since nothing is sampled"),
        )
        if target_rates:
            links, rows = _at_lowest_power(links, target_rates, keywords)
        # With --target-rates the rows are ready, and only the plot of one link needs its rates.
        to_compute = links if not target_rates or (output.plot and len(links) == 1) else []
        # In a comparison with SAPIT, the receiver flags apply to SAPIT alone. `others` holds the
        # keywords for the other schemes.
        others = {"seed": seed} if sapit_links else keywords
        results = [
            achievable_rates(link, paths=paths, **(keywords if link.scheme == "sapit" else others))
            for link in to_compute
        ]
    # A baseline has one note, on the channel draws that its rate is averaged over.
    for message in dict.fromkeys(r.notes[0] for r in results if r.link.scheme != "sapit"):
        note(message)
    if output.plot and len(results) == 1 and not region:  # One link's figure is its region.
        from sapit_fec.plots.analysis import rate_regions

        rate_regions(results[0].region_rows() or [results[0].row()], output.plot, output.look)
        output = Output(out=output.out, json=output.json)
    if region:
        rows = [row for result in results for row in result.region_rows()]
        title = "Bits per slot. The path runs from 0 (Tx decoded first) to 1 (RIS decoded first)"
        output_rows(output, kind, rows, [*_POINT, Column("path", format=".2f")], title)
    elif target_rates:
        output_rows(output, kind, rows, _POINT, f"The lowest power with {decoding} decoding")
    else:
        rows = [result.row(decoding) for result in results]
        sums = [
            Column("joint_best_sum", "sum, best path", ".1f"),
            Column("separate_sum", "sum, separate", ".1f"),
        ]
        output_rows(output, kind, rows, _POINT + sums, f"Bits per slot with {decoding} decoding")


def _links(settings: dict[str, Any]) -> list[Link]:
    """A link for each combination of the swept values. Warnings come once, for all together."""
    swept = {name: settings[name] for name in _SWEPT if name in settings}
    given = [settings | point for point in combinations(swept)]
    links = [quiet_link(one) for one in given]
    warn_about(list(zip(links, given, strict=True)))
    return links


def _at_lowest_power(
    links: list[Link], text: str, keywords: dict[str, Any]
) -> tuple[list[Link], list[dict[str, Any]]]:
    """Each distinct link at the lowest power that reaches the rates in `text`, and its row.

    A row's notes say how the detector was modelled, and its keys `*_stderr` hold standard errors.
    """
    from sapit_fec.analysis.detector.plan import plan_measurement, scope_notes
    from sapit_fec.analysis.evolution.rates import power_for_rates
    from sapit_fec.analysis.scalar.sampling import with_stderr_keys

    tx, ris = (parse_number("--target-rates", part) for part in text.split(","))
    powered, rows, decoding = [], [], keywords["options"].decoding
    for link in dict.fromkeys(replace(link, power_dbm=0) for link in links):
        power = power_for_rates(link, tx=tx, ris=ris, decoding=decoding, **keywords)
        powered.append(replace(link, power_dbm=power))
        plan = plan_measurement(link, **keywords, on_grid=True)
        rows.append(
            {
                "scheme": link.scheme,
                "decoding": decoding,
                "power_dbm": power,
                "ris_elements": link.ris_elements,
                "notes": " ".join(scope_notes(link, plan)),
                "rate_tx": tx,
                "rate_ris": ris,
                "rate_sum": tx + ris,
            }
        )
    return powered, list(map(with_stderr_keys, rows))
