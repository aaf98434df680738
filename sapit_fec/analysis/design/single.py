"""An LDPC code that is matched to the detector of a channel that carries a single code.

The method is the curve fitting of S. ten Brink, G. Kramer and A. Ashikhmin, "Design of Low-Density
Parity-Check Codes for Modulation and Detection", IEEE Trans. Commun., 2004. The detector is
simulated with the priors that the decoder would return. `degrees.py` fits the column degrees to its
output, and defines the decoder's progress and the margin. `local_search.py` then improves the base
graph.

The detector is taken to get only the fraction 1 - lag of the information that the decoder returns.
That leaves the turbo loop room to converge within its limit on iterations.

`link/channels/swept.py` defines the axis and the gain in dB. docs/glossary.md defines detector,
spec and setting.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cache, partial
from typing import Any

import numpy as np

from sapit_fec.analysis.design.degrees import (
    PROGRESS,
    DegreeFit,
    best_fit,
    column_information,
    first_guess,
    lag_and_margin,
)
from sapit_fec.analysis.design.local_search import (
    PexitTables,
    improve_base_graph,
    iterations_needed,
)
from sapit_fec.analysis.design.pair import bp_options
from sapit_fec.analysis.exit.demapper_table import (
    PRIOR_LEVELS,
    magnitude_histogram,
    prior_weights,
    rescale_histograms,
)
from sapit_fec.analysis.exit.detector import LONG_FRAME, DetectorMeter
from sapit_fec.analysis.exit.soft_block import PriorSource
from sapit_fec.analysis.notes import warn_and_note
from sapit_fec.analysis.scalar.information import mutual_information
from sapit_fec.analysis.scalar.quadrature import Floats
from sapit_fec.analysis.scalar.sampling import Estimate, with_stderr_keys
from sapit_fec.analysis.scalar.search import lowest_gain
from sapit_fec.base.arguments import check_arguments
from sapit_fec.base.errors import SapitError, check_float, check_int, warn_user
from sapit_fec.base.showing import short_repr
from sapit_fec.fec.ldpc.code import LdpcCode
from sapit_fec.fec.ldpc.lifting import Edges, Layout, base_graph, choose_shifts, codeword_layout
from sapit_fec.fec.ldpc.qc import expand
from sapit_fec.link.channels.modulated import DEFAULT_ITERATIONS
from sapit_fec.link.channels.swept import SweptChannel

_BITS = 400_000
_RESOLUTION_DB = 0.03
# For the local search, the detector is simulated at multiples of this gain, and interpolated.
_GRID_DB = 0.5
_MOST_SEARCHES = 6


@dataclass(frozen=True, kw_only=True)
class ChannelDesign:
    """A designed code, with its threshold and the limit for ideal codes.

    Both have their standard errors, as in `threshold_db.stderr`.

    Attributes:
        code: The code.
        channel: The name of the channel.
        settings: The settings and options that it was given, without its axis.
        axis: The setting along which the threshold was searched, such as "snr_db".
        threshold: Its value from which EXIT analysis predicts that an infinitely long code of this
            base graph decodes. The code itself needs a little more.
        limit: Its value from which ideal codes of this rate decode with this detector.
        threshold_db, limit_db: The same as Eb/N0, as in `ChannelChart`.
        turbo_iterations: The limit of the turbo loop that the code is for.
        seed: The seed of the design.
    """

    code: LdpcCode
    channel: str
    settings: Mapping[str, Any]
    axis: str
    threshold: Estimate
    limit: Estimate
    threshold_db: Estimate
    limit_db: Estimate
    turbo_iterations: int
    seed: int

    __repr__ = short_repr

    def rows(self) -> list[dict[str, Any]]:
        """One flat row."""
        description = self.code.describe()
        keys = "n", "k", "rate", "lifting", "girth", "variable_degrees", "check_degrees"
        figures = {key: v for key, v in vars(self).items() if key not in ("code", "settings")}
        return [with_stderr_keys({key: description[key] for key in keys} | figures)]


def design_code(
    channel: Any,
    *,
    rate: float = 0.5,
    n: int = LONG_FRAME,
    turbo_iterations: int = DEFAULT_ITERATIONS,
    decoder_options: Mapping[str, Any] | None = None,
    seed: int = 0,
    progress: Callable[[str], None] = lambda message: None,
    **settings: Any,
) -> ChannelDesign:
    """Design the quasi-cyclic LDPC code that decodes at the lowest SNR with a channel's detector.

    Args:
        channel: "mimo", "ofdm", "isi" or another name, or a `BitChannel` of your own.
        rate: The lowest allowed code rate, from 0.1 to 0.95.
        n: The code's length. If no base matrix divides it, the code is a little shorter.
        turbo_iterations: The code must decode within this many passes through the detector.
        decoder_options: Options of the LDPC decoder. Its limit on iterations counts too.
        seed: Another seed gives another code of about the same quality.
        progress: A function that is called with a line of text at each stage.
        **settings: The channel's settings, named like its flags, and its detector's options.

    Returns:
        The design, with `code`, `threshold_db` and `limit_db`. `save_design` writes its file.

    >>> design = design_code("isi", taps="dicode", n=2000)
    >>> design.code.k, design.limit_db < design.threshold_db < design.limit_db + 1
    (1000, True)
    """
    check_arguments(design_code, locals())
    keywords = list(locals())
    layout = codeword_layout(check_int("n", n, 1), check_float("rate", rate, 0.1, 0.95))
    length = layout.columns * layout.lifting
    swept = SweptChannel.of(channel, settings, length, layout.code_rate, keywords)
    warn_and_note(*swept.caveats())
    meter = DetectorMeter(swept, _BITS, seed)
    check_int("turbo_iterations", turbo_iterations, 1, 10_000)
    lag, margin = lag_and_margin(turbo_iterations, bp_options(decoder_options or {})[1])
    if length < n:
        warn_user(f"No base matrix divides n = {n:,}, so the code has {length:,} bits.")

    limit_db = meter.limit_db()
    limit, limit_ebn0 = meter.on_axis(limit_db)
    if math.isinf(limit_db):
        raise SapitError(_unreachable(swept, f"any code of rate {rate:g}"))
    progress(f"The limit is at {swept.axis} {limit:.3g}. Matching the degrees to the detector.")
    fitted_db, fit = _fit_degrees(meter, layout, lag, margin, limit_db)

    progress(f"They match at {swept.axis} {swept.level(fitted_db):.3g}. Building the graph.")
    rng = np.random.default_rng(seed)
    edges, gain_db = _build_graph(meter, layout, fit, lag, fitted_db, rng)
    # The limit was measured in the same way, but on more bits.
    stderr = limit_db.stderr * math.sqrt(meter.area_bits / meter.bits)
    threshold, threshold_ebn0 = meter.on_axis(Estimate(gain_db, stderr))
    matrix = expand(choose_shifts(layout, edges, rng), layout.lifting)
    return ChannelDesign(
        code=LdpcCode(matrix, name="designed code"),
        channel=swept.kind.name,
        settings=swept.described(),
        axis=swept.axis,
        threshold=threshold,
        limit=limit,
        threshold_db=threshold_ebn0,
        limit_db=limit_ebn0,
        turbo_iterations=turbo_iterations,
        seed=seed,
    )


def _fit_degrees(
    meter: DetectorMeter, layout: Layout, lag: float, margin: float, limit_db: float
) -> tuple[float, DegreeFit]:
    """The lowest gain at which some degrees reach the margin, and the best whole counts there.

    The detector's output depends a little on the degrees, so it is measured with the previous fit.
    """
    fits = [first_guess(layout)]

    def refit(gain_db: float, integer: bool = False) -> DegreeFit:
        fit = fits[-1]
        returned = column_information(layout, PROGRESS) @ (fit.counts / fit.counts.sum())
        inputs = prior_weights(returned * (1 - lag)) @ _histograms(meter, layout, fit, gain_db)
        fits.append(best_fit(inputs, layout, integer))
        return fits[-1]

    gain_db = lowest_gain(
        lambda db: refit(db).margin >= margin, limit_db + 0.4, _RESOLUTION_DB, step=0.4
    )
    if math.isinf(gain_db):
        raise SapitError(_unreachable(meter.swept, "an LDPC code of this rate"))
    return gain_db, refit(gain_db, integer=True)


def _build_graph(
    meter: DetectorMeter,
    layout: Layout,
    fit: DegreeFit,
    lag: float,
    gain_db: float,
    rng: np.random.Generator,
) -> tuple[Edges, float]:
    """A base graph with the fitted degrees, and the lowest gain at which it decodes.

    With a steep detector, the local search gains much more than the range of gains that it tries.
    So it starts again from its result, for as long as that lowers the threshold.
    """
    measured = cache(lambda step: _histograms(meter, layout, fit, step * _GRID_DB))

    def tables(base_db: float, offset_db: float) -> PexitTables:
        step, fraction = divmod((base_db + offset_db) / _GRID_DB, 1)
        histograms = (1 - fraction) * measured(step) + fraction * measured(step + 1)
        return PexitTables.of(PRIOR_LEVELS / max(1 - lag, 1e-9), histograms, by_priors=True)

    def decodes(gain_db: float) -> bool:
        return iterations_needed(edges, tables(gain_db, 0.0)) < np.inf

    degrees = {degree: int(count) for degree, count in enumerate(fit.counts, 2) if count}
    edges, movable = base_graph(layout, degrees, rng)
    for _ in range(_MOST_SEARCHES):
        edges = improve_base_graph(edges, movable, partial(tables, gain_db), rng)
        before, gain_db = gain_db, lowest_gain(decodes, gain_db, _RESOLUTION_DB / 2, step=0.1)
        if not _RESOLUTION_DB < abs(before - gain_db) < math.inf:
            break
    return edges, gain_db


def _histograms(meter: DetectorMeter, layout: Layout, fit: DegreeFit, gain_db: float) -> Floats:
    """The histogram of the detector's |LLR| for priors of each mean information in `PRIOR_LEVELS`.

    Each bit's prior is the extrinsic LLR of a random column of a code with the degrees of `fit`.
    """
    rng, swept = np.random.default_rng(meter.seed), meter.swept
    sent, detector = swept.random_frames(swept.at(gain_db), meter.bits, rng)
    source, fractions = PriorSource(sent, rng), fit.counts / fit.counts.sum()
    # The index of each bit's degree. The uniform numbers are the same for all fits.
    columns = np.searchsorted(fractions.cumsum()[:-1], rng.random(sent.shape))
    returned = column_information(layout, PROGRESS) @ fractions
    histograms, information = [], []
    for progress in np.interp(PRIOR_LEVELS, returned, PROGRESS):
        llr = detector(source.mixed(column_information(layout, np.array([progress]))[0], columns))
        histograms.append(magnitude_histogram(llr.ravel()))
        information.append(mutual_information(llr, sent))
    # Wrongly scaled LLRs are modelled as true ones with the information that a decoder gets.
    return rescale_histograms(np.array(histograms), np.array(information))


def _unreachable(swept: SweptChannel, what: str) -> str:
    return (
        f"At no {swept.axis} can {what} decode with this detector of {swept.kind.name}. Lower the "
        "rate, or choose a better detector."
    )
