"""The command `se`: state evolution of the SAPIT link's receiver.

docs/glossary.md defines SAPIT, Tx, RIS, stream, slot, block and measured detector.

`flags.py` explains how flags are declared. `Unused(flags, condition, reason)` is a rule for warning
of flags that have no effect. `@stage` names the work for the notes on progress.
"""

from dataclasses import replace
from typing import Annotated, Any

import typer

from sapit_fec.base.errors import SapitError, check_int
from sapit_fec.base.limits import MOST_SAMPLE_BLOCKS
from sapit_fec.base.stages import stage
from sapit_fec.base.unused import Unused
from sapit_fec.cli.analysis_output import check_output, output_rows
from sapit_fec.cli.detector_flags import (
    DETECTOR_FLAGS,
    measuring,
    unused_decoding,
    unused_power,
    unused_workers,
)
from sapit_fec.cli.flag_warnings import warn_unused_flags
from sapit_fec.cli.flags import Flag, with_flags
from sapit_fec.cli.options import DECODER, LINK, OUTPUT, RECEIVER, Output, Seed
from sapit_fec.cli.output import Column, note, plus_minus
from sapit_fec.link.settings import Link
from sapit_fec.receivers.options import ReceiverOptions, split_options

_SIMULATE = Flag("simulate", "Simulate this many blocks beside the prediction.", "int", "BLOCKS")
_TARGET_BER = Flag("target_ber", "Find the lowest power that reaches this BER, and use it.")
_STREAM = Flag("stream", "The stream that must reach --target-ber: both, tx or ris.", "word")
_FINITE_SIZE = Flag("finite_size", "Let the SNR vary between the time slots.", "bool")
_BITS = Flag("bits", "Minimum information bits to decode in each iteration.", "int")
_TITLES = {"mse_tx": "MSE Tx", "mse_ris": "MSE RIS", "ber_tx": "BER Tx", "ber_ris": "BER RIS"}


@with_flags
@stage("predicting the receiver")
def se(
    context: typer.Context,
    link: Annotated[Link, LINK],
    options: Annotated[ReceiverOptions, RECEIVER],
    decoder: Annotated[dict[str, Any], DECODER],
    detector_flags: Annotated[dict[str, Any], DETECTOR_FLAGS],
    output: Annotated[Output, OUTPUT],
    simulate: Annotated[int, _SIMULATE] = 0,
    target_ber: Annotated[float | None, _TARGET_BER] = None,
    stream: Annotated[str, _STREAM] = "both",
    finite_size: Annotated[bool, _FINITE_SIZE] = False,
    bits: Annotated[int | None, _BITS] = None,
    seed: Seed = 0,
) -> None:
    """State evolution: predict the receiver's MSE and BER in each iteration."""
    from sapit_fec.analysis.detector.plan import plan_measurement
    from sapit_fec.analysis.evolution import state as evolution
    from sapit_fec.analysis.evolution.trace import simulate_trace
    from sapit_fec.analysis.scalar.sampling import with_stderr_keys

    check_int("--simulate", simulate, 0, MOST_SAMPLE_BLOCKS)
    check_output(output, "se")
    # --option may also name options of the receiver, which move from `decoder` to `options`.
    options, decoder = split_options(options, decoder)
    if target_ber is None and stream != "both":
        raise SapitError("--stream applies only with --target-ber.")
    title = f"State evolution at {link.power_dbm:g} dBm"
    power_columns: dict[str, Any] = {}
    with measuring(**detector_flags) as measurement:
        plan = plan_measurement(link, options, measurement, seed)  # None if the theory applies.
        # Blocks are drawn only for the decoders, for --simulate, and for --finite-size with the
        # theory. Otherwise their length plays no part.
        sends_no_block = link.is_uncoded and not simulate and bool(plan or not finite_size)
        warn_unused_flags(
            context,
            unused_workers(bool(plan)),
            unused_power(target_ber is not None),
            unused_decoding(link),
            Unused(["--stream"], target_ber is None, "without --target-ber"),
            Unused(["--subblocks"], sends_no_block, "on the prediction for a link without codes"),
            Unused(["--seed"], sends_no_block and not plan, "here, since nothing is sampled"),
        )
        options = plan.options if plan else options
        shared: dict[str, Any] = {"options": options, "decoder_options": decoder, "seed": seed}
        sampling: dict[str, Any] = {"finite_size": finite_size, "measurement": measurement}
        sampling |= {} if bits is None else {"bits": bits}
        if target_ber is not None:
            power = evolution.power_for_ber(link, target_ber, stream=stream, **shared, **sampling)
            link = replace(link, power_dbm=power)
            sampling.setdefault("bits", evolution.bits_for_ber(target_ber))
            shown = plus_minus(power, ".2f", "dBm")
            title = f"The lowest power for BER {target_ber:g} ({stream}) is {shown}"
            power_columns = with_stderr_keys({"power_dbm": power})
        predicted = evolution.state_evolution(link, **shared, **sampling)
    rows = predicted.rows()
    columns = [Column("iteration"), *(Column(*pair, ".3e") for pair in _TITLES.items())]
    if simulate:
        trace = simulate_trace(link, blocks=simulate, **shared)
        rows = trace.beside(predicted)
        columns += [Column(f"sim_{key}", f"sim. {name}", ".3e") for key, name in _TITLES.items()]
        for message in trace.notes:
            note(message)
    output_rows(output, "se", [row | power_columns for row in rows], columns, title)
    if not predicted.converged:
        note(f"The state had not settled after {options.turbo_iterations} turbo iterations.")
