"""A pair of LDPC codes designed for a link.

docs/link.md describes the SAPIT link, its Tx and RIS streams, and its notation. docs/glossary.md
defines block, draw, measured detector and "the paper".
"""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from sapit_fec.analysis.design.annealing import anneal_pair
from sapit_fec.analysis.design.curve_fitting import fit_to_curves
from sapit_fec.analysis.design.splits import coded_bits, rate_splits
from sapit_fec.analysis.detector.options import Measurement
from sapit_fec.analysis.detector.plan import plan_measurement, scope_notes
from sapit_fec.analysis.evolution.predictors import SAMPLE_BITS
from sapit_fec.analysis.evolution.state import STREAMS, make_evolver
from sapit_fec.analysis.scalar.sampling import Estimate, with_stderr_keys
from sapit_fec.base.arguments import check_arguments
from sapit_fec.base.errors import SapitError
from sapit_fec.base.showing import short_repr
from sapit_fec.base.unused import DefaultFloat, Unused, given_names, warn_unused
from sapit_fec.fec.ldpc.code import LdpcCode
from sapit_fec.fec.ldpc.lifting import Layout, Shifts
from sapit_fec.fec.ldpc.options import BpOptions
from sapit_fec.fec.ldpc.qc import expand
from sapit_fec.link.receiver_lookup import receiver_name
from sapit_fec.link.settings import Link
from sapit_fec.receivers.options import ReceiverOptions

THRESHOLD_BER = 1e-4

_THRESHOLD_BLOCKS = 16
# The type of this default tells it from a user's equal value.
_DEFAULT_RATE = DefaultFloat(0.5)


@dataclass(frozen=True, eq=False)
class DesignedCode:
    """One stream's code.

    Attributes:
        code: The code.
        shifts: Its base matrix of circulant shifts, with -1 for a zero block.
        layout: The size of the base matrix, the lifting size Z, and the codewords in a block.
        true_rate: The information bits divided by all the bits of the stream, including any that
            the codewords leave unused.
    """

    code: LdpcCode
    shifts: Shifts
    layout: Layout
    true_rate: float


@dataclass(frozen=True, kw_only=True)
class Design:
    """A designed pair of codes, with its threshold and the limit for ideal codes.

    The limit and the threshold have their standard errors, as in `limit_dbm.stderr`.

    Attributes:
        link: The link with the designed codes, at their threshold.
        tx: The Tx code.
        ris: The RIS code.
        limit_dbm: The lowest power at which any codes carry the rates that were asked for.
        matched_dbm: The power at which the design's EXIT analysis predicts that they decode.
        threshold_dbm: The power at which state evolution with the real decoders reaches BER 1e-4.
        path: The decoding path, which says how the two decoders take turns: from 0 (Tx decoded
            first) through 1/2 (both together) to 1 (RIS decoded first). On it the RIS decoder has
            made the fraction `path` of its progress when the Tx decoder has made 1 - `path`.
        seed: The seed of the design.
        notes: How the detector was measured, or where the theory does not cover the link.
        receiver: The receiver that the codes are for, such as "amp" (approximate message passing).
    """

    link: Link
    tx: DesignedCode
    ris: DesignedCode
    limit_dbm: Estimate
    matched_dbm: float
    threshold_dbm: Estimate
    path: float
    seed: int
    notes: tuple[str, ...] = ()
    receiver: str = "amp"

    __repr__ = short_repr

    def rows(self) -> list[dict[str, Any]]:
        """A row for each stream."""
        names = "limit_dbm", "matched_dbm", "threshold_dbm", "path", "receiver"
        shared = {name: getattr(self, name) for name in names}
        shared["notes"] = " ".join(self.notes)
        rows, slots = [], self.link.subblocks * self.link.slots
        for stream, designed in (("tx", self.tx), ("ris", self.ris)):
            description = designed.code.describe()
            keys = "n", "k", "lifting", "girth", "variable_degrees", "check_degrees"
            row = {"stream": stream} | {key: description[key] for key in keys}
            row["frames"], row["true_rate"] = designed.layout.frames, designed.true_rate
            row["bits_per_slot"] = designed.layout.info_bits / slots
            rows.append(row | shared)
        return list(map(with_stderr_keys, rows))


