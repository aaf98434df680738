"""The EXIT curve of a decoder on its coded bits, measured by simulation.

See S. ten Brink, "Convergence Behavior of Iteratively Decoded Parallel Concatenated Codes" (2001).

A branch is one of several independently fading copies of a symbol, which the receiver combines.
`mutual_information` in `scalar/information.py` defines the averaging and the histogram estimator.

docs/glossary.md defines spec and "the paper".
"""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import asdict, dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from sapit_fec.analysis.exit.soft_block import CERTAIN_LLR, batched_information, check_llr_scaling
from sapit_fec.analysis.scalar.bounds import capacity_range, checked_channel, level_for_capacity
from sapit_fec.analysis.scalar.information import INFORMATION_GRID, check_range
from sapit_fec.analysis.scalar.mmse import BPSK, symbol_curves
from sapit_fec.analysis.scalar.observations import Observations
from sapit_fec.analysis.scalar.quadrature import Floats
from sapit_fec.analysis.scalar.sampling import Estimate, batch_means, mean_stderr, with_stderr_keys
from sapit_fec.base.aliases import resolve_alias
from sapit_fec.base.arguments import check_arguments, with_keyword_check
from sapit_fec.base.errors import SapitError, check_int
from sapit_fec.base.limits import MOST_SAMPLE_BITS
from sapit_fec.base.showing import short_repr
from sapit_fec.fec.contract import require_soft
from sapit_fec.fec.loading.specs import fit_code
from sapit_fec.link.channels.contract import send_codewords
from sapit_fec.link.channels.registry import GAUSSIAN, find_channel

# The default number of bits on which each point of a curve is measured.
BITS_PER_POINT = 200_000

# A code whose spec gives neither n nor k gets this length, so that its termination hardly affects
# the curve.
CODE_LENGTH = 20_000
_HIGHEST_SNR = 1e6


@dataclass(frozen=True)
class ExitPoint:
    """One point of a decoder's curve. Every figure is per coded bit.

    The measured figures have their standard errors, as in `i_e.stderr`.

    Attributes:
        i_a: The information of the decoder's input.
        i_e: The information of its extrinsic output, by the averaging estimator.
        i_e_histogram: The same by the histogram estimator.
        snr_db: Es/N0 per branch; None on a channel without an SNR.
        mmse: The MSE of the BPSK symbols after decoding.
        weighted_mmse: The same with each symbol weighted by its fading gain, the sum of |h|^2 over
            its T branches, scaled to mean 1. The paper calls T times this value psi.
        uncoded_mmse: The MSE without the decoder.
    """

    i_a: float
    i_e: Estimate
    i_e_histogram: Estimate
    snr_db: float | None
    mmse: Estimate
    weighted_mmse: Estimate
    uncoded_mmse: float


@dataclass(frozen=True)
class ExitCurve:
    """The curve of one code on one channel.

    Attributes:
        code: The name of the code.
        rate: Its rate k/n.
        channel: The channel that the decoder's input came through.
        branches: The number of fading branches that are combined, or None without fading.
        points: The measured points.
        notes: A warning if the estimates show that the decoder's LLRs are wrongly scaled.
    """

    code: str
    rate: float
    channel: str
    branches: int | None
    points: tuple[ExitPoint, ...]
    notes: tuple[str, ...] = ()
    area_stderr: float = 0.0

    __repr__ = short_repr

    @property
    def i_a(self) -> Floats:
        """The a priori information of each point, in bits, (points,)."""
        return np.array([point.i_a for point in self.points])

    @property
    def i_e(self) -> Floats:
        """The extrinsic information of each point, in bits, (points,)."""
        return np.array([point.i_e for point in self.points])

    @property
    def i_e_stderr(self) -> Floats:
        """The standard error of `i_e`, (points,)."""
        return np.array([point.i_e.stderr for point in self.points])

    @property
    def area(self) -> Estimate:
        """The area under the measured points. For a MAP decoder and erasures it is 1 - rate."""
        return Estimate(float(_area(self.i_a, self.i_e)), self.area_stderr)

    def rows(self) -> list[dict[str, Any]]:
        """A flat row for each point."""
        labels = {"code": self.code, "channel": self.channel, "branches": self.branches}
        notes = {"notes": " ".join(self.notes)}
        return [with_stderr_keys(labels | asdict(point) | notes) for point in self.points]


