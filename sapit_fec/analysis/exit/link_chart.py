"""The EXIT chart of a SAPIT link: each stream's detector and decoder curves, and a trajectory.

The theory is the large-system analysis in `evolution/large_system.py`. In it each decoder sees a
scalar channel: AWGN for the Tx symbols x, at the SNR rho_x, and T branches of Rayleigh fading for
the RIS symbols s, each at the SNR rho_s.

docs/link.md describes the SAPIT link, its Tx and RIS streams, and its notation. docs/glossary.md
defines detector and measured detector.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cache, partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from sapit_fec.analysis.detector.grid import MeasuredTransfer, measure_at_levels, transfer_notes
from sapit_fec.analysis.detector.options import Measurement
from sapit_fec.analysis.detector.plan import MeasurementPlan, plan_measurement, scope_notes
from sapit_fec.analysis.evolution.large_system import (
    LargeSystem,
    equivalent_snrs,
    link_curves,
    require_sapit,
)
from sapit_fec.analysis.evolution.predictors import sent_bits
from sapit_fec.analysis.evolution.state import build_streams
from sapit_fec.analysis.evolution.trace import Trace, trace_streams
from sapit_fec.analysis.exit.demapper_table import (
    DemapperTable,
    demapper_tables,
    detector_snrs,
    prior_weights,
)
from sapit_fec.analysis.exit.soft_block import Information, batched_information, check_llr_scaling
from sapit_fec.analysis.notes import warn_and_note
from sapit_fec.analysis.scalar.information import INFORMATION_GRID, check_range, information_terms
from sapit_fec.analysis.scalar.observations import Observations
from sapit_fec.analysis.scalar.quadrature import Floats
from sapit_fec.analysis.scalar.sampling import (
    Estimate,
    batch_means,
    estimates,
    mean_stderr,
    replication_stderr,
    with_stderr_keys,
)
from sapit_fec.base.arguments import check_arguments
from sapit_fec.base.errors import SapitError, check_int
from sapit_fec.base.limits import MOST_SAMPLE_BLOCKS
from sapit_fec.fec.contract import require_soft
from sapit_fec.link.settings import Link
from sapit_fec.link.stream import Stream
from sapit_fec.receivers.options import ReceiverOptions

_DECODER_POINTS = 33
_MEASURED_GRID = np.arange(11) / 10
_MEASURED_BITS = 200_000
_MIN_INFORMATION = -0.01


@dataclass(frozen=True)
class DetectorTransfer:
    """The detector's output for given priors. Each array has the broadcast shape of the priors.

    Each array NAME has its standard errors in NAME_stderr.

    Attributes:
        snr_tx: rho_x as a ratio, the SNR of the AWGN channel that the Tx decoder sees.
        snr_ris: rho_s, the SNR per Rayleigh branch that the RIS decoder sees. For a measured
            detector, both are the SNRs at which such channels have the measured information.
        i_e_tx: The extrinsic information per coded Tx bit.
        i_e_ris: The same for the RIS.
        notes: How the detector was measured, and any warnings.
    """

    snr_tx: Floats
    snr_ris: Floats
    i_e_tx: Floats
    i_e_ris: Floats
    notes: tuple[str, ...]
    snr_tx_stderr: Floats
    snr_ris_stderr: Floats
    i_e_tx_stderr: Floats
    i_e_ris_stderr: Floats


@dataclass(frozen=True)
class ChartLine:
    """One line of a link's EXIT chart.

    Attributes:
        stream: "tx" or "ris".
        curve: "detector", "decoder" or "trajectory".
        i_decoder: The information per coded bit that leaves the decoder, (points,).
        i_detector: The information per coded bit that leaves the detector, (points,).
        other: For a detector's curve, whether the other stream is "unknown" or "known".
        i_decoder_stderr: The standard errors of `i_decoder`.
        i_detector_stderr: Those of `i_detector`.
    """

    stream: str
    curve: str
    i_decoder: Floats
    i_detector: Floats
    other: str | None
    i_decoder_stderr: Floats
    i_detector_stderr: Floats


@dataclass(frozen=True)
class ExitChart:
    """The EXIT charts of both streams of a link.

    Attributes:
        link: The link.
        lines: The curves and the trajectory of the Tx stream, and then those of the RIS stream.
        notes: How the detector was measured, and any warnings.
    """

    link: Link
    lines: tuple[ChartLine, ...]
    notes: tuple[str, ...] = ()

    def rows(self) -> list[dict[str, Any]]:
        """A flat row for each point. i_a and i_e are the input and the output of its `curve`."""
        rows = []
        for line in self.lines:
            labels = {"stream": line.stream, "curve": line.curve, "other": line.other}
            axes = [
                estimates(line.i_decoder, line.i_decoder_stderr),
                estimates(line.i_detector, line.i_detector_stderr),
            ]
            for i_a, i_e in zip(*(axes[::-1] if line.curve == "decoder" else axes), strict=True):
                rows.append(labels | {"i_a": i_a, "i_e": i_e, "notes": " ".join(self.notes)})
        return list(map(with_stderr_keys, rows))


def detector_transfer(
    link: Link,
    i_a_tx: ArrayLike,
    i_a_ris: ArrayLike,
    *,
    options: ReceiverOptions | None = None,
    measurement: Measurement | None = None,
    seed: int = 0,
) -> DetectorTransfer:
    """The detector's output once it has converged, for Gaussian priors on both streams.

    Args:
        link: The link, at its power. Its codes are ignored.
        i_a_tx: The mutual information per coded bit of the Tx priors, from 0 to 1.
        i_a_ris: That of the RIS priors. The two broadcast, and the result has their shape.
        options: The receiver and its options, which matter only if the detector is measured.
        measurement: Whether and how the detector is measured. By default it is measured wherever
            the theory does not apply.
        seed: The seed of the Monte Carlo samples.

    >>> detector_transfer(Link(power_dbm=6), 1, [0, 1]).i_e_ris.round(1).tolist()
    [0.6, 0.6]
    """
    check_arguments(detector_transfer, locals())
    require_sapit(link, "The detector's transfer function")
    priors = check_range("i_a_tx", i_a_tx, 0, 1), check_range("i_a_ris", i_a_ris, 0, 1)
    try:
        tx_priors, ris_priors = np.broadcast_arrays(*priors)
    except ValueError:
        shapes = " and ".join(str(part.shape) for part in priors)
        raise SapitError(f"i_a_tx and i_a_ris must broadcast; got shapes {shapes}.") from None
    plan = plan_measurement(link, options, measurement, seed)
    return _transfers(link, plan, [(tx_priors, ris_priors)], seed)[0]


def exit_chart(
    link: Link,
    *,
    blocks: int = 1,
    options: ReceiverOptions | None = None,
    decoder_options: Mapping[str, Any] | None = None,
    measurement: Measurement | None = None,
    seed: int = 0,
) -> ExitChart:
    """The EXIT charts of both streams of `link`: detector, decoder and a simulated trajectory.

    The trajectory is the mean of `blocks` blocks; 0 omits it. `decoder_options` go to both
    decoders. `options`, `measurement` and `seed` are those of `detector_transfer`.

    >>> chart = exit_chart(Link(subblocks=20), blocks=0)
    >>> [line.curve for line in chart.lines if line.stream == "tx"]
    ['detector', 'detector', 'decoder']
    """
    check_arguments(exit_chart, locals())
    plan = plan_measurement(link, options, measurement, seed)
    check_int("blocks", blocks, 0, MOST_SAMPLE_BLOCKS)
    streams, rng = build_streams(link, seed, decoder_options), np.random.default_rng(seed)
    for stream in streams:
        require_soft(stream.decoder, "An EXIT chart")
    grid = _MEASURED_GRID if plan else INFORMATION_GRID
    others = {"unknown": np.zeros_like(grid), "known": np.ones_like(grid)}
    levels = [(grid, level) for level in others.values()]
    # Four curves: the Tx's with the RIS unknown and known, and then the same two of the RIS.
    transfers = _transfers(link, plan, levels + [pair[::-1] for pair in levels], seed)
    options = plan.options if plan else options
    if plan and blocks:
        plan.report("Simulating the trajectory")
    trace = trace_streams(link, streams, options, blocks, seed) if blocks else None
    lines, notes = [], transfers[0].notes
    for stream_id, (name, stream) in enumerate(zip(("tx", "ris"), streams, strict=True)):
        for other, out in zip(others, transfers[2 * stream_id :], strict=False):
            i_e, stderr = getattr(out, f"i_e_{name}"), getattr(out, f"i_e_{name}_stderr")
            lines.append(ChartLine(name, "detector", grid, i_e, other, np.zeros_like(grid), stderr))
        (i_decoder, histogram, i_detector), stderrs = _decoder_curve(link, stream_id, stream, rng)
        lines.append(ChartLine(name, "decoder", i_decoder, i_detector, None, *stderrs[[0, 2]]))
        source, bits = f"the decoder of {stream.code.name}", stream.frames * stream.code.n
        notes += check_llr_scaling(source, i_decoder, histogram, bits)
        if trace:
            lines.append(_trajectory(trace, name))
    for note in trace.notes if trace else ():
        notes += (note,)
        if plan:
            plan.report(note)
    return ExitChart(link, tuple(lines), tuple(dict.fromkeys(notes)) + _trajectory_notes(lines))


def _transfers(
    link: Link, plan: MeasurementPlan | None, levels: list[tuple[Floats, Floats]], seed: int
) -> list[DetectorTransfer]:
    """The detector's output for each pair of Tx and RIS prior arrays. All have the same notes."""
    notes = scope_notes(link, plan)
    if plan is None:
        tables = cache(partial(demapper_tables, link))

        def by_theory(pair: tuple[Floats, Floats]) -> DetectorTransfer:
            values = _by_theory(link, tables(seed), *pair)
            stderrs = replication_stderr(lambda s: _by_theory(link, tables(s), *pair), values, seed)
            return DetectorTransfer(*values, notes, *stderrs)

        return list(map(by_theory, levels))
    # The kind of prior, the number of trials, and the bits in each trial.
    sample = "gaussian", plan.trials, _MEASURED_BITS / plan.default_trials
    measurements = [measure_at_levels(plan, link.power_dbm, pair, *sample) for pair in levels]
    notes += transfer_notes(plan, *measurements)

    def with_snrs(information: Floats) -> tuple[Floats, Floats, Floats, Floats]:
        tx, ris = information
        return *equivalent_snrs(link, tx, ris), tx, ris

    def by_measurement(measured: MeasuredTransfer) -> DetectorTransfer:
        # The jackknife repeats the mean with weights w that leave out one trial at a time.
        stderrs = plan.stderr_of(lambda w: with_snrs(np.tensordot(w, measured.samples, 1)))
        return DetectorTransfer(*with_snrs(measured.averaging), notes, *stderrs)

    return list(map(by_measurement, measurements))


