"""The limits of any code: capacity, and the bounds of `finite_length.py` for a given length.

A channel's level is its noise parameter: an SNR in dB on the Gaussian channels (AWGN and Rayleigh),
and otherwise the setting that `AXES` names, such as the probability p of the BSC and the BEC.
"""

from __future__ import annotations

import math
from functools import cache
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.optimize import brentq

from sapit_fec.analysis.scalar.finite_length import BOUNDS
from sapit_fec.analysis.scalar.mmse import SymbolCurves, symbol_curves
from sapit_fec.analysis.scalar.quadrature import Floats
from sapit_fec.base.aliases import resolve_alias
from sapit_fec.base.arguments import with_keyword_check
from sapit_fec.base.errors import SapitError, check_choice, check_float, check_int, warn_user
from sapit_fec.link.channels.registry import GAUSSIAN, capacity_axes, find_channel
from sapit_fec.link.channels.symbols import is_antipodal
from sapit_fec.link.constellation import load_constellation

# For each channel without an SNR, the setting that is its level, with its name and range.
AXES = capacity_axes()
CHANNELS = (*GAUSSIAN, *AXES)
FINITE_KINDS = tuple(BOUNDS["awgn"])
KINDS = ("capacity", *FINITE_KINDS)

_MAX_LENGTH = 10**6
# The least n on AWGN, where the RCU bound relies on a saddlepoint approximation for large n.
_SHORTEST_SADDLEPOINT = 16


@with_keyword_check
def capacity(level: ArrayLike, *, channel: str = "awgn", mod: Any = "bpsk") -> Floats:
    """The capacity in bits per symbol, with equally likely symbols.

    Args:
        level: Es/N0 in dB, or for "bsc" and "bec" the probability p. Any shape.
        channel: "awgn", "rayleigh" (fast fading that the receiver knows), "bsc", or "bec",
            which is also called "erasure".
        mod: The constellation on "awgn" and "rayleigh": a name, a file or its points.

    Returns:
        An array of the shape of `level`.

    >>> capacity([0, 10], mod="16qam").round(2).tolist()
    [0.99, 3.16]
    """
    channel = checked_channel(channel)
    levels = _checked_levels(level, channel)
    _warn_if_mod_unused(channel, mod)
    if channel in GAUSSIAN:
        return curves_of(channel, mod).information(10 ** (levels / 10))
    # `build` is the channel's class.
    return np.vectorize(find_channel(channel).build.capacity, otypes=[float])(levels)[()]


@with_keyword_check
def fer_bound(kind: str, n: int, k: int, level: ArrayLike, *, channel: str = "awgn") -> Floats:
    """A bound on, or an approximation of, the frame error rate of the best (n, k) code.

    Args:
        kind: "meta-converse", a lower bound; "rcu", the random-coding union bound, which is an
            upper bound; or "normal", the normal approximation.
        n: Coded bits.
        k: Information bits.
        level: Eb/N0 in dB of BPSK over "awgn", or the probability p of "bsc" or "bec". Any shape.
        channel: One of those three. "erasure" is another name for "bec".

    Returns:
        An array of the shape of `level`.

    >>> f"{fer_bound('meta-converse', 128, 64, 2.26):.0e}"
    '1e-03'
    """
    check_choice("kind", kind, FINITE_KINDS)
    channel = check_choice(f"The channel of the bound {kind}", checked_channel(channel), BOUNDS)
    n, k = _checked_size(n, k, _SHORTEST_SADDLEPOINT if channel == "awgn" else 1, _MAX_LENGTH)
    levels = _checked_levels(level, channel)
    # The quadrature is accurate between these values of Es/N0.
    values = np.clip(10 ** (levels / 10) * k / n, 1e-7, 100) if channel == "awgn" else levels
    rates = [BOUNDS[channel][kind](n, k, value) for value in values.ravel().tolist()]
    return np.clip(rates, 0, 1).reshape(levels.shape)


