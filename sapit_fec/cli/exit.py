"""The command `exit`, and under it `exit link` and `exit ldpc`."""

from typing import Annotated, Any

import typer

from sapit_fec.base.errors import SapitError
from sapit_fec.base.ranges import parse_number, parse_range
from sapit_fec.cli.exit_link import link_chart
from sapit_fec.cli.flags import with_groups
from sapit_fec.cli.options import DECODER, OUTPUT, Output
from sapit_fec.cli.output import Column
from sapit_fec.cli.tables import Seed, check_output, report

Branches = Annotated[int | None, typer.Option(metavar="T", help="Branches of Rayleigh fading.")]

_CURVE_COLUMNS = [
    Column("code"),
    Column("i_a", "I_A", ".3f"),
    Column("i_e", "I_E", "z.4f"),
    Column("i_e_histogram", "I_E, histogram", "z.4f"),
    Column("snr_db", "SNR (dB)", ".2f"),
    Column("mmse", "MMSE", ".3e"),
]


def register(app: typer.Typer) -> None:
    group = typer.Typer(subcommand_metavar="[link|ldpc]")
    group.callback(invoke_without_command=True)(decoder_curve)
    group.command("link")(link_chart)
    group.command("ldpc")(ensemble_curves)
    app.add_typer(group, name="exit")


@with_groups
def decoder_curve(
    context: typer.Context,
    decoder: Annotated[dict[str, Any], DECODER],
    output: Annotated[Output, OUTPUT],
    code: Annotated[
        list[str] | None, typer.Option(metavar="SPEC", help="The code. Repeat it to compare codes.")
    ] = None,
    channel: Annotated[
        str | None,
        typer.Option(metavar="NAME", help="awgn (default), rayleigh or erasure."),
    ] = None,
    branches: Branches = None,
    i_a: Annotated[
        str | None, typer.Option(metavar="RANGE", help="Input information. Default: 0:0.025:1.")
    ] = None,
    snr_db: Annotated[
        str | None, typer.Option(metavar="RANGE", help="Es/N0 per branch, in place of --i-a.")
    ] = None,
    bits: Annotated[
        int, typer.Option(metavar="N", help="The least coded bits for each point.")
    ] = 200_000,
    seed: Seed = 0,
) -> None:
    """EXIT analysis: a decoder's transfer curve, a link's chart, or an LDPC ensemble's curves."""
    if context.invoked_subcommand:
        given = decoder or output != Output() or code or channel or branches or i_a or snr_db
        if given or seed:
            raise SapitError(f"Put the flags after 'exit {context.invoked_subcommand}'.")
        return
    if not code:
        raise SapitError(
            "Name a code, as in 'exit --code conv:171,133', or use 'exit link' or 'exit ldpc'."
        )
    from sapit_fec.analysis.exit.curve import CODE_LENGTH, exit_curve
    from sapit_fec.fec.loading.specs import fit_code
    from sapit_fec.fec.sharing import share_options

    check_output(output, "exit")
    codes = {str(index): fit_code(spec, CODE_LENGTH) for index, spec in enumerate(code)}
    shares = share_options(codes, decoder)
    curves = [
        exit_curve(
            built,
            channel=channel or ("awgn" if branches is None else "rayleigh"),
            branches=branches,
            i_a=None if i_a is None else parse_range("--i-a", i_a),
            snr_db=None if snr_db is None else parse_range("--snr-db", snr_db),
            decoder_options=shares[index],
            bits=bits,
            seed=seed,
        )
        for index, built in codes.items()
    ]
    title = "\n".join(
        f"{curve.code}: rate {curve.rate:.4f}"
        + (f", area {curve.area:.4f}" if i_a is snr_db is None else "")
        for curve in curves
    )
    rows = [row for curve in curves for row in curve.rows()]
    report(output, "exit", rows, _CURVE_COLUMNS, title)


@with_groups
def ensemble_curves(
    output: Annotated[Output, OUTPUT],
    variable: Annotated[
        str,
        typer.Option(metavar="DEGREES", help="A degree, or edge fractions such as 2:0.4,3:0.6."),
    ] = "3",
    check: Annotated[str, typer.Option(metavar="DEGREES", help="The same for check nodes.")] = "6",
    ebn0: Annotated[
        float | None, typer.Option(metavar="X", help="Eb/N0 in dB. Default: the threshold.")
    ] = None,
    branches: Branches = None,
) -> None:
    """Analytic node curves and the threshold of an LDPC degree distribution."""
    from sapit_fec.analysis.exit.ensemble import LdpcEnsemble
    from sapit_fec.analysis.scalar.information import INFORMATION_GRID

    check_output(output, "exit-ldpc")
    ensemble = LdpcEnsemble(_degrees("--variable", variable), _degrees("--check", check))
    threshold = ensemble.threshold_db(branches=branches)
    limit = ensemble.limit_db(branches=branches)
    ebn0 = threshold if ebn0 is None else ebn0
    facts = {"ebn0_db": ebn0, "rate": ensemble.rate, "threshold_db": threshold, "limit_db": limit}
    grid = INFORMATION_GRID
    curves = {
        "variable": ensemble.variable_curve(grid, ebn0, branches=branches),
        "check": ensemble.check_curve(grid),
    }
    rows = [
        {"curve": name, "i_a": i_a, "i_e": i_e} | facts
        for name, values in curves.items()
        for i_a, i_e in zip(grid.tolist(), values.tolist(), strict=True)
    ]
    title = (
        f"Rate {ensemble.rate:.4f}: threshold {threshold:.2f} dB, BPSK limit {limit:.2f} dB. "
        f"Curves at Eb/N0 = {ebn0:.2f} dB"
    )
    report(output, "exit-ldpc", rows, [Column("curve"), *_CURVE_COLUMNS[1:3]], title)


def _degrees(flag: str, text: str) -> Any:
    if ":" not in text and "," not in text:
        return parse_number(flag, text)
    pairs = [[parse_number(flag, field) for field in part.split(":")] for part in text.split(",")]
    if any(len(pair) != 2 for pair in pairs) or len({pair[0] for pair in pairs}) < len(pairs):
        raise SapitError(f"{flag} takes each degree once, as in 2:0.4,3:0.6; got {text!r}.")
    return {pair[0]: pair[1] for pair in pairs}
