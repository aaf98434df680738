"""A stream's demapper when its decoder returns Gaussian LLRs, as EXIT analysis assumes.

The table has a row for each SNR and a column for each prior information. An entry holds the MSE
that goes back to the detector, and a histogram of the magnitude of the extrinsic LLRs that go to
the decoder. The histogram keeps their true shape, which under fading or QAM is far from Gaussian.

The channel is AWGN if `branches` is None, and otherwise that many branches of Rayleigh fading with
maximum-ratio combining.

docs/link.md describes the SAPIT link, its Tx and RIS streams, and its notation. docs/glossary.md
defines detector.
"""

from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy.special import expit

from sapit_fec.analysis.evolution.large_system import LargeSystem, link_curves
from sapit_fec.analysis.scalar.information import j_inverse
from sapit_fec.analysis.scalar.observations import Observations
from sapit_fec.analysis.scalar.quadrature import Floats
from sapit_fec.base.errors import check_int
from sapit_fec.link.constellation import Constellation, load_constellation
from sapit_fec.link.settings import Link

PRIOR_LEVELS = np.linspace(0, 1, 9)
MAGNITUDES = np.linspace(0, 16, 129)

_SNRS_DB = np.arange(-30, 70, 0.5)
_BITS = 100_000
_MAX_SYMBOLS_TIMES_ORDER = 2_000_000


