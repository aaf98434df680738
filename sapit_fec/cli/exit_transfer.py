"""The commands `exit decoder` and `exit demapper`: EXIT curves of one component at given SNRs.

A range such as 0:0.025:1 is start:step:stop, and "16qam-sp" is 16-QAM labelled by set partitioning.
`i_e_histogram` is I_E estimated from a histogram of the LLRs.

docs/glossary.md defines spec.

`flags.py` explains how flags are declared. A `Given` is a dict of the flags that the user gave.
`@stage` names the work for the notes on progress.
"""

from functools import partial
from typing import Annotated, Any

from sapit_fec.base.errors import SapitError
from sapit_fec.base.stages import stage
from sapit_fec.cli.analysis_output import check_output, output_rows
from sapit_fec.cli.flags import Flag, Given, Group, with_flags
from sapit_fec.cli.options import DECODER, OUTPUT, Output, Seed, channel_flag
from sapit_fec.cli.output import Column
from sapit_fec.link.channels.registry import channels_with

InputInformation = Annotated[
    list[float] | None, Flag("i_a", "Input information. Default: 0:0.025:1.", "range")
]
Mod = Annotated[str, Flag("mod", "Such as 16qam, 16qam-sp, or a file of points.", "constellation")]

CODES = Flag("code", "The code. Repeat it to compare codes.", "code", multiple=True)
BITS = Flag("bits", "Minimum bits for each point of a curve. Default: 200000.", "int")
INFORMATION_COLUMNS = [
    Column("i_a", "I_A", "z.3f"),
    Column("i_e", "I_E", "z.4f"),
    Column("i_e_histogram", "I_E, hist.", "z.4f"),
]

_MODS = Flag("mod", "A name or a file. Repeat it to compare.", "constellation", multiple=True)
_PARALLEL = Flag("parallel", "Leave out each bit's channel LLR, as in a turbo code.", "bool")
_RATE = Flag("rate", "The code rate, for --ebn0. Default: 0.5.")
_MEASURING = Group(
    "Measuring",
    (
        Flag("ebn0", "Eb/N0 in dB. A range or a list gives a curve for each.", multiple=True),
        Flag("esn0", "Es/N0 in dB, in place of --ebn0.", multiple=True),
        channel_flag(channels_with("demapper")),
        BITS,
    ),
)


@with_flags
def decoder_curves(
    code: Annotated[list[str], CODES],
    measuring: Annotated[Given, _MEASURING],
    decoder: Annotated[Given, DECODER],
    output: Annotated[Output, OUTPUT],
    mod: Mod = "bpsk",
    parallel: Annotated[bool, _PARALLEL] = False,
    i_a: InputInformation = None,
    seed: Seed = 0,
) -> None:
    """A decoder's curve for priors on its message bits, at a given SNR."""
    from sapit_fec.analysis.exit.transfer import decoder_transfer

    measure = partial(decoder_transfer, mod=mod, parallel=parallel, seed=seed)
    components = [
        (
            {"code": built.name, "mod": mod, "rate": built.rate, "parallel": parallel},
            partial(measure, built, decoder_options=options),
        )
        for built, options in load_with_options(code, decoder)
    ]
    _measure_and_output(components, measuring, i_a, output, "code")


@with_flags
def demapper_curves(
    mod: Annotated[list[str], _MODS],
    measuring: Annotated[Given, _MEASURING],
    output: Annotated[Output, OUTPUT],
    rate: Annotated[float | None, _RATE] = None,
    i_a: InputInformation = None,
    seed: Seed = 0,
) -> None:
    """A demapper's curve for any constellation and labelling, at a given SNR."""
    from sapit_fec.analysis.exit.transfer import CODE_RATE, demapper_transfer
    from sapit_fec.link.constellation import load_constellation

    rate = CODE_RATE if rate is None else rate
    components = [
        (
            {"code": None, "mod": points.name, "rate": rate, "parallel": None},
            partial(demapper_transfer, points, rate=rate, seed=seed),
        )
        for points in map(load_constellation, mod)
    ]
    title = f"Eb/N0 is at code rate {rate:.4g}." if "ebn0" in measuring else ""
    _measure_and_output(components, measuring, i_a, output, "mod", title)


def load_with_options(specs: list[str], options: Given) -> list[tuple[Any, Given]]:
    """Each code, with those of the decoder options that apply to it."""
    from sapit_fec.analysis.exit.curve import CODE_LENGTH
    from sapit_fec.fec.loading.specs import fit_code
    from sapit_fec.fec.routing import share_options

    # A spec without a size gets a length close to `CODE_LENGTH`.
    codes = {str(index): fit_code(spec, CODE_LENGTH) for index, spec in enumerate(specs)}
    options_of = share_options(codes, options)
    return [(code, options_of[index]) for index, code in codes.items()]


@stage("measuring mutual information")
def _measure_and_output(
    components: list[tuple[dict[str, Any], Any]],
    given: Given,
    i_a: list[float] | None,
    output: Output,
    name_key: str,
    title: str = "",
) -> None:
    """Measure each decoder or demapper at each SNR.

    Each of `components` is a pair: the labels of its rows, and the function that measures it.
    `name_key` is the label that tells them apart in the table.
    """
    check_output(output, "exit-transfer")
    settings = {"channel": "awgn"} | given
    snrs = {f"{name}_db": settings.pop(name) for name in ("ebn0", "esn0") if name in settings}
    if len(snrs) != 1:
        raise SapitError("Give the channel's SNR with either --ebn0 or --esn0.")
    ((key, values),) = snrs.items()
    rows = [
        labels | {"channel": settings["channel"], "ebn0_db": None, "esn0_db": None, key: snr} | row
        for labels, measure in components
        for snr in values
        for row in measure(i_a=i_a, **{key: snr}, **settings).rows()
    ]
    snr_column = Column(key, "Eb/N0 (dB)" if key == "ebn0_db" else "Es/N0 (dB)", ".2f")
    columns = [Column(name_key, may_be_heading=True), snr_column, *INFORMATION_COLUMNS]
    output_rows(output, "exit-transfer", rows, columns, title)
