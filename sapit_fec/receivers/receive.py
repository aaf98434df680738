"""`receive`, which runs a SAPIT receiver on a caller's arrays.

docs/link.md describes the SAPIT link, its Tx and RIS streams, and its notation.
"""

from __future__ import annotations

from numpy.typing import ArrayLike

from sapit_fec.base.arguments import check_arguments
from sapit_fec.base.errors import warn_user
from sapit_fec.link.stream import Stream
from sapit_fec.receivers.options import ReceiverOptions
from sapit_fec.receivers.problem import Problem
from sapit_fec.receivers.registry import detector_factory
from sapit_fec.receivers.turbo import Observer, Reception, run_turbo, soft_streams


def receive(
    Y: ArrayLike,
    G: ArrayLike,
    F: ArrayLike,
    H: ArrayLike | None,
    *,
    tx: Stream,
    ris: Stream,
    pilots: ArrayLike | None,
    noise_var: float = 1.0,
    options: ReceiverOptions | None = None,
    observer: Observer | None = None,
) -> Reception:
    """Recover both streams from y = (G diag(s) F + H) x + w.

    The symbols x and s have power 1; the arrays may otherwise be in any consistent unit. If the
    receiver diverges, it warns, and the result has the status "diverged".

    Args:
        Y: Observations, (Q, T, M).
        G: RIS to Rx, (M, N).
        F: Tx to RIS, transmit amplitude included, (N, K).
        H: Tx to Rx, transmit amplitude included, (M, K). None if the direct link is blocked.
        tx: The Tx stream, of Q T K symbols in the order (Q, T, K).
        ris: The RIS stream, of Q (N - N_P) symbols in the order (Q, N - N_P).
        pilots: The s of the first N_P elements, as complex numbers of modulus 1: (Q, N_P), or
            (N_P,) if they never change.
        noise_var: Power of w, plus that of any error in the channel estimates.
        options: The receiver, the decoding mode and the stopping criterion. The receiver is "amp"
            (approximate message passing), "ep" (expectation propagation), "tmp" (turbo message
            passing) or your own.
        observer: Called after each iteration with its record and both streams' estimates.

    Returns:
        Both streams' decisions and soft values, each iteration's record, and how the loop ended.

    >>> import sapit_fec as sf
    >>> link = sf.Link(tx_antennas=4, rx_antennas=32, ris_elements=48, subblocks=20, snr_db=9)
    >>> tx, ris = sf.link_streams(link)
    >>> block = sf.send_block(link, tx, ris, rng=0)
    >>> G, F, H = block.estimate.G, block.estimate.F, block.estimate.H
    >>> out = sf.receive(block.Y, G, F, H, tx=tx, ris=ris, pilots=block.pilots)
    >>> bool((out.tx.bits == block.tx_bits).all())
    True
    """
    check_arguments(receive, locals())
    options = options or ReceiverOptions()
    build = detector_factory(options)
    problem = Problem.checked(Y, (G, F, H), pilots, noise_var, (tx, ris))
    streams = soft_streams(problem, tx, ris, options)
    reception = run_turbo(build(problem), problem, streams, options, observer)
    if reception.message:
        warn_user(reception.message)
    return reception
