"""A detector's EXIT function, measured on a grid of prior information for both streams.

A level is the mutual information per bit of one stream's priors. A trial runs the detector on one
short block over one channel draw. `mutual_information` in `scalar/information.py` defines the
averaging and the histogram estimator.

docs/link.md describes the SAPIT link, its Tx and RIS streams, and its notation. docs/glossary.md
defines detector, draw and channel file.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache

import numpy as np

from sapit_fec.analysis.detector.plan import MeasurementPlan, TrialSetup, subblock_bits
from sapit_fec.analysis.exit.demapper_table import magnitude_histogram
from sapit_fec.analysis.exit.soft_block import (
    Information,
    PriorSource,
    check_llr_scaling,
    checked_output,
)
from sapit_fec.analysis.notes import warn_and_note
from sapit_fec.analysis.scalar.quadrature import Floats

# The grid of prior information. The Tx levels are closer near 1, because a detector may change its
# method once the Tx symbols are almost known, as the expectation-propagation detector does.
TX_LEVELS = np.array([0, 0.16, 0.32, 0.48, 0.64, 0.8, 0.96, 1])
RIS_LEVELS = np.linspace(0, 1, 7)
COARSE_LEVELS = np.array([0, 0.5, 0.96, 1]), np.array([0, 0.5, 1])

_GRID_BITS = 16_000
_MIN_BITS = 2000


@dataclass(frozen=True)
class MeasuredTransfer:
    """The detector's output at some pairs of prior levels, as means over the trials.

    Below, `...` is the shape of the levels, and the axis of length 2 is the stream.

    Attributes:
        averaging: The extrinsic information per bit by the averaging estimator, (2, ...).
        histogram: The same by the histogram estimator, (2, ...).
        magnitudes: The distribution of |LLR| over the grid `MAGNITUDES` of
            `exit/demapper_table.py`, (2, ..., magnitudes).
        failures: A message for each trial and point at which the detector diverged.
        samples: `averaging` in each trial, (trials, 2, ...).
        bits: The number of bits of the shorter stream in a trial.
    """

    averaging: Floats
    histogram: Floats
    magnitudes: Floats
    failures: tuple[str, ...]
    samples: Floats
    bits: int


def measure_at_levels(
    plan: MeasurementPlan,
    power_dbm: float,
    levels: tuple[Floats, Floats],
    kind: str,
    trials: int,
    bits: float,
) -> MeasuredTransfer:
    """Measure at the Tx and RIS prior `levels`, which broadcast, with `bits` bits in each trial.

    `kind` is the kind of prior: "gaussian" or "erasure".
    """
    tx, ris = np.broadcast_arrays(*levels)
    points = np.column_stack([tx.ravel(), ris.ravel()])
    # The points are split into chains along which neither prior gets worse. Within a chain the
    # detector continues from its state at the previous point.
    order = np.lexsort(points.T)
    chains = np.split(points[order], np.flatnonzero(np.diff(points[order, 0]) < 0) + 1)
    subblocks = plan.subblocks_for(max(bits, _MIN_BITS))
    setups = [plan.setup(index, power_dbm, subblocks) for index in range(trials)]
    tasks = [(setup, chain, kind) for setup in setups for chain in chains]
    stage = f"Measuring {plan.name} at {power_dbm:.2f} dBm"
    parts = list(plan.map_tasks(stage, _measure_chain, tasks))
    values = np.concatenate([part for part, _ in parts]).reshape(trials, len(points), 2, -1)
    values = values[:, np.argsort(order)].swapaxes(1, 2).reshape(trials, 2, *tx.shape, -1)
    means, samples = values.mean(axis=0), values[..., 0].copy()
    failures = tuple(message for _, messages in parts for message in messages)
    count = subblocks * min(subblock_bits(plan.link))
    return MeasuredTransfer(means[..., 0], means[..., 1], means[..., 2:], failures, samples, count)


def measure_grid(plan: MeasurementPlan, power_dbm: float, kind: str) -> MeasuredTransfer:
    """Measure on the grid of `TX_LEVELS` by `RIS_LEVELS`."""
    levels, bits = (TX_LEVELS[:, None], RIS_LEVELS), _GRID_BITS / plan.default_trials
    return measure_at_levels(plan, power_dbm, levels, kind, plan.trials, bits)


def measure_coarse_grid(plan: MeasurementPlan, power_dbm: float, kind: str) -> MeasuredTransfer:
    """Measure at `COARSE_LEVELS` in one short trial, or one per draw used from a channel file."""
    levels = COARSE_LEVELS[0][:, None], COARSE_LEVELS[1]
    trials = min(plan.stored, plan.trials) or 1  # `stored` counts the file's draws, or is 0.
    return measure_at_levels(plan, power_dbm, levels, kind, trials, 2 * _MIN_BITS / trials)


def interpolate_in_power(
    measure: Callable[[float], Floats], anchor: float, spacing: float = 1.0
) -> Callable[[float], Floats]:
    """Interpolate `measure` linearly between the powers `anchor` + i `spacing`, for whole i.

    Each of those powers is measured once, when it is first needed.
    """
    at_step = cache(lambda step: measure(anchor + step * spacing))

    def interpolated(power_dbm: float) -> Floats:
        step, fraction = divmod((power_dbm - anchor) / spacing, 1)
        return (1 - fraction) * at_step(step) + fraction * at_step(step + 1)

    return interpolated


def transfer_notes(plan: MeasurementPlan, *transfers: MeasuredTransfer) -> tuple[str, ...]:
    """Warn if the detector diverged or its LLRs are wrongly scaled, and return the warnings."""
    averaging = np.concatenate([transfer.averaging.ravel() for transfer in transfers])
    histogram = np.concatenate([transfer.histogram.ravel() for transfer in transfers])
    notes = check_llr_scaling(plan.name, averaging, histogram, transfers[0].bits)
    if failures := [message for transfer in transfers for message in transfer.failures]:
        # Points times trials. `averaging` has two streams for each point.
        total = len(averaging) // 2 * len(transfers[0].samples)
        message = f"{len(failures)} of {total} measurements failed, and count as no information."
        notes += warn_and_note(f"{message} {failures[0]}")
    return notes


def _measure_chain(task: tuple[TrialSetup, Floats, str]) -> tuple[Floats, list[str]]:
    """Run one trial through a chain of prior levels (points, streams).

    Returns a row for each point and stream, and the detector's failures. A row has both estimates
    of the information, and then the histogram of the LLRs' magnitudes.
    """
    setup, chain, kind = task
    trial, rng = setup.start()
    rows, failures = [], []
    # Each of `trial.codes` stands in for a stream's code, and holds the bits that it sent.
    tx, ris = (PriorSource(code.bits, rng) for code in trial.codes)
    for tx_level, ris_level in chain:
        outputs = trial(tx.at(tx_level, kind), ris.at(ris_level, kind))
        for output, code in zip(outputs, trial.codes, strict=True):
            llr = checked_output(output, code.bits, "the detector")
            rows.append([*Information.of(llr, code.bits), *magnitude_histogram(llr)])
        failures += [trial.failure] if trial.failure else []
    return np.array(rows), failures
