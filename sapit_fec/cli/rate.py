"""The command `rate`."""

from dataclasses import replace
from typing import Annotated, Any

import typer

from sapit_fec.base.errors import SapitError, check_choice
from sapit_fec.base.ranges import combinations, parse_number
from sapit_fec.cli.flags import with_groups
from sapit_fec.cli.options import LINK, OUTPUT, Output
from sapit_fec.cli.output import Column
from sapit_fec.cli.tables import check_output, report
from sapit_fec.link.settings import Link, quiet_link, warn_about
from sapit_fec.receivers.options import DECODINGS

_SWEPT = ("scheme", "ris_elements", "power_dbm", "snr_db")
_LINKS = LINK.swept(*_SWEPT)

_POINT = [
    Column("scheme"),
    Column("power_dbm", "power (dBm)", ".2f"),
    Column("ris_elements", "N"),
    Column("rate_tx", "Tx", ".1f"),
    Column("rate_ris", "RIS", ".1f"),
    Column("rate_sum", "sum", ".1f"),
]


def register(app: typer.Typer) -> None:
    app.command()(rate)


@with_groups
def rate(
    settings: Annotated[dict[str, Any], _LINKS],
    output: Annotated[Output, OUTPUT],
    decoding: Annotated[
        str, typer.Option(metavar="NAME", help="joint or separate: whose rates to split.")
    ] = "joint",
    region: Annotated[
        bool, typer.Option("--region", help="List the rates along every path.")
    ] = False,
    paths: Annotated[int, typer.Option(metavar="N", help="The paths that span the region.")] = 11,
    target_rates: Annotated[
        str | None,
        typer.Option(metavar="TX,RIS", help="Find the lowest power for these bits per slot."),
    ] = None,
) -> None:
    """Achievable rates with ideal codes, in bits per time slot.

    --power-dbm, --ris-elements and --scheme take lists, and the first two ranges like 0:2:12.
    """
    from sapit_fec.analysis.evolution.rates import achievable_rates
    from sapit_fec.plots.analysis import plot_rates

    check_choice("--decoding", decoding, DECODINGS)
    if region and (decoding == "separate" or target_rates):
        raise SapitError("--region goes with neither --decoding separate nor --target-rates.")
    kind = "rate-region" if region else "rate-power" if target_rates else "rate"
    check_output(output, kind)
    links = _links(settings)
    if region and any(link.scheme != "sapit" for link in links):
        raise SapitError("--region needs the scheme sapit: the others have only the Tx stream.")
    if target_rates:
        links, wanted = _at_lowest_power(links, target_rates, decoding)
    results = [achievable_rates(link, paths=paths) for link in links]
    if output.plot:
        plot_rates(results, output.plot)
    if region:
        rows = [row for result in results for row in result.region_rows()]
        title = "Bits per slot, from path 0 (Tx decoded first) to path 1 (RIS decoded first)"
        report(output, kind, rows, [*_POINT, Column("path", format=".2f")], title)
    elif target_rates:
        keys = "scheme", "decoding", "power_dbm", "ris_elements", "notes"
        rows = [{key: result.row(decoding)[key] for key in keys} | wanted for result in results]
        report(output, kind, rows, _POINT, f"The lowest power with {decoding} decoding")
    else:
        rows = [result.row(decoding) for result in results]
        sums = [
            Column("joint_best_sum", "sum, best path", ".1f"),
            Column("separate_sum", "sum, separate", ".1f"),
        ]
        report(output, kind, rows, _POINT + sums, f"Bits per slot with {decoding} decoding")


def _links(settings: dict[str, Any]) -> list[Link]:
    given = [
        settings | row for row in combinations({k: settings[k] for k in _SWEPT if k in settings})
    ]
    links = [quiet_link(one) for one in given]
    warn_about(list(zip(links, given, strict=True)))
    return links


def _at_lowest_power(
    links: list[Link], text: str, decoding: str
) -> tuple[list[Link], dict[str, float]]:
    from sapit_fec.analysis.evolution.rates import power_for_rates

    if text.count(",") != 1:
        raise SapitError(f"--target-rates needs two numbers, such as 64,118; got {text!r}.")
    tx, ris = (parse_number("--target-rates", part) for part in text.split(","))
    distinct = dict.fromkeys(replace(link, power_dbm=0) for link in links)
    powered = [
        replace(link, power_dbm=power_for_rates(link, tx=tx, ris=ris, decoding=decoding))
        for link in distinct
    ]
    return powered, {"rate_tx": tx, "rate_ris": ris, "rate_sum": tx + ris}
