"""A decoder's measured transfer curve."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import asdict, dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from sapit_fec.analysis.exit.measure import CERTAIN_LLR, Reading, explain
from sapit_fec.analysis.scalar.information import INFORMATION_GRID, bounded
from sapit_fec.analysis.scalar.mmse import BPSK, symbol_curves
from sapit_fec.analysis.scalar.observations import Observations
from sapit_fec.analysis.scalar.quadrature import Floats
from sapit_fec.base.arguments import check_arguments
from sapit_fec.base.errors import SapitError, check_choice, check_int
from sapit_fec.base.limits import MOST_SAMPLE_BITS
from sapit_fec.base.showing import short_repr
from sapit_fec.fec.contract import require_soft
from sapit_fec.fec.loading.specs import fit_code

CHANNELS = ("awgn", "rayleigh", "erasure")
CODED_BITS = 200_000

# A code with no size of its own is this long, so that its ends do not show in the curve.
CODE_LENGTH = 20_000
_HIGHEST_SNR = 1e6


@dataclass(frozen=True)
class ExitPoint:
    """One point of a decoder's curve. All of it is per coded bit.

    Attributes:
        i_a: The information of the decoder's input.
        i_e: The information of its extrinsic output, by the averaging estimator.
        i_e_histogram: The same by the histogram estimator.
        snr_db: Es/N0 per branch; None on the erasure channel.
        mmse: The MSE of the BPSK symbols after decoding.
        weighted_mmse: The same weighted by the fading gain: the paper's psi over T.
        uncoded_mmse: The MSE without the decoder.
    """

    i_a: float
    i_e: float
    i_e_histogram: float
    snr_db: float | None
    mmse: float
    weighted_mmse: float
    uncoded_mmse: float


@dataclass(frozen=True)
class ExitCurve:
    """The curve of one code on one channel.

    `branches` is None unless the channel fades. `notes` explains estimates that are out of range.
    """

    code: str
    rate: float
    channel: str
    branches: int | None
    points: tuple[ExitPoint, ...]
    notes: tuple[str, ...] = ()

    __repr__ = short_repr

    @property
    def i_a(self) -> Floats:
        return np.array([point.i_a for point in self.points])

    @property
    def i_e(self) -> Floats:
        return np.array([point.i_e for point in self.points])

    @property
    def area(self) -> float:
        """The area under the measured points. For a MAP decoder and erasures it is 1 - rate."""
        order = np.argsort(self.i_a)
        return float(np.trapezoid(self.i_e[order], self.i_a[order]))

    def rows(self) -> list[dict[str, Any]]:
        """A flat row for each point."""
        labels = {"code": self.code, "channel": self.channel, "branches": self.branches}
        notes = {"notes": " ".join(self.notes)}
        return [labels | asdict(point) | notes for point in self.points]


def exit_curve(
    code: Any,
    *,
    channel: str = "awgn",
    branches: int | None = None,
    i_a: ArrayLike | None = None,
    snr_db: ArrayLike | None = None,
    decoder_options: Mapping[str, Any] | None = None,
    bits: int = CODED_BITS,
    seed: int = 0,
) -> ExitCurve:
    """Measure the decoder of `code` on BPSK over `channel`: "awgn", "rayleigh" or "erasure".

    Args:
        code: A `Code`, or anything that `load_code` takes.
        channel: AWGN gives the Gaussian priors of a classical EXIT chart.
        branches: T, the Rayleigh branches. Default 2, as in the default link.
        i_a: The input information of each point. Default: 0 to 1 in steps of 0.025.
        snr_db: Es/N0 per branch of each point, in place of `i_a`.
        decoder_options: Passed to `code.decoder`.
        bits: The least number of coded bits for each point.
        seed: Of the data and the noise, which all points share.

    Returns:
        The curve. Each of its `points` has `i_a`, `i_e` and `mmse`; `rows()` gives them as dicts.

    >>> round(exit_curve("repetition:2", i_a=[0.4]).points[0].i_e, 1)
    0.4
    """
    check_arguments(exit_curve, locals())
    branches = _checked_branches(channel, branches)
    information, snrs = _grid(channel, branches, i_a, snr_db)
    built = fit_code(code, CODE_LENGTH)
    decoder = require_soft(built.decoder(**(decoder_options or {})), "An EXIT curve")
    rng = np.random.default_rng(check_int("seed", seed))
    frames = math.ceil(check_int("bits", bits, 100, MOST_SAMPLE_BITS) / built.n)
    sent = built.encode(rng.integers(0, 2, (frames, built.k), dtype=np.uint8)).ravel()
    observations = Observations.draw((1.0 - 2 * sent).astype(np.complex64), branches, rng)
    ranks = (rng.permutation(sent.size) + 0.5) / sent.size

    def measure(i_a: float, snr: float) -> ExitPoint:
        if channel == "erasure":
            llr = np.where(ranks < i_a, CERTAIN_LLR * observations.symbols.real, 0)
            snr_db, uncoded = None, 1 - i_a
        else:
            received, noise_var = observations.at(snr)
            llr = 4 * received.real / noise_var
            snr_db = 10 * math.log10(snr) if snr else -math.inf
            uncoded = float(symbol_curves(BPSK, branches).mmse(snr))
        extrinsic = decoder(llr.reshape(frames, -1)).extrinsic.ravel()
        return ExitPoint(
            i_a,
            *Reading.of(extrinsic, sent),
            snr_db,
            *observations.errors(np.tanh((llr + extrinsic) / 2)),
            uncoded,
        )

    points = tuple(map(measure, information.tolist(), snrs.tolist()))
    i_e, i_e_histogram = zip(*((point.i_e, point.i_e_histogram) for point in points), strict=True)
    notes = explain(f"the decoder of {built.name}", i_e, i_e_histogram, sent.size)
    return ExitCurve(built.name, built.rate, channel, branches, points, notes)


def _checked_branches(channel: str, branches: int | None) -> int | None:
    if check_choice("channel", channel, CHANNELS) == "rayleigh":
        return 2 if branches is None else check_int("branches", branches, 1, 10_000)
    if branches is not None:
        raise SapitError(f"branches apply only to the channel rayleigh; got {channel!r}.")
    return None


def _grid(
    channel: str, branches: int | None, i_a: ArrayLike | None, snr_db: ArrayLike | None
) -> tuple[Floats, Floats]:
    """The input information and the SNR of each point."""
    curves = symbol_curves(BPSK, branches)
    if snr_db is None:
        information = bounded("i_a", INFORMATION_GRID if i_a is None else i_a, 0, 1).ravel()
        return information, np.minimum(curves.snr_for(information), _HIGHEST_SNR)
    if i_a is not None or channel == "erasure":
        raise SapitError("Give either i_a or snr_db, and only i_a for the erasure channel.")
    snrs = 10 ** (bounded("snr_db", snr_db, -100, 100).ravel() / 10)
    return curves.information(snrs), snrs
