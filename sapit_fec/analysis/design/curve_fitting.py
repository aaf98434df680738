"""Code design where the paper's theory applies: fit the degrees, then build the base graphs.

The theory is the large-system analysis of the detector in `evolution/large_system.py`. The degrees
match the codes' EXIT curves to the detector's. A decoder's progress is the mutual information of
its check messages, and `PROGRESS` is a grid of it. A decoding path is a curve from (0, 0) to (1, 1)
in the progress of the two decoders. The number `path` selects one, from 0 (Tx decoded first) to 1
(RIS decoded first); see `path_progress` in `evolution/rates.py`.

docs/link.md describes the SAPIT link, its Tx and RIS streams, and its notation. docs/glossary.md
defines "the paper".
"""

from dataclasses import replace
from functools import cache, partial

import numpy as np

from sapit_fec.analysis.design.degrees import (
    PROGRESS,
    StreamModel,
    decoder_inputs,
    fit_degrees,
    lag_and_margin,
)
from sapit_fec.analysis.design.local_search import PexitTables, improve_base_graph
from sapit_fec.analysis.design.splits import BaseMatrices, RateSplit
from sapit_fec.analysis.evolution.large_system import LargeSystem
from sapit_fec.analysis.evolution.rates import feasible_path
from sapit_fec.analysis.exit.demapper_table import demapper_tables
from sapit_fec.analysis.scalar.search import lowest_passing
from sapit_fec.fec.ldpc.lifting import base_graph, choose_shifts
from sapit_fec.link.settings import Link
from sapit_fec.receivers.options import ReceiverOptions

_PATH_BISECTIONS = 5


def fit_to_curves(
    link: Link,
    splits: list[RateSplit],
    options: ReceiverOptions,
    bp_iterations: int,
    limit: float,
    seed: int,
    rng: np.random.Generator,
) -> BaseMatrices:
    """Design both codes, with the sizes among `splits` that decode at the lowest power.

    A split divides the sum rate between the streams, and gives each a `Layout`: the size of its
    base matrix and its lifting size. The search for the power starts just above `limit`, the
    lowest power for ideal codes in dBm.
    """
    turbo_iterations = 1 if options.decoding == "separate" else options.turbo_iterations
    lag, margin = lag_and_margin(turbo_iterations, bp_iterations)
    tx_table, ris_table = demapper_tables(link, seed)
    candidates = [
        (StreamModel(tx_table, tx), StreamModel(ris_table, ris)) for (tx, ris), _path in splits
    ]
    (power, path), models = min(
        ((_lowest_power(link, models, lag, margin, limit), models) for models in candidates),
        key=lambda found: found[0],
    )
    detector = LargeSystem.of(replace(link, power_dbm=power))
    fits = fit_degrees(detector, models, path, lag, integer=True)

    def tables_at(stream_id: int, offset_db: float) -> PexitTables:
        detector = LargeSystem.of(replace(link, power_dbm=power + offset_db))
        inputs = decoder_inputs(detector, models, fits, path, lag)
        return PexitTables.of(PROGRESS, inputs[stream_id])

    shifts = []
    for stream_id, (model, fit) in enumerate(zip(models, fits, strict=True)):
        degrees = {degree: int(count) for degree, count in enumerate(fit.counts, 2) if count}
        # `movable` marks the entries of the base matrix that the local search may change.
        edges, movable = base_graph(model.layout, degrees, rng)
        edges = improve_base_graph(edges, movable, partial(tables_at, stream_id), rng)
        shifts.append(choose_shifts(model.layout, edges, rng))
    return BaseMatrices((shifts[0], shifts[1]), (models[0].layout, models[1].layout), power, path)


def _lowest_power(
    link: Link, models: tuple[StreamModel, StreamModel], lag: float, margin: float, limit: float
) -> tuple[float, float]:
    """The lowest power at which both codes reach `margin` on some path, and that path."""

    @cache
    def path_at(power_dbm: float) -> float | None:
        detector = LargeSystem.of(replace(link, power_dbm=power_dbm))

        def slack(path: float) -> tuple[float, float]:
            tx, ris = fit_degrees(detector, models, path, lag)
            return tx.margin - margin, ris.margin - margin

        return feasible_path(slack, _PATH_BISECTIONS)

    # `goal` ends the error message "No power up to ... dBm".
    goal = "lets LDPC codes of these rates decode. Lower the rates or allow more iterations."
    power = lowest_passing(
        lambda power: path_at(power) is not None, limit + 0.4, step=0.4, resolution=0.03, goal=goal
    )
    return power, path_at(power) or 0.0
