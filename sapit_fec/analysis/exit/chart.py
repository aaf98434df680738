"""The EXIT chart of a link: detector, decoder and the trajectory of a real run, for each stream."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from sapit_fec.analysis.evolution.large_system import (
    LargeSystem,
    caveats,
    link_curves,
    require_sapit,
)
from sapit_fec.analysis.evolution.state import build_streams, checked_options
from sapit_fec.analysis.evolution.trace import Trace, trace_streams
from sapit_fec.analysis.exit.priors import PriorTable, mixture, settle
from sapit_fec.analysis.scalar.information import INFORMATION_GRID, bounded, mutual_information
from sapit_fec.analysis.scalar.observations import Observations
from sapit_fec.analysis.scalar.quadrature import Floats
from sapit_fec.base.errors import SapitError, check_int
from sapit_fec.fec.contract import require_soft
from sapit_fec.link.constellation import load_constellation
from sapit_fec.link.settings import Link
from sapit_fec.link.stream import Stream
from sapit_fec.receivers.options import ReceiverOptions

_DECODER_POINTS = 33


@dataclass(frozen=True)
class Transfer:
    """The detector's output: the SNRs rho_x and rho_s, and the extrinsic information per bit."""

    snr_tx: Floats
    snr_ris: Floats
    i_e_tx: Floats
    i_e_ris: Floats


@dataclass(frozen=True)
class Line:
    """A line of a chart: the information that leaves the decoder against that from the detector.

    `curve` is "decoder", "trajectory", or "detector" with the other stream's priors as in
    `other`: "unknown" or "known".
    """

    stream: str
    curve: str
    i_decoder: Floats
    i_detector: Floats
    other: str | None = None


@dataclass(frozen=True)
class ExitChart:
    """The lines of both streams' charts. `notes` says where the theory does not cover the link."""

    link: Link
    lines: tuple[Line, ...]
    notes: tuple[str, ...] = ()

    def rows(self) -> list[dict[str, Any]]:
        """A flat row for each point. i_a and i_e are the input and the output of its `curve`."""
        rows = []
        for line in self.lines:
            labels = {"stream": line.stream, "curve": line.curve, "other": line.other}
            axes = [line.i_decoder.tolist(), line.i_detector.tolist()]
            for i_a, i_e in zip(*(axes[::-1] if line.curve == "decoder" else axes), strict=True):
                rows.append(labels | {"i_a": i_a, "i_e": i_e, "notes": " ".join(self.notes)})
        return rows


def detector_transfer(
    link: Link, i_a_tx: ArrayLike, i_a_ris: ArrayLike, *, seed: int = 0
) -> Transfer:
    """The detector's settled output for Gaussian priors of this information per coded bit.

    The two arguments broadcast against each other.
    """
    require_sapit(link, "The detector's transfer function")
    priors = bounded("i_a_tx", i_a_tx, 0, 1), bounded("i_a_ris", i_a_ris, 0, 1)
    try:
        tx_priors, ris_priors = np.broadcast_arrays(*priors)
    except ValueError:
        shapes = " and ".join(str(part.shape) for part in priors)
        raise SapitError(f"i_a_tx and i_a_ris must broadcast; got shapes {shapes}.") from None
    caveats(link)
    return _transfer(link, prior_tables(link, seed), tx_priors, ris_priors)


def exit_chart(
    link: Link,
    *,
    blocks: int = 1,
    options: ReceiverOptions | None = None,
    decoder_options: Mapping[str, Any] | None = None,
    seed: int = 0,
) -> ExitChart:
    """Chart both streams of `link`. The trajectory is the mean of `blocks` blocks; 0 omits it."""
    options = checked_options(link, options)
    check_int("blocks", blocks)
    streams = build_streams(link, seed, decoder_options)
    tables, rng = prior_tables(link, seed), np.random.default_rng(seed)
    trace = trace_streams(link, streams, options, blocks, seed) if blocks else None
    lines, grid = [], INFORMATION_GRID
    for side, name in enumerate(("tx", "ris")):
        for other, level in (("unknown", np.zeros_like(grid)), ("known", np.ones_like(grid))):
            out = _transfer(link, tables, *((level, grid) if side else (grid, level)))
            lines.append(Line(name, "detector", grid, getattr(out, f"i_e_{name}"), other))
        lines.append(Line(name, "decoder", *_decoder_curve(link, side, streams[side], rng)))
        if trace:
            lines.append(_trajectory(trace, name))
    return ExitChart(link, tuple(lines), caveats(link))


def prior_tables(link: Link, seed: int) -> tuple[PriorTable, PriorTable]:
    """The demappers of the Tx and the RIS stream."""
    link_curves(link)
    rng = np.random.default_rng(check_int("seed", seed))
    tx = PriorTable(load_constellation(link.tx_mod), None, rng)
    return tx, PriorTable(load_constellation(link.ris_mod), link.slots, rng)


def _transfer(
    link: Link, tables: tuple[PriorTable, PriorTable], i_a_tx: Floats, i_a_ris: Floats
) -> Transfer:
    priors = mixture(i_a_tx.ravel()), mixture(i_a_ris.ravel())
    snrs = settle(LargeSystem.of(link), *tables, *priors)
    information = map(PriorTable.information, tables, snrs, priors)
    return Transfer(*(part.reshape(i_a_tx.shape) for part in (*snrs, *information)))


def _decoder_curve(
    link: Link, side: int, stream: Stream, rng: np.random.Generator
) -> tuple[Floats, Floats]:
    """The decoder's output and input information, on the stream's own constellation and channel."""
    require_soft(stream.decoder, "An EXIT chart")
    curves = link_curves(link)[side]
    symbols = stream.modulate(rng.integers(0, 2, (stream.frames, stream.code.k), dtype=np.uint8))
    labels = stream.constellation.demap(symbols, 1e-6) < 0
    observations = Observations.draw(symbols, link.slots if side else None, rng)
    points = []
    for snr in curves.snr_for(np.linspace(0, 0.999, _DECODER_POINTS) * curves.bits):
        llr = stream.constellation.demap(*observations.at(snr))
        points.append([mutual_information(part, labels) for part in (stream.decode(llr)[1], llr)])
    i_decoder, i_detector = np.transpose(points)
    return i_decoder, i_detector


def _trajectory(trace: Trace, name: str) -> Line:
    """The corners of the staircase: the detector moves up, then the decoder moves right."""
    detector = [getattr(step, f"detector_{name}") for step in trace.steps]
    decoder = [getattr(step, f"decoder_{name}") for step in trace.steps]
    return Line(
        name, "trajectory", np.repeat([0, *decoder], 2)[:-1], np.repeat([0, *detector], 2)[1:]
    )
