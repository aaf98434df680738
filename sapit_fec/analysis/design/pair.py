"""A pair of LDPC codes designed for a link."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from sapit_fec.analysis.design.matching import PROGRESS, Match, StreamModel, channels, match_codes
from sapit_fec.analysis.design.protograph import Tables, improve
from sapit_fec.analysis.evolution.large_system import LargeSystem, caveats, link_curves
from sapit_fec.analysis.evolution.rates import RatePair, feasible_bend, lowest_power, uncoded_rates
from sapit_fec.analysis.evolution.state import Evolver, build_streams, checked_options
from sapit_fec.analysis.evolution.streams import SAMPLE_BITS
from sapit_fec.analysis.exit.chart import prior_tables
from sapit_fec.analysis.scalar.search import lowest_passing
from sapit_fec.base.errors import SapitError, check_float
from sapit_fec.fec.ldpc.code import LdpcCode
from sapit_fec.fec.ldpc.lifting import (
    Layout,
    Shifts,
    base_graph,
    choose_layout,
    choose_shifts,
)
from sapit_fec.fec.ldpc.options import BpOptions
from sapit_fec.fec.ldpc.qc import expand
from sapit_fec.link.settings import Link
from sapit_fec.receivers.options import ReceiverOptions

THRESHOLD_BER = 1e-4

_LEAST_MARGIN = 0.01
_MOST_MARGIN = 0.1
_THRESHOLD_BLOCKS = 16
_BEND_STEPS = 5


@dataclass(frozen=True, eq=False)
class DesignedCode:
    """One stream's code.

    Attributes:
        code: The code.
        shifts: Its base matrix, with -1 for a zero block.
        layout: Its size, and the codewords in a block.
        true_rate: Information bits over all positions of the stream, leftover ones included.
    """

    code: LdpcCode
    shifts: Shifts
    layout: Layout
    true_rate: float


@dataclass(frozen=True, kw_only=True)
class Design:
    """The codes, and the powers in dBm that tell how good they are.

    Attributes:
        link: The link with the designed codes, at their threshold.
        tx: The Tx code.
        ris: The RIS code.
        limit_dbm: The lowest power at which any codes carry the rates that were asked for.
        matched_dbm: The power at which the degree distributions were matched to the detector.
        threshold_dbm: Where state evolution with the real decoders reaches BER 1e-4.
        path: The path of the match, from 0 (Tx decoded first) to 1 (RIS decoded first).
        seed: The seed of the design.
        notes: Where the theory does not cover the link.
    """

    link: Link
    tx: DesignedCode
    ris: DesignedCode
    limit_dbm: float
    matched_dbm: float
    threshold_dbm: float
    path: float
    seed: int
    notes: tuple[str, ...] = ()

    def rows(self) -> list[dict[str, Any]]:
        """A row for each stream."""
        shared = {
            "limit_dbm": self.limit_dbm,
            "matched_dbm": self.matched_dbm,
            "threshold_dbm": self.threshold_dbm,
            "path": self.path,
            "notes": " ".join(self.notes),
        }
        rows = []
        for stream, designed in (("tx", self.tx), ("ris", self.ris)):
            facts = designed.code.describe()
            keys = "n", "k", "lifting", "girth", "variable_degrees", "check_degrees"
            own = {"frames": designed.layout.frames, "true_rate": designed.true_rate}
            rows.append({"stream": stream} | {key: facts[key] for key in keys} | own | shared)
        return rows


def design_codes(
    link: Link,
    *,
    tx_rate: float = 0.5,
    ris_rate: float = 0.5,
    options: ReceiverOptions | None = None,
    decoder_options: Mapping[str, Any] | None = None,
    seed: int = 0,
    progress: Callable[[str], None] = lambda message: None,
) -> Design:
    """Design codes of at least these true rates for the lowest power.

    The link's own power and codes are ignored. `options` gives the turbo loop's budget of
    iterations, and `progress` is told of each stage.
    """
    options = checked_options(link, options)
    if not link.pilots and not link.direct:
        raise SapitError(
            "With no pilots and no direct link the detector cannot start, whatever the codes. "
            "Give the RIS some pilots."
        )
    rates = check_float("tx_rate", tx_rate, 0.1, 0.95), check_float("ris_rate", ris_rate, 0.1, 0.95)
    lag, margin = _pace(options, decoder_options or {})
    tx_curves, ris_curves = link_curves(link)
    capacities = link.tx_symbols * tx_curves.bits, link.ris_symbols * ris_curves.bits
    tx_model, ris_model = (
        StreamModel(table, choose_layout(capacity, rate))
        for table, capacity, rate in zip(prior_tables(link, seed), capacities, rates, strict=True)
    )
    models, notes = (tx_model, ris_model), caveats(link)
    full = uncoded_rates(link)
    wanted = RatePair(rates[0] * full.tx, rates[1] * full.ris)
    limit = lowest_power(link, wanted, options.decoding)

    progress(f"The limit is {limit:.2f} dBm. Matching the degrees to the detector.")
    matched, bend = _lowest_match(link, models, lag, margin, limit)
    link = replace(link, power_dbm=matched)
    matches = match_codes(LargeSystem.of(link), models, bend, lag, whole=True)

    def tables_at(side: int, offset_db: float) -> Tables:
        detector = LargeSystem.of(replace(link, power_dbm=matched + offset_db))
        return Tables.of(PROGRESS, channels(detector, models, matches, bend, lag)[side])

    progress(f"They match at {matched:.2f} dBm. Building the codes.")
    rng = np.random.default_rng(seed)
    tx, ris = (
        _build(name, models[side], matches[side], partial(tables_at, side), capacities[side], rng)
        for side, name in enumerate(("designed Tx code", "designed RIS code"))
    )

    progress("Finding their threshold by state evolution with the real decoders.")
    link = replace(link, tx_code=tx.code, ris_code=ris.code, power_dbm=matched + 0.1)
    streams = build_streams(link, seed, decoder_options)
    bits = min(SAMPLE_BITS, _THRESHOLD_BLOCKS * min(stream.info_bits for stream in streams))
    threshold = Evolver(link, streams, options, bits, seed).lowest_power(THRESHOLD_BER, step=0.15)
    return Design(
        link=replace(link, power_dbm=threshold),
        tx=tx,
        ris=ris,
        limit_dbm=limit,
        matched_dbm=matched,
        threshold_dbm=threshold,
        path=bend,
        seed=seed,
        notes=notes,
    )


def _pace(options: ReceiverOptions, decoder_options: Mapping[str, Any]) -> tuple[float, float]:
    """The share of the path for a turbo iteration, and the margin for a BP iteration, at which
    decoding ends within the budget. A margin m takes about 2/m layered iterations.
    """
    # Any LDPC code will do to refuse bad options before the work starts.
    LdpcCode([[1, 1]]).decoder(**decoder_options)
    calls = 1 if options.decoding == "separate" else max(options.turbo_iterations / 1.5, 1)
    iterations = calls * BpOptions(**decoder_options).iterations
    return 1 / calls, float(np.clip(2 / iterations, _LEAST_MARGIN, _MOST_MARGIN))


def _lowest_match(
    link: Link, models: tuple[StreamModel, StreamModel], lag: float, margin: float, limit: float
) -> tuple[float, float]:
    """The lowest power at which some path leaves both codes their margin, and that path."""
    bends: dict[float, float | None] = {}

    def matches(power_dbm: float) -> bool:
        detector = LargeSystem.of(replace(link, power_dbm=power_dbm))

        def surplus(bend: float) -> tuple[float, float]:
            tx, ris = match_codes(detector, models, bend, lag)
            return tx.margin - margin, ris.margin - margin

        bends[power_dbm] = feasible_bend(surplus, _BEND_STEPS)
        return bends[power_dbm] is not None

    goal = "lets LDPC codes of these rates decode. Lower the rates or allow more iterations."
    power = lowest_passing(matches, limit + 0.4, step=0.4, resolution=0.03, goal=goal)
    return power, bends[power] or 0.0


def _build(
    name: str,
    model: StreamModel,
    match: Match,
    tables_at: Callable[[float], Tables],
    capacity: int,
    rng: np.random.Generator,
) -> DesignedCode:
    layout = model.layout
    degrees = {int(d): int(n) for d, n in zip(model.degrees, match.counts, strict=True) if n}
    edges = improve(*base_graph(layout, degrees, rng), tables_at, rng)
    shifts = choose_shifts(layout, edges, rng)
    code = LdpcCode(expand(shifts, layout.lifting), name=name)
    return DesignedCode(code, shifts, layout, layout.frames * code.k / capacity)