def design_codes(
    link: Link,
    *,
    tx_rate: float = _DEFAULT_RATE,
    ris_rate: float = _DEFAULT_RATE,
    sum_rate: float | None = None,
    options: ReceiverOptions | None = None,
    decoder_options: Mapping[str, Any] | None = None,
    measurement: Measurement | None = None,
    seed: int = 0,
    progress: Callable[[str], None] = lambda message: None,
) -> Design:
    """Design a pair of LDPC codes that decode at the lowest power.

    Args:
        link: The link. Its own power and codes are ignored.
        tx_rate: The lowest allowed `true_rate` of the Tx code, from 0.1 to 0.95: its information
            bits divided by all the bits of the stream.
        ris_rate: That of the RIS code.
        sum_rate: In place of both, the bits per time slot that the streams carry together. The
            design then chooses the rate of each.
        options: The receiver. The codes must decode within its limit on turbo iterations.
        decoder_options: Options of the LDPC decoders. Their limit on iterations counts too.
        measurement: Whether and how the detector is measured. By default, wherever the paper's
            theory does not apply.
        seed: Another seed gives other codes of about the same quality.
        progress: A function that is called with a line of text at each stage.

    Returns:
        The design: the codes `tx` and `ris`, with `threshold_dbm` and `limit_dbm`.

    >>> design = design_codes(Link(subblocks=4), tx_rate=2 / 3)
    >>> design.tx.true_rate >= 2 / 3
    True
    """
    check_arguments(design_codes, locals())
    if measurement is None or not measurement.progress:
        measurement = replace(measurement or Measurement(), progress=progress)
    # `plan` is None if the theory applies. Otherwise the detector is measured on a grid of Tx and
    # RIS priors, in `plan.trials` trials of one channel draw each.
    plan = plan_measurement(link, options, measurement, seed, on_grid=True)
    options, decoder_options = options or ReceiverOptions(), decoder_options or {}
    if not link.pilots and not link.direct:
        raise SapitError(
            "With no pilots and no direct link the detector cannot start, whatever the codes. "
            "Give the RIS some pilots."
        )
    decoder_options, bp_iterations = bp_options(decoder_options)
    notes = scope_notes(link, plan)
    limit, splits = rate_splits(link, plan, (tx_rate, ris_rate), sum_rate, options.decoding)
    rates = given_names({"tx_rate": tx_rate, "ris_rate": ris_rate})
    warn_unused((rates, [Unused(rates, sum_rate is not None, "with sum_rate, which sets both")]))

    progress(f"The limit is {limit:.2f} dBm. Matching the codes to the detector.")
    rng = np.random.default_rng(seed)
    if plan:
        pair = anneal_pair(plan, splits[0], bp_iterations, limit, rng)
    else:
        pair = fit_to_curves(link, splits, options, bp_iterations, limit, seed, rng)
    tx, ris = map(_lifted_code, ("Tx", "RIS"), pair.shifts, pair.layouts, coded_bits(link))

    progress(f"They match at {pair.power_dbm:.2f} dBm. Finding their threshold with real decoders.")
    link = replace(link, tx_code=tx.code, ris_code=ris.code)
    bits = min(SAMPLE_BITS, _THRESHOLD_BLOCKS * min(layout.info_bits for layout in pair.layouts))
    # Without a channel file: the threshold needs no grid, so it can afford more draws.
    if plan and not plan.stored:
        plan = replace(plan, on_grid=False)
        notes += (f"The threshold uses {plan.trials} channel draws.",)
    evolver = make_evolver(link, options, decoder_options, bits, plan, seed)
    # The search starts 0.1 dB above the predicted power, with a step of 0.15 dB.
    threshold = evolver.lowest_power(THRESHOLD_BER, STREAMS["both"], pair.power_dbm + 0.1, 0.15)
    return Design(
        link=replace(link, power_dbm=threshold),
        tx=tx,
        ris=ris,
        limit_dbm=limit,
        matched_dbm=pair.power_dbm,
        threshold_dbm=threshold,
        path=pair.path,
        seed=seed,
        notes=notes,
        receiver=receiver_name(plan.options.receiver) if plan else "amp",
    )


def bp_options(options: Mapping[str, Any]) -> tuple[dict[str, Any], int]:
    """The checked options of an LDPC decoder, and the most iterations that they allow."""
    any_code = LdpcCode([[1, 1]])
    any_code.decoder(**options)  # This refuses bad options before the work starts.
    accepted = any_code.select_options(options).accepted
    return accepted, BpOptions(**accepted).iterations


def _lifted_code(stream: str, shifts: Shifts, layout: Layout, positions: int) -> DesignedCode:
    code = LdpcCode(expand(shifts, layout.lifting), name=f"designed {stream} code")
    return DesignedCode(code, shifts, layout, layout.frames * code.k / positions)
