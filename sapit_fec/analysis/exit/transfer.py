"""EXIT curves of inner decoders and of demappers, which get channel outputs as well as priors."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from sapit_fec.analysis.exit.curve import BITS_PER_POINT, CODE_LENGTH
from sapit_fec.analysis.exit.soft_block import TransferCurve, measure_transfer
from sapit_fec.base.arguments import check_arguments, with_keyword_check
from sapit_fec.base.arrays import Llrs
from sapit_fec.base.errors import SapitError, check_choice, check_flag, check_float, check_int
from sapit_fec.base.unused import DefaultFloat, Unused, given_names, warn_unused
from sapit_fec.fec.concatenated.priors import systematic_form
from sapit_fec.fec.contract import require_soft, warn_of_other_modulation
from sapit_fec.fec.loading.specs import fit_code
from sapit_fec.link.channels.contract import send_codewords
from sapit_fec.link.channels.gaussian import Awgn
from sapit_fec.link.channels.registry import GAUSSIAN, channels_with, find_channel
from sapit_fec.link.constellation import load_constellation
from sapit_fec.link.noise import random_bits

# The type of this default tells it from a user's equal value.
CODE_RATE = DefaultFloat(0.5)

_CHANNELS = tuple(channels_with("demapper"))
_MOST_BITS = 20_000_000


@with_keyword_check
def decoder_transfer(
    code: Any,
    *,
    ebn0_db: float | None = None,
    esn0_db: float | None = None,
    channel: str = "awgn",
    mod: Any = "bpsk",
    parallel: bool = False,
    i_a: ArrayLike | None = None,
    decoder_options: Mapping[str, Any] | None = None,
    bits: int = BITS_PER_POINT,
    seed: int = 0,
) -> TransferCurve:
    """Measure the EXIT curve of an inner decoder at one SNR.

    The decoder gets channel LLRs of its coded bits and priors on its information bits. I_A and I_E
    are those of the information bits.

    Args:
        code: A `Code`, or anything that `load_code` takes. It must be systematic, unless it is a
            convolutional, turbo or LDPC code, or one whose spec starts with "linear:".
        ebn0_db, esn0_db: The SNR in dB, as exactly one of the two. Eb/N0 is at the rate of this
            code alone.
        channel: "awgn", or "rayleigh" with a known gain for each symbol.
        mod: Anything that `load_constellation` takes.
        parallel: Leave each bit's own channel LLR out of the output, as in a turbo code, whose
            other decoder has it too. Otherwise it stays in, as for an inner code.
        i_a: The priors' information at each point. Default: 0 to 1 in steps of 0.025.
        decoder_options: Passed to `code.decoder`.
        bits: The least number of message bits for each point.
        seed: The seed of the data and the noise, which all points share.

    Returns:
        The curve. `i_a`, `i_e` and `i_e_histogram` (I_E by the histogram estimator) are each
        (points,). `notes` holds a warning if the LLRs are wrongly scaled.

    A recursive code reaches 1 with perfect priors, and a feed-forward one does not:

    >>> for code in ("rsc:7,5", "conv:7,5"):
    ...     print(decoder_transfer(code, ebn0_db=-3, i_a=[1], bits=20_000).i_e.round(1))
    [1.]
    [0.8]
    """
    check_arguments(decoder_transfer, locals())
    link = gaussian_channel(channel, mod, _CHANNELS, **_one_snr(ebn0_db, esn0_db))
    # A code whose spec gives no size is built with about CODE_LENGTH bits.
    built, options = fit_code(code, CODE_LENGTH), dict(decoder_options or {})
    warn_of_other_modulation(built, link.bits_per_symbol)
    require_soft(built.decoder(**options), "An EXIT curve")
    # `form.code` is a systematic code that stands in for this one, so it must take the same
    # options. It holds the coded bits at the positions `form.coded`, and the message at
    # `form.message`.
    form = systematic_form(built)
    if form is None or len(form.code.usable_options(options)) < len(options):
        raise SapitError(
            f"{built.name} is not systematic, so its decoder takes no priors on the message. Take "
            "a systematic form of it, or measure it on its coded bits with 'exit --code'."
        )
    decoder, rng = form.code.decoder(**options), np.random.default_rng(check_int("seed", seed))
    messages = random_bits(rng, (frames_for(bits, built.k), built.k))
    llr = send_codewords(built.encode(messages), link, rng, built.rate)
    # What the output leaves out: the channel LLRs if `parallel`, and otherwise 0.
    subtracted = np.zeros((len(llr), form.code.n), np.float32)
    subtracted[:, form.coded] = llr * check_flag("parallel", parallel)
    # A feed-forward encoder starts and ends in state 0, so two of its coded bits equal the first
    # and the last message bit. A systematic code has more such bits.
    is_systematic = np.isin(form.message, form.coded).sum() > 2
    # Warn of `parallel` if the user set it in vain. The text follows "has no effect".
    rule = Unused(["parallel"], not is_systematic, f"on {built.name}, which is not systematic")
    warn_unused((given_names({"parallel": parallel}), [rule]))

    def extrinsic(prior: Llrs) -> Llrs:
        return form.decode(decoder, llr, prior).info_llr - subtracted[:, form.message]

    name = f"the decoder of {built.name}"
    return measure_transfer(extrinsic, messages, i_a, name=name, seed=rng)


@with_keyword_check
def demapper_transfer(
    mod: Any,
    *,
    ebn0_db: float | None = None,
    esn0_db: float | None = None,
    rate: float = CODE_RATE,
    channel: str = "awgn",
    i_a: ArrayLike | None = None,
    bits: int = BITS_PER_POINT,
    seed: int = 0,
) -> TransferCurve:
    """Measure the EXIT curve of a demapper, which has priors on the other bits of each symbol.

    Args:
        mod: Anything that `load_constellation` takes, such as "16qam-sp" or points in label order.
        ebn0_db, esn0_db: The SNR in dB, as exactly one of the two.
        rate: The code rate, which converts Eb/N0 to Es/N0.
        channel, i_a, bits, seed: As for `decoder_transfer`.

    Returns:
        The curve. `i_a`, `i_e` and `i_e_histogram` (I_E by the histogram estimator) are each
        (points,). `notes` holds a warning if the LLRs are wrongly scaled.

    The curve of set partitioning ("-sp") starts below that of Gray labelling, and ends above it:

    >>> for mod in ("16qam", "16qam-sp"):
    ...     print(demapper_transfer(mod, esn0_db=9, i_a=[0, 1]).i_e.round(1))
    [0.7 0.7]
    [0.5 0.9]
    """
    check_arguments(demapper_transfer, locals())
    link = gaussian_channel(channel, mod, _CHANNELS, **_one_snr(ebn0_db, esn0_db))
    if not check_float("rate", rate, 0, 1) > 0:
        raise SapitError("rate must be above 0.")
    rule = Unused(["rate"], ebn0_db is None, "at a given Es/N0; it only converts Eb/N0")
    warn_unused((given_names({"rate": rate}), [rule]))
    rng, width = np.random.default_rng(check_int("seed", seed)), link.constellation.bits_per_symbol
    labels = random_bits(rng, (1, frames_for(bits, width) * width))
    name = f"the demapper of {link.constellation.name}"
    return measure_transfer(link.demapper(labels, rng, rate), labels, i_a, name=name, seed=rng)


def gaussian_channel(name: str, mod: Any, among: Sequence[str] = GAUSSIAN, **settings: Any) -> Awgn:
    """Build the channel `name` with this constellation. The name must be one of `among`."""
    kind = find_channel(check_choice("channel", name, among)).build
    return kind(mod=load_constellation(mod), **settings)


def frames_for(bits: int, per_frame: int) -> int:
    """The fewest frames that hold `bits`."""
    return math.ceil(check_int("bits", bits, 100, _MOST_BITS) / per_frame)


def _one_snr(ebn0_db: float | None, esn0_db: float | None) -> dict[str, float | None]:
    if (ebn0_db is None) == (esn0_db is None):
        raise SapitError("Give the channel's SNR once: as Eb/N0 or as Es/N0.")
    return {"ebn0": ebn0_db} if esn0_db is None else {"esn0": esn0_db}
