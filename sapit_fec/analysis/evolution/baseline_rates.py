"""Achievable rates of the schemes without RIS data, with Turbo-LMMSE detection and ideal codes.

As for SAPIT, a decoder's feedback is modelled as an erasure channel. The rate per symbol is the
integral of I(SINR(e)) over the erasure probability e from 0 to 1, where I is the constellation's
mutual information. If the K symbols are revealed one by one in random order, e steps evenly through
that range. This is successive interference cancellation, and its K SINRs come from the diagonal of
one Cholesky factor. For Gaussian symbols and the effective channel B, the sum is
log det(I + B^H B).

docs/link.md describes the SAPIT link, its Tx and RIS streams, and its notation. docs/baselines.md
describes the schemes. docs/glossary.md defines draw and channel file.
"""

import numpy as np

from sapit_fec.analysis.detector.options import MAX_DEFAULT_DRAWS
from sapit_fec.analysis.scalar.mmse import symbol_curves
from sapit_fec.analysis.scalar.quadrature import Floats
from sapit_fec.analysis.scalar.sampling import Estimate, estimates, mean_stderr
from sapit_fec.baselines.reduced import Matrices, effective_channel, gram_of, noise_precision
from sapit_fec.baselines.schemes import configure
from sapit_fec.link.channel import Channel, draw_channel, energy, estimate_channel, stored_draws
from sapit_fec.link.constellation import load_constellation
from sapit_fec.link.settings import Link

_MIN_DRAWS = 4
_MAX_DRAWS = 2000
# Channels are drawn until there are this many SINRs, and the mean has this relative standard error.
_MIN_SYMBOLS = 64
_STANDARD_ERROR = 0.005


def baseline_rates(link: Link, seed: int) -> tuple[list[Estimate], str]:
    """Bits per slot with joint and with separate decoding, and a note on the channel draws.

    The rates are means over the draws. If a channel file has up to `MAX_DEFAULT_DRAWS` (64) draws,
    all are used equally often, and at least twice. From a larger file at least 64 are taken, in
    random order.
    """
    information = symbol_curves(load_constellation(link.tx_mod).points).information
    rng = np.random.default_rng(seed)
    # The number of draws in the channel file. Random channels count as a file of one draw.
    stored = source.count if (source := stored_draws(link)) else 1
    stored_order = rng.permutation(stored).tolist()
    # The samples of one stored draw form a stratum of the standard error, if all draws are used.
    strata = stored if stored <= MAX_DEFAULT_DRAWS else 1
    fewest_for_file = 2 * stored if stored <= MAX_DEFAULT_DRAWS else MAX_DEFAULT_DRAWS
    fewest = max(_MIN_DRAWS, _MIN_SYMBOLS / link.tx_antennas, fewest_for_file)
    draws: list[list[float]] = []
    while not _is_enough([joint for joint, _ in draws], fewest, strata):
        gram = _draw_gram(link, rng, stored_order[len(draws) % stored])
        order = rng.permutation(len(gram))
        sinrs = successive_sinrs(gram[np.ix_(order, order)]), linear_sinrs(gram)
        draws.append([information(sinr).sum() for sinr in sinrs])
    used = f"{min(len(draws), stored)} of {stored} stored" if source else len(draws)
    rates = estimates(np.mean(draws, axis=0), mean_stderr(draws, strata))
    return rates, f"The rates are means over {used} channel draws."


def successive_sinrs(gram: Matrices) -> Floats:
    """The LMMSE SINR of each symbol when those after it are known, for B^H B = `gram`."""
    factor = np.linalg.cholesky(np.eye(len(gram)) + gram)
    return np.maximum(factor.diagonal().real ** 2 - 1, 0)


def linear_sinrs(gram: Matrices) -> Floats:
    """The LMMSE SINR of each symbol when no other is known."""
    return np.maximum(1 / np.linalg.inv(np.eye(len(gram)) + gram).diagonal().real - 1, 0)


def _draw_gram(link: Link, rng: np.random.Generator, draw: int) -> Matrices:
    known, noise_var = _conditional_mean(draw_channel(link, rng, draw), link.csi_nmse_db, rng)
    phases, precoder = configure(link, known, rng)
    B = effective_channel(known, phases) @ precoder
    # 1 / noise_var, but no higher than the rounding error of this signal power allows.
    return gram_of(B) * noise_precision(noise_var, energy(B) / len(B))


def _conditional_mean(
    channel: Channel, nmse_db: float | None, rng: np.random.Generator
) -> tuple[Channel, float]:
    """The channel's mean given its estimate, and the noise power including the estimation error."""
    if nmse_db is None:
        return channel, 1.0
    estimate, _ = estimate_channel(channel, nmse_db, rng)
    shrinkage = 1 / (1 + 10 ** (nmse_db / 10))
    reflected, direct = channel.powers()
    known = Channel(*(M * np.float32(shrinkage) for M in (estimate.G, estimate.F, estimate.H)))
    return known, 1 + reflected * (1 - shrinkage**2) + direct * (1 - shrinkage)


def _is_enough(rates: list[float], fewest: float, strata: int) -> bool:
    count = len(rates)
    if count % strata or count < fewest:
        return False
    error = mean_stderr(rates, strata)
    return count >= _MAX_DRAWS or bool(error <= _STANDARD_ERROR * np.mean(rates))
