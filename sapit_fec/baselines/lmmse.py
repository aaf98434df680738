"""Turbo-LMMSE: soft interference cancellation and an LMMSE filter, iterated with a decoder.

X. Wang and H. V. Poor, "Iterative (turbo) soft interference cancellation and decoding for coded
CDMA", IEEE Trans. Commun., 1999.

The channel is y = B x + w with a known matrix B. A `Reduced` holds its sufficient statistics:
`gram` = B^H B and `matched` = B^H y. The filter is `equalize` in link/detectors/linear.py.

docs/link.md describes the SAPIT link, its Tx and RIS streams, and its notation.
"""

from collections.abc import Callable
from typing import TypeAlias

import numpy as np

from sapit_fec.base.arrays import Llrs
from sapit_fec.baselines.reduced import Reduced
from sapit_fec.fec.contract import DecoderOutput
from sapit_fec.link.constellation import Constellation
from sapit_fec.link.detectors.linear import lmmse_llrs
from sapit_fec.link.stream import Stream
from sapit_fec.receivers.convergence import has_stalled
from sapit_fec.receivers.options import ReceiverOptions
from sapit_fec.receivers.soft_stream import loop_decoder

BitDetector: TypeAlias = Callable[[Llrs], Llrs]
"""Takes prior LLRs of a block's bits, in the order sent, and returns extrinsic ones."""


def lmmse_detector(reduced: Reduced, constellation: Constellation) -> BitDetector:
    """Soft mapping, the LMMSE filter and demapping."""
    by_slot = (*reduced.matched.shape[:2], -1)
    return lambda prior: lmmse_llrs(reduced, constellation, prior.reshape(by_slot)).ravel()


def turbo_lmmse(
    detect: BitDetector, stream: Stream, options: ReceiverOptions
) -> tuple[DecoderOutput, int]:
    """Iterate a detector with the stream's decoder. Returns its output and the iterations run.

    Without a code, or with separate decoding, nothing is fed back and one pass is all.
    """
    feeds_back = stream.coded and options.decoding == "joint"
    decoder = loop_decoder(stream, feeds_back)
    prior = np.zeros(stream.symbols * stream.constellation.bits_per_symbol, np.float32)
    variances: list[float] = []
    for _ in range(options.turbo_iterations if feeds_back else 1):
        decoded, prior = stream.decode(detect(prior), decoder)
        variances.append(float(stream.constellation.soft_map(prior)[1].mean()))
        if has_stalled(variances, options.tolerance):
            break
    return decoded, len(variances)
