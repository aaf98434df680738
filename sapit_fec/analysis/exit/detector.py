"""A channel's detector by itself: its EXIT curve, and the rate that ideal codes reach with it.

That rate is the area under the curve for priors from an erasure channel. For an exact detector it
equals I(X; Y) per coded bit, by the chain rule. See A. Ashikhmin, G. Kramer and S. ten Brink,
"Extrinsic Information Transfer Functions: Model and Erasure Channel Properties", IEEE Trans. Inf.
Theory, 2004. For any other detector, it is what successive decoding with that detector reaches.

`link/channels/swept.py` defines the gain in dB. docs/glossary.md defines detector and setting.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cache
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from sapit_fec.analysis.exit.curve import BITS_PER_POINT
from sapit_fec.analysis.exit.soft_block import TransferCurve, measure_transfer
from sapit_fec.analysis.exit.transfer import frames_for
from sapit_fec.analysis.scalar.information import information_terms
from sapit_fec.analysis.scalar.sampling import Estimate, batch_means, mean_stderr
from sapit_fec.analysis.scalar.search import lowest_gain
from sapit_fec.base.arguments import check_arguments
from sapit_fec.base.arrays import signs_of
from sapit_fec.base.errors import check_int
from sapit_fec.link.channels.batch_detectors import warn_unless_extrinsic
from sapit_fec.link.channels.swept import SHORT_FRAME, SweptChannel

LONG_FRAME = 100_000

# The area is integrated by Gauss-Legendre quadrature with this many nodes, each on frames of its
# own. For its final value that is repeated, which also keeps the arrays small.
_NODES, _REPEATS = 5, 4
_KNOWN_LLR = np.float32(30)
_SLOPE_STEP_DB = 0.2


def channel_transfer(
    channel: Any,
    *,
    rate: float = 0.5,
    n: int = LONG_FRAME,
    i_a: ArrayLike | None = None,
    priors: str = "gaussian",
    bits: int = BITS_PER_POINT,
    seed: int = 0,
    **settings: Any,
) -> TransferCurve:
    """Measure the EXIT curve of a channel's detector.

    Args:
        channel: "mimo", "ofdm", "isi" or another name, or a `BitChannel` of your own.
        rate, n: The rate and the length of the code, which convert Eb/N0 to the SNR.
        i_a: The priors' information at each point. Default: 0 to 1 in steps of 0.025.
        priors: "gaussian" for consistent Gaussian LLRs, or "erasure" for erasures.
        bits: The least number of coded bits for each point.
        seed: The seed of the data and the noise, which all points share.
        **settings: The channel's settings, named like its flags, and its detector's options.

    Returns:
        The curve, whose `i_a`, `i_e` and `i_e_histogram` are each (points,).

    With perfect priors an equaliser removes all interference, which leaves BPSK on AWGN:

    >>> channel_transfer("isi", taps="proakis-b", ebn0=3, i_a=[0, 1]).i_e.round(1).tolist()
    [0.5, 0.7]
    """
    check_arguments(channel_transfer, locals())
    swept = SweptChannel.of(channel, settings, n, rate, locals())
    rng = np.random.default_rng(check_int("seed", seed))
    sent, detector = swept.random_frames(swept.channel, frames_for(bits, 1), rng)
    name = f"the detector of {swept.kind.name}"
    return measure_transfer(detector, sent, i_a, priors=priors, name=name, seed=rng)


@dataclass(frozen=True)
class DetectorMeter:
    """Measures a channel's detector, on `bits` coded bits at a time."""

    swept: SweptChannel
    bits: int
    seed: int

    def __post_init__(self) -> None:
        frames_for(self.bits, 1)  # This checks `bits`.
        rng = np.random.default_rng(check_int("seed", self.seed))
        if self.swept.is_plugin:
            _, detector = self.swept.random_frames(self.swept.channel, 8 * SHORT_FRAME, rng)
            warn_unless_extrinsic(detector, f"The detector of {self.swept.kind.name}")

    @property
    def area_bits(self) -> int:
        """The bits on which an achievable rate is measured."""
        return _NODES * _REPEATS * self.bits

    def achievable_rate(self, gain_db: float, repeats: int = _REPEATS) -> Estimate:
        """The highest code rate, in bits per coded bit. Every gain has the same data and noise."""
        channel, area, variance = self.swept.at(gain_db), 0.0, 0.0
        nodes, weights = np.polynomial.legendre.leggauss(_NODES)  # For the interval -1 to 1.
        for repeat, node in np.ndindex(repeats, _NODES):
            rng = np.random.default_rng([self.seed, repeat, node])
            sent, detector = self.swept.random_frames(channel, self.bits, rng)
            is_known = rng.random(sent.shape, np.float32) < (nodes[node] + 1) / 2
            llr = detector(_KNOWN_LLR * signs_of(sent) * is_known)
            information, terms = information_terms(llr, sent, "averaging")
            weight = float(weights[node]) / (2 * repeats)
            area += weight * information
            variance += (weight * float(mean_stderr(batch_means(terms)))) ** 2
        return Estimate(max(area, 0.0), math.sqrt(variance))

    def limit_db(self) -> Estimate:
        """The gain at which the achievable rate is the code's; infinite if there is none.

        A bisection with few bits comes close, and one step of Newton's method with all of them
        finishes.
        """
        rough = cache(lambda gain_db: self.achievable_rate(gain_db, 1))
        near = lowest_gain(
            lambda db: rough(db) >= self.swept.rate, self.swept.start_db, _SLOPE_STEP_DB
        )
        if math.isinf(near):
            return Estimate(near, math.nan)
        slope = (rough(near) - rough(near - _SLOPE_STEP_DB)) / _SLOPE_STEP_DB
        if slope <= 0:
            return Estimate(near, math.nan)
        found = self.achievable_rate(near)
        return Estimate(near + (self.swept.rate - found) / slope, found.stderr / slope)

    def on_axis(self, gain_db: Estimate) -> tuple[Estimate, Estimate]:
        """A gain as the value of the channel's axis, and as `SweptChannel.decibels`."""
        swept, ebn0_db = self.swept, self.swept.decibels(gain_db)
        level = gain_db if math.isinf(gain_db) else swept.level(gain_db)
        # The slope of 10^(x/10) is ln(10)/10 times its value.
        stderr = gain_db.stderr * (1 if swept.is_in_db else level * math.log(10) / 10)
        return Estimate(level, stderr), Estimate(ebn0_db, gain_db.stderr + 0 * ebn0_db)
