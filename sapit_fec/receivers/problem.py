"""What a receiver is given: observations, channel estimates and pilots, checked and scaled.

docs/link.md describes the SAPIT link, its Tx and RIS streams, and its notation.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from sapit_fec.base.arrays import Signals, as_complex, as_signals
from sapit_fec.base.errors import SapitError, check_float
from sapit_fec.base.showing import short_repr
from sapit_fec.link.channel import Channel, check_channel, energy, normalise_channel
from sapit_fec.link.stream import Stream, check_phases

# The noise power is taken as at least this fraction of the signal power (-70 dB), so that it also
# covers the rounding errors of single precision.
_ROUNDING_NOISE = 1e-7


@dataclass(frozen=True)
class Problem:
    """The detection problem of one block, which a `Detector` is given: y = (G diag(s) F + H) x + w.

    It is scaled so that the symbols and the noise have power 1, and ||G||^2 = N.

    Attributes:
        Y: The observations, (Q, T, M).
        channel: G (M, N), F (N, K) and H (M, K) as the receiver knows them. They are also
            attributes of the problem itself.
        pilots: (Q, N_P), the phases of the first N_P elements.

    >>> import sapit_fec as sf
    >>> link = sf.Link(tx_antennas=2, rx_antennas=8, ris_elements=4, pilots=1, subblocks=30)
    >>> block = sf.send_block(link, *sf.link_streams(link), rng=0)
    >>> problem = sf.Problem(block.Y, block.estimate, block.pilots)
    >>> problem.Y.shape, problem.G.shape, problem.F.shape
    ((30, 2, 8), (8, 4), (4, 2))
    """

    Y: Signals
    channel: Channel
    pilots: Signals

    __repr__ = short_repr

    @classmethod
    def checked(
        cls,
        Y: ArrayLike,
        matrices: tuple[Any, Any, Any],
        pilots: ArrayLike | None,
        noise_var: float,
        streams: tuple[Stream, Stream],
    ) -> Problem:
        """Validate a caller's arrays, which may be in any physical unit, and scale them."""
        G, F, H = check_channel(*matrices)
        received = as_complex(Y, "Y")
        if received.ndim != 3 or received.shape[2] != len(G) or not received.size:
            raise SapitError(
                f"Y must be (sub-blocks, slots, Rx antennas), (Q, T, {len(G)}); got shape "
                f"{received.shape}."
            )
        reflected, direct = Channel(G, F, H).powers()
        if not reflected:
            raise SapitError("G or F is all zero, so nothing arrives by way of the RIS.")
        pilot_phases = _check_pilots(pilots, len(received), len(F))
        _check_streams(*streams, received.shape, F.shape, pilot_phases.shape[1])
        noise = check_float("noise_var", noise_var, 0.0)
        gain = 1 / math.sqrt(max(noise, _ROUNDING_NOISE * (reflected + direct)))
        scaled = as_signals(received if gain == 1 else received * gain, "Y / sqrt(noise_var)")
        return cls(scaled, normalise_channel(G, F, H, gain), pilot_phases)

    @property
    def G(self) -> Signals:
        return self.channel.G

    @property
    def F(self) -> Signals:
        return self.channel.F

    @property
    def H(self) -> Signals:
        return self.channel.H

    @property
    def slots(self) -> Signals:
        """Y with one row for each time slot, (Q T, M)."""
        return self.Y.reshape(-1, self.Y.shape[2])

    @property
    def incident_power(self) -> float:
        """||F||^2 / N, the mean power of an entry of c = F x."""
        return energy(self.channel.F) / len(self.channel.F)


def _check_pilots(pilots: ArrayLike | None, subblocks: int, elements: int) -> Signals:
    phases = as_signals(np.zeros(0) if pilots is None else pilots, "pilots")
    if phases.ndim == 1:
        phases = np.tile(phases, (subblocks, 1))
    if phases.ndim != 2 or len(phases) != subblocks or phases.shape[1] >= elements:
        raise SapitError(
            f"pilots must be (Q, N_P) or (N_P,), with Q = {subblocks} and N_P below the "
            f"{elements} RIS elements; got shape {phases.shape}."
        )
    if not np.allclose(abs(phases), 1, atol=1e-2):
        raise SapitError("pilots must be the phases that the RIS sent, of modulus 1, not bits.")
    return phases


def _check_streams(
    tx: Stream, ris: Stream, y_shape: tuple[int, ...], f_shape: tuple[int, ...], pilot_count: int
) -> None:
    (subblocks, slots, _), (elements, antennas) = y_shape, f_shape
    for name, stream, formula, wanted in (
        ("tx", tx, "Q T K", subblocks * slots * antennas),
        ("ris", ris, "Q (N - N_P)", subblocks * (elements - pilot_count)),
    ):
        if not isinstance(stream, Stream):
            raise SapitError(f"{name} must be a Stream; got {type(stream).__name__}.")
        if stream.symbols != wanted:
            raise SapitError(
                f"The {name} stream has {stream.symbols:,} symbols, but the arrays hold "
                f"{formula} = {wanted:,}."
            )
    check_phases(ris.constellation)