@with_keyword_check
def exit_curve(
    code: Any,
    *,
    channel: str = "awgn",
    branches: int | None = None,
    i_a: ArrayLike | None = None,
    snr_db: ArrayLike | None = None,
    decoder_options: Mapping[str, Any] | None = None,
    bits: int = BITS_PER_POINT,
    seed: int = 0,
) -> ExitCurve:
    """Measure the EXIT curve of a decoder whose coded bits are sent over a binary-input channel.

    Args:
        code: A `Code`, or anything that `load_code` takes.
        channel: "awgn", which gives the Gaussian priors of a classical EXIT chart; "rayleigh";
            "bsc"; or "erasure", which is also called "bec".
        branches: T, the Rayleigh branches that are combined. Default 2, which is what the RIS
            decoder sees on the default link of docs/link.md.
        i_a: The input information of each point. Default: 0 to 1 in steps of 0.025.
        snr_db: Es/N0 per branch of each point, in place of `i_a`.
        decoder_options: Passed to `code.decoder`.
        bits: The least number of coded bits for each point.
        seed: The seed of the data and the noise, which all points share.

    Returns:
        The curve. Each of its `points` has `i_a`, `i_e` and `mmse`; `rows()` gives them as dicts.

    >>> round(exit_curve("repetition:2", i_a=[0.4]).points[0].i_e, 1)
    0.4
    """
    check_arguments(exit_curve, locals())
    channel = checked_channel(channel)
    # Results, and the CSV files that users have saved, call the BEC "erasure".
    channel = resolve_alias(channel, ["erasure"])
    branches = _checked_branches(channel, branches)
    information, levels = _grid(channel, branches, i_a, snr_db)
    built = fit_code(code, CODE_LENGTH)
    decoder = require_soft(built.decoder(**(decoder_options or {})), "An EXIT curve")
    rng = np.random.default_rng(check_int("seed", seed))
    frames = math.ceil(check_int("bits", bits, 100, MOST_SAMPLE_BITS) / built.n)
    sent = built.encode(rng.integers(0, 2, (frames, built.k), dtype=np.uint8))
    observations = Observations.draw((1.0 - 2 * sent.ravel()).astype(np.complex64), branches, rng)
    signs = observations.symbols.real
    ranks = (rng.permutation(sent.size) + 0.5) / sent.size

    def channel_output(i_a: float, level: float) -> tuple[Any, float | None, float]:
        """The LLRs of all bits, flat, with their Es/N0 in dB and their MMSE before decoding."""
        if channel == "erasure":  # Erasing by rank makes the fraction of erasures exact.
            return np.where(ranks < i_a, CERTAIN_LLR * signs, 0), None, 1 - i_a
        if channel in GAUSSIAN:
            received, noise_var = observations.at(level)
            snr_db = 10 * math.log10(level) if level else -math.inf
            uncoded = float(symbol_curves(BPSK, branches).mmse(level))
            return 4 * received.real / noise_var, snr_db, uncoded
        kind, noise = find_channel(channel), np.random.default_rng([seed, 1])
        # `kind.axis` names the channel's noise parameter, such as p.
        llr = send_codewords(sent, kind.build(**{kind.axis: level}), noise, built.rate).ravel()
        uncoded = float(np.mean((np.tanh(llr / 2) - signs) ** 2))
        return llr.clip(-CERTAIN_LLR, CERTAIN_LLR), None, uncoded

    def measure(i_a: float, level: float) -> tuple[ExitPoint, Floats]:
        """A point, and its `i_e` in each batch: a frame or run of bits, as in `batch_means`."""
        llr, snr_db, uncoded = channel_output(i_a, level)
        llr = llr.reshape(frames, -1)
        extrinsic = decoder(llr).extrinsic
        # The overall fraction of erasures is exact, so that of each batch is a control variate.
        control = batch_means(llr == 0) if channel == "erasure" else None
        (i_e, histogram), batches = batched_information(extrinsic, sent, control)
        errors = np.abs(np.tanh((llr + extrinsic) / 2).ravel() - observations.symbols) ** 2
        mmse, weighted = observations.means(errors)
        # The weighted MMSE is a ratio of two means, so its standard error uses the delta method.
        weighted_terms = (errors - weighted) * observations.gains / observations.gains.mean()
        mse, weighted_mse = (
            Estimate(value, float(mean_stderr(batch_means(terms.reshape(frames, -1), control))))
            for value, terms in ((mmse, errors), (weighted, weighted_terms))
        )
        # Row 0 of `batches` is by the averaging estimator.
        return ExitPoint(i_a, i_e, histogram, snr_db, mse, weighted_mse, uncoded), batches[0]

    points, batches = zip(*map(measure, information.tolist(), levels.tolist()), strict=True)
    i_e, i_e_histogram = zip(*((point.i_e, point.i_e_histogram) for point in points), strict=True)
    notes = check_llr_scaling(f"the decoder of {built.name}", i_e, i_e_histogram, sent.size)
    area_stderr = float(mean_stderr(_area(information, np.array(batches))))
    return ExitCurve(built.name, built.rate, channel, branches, points, notes, area_stderr)


def _area(i_a: Floats, i_e: Floats) -> Floats:
    """The area under values (points, ...)."""
    order = np.argsort(i_a)
    return np.asarray(np.trapezoid(i_e[order], i_a[order], axis=0))


def _checked_branches(channel: str, branches: int | None) -> int | None:
    if channel == "rayleigh":
        return 2 if branches is None else check_int("branches", branches, 1, 10_000)
    if branches is not None:
        raise SapitError(f"branches apply only to the channel rayleigh; got {channel!r}.")
    return None


def _grid(
    channel: str, branches: int | None, i_a: ArrayLike | None, snr_db: ArrayLike | None
) -> tuple[Floats, Floats]:
    """The input information of each point, and the channel's noise parameter (level) there.

    On the Gaussian channels the level is Es/N0 per branch as a ratio.
    """
    curves = symbol_curves(BPSK, branches)
    if snr_db is not None:
        if i_a is not None or channel not in GAUSSIAN:
            raise SapitError(
                "Give either i_a or snr_db, and only i_a for a channel without an SNR."
            )
        snrs = 10 ** (check_range("snr_db", snr_db, -100, 100).ravel() / 10)
        return curves.information(snrs), snrs
    information = check_range("i_a", INFORMATION_GRID if i_a is None else i_a, 0, 1).ravel()
    if channel in GAUSSIAN:
        return information, np.minimum(curves.snr_for(information), _HIGHEST_SNR)
    name = checked_channel(channel)  # "erasure" becomes "bec" again.
    # An I_A outside the channel's range of capacities is clipped, and the rows show the result.
    information = information.clip(*capacity_range(name))
    return information, np.array([level_for_capacity(name, bits) for bits in information])
