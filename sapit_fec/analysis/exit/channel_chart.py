"""The EXIT chart of a turbo receiver: the detector of any channel, and any soft decoder.

`link/channels/swept.py` defines the axis and the gain in dB. docs/glossary.md defines detector,
spec and setting.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cache
from typing import Any

from sapit_fec.analysis.exit.components import ReceiverLoop
from sapit_fec.analysis.exit.curve import BITS_PER_POINT
from sapit_fec.analysis.exit.detector import LONG_FRAME, DetectorMeter
from sapit_fec.analysis.exit.loop_chart import TARGET_BER, LoopChart
from sapit_fec.analysis.exit.loop_simulator import LoopSimulator
from sapit_fec.analysis.exit.transfer import frames_for
from sapit_fec.analysis.scalar.sampling import Estimate
from sapit_fec.base.arguments import check_arguments
from sapit_fec.base.errors import check_int
from sapit_fec.fec.contract import warn_of_other_modulation
from sapit_fec.fec.loading.specs import fit_code
from sapit_fec.link.channels.contract import stated_bits_per_symbol
from sapit_fec.link.channels.modulated import Modulated
from sapit_fec.link.channels.swept import SweptChannel


@dataclass(frozen=True)
class ChannelChart(LoopChart):
    """A `LoopChart` whose first block is a channel's detector.

    `ebn0_db`, `threshold_db` and `limit_db` are Eb/N0. For your own channel the last two are the
    values of its axis if that is in dB, and the first only if it is Eb/N0. They are otherwise NaN.
    The limit is that of this detector.

    Attributes:
        settings: The channel's other settings that were given, as text.
        axis: The channel's setting along which the threshold was searched, such as "snr_db".
        point: Its value for the curves and the trajectory.
        threshold: Its value at `threshold_db`.
        limit: Its value at `limit_db`, where `achievable_rate` would equal the code's rate.
        achievable_rate: The highest code rate at `point`, for ideal codes and this detector.
    """

    settings: str
    axis: str
    point: float
    threshold: Estimate
    limit: Estimate
    achievable_rate: Estimate


def channel_chart(
    channel: Any,
    code: Any,
    *,
    turbo_iterations: int | None = None,
    target_ber: float = TARGET_BER,
    frames: int | None = None,
    decoder_options: Mapping[str, Any] | None = None,
    bits: int = BITS_PER_POINT,
    seed: int = 0,
    **settings: Any,
) -> ChannelChart:
    """The EXIT chart, the threshold and the achievable rate of a turbo receiver.

    Args:
        channel: "mimo", "ofdm", "isi" or another name, or a `BitChannel` of your own.
        code: Any code with soft output. Without a size it is 100,000 bits long.
        turbo_iterations: The most passes through detector and decoder. Default: no limit.
        decoder_options: Passed to `code.decoder`.
        target_ber, frames, bits, seed: As for `turbo_chart`.
        **settings: The channel's settings, named like its flags, and its detector's options.
            Without an SNR among them, the chart is for 0.2 dB above the threshold.

    Returns:
        The chart, with `threshold_db`, `limit_db`, `achievable_rate`, `curves`, `trajectory` and
        `rows()`.

    >>> chart = channel_chart("isi", "conv:7,5 k=10000", taps="dicode", bits=50_000)
    >>> list(chart.curves), round(chart.limit_db), round(chart.threshold_db)
    (['detector', 'decoder'], 1, 4)
    """
    check_arguments(channel_chart, locals())
    keywords, built = list(locals()), fit_code(code, LONG_FRAME)
    swept = SweptChannel.of(channel, settings, built.n, built.rate, keywords)
    warn_of_other_modulation(built, stated_bits_per_symbol(swept.channel))
    if turbo_iterations is not None:
        check_int("turbo_iterations", turbo_iterations, 1, 10_000)
    meter = DetectorMeter(swept, bits, seed)
    loop = ReceiverLoop(built, decoder_options or {}, turbo_iterations, swept)
    simulator = LoopSimulator(loop, swept.at, frames_for(bits, built.n), seed)
    limit_db = cache(meter.limit_db)
    given_db = swept.start_db if swept.has_level else None
    found = simulator.chart(given_db, limit_db, target_ber, frames, swept.axis)
    threshold, threshold_db = meter.on_axis(found.threshold_db)
    limit, limit_ebn0 = meter.on_axis(limit_db())
    return ChannelChart(
        code=built.name,
        mod=swept.channel.constellation.name if isinstance(swept.channel, Modulated) else "",
        channel=swept.kind.name,
        rate=built.rate,
        interleaver=built.n,
        ebn0_db=swept.ebn0_db(found.gain_db),
        threshold_db=threshold_db,
        limit_db=limit_ebn0,
        target_ber=target_ber,
        predicted_ber=found.predicted_ber,
        curves=found.curves,
        trajectory=found.trajectory,
        notes=found.notes,
        settings=" ".join(f"{name}={value}" for name, value in swept.described().items()),
        axis=swept.axis,
        point=swept.values.get(swept.axis, swept.level(found.gain_db)),
        threshold=threshold,
        limit=limit,
        achievable_rate=meter.achievable_rate(found.gain_db),
    )