def _by_theory(
    link: Link, tables: tuple[DemapperTable, DemapperTable], i_a_tx: Floats, i_a_ris: Floats
) -> tuple[Floats, Floats, Floats, Floats]:
    """The first four attributes of `DetectorTransfer`: both SNRs, and then both I_E."""
    # Each I_A as weights that interpolate between the columns of a demapper's table.
    priors = prior_weights(i_a_tx.ravel()), prior_weights(i_a_ris.ravel())
    snrs = detector_snrs(LargeSystem.of(link), tables, priors)
    information = map(DemapperTable.information, tables, snrs, priors)
    snr_tx, snr_ris, tx, ris = (part.reshape(i_a_tx.shape) for part in (*snrs, *information))
    return snr_tx, snr_ris, tx, ris


def _decoder_curve(
    link: Link, stream_id: int, stream: Stream, rng: np.random.Generator
) -> tuple[Floats, Floats]:
    """The decoder's EXIT curve on the stream's scalar channel, and its standard errors.

    Both are (3, points): I_E by averaging, I_E by histogram, and I_A.
    """
    curves = link_curves(link)[stream_id]
    messages = rng.integers(0, 2, (stream.frames, stream.code.k), dtype=np.uint8)
    symbols, codewords = stream.modulate(messages), stream.code.encode(messages)
    labels = sent_bits(stream, symbols)
    observations = Observations.draw(symbols, link.slots if stream_id else None, rng)
    points = []
    for snr in curves.snr_for(np.linspace(0, 0.999, _DECODER_POINTS) * curves.bits):
        llr = stream.constellation.demap(*observations.at(snr))
        decoded, extrinsic = stream.decode(llr)
        # A decoder's errors come in bursts, so the batches are taken before the interleaver.
        outputs, _ = batched_information(decoded.extrinsic, codewords)
        if codewords.size < labels.size:  # The known padding bits count too.
            outputs = estimates(Information.of(extrinsic, labels), [one.stderr for one in outputs])
        value, terms = information_terms(llr, labels, "averaging")
        points.append([*outputs, Estimate(value, float(mean_stderr(batch_means(terms))))])
    return np.transpose(points), np.transpose([[one.stderr for one in row] for row in points])


def _trajectory_notes(lines: list[ChartLine]) -> tuple[str, ...]:
    """Warn if the estimated information of a trajectory is negative, and return that warning."""
    runs = [(line.i_decoder, line.i_detector) for line in lines if line.curve == "trajectory"]
    lowest = min((axis.min() for run in runs for axis in run), default=0.0)
    if lowest > _MIN_INFORMATION:
        return ()
    return warn_and_note(
        f"The trajectory falls to {lowest:.3g} bit. Information cannot be negative, but its "
        "estimate is if LLRs are too large for how often they are wrong, as in a diverging loop."
    )


def _trajectory(trace: Trace, name: str) -> ChartLine:
    """The corners of the staircase: the detector moves up, then the decoder moves right."""
    axes, stderrs = [], []
    for source, corners in (("decoder", slice(-1)), ("detector", slice(1, None))):
        values = [Estimate(0), *(getattr(step, f"{source}_{name}") for step in trace.steps)]
        axes.append(np.repeat(values, 2)[corners])
        stderrs.append(np.repeat([value.stderr for value in values], 2)[corners])
    return ChartLine(name, "trajectory", axes[0], axes[1], None, *stderrs)