@with_keyword_check
def bound_threshold(
    kind: str, n: int, k: int, fer: float = 1e-3, *, channel: str = "awgn", mod: Any = "bpsk"
) -> float:
    """The Eb/N0 in dB, or the p of "bsc" and "bec", at which a bound reaches `fer`.

    Args:
        kind: As for `fer_bound`, or "capacity", for which only the rate k/n counts.
        n: Coded bits.
        k: Information bits.
        fer: The frame error rate. The keyword `bler` is another name for it.
        channel: "awgn", "bsc" or "bec" ("erasure"), and for the capacity also "rayleigh".
        mod: The constellation, for the capacity.

    >>> round(bound_threshold("capacity", 2, 1), 2), round(bound_threshold("rcu", 128, 64), 1)
    (0.19, 2.5)
    """
    check_choice("kind", kind, KINDS)
    channel = checked_channel(channel)
    check_float("fer", fer, 1e-30, 0.9)
    _warn_if_mod_unused(channel, mod)
    if kind == "capacity":
        return _capacity_limit(*_checked_size(n, k), channel, mod)
    require_binary(kind, channel, mod)

    @cache
    def log_ratio(level: float) -> float:
        return math.log(max(float(fer_bound(kind, n, k, level, channel=channel)), 1e-300) / fer)

    # Bracket the threshold on a grid from the worst channel to the best.
    if channel not in GAUSSIAN:
        levels = level_range(channel)[1] * np.array([1, 0.1, 1e-3, 1e-7, 1e-15, 1e-40])
    elif kind == "rcu":  # It is slow to compute, and lies just above the meta-converse.
        levels = bound_threshold("meta-converse", n, k, fer) + np.array([-0.05, 0.4, 1.5, 5, 20])
    else:
        levels = np.array([-40, -10, -2, 0, 1, 2, 4, 7, 11, 16, 22, 30.0])
    # The index of the first level that reaches `fer`. It is 0 if the first does or if none does,
    # and in both cases the threshold is not bracketed.
    reached = next((i for i, level in enumerate(levels) if log_ratio(level) <= 0), 0)
    if not reached:
        raise SapitError(
            f"The bound {kind} does not pass FER {fer:g} for n={n}, k={k} on this channel. "
            "Ask for another FER or bound, or a longer code."
        )
    tolerance = 5e-4 if channel in GAUSSIAN else 1e-300
    return float(brentq(log_ratio, *levels[reached - 1 : reached + 1], xtol=tolerance, rtol=1e-6))


def checked_channel(channel: object, name: str = "channel") -> str:
    """A channel's name, with any alias resolved. Its capacity must be known."""
    return check_choice(name, resolve_alias(channel, CHANNELS), CHANNELS)


def is_level(channel: Any, setting: str) -> bool:
    """Whether a setting is the level of a channel whose capacity is known."""
    if channel in GAUSSIAN:
        return setting in ("ebn0", "esn0")
    return channel in AXES and setting == AXES[channel].name


def level_range(channel: str) -> tuple[Any, Any]:
    """The least and the greatest level of a channel."""
    return (-200, 200) if channel in GAUSSIAN else (AXES[channel].low, AXES[channel].high)


def capacity_range(channel: str) -> tuple[float, float]:
    """The least and the greatest capacity that a channel in `AXES` has at any level."""
    ends = capacity(level_range(channel), channel=channel)
    return float(ends.min()), float(ends.max())


def level_for_capacity(channel: str, bits: float) -> float:
    """The level at which a channel in `AXES` has a capacity of `bits`."""
    check_float(f"The capacity of {channel}", bits, *capacity_range(channel))
    capacity_at = find_channel(channel).build.capacity
    return float(brentq(lambda level: capacity_at(level) - bits, *level_range(channel)))


def require_binary(kind: str, channel: str, mod: Any) -> None:
    """Refuse a constellation for which the finite-length bound `kind` does not hold."""
    if channel in GAUSSIAN and not is_binary(mod):
        raise SapitError(f"The bound {kind} is for BPSK. For other constellations use capacity.")


def curves_of(channel: str, mod: Any) -> SymbolCurves:
    """The mutual information, MMSE and BER of uncoded symbols on "awgn" or "rayleigh"."""
    return symbol_curves(load_constellation(mod).points, 1 if channel == "rayleigh" else None)


def is_binary(mod: Any) -> bool:
    """Whether the constellation is BPSK, or Gray QPSK, which is BPSK on each of two axes."""
    return is_antipodal(load_constellation(mod))


def _warn_if_mod_unused(channel: str, mod: Any) -> None:
    if channel not in GAUSSIAN and not (isinstance(mod, str) and mod == "bpsk"):
        warn_user(f"mod has no effect on {channel}, which has no constellation.")


def _capacity_limit(n: int, k: int, channel: str, mod: Any) -> float:
    if k == n:
        raise SapitError("A code of rate 1 is within capacity only without noise; make k smaller.")
    if channel not in GAUSSIAN:
        return level_for_capacity(channel, k / n)
    curves = curves_of(channel, mod)
    bits = curves.bits * k / n
    return 10 * math.log10(float(curves.snr_for(bits)) / bits)


def _checked_size(n: int, k: int, shortest: int = 1, longest: int | None = None) -> tuple[int, int]:
    n = check_int("n", n, shortest, longest)
    return n, check_int("k", k, 1, n)


def _checked_levels(level: ArrayLike, channel: str) -> Floats:
    name = "The SNR" if channel in GAUSSIAN else AXES[channel].name
    low, high = level_range(channel)
    values = np.asarray(level)
    return np.reshape([check_float(name, v, low, high) for v in values.ravel()], values.shape)