class DemapperTable:
    """The table of one constellation on one channel. A row is simulated when it is first needed.

    The methods take `snr` (points,) and `weights` (points, len(PRIOR_LEVELS)), the fraction of the
    symbols whose priors have each information in `PRIOR_LEVELS`. `prior_weights` makes these. Here
    a point is an operating point: one SNR with one such mix of priors.
    """

    def __init__(
        self, constellation: Constellation, branches: int | None, rng: np.random.Generator
    ) -> None:
        width = constellation.bits_per_symbol
        symbols = min(_BITS // width, _MAX_SYMBOLS_TIMES_ORDER // constellation.order)
        bits = rng.integers(0, 2, symbols * width, dtype=np.uint8)
        self._constellation = constellation
        self._observations = Observations.draw(constellation.map(bits), branches, rng)
        sigmas, normal = j_inverse(PRIOR_LEVELS)[:, None], rng.standard_normal(len(bits))
        self._priors = (sigmas * (sigmas / 2 + normal) * (1.0 - 2 * bits)).astype(np.float32)
        self._mse = np.full((len(_SNRS_DB), len(PRIOR_LEVELS)), np.nan)
        self._histograms = np.zeros((*self._mse.shape, len(MAGNITUDES)))

    def mse(self, snr: Floats, weights: Floats) -> Floats:
        """The posterior MSE, weighted by the fading gain."""
        row, fraction = self._rows(snr)
        entries = (1 - fraction[:, None]) * self._mse[row] + fraction[:, None] * self._mse[row + 1]
        return (entries * weights).sum(axis=1)

    def histogram(self, snr: Floats, weights: Floats) -> Floats:
        """The distribution of |extrinsic LLR| over `MAGNITUDES`, (points, len(MAGNITUDES))."""
        row, fraction = self._rows(snr)
        low, high = (np.einsum("pi,pim->pm", weights, self._histograms[r]) for r in (row, row + 1))
        return low + fraction[:, None] * (high - low)

    def information(self, snr: Floats, weights: Floats) -> Floats:
        """The mean information of an extrinsic LLR."""
        return self.histogram(snr, weights) @ _information_of(MAGNITUDES)

    def _rows(self, snr: Floats) -> tuple[NDArray[np.intp], Floats]:
        row, fraction = _grid_cell(10 * np.log10(np.maximum(snr, 1e-30)), _SNRS_DB)
        needed = np.append(row, row + 1)
        for missing in np.unique(needed[np.isnan(self._mse[needed, 0])]):
            self._measure(missing)
        return row, fraction

    def _measure(self, row: int) -> None:
        # The lowest row stands for every SNR below it, so it is measured with no signal at all.
        received, noise_var = self._observations.at(10 ** (_SNRS_DB[row] / 10) if row else 0.0)
        for column, prior in enumerate(self._priors):
            _, variance = self._constellation.posterior(received, noise_var, prior)
            _, self._mse[row, column] = self._observations.means(variance)  # The weighted mean.
            # With one bit per symbol, the extrinsic LLR does not depend on the prior.
            if column and self._constellation.bits_per_symbol == 1:
                self._histograms[row, column] = self._histograms[row, 0]
                continue
            llr = self._constellation.demap(received, noise_var, prior)
            self._histograms[row, column] = magnitude_histogram(llr)


def demapper_tables(link: Link, seed: int) -> tuple[DemapperTable, DemapperTable]:
    """The tables of the Tx and the RIS stream."""
    link_curves(link)  # This refuses a RIS constellation without constant modulus.
    rng = np.random.default_rng(check_int("seed", seed))
    tx = DemapperTable(load_constellation(link.tx_mod), None, rng)
    return tx, DemapperTable(load_constellation(link.ris_mod), link.slots, rng)


def magnitude_histogram(llr: NDArray[np.floating], weights: Floats | float = 1.0) -> Floats:
    """The distribution of |llr| over `MAGNITUDES`. A value is split between its two neighbours."""
    cell, fraction = _grid_cell(abs(llr), MAGNITUDES)
    counts = np.bincount(cell, (1 - fraction) * weights, len(MAGNITUDES))
    counts += np.bincount(cell + 1, fraction * weights, len(MAGNITUDES))
    return counts / (len(llr) * np.mean(weights))


def rescale_histograms(histograms: Floats, information: Floats) -> Floats:
    """Stretch each histogram (..., magnitudes) until it carries `information`.

    The information is that of true LLRs with these magnitudes; see `_information_of`.
    """
    scales = np.linspace(0, 2, 201)
    carried = _information_of(scales[:, None] * MAGNITUDES)
    out = np.empty_like(histograms)
    for at in np.ndindex(information.shape):
        scale = np.interp(information[at], carried @ histograms[at], scales)
        out[at] = magnitude_histogram(scale * MAGNITUDES, histograms[at])
    return out


def prior_weights(information: ArrayLike) -> Floats:
    """The weights that interpolate linearly between `PRIOR_LEVELS`, on a new last axis."""
    distance = abs(np.asarray(information, dtype=float)[..., None] - PRIOR_LEVELS)
    return np.maximum(1 - distance / PRIOR_LEVELS[1], 0.0)


def detector_snrs(
    detector: LargeSystem, tables: Sequence[DemapperTable], priors: Sequence[Floats]
) -> tuple[Floats, Floats]:
    """The SNRs that the Tx and the RIS decoder see at the detector's fixed point, (points,).

    `tables` and `priors` have an entry for each stream. The priors are from `prior_weights`.
    """
    (tx, ris), (tx_priors, ris_priors) = tables, priors
    return detector.transfer(
        lambda snr: tx.mse(snr, tx_priors), lambda snr: ris.mse(snr, ris_priors), (len(tx_priors),)
    )


def _information_of(magnitudes: Floats) -> Floats:
    """1 - h(p), for the error probability p = 1 / (1 + e^|L|) of an exact LLR of each magnitude."""
    return 1 - (np.logaddexp(0, -magnitudes) + expit(-magnitudes) * magnitudes) / np.log(2)


def _grid_cell(values: NDArray[np.floating], grid: Floats) -> tuple[NDArray[np.intp], Floats]:
    """The cell of a uniform grid that holds each value, and the value's fraction of that cell."""
    position = np.clip((values - grid[0]) / (grid[1] - grid[0]), 0, len(grid) - 1)
    cell = np.minimum(position.astype(np.intp), len(grid) - 2)
    return cell, position - cell
