"""The channel contract, and the checks on what a user's channel returns.

`BitChannel` is all that the commands `ber`, `exit`, `design` and `check` need to take a
channel by its name. A built-in channel, which is one in
`registry.py`, appears in the other commands if its class also has these members:

- `capacity(level)`, for `bound` and `exit --code`. This static method returns I(X; Y) in bits per
  coded bit for equally likely bits. `level` is the value of the channel's axis, the setting that
  its curves vary, such as a BSC's p. That setting must declare `low` and `high`. Between them the
  capacity must be monotonic, and it may depend on no other setting and not on the code's rate.
  `exit --code` finds the level whose capacity is the a priori information I_A, and gives the
  decoder the LLRs that `send` returns there.
- `demapper(codewords, rng, rate)`, for `exit decoder` and `exit demapper`. It returns a function
  from prior to extrinsic LLRs. The channel must have the settings `ebn0`, `esn0` and `mod` and the
  attribute `constellation`. A subclass of `Awgn` inherits all of these.

The finite-length, uncoded and union bounds are formulas for particular channels, in
`analysis/scalar`. `exit turbo` and `exit bicm` need the capacity of any constellation, which the
analysis has for the channels in `registry.GAUSSIAN`.

docs/glossary.md defines setting and frame.
"""

from __future__ import annotations

import inspect
from collections.abc import Callable
from functools import partial
from typing import Protocol, cast

import numpy as np
from numpy.typing import ArrayLike

from sapit_fec.base.arrays import Bits, Llrs
from sapit_fec.base.plugins import blame
from sapit_fec.link.channels.batch_detectors import (
    BatchDetector,
    Deinterleaved,
    PluginFunction,
    as_detector,
    bit_interleaver,
    checked_llrs,
)


class BitChannel(Protocol):
    """What a channel for one code provides. Any class with `send` will do, without inheriting.

    The keywords of its constructor are its settings. The first, or the one that the class
    attribute `axis` names, is the usual axis of its curves. An optional attribute
    `bits_per_symbol` is compared with `Code.qm`, the bits per symbol of a code that was made for
    one modulation order, and a mismatch causes a warning.

    >>> import numpy as np, sapit_fec as sf
    >>> class Erasures:
    ...     def __init__(self, p=0.5):
    ...         self.p = p
    ...
    ...     def send(self, codewords, rng):
    ...         return (20.0 - 40.0 * codewords) * (rng.random(codewords.shape) >= self.p)
    >>> experiment = sf.Experiment(Erasures, p=[0, 1], code="none", max_frames=10)
    >>> [result.fer for result in sf.run_experiment(experiment, workers=1)]
    [0.0, 1.0]
    """

    def send(
        self, codewords: Bits, rng: np.random.Generator, rate: float
    ) -> ArrayLike | Callable[[Llrs], ArrayLike]:
        """Return the LLRs (frames, n) of codewords (frames, n), drawing only from `rng`.

        `rate` is the code's k/n, for Eb/N0. A channel that has no use for it leaves it out.

        For a turbo receiver, return the detector instead: a function that takes prior LLRs
        (frames, n) and returns extrinsic LLRs of that shape. Its first call gets zeros. The
        codewords then reach `send` interleaved, and all LLRs are in that order.
        """


def stated_bits_per_symbol(channel: BitChannel) -> int | None:
    """The channel's bits per symbol; None if it does not state them as a number."""
    stated = getattr(channel, "bits_per_symbol", None)
    return int(stated) if isinstance(stated, int | np.integer) else None


def transmit(
    codewords: Bits,
    channel: BitChannel,
    rng: np.random.Generator,
    rate: float,
    *,
    for_loop: bool = False,
) -> Llrs | BatchDetector:
    """Send codewords (frames, n). Returns their LLRs or their detector, in the codewords' order.

    The bits are interleaved if they are `for_loop`, a turbo loop, or if a built-in channel says so.
    """
    is_built_in = _is_built_in(channel)
    send = channel.send if is_built_in else partial(_send_by_plugin, channel)
    if not (for_loop or (is_built_in and getattr(channel, "interleaves", False))):
        return cast(Llrs | BatchDetector, send(codewords, rng, rate))
    interleaver = bit_interleaver(codewords.shape[1])
    received = send(interleaver.interleave(codewords), rng, rate)
    if isinstance(received, BatchDetector):
        return Deinterleaved(received, interleaver)
    return interleaver.deinterleave(np.asarray(received))


def send_codewords(
    codewords: Bits, channel: BitChannel, rng: np.random.Generator, rate: float
) -> Llrs:
    """The LLRs of codewords (frames, n). If the channel has a detector, that gets no priors."""
    received = transmit(codewords, channel, rng, rate)
    return received() if isinstance(received, BatchDetector) else np.asarray(received, np.float32)


def detector_of(
    codewords: Bits, channel: BitChannel, rng: np.random.Generator, rate: float
) -> BatchDetector:
    """Send codewords as for a turbo loop. A channel that gives LLRs then ignores the priors."""
    return as_detector(transmit(codewords, channel, rng, rate, for_loop=True))


def _send_by_plugin(
    channel: BitChannel, bits: Bits, rng: np.random.Generator, rate: float
) -> Llrs | BatchDetector:
    name = type(channel).__name__
    # `blame` reports an exception in the user's code with its file and line.
    with blame(f"{name}: send, given shape {bits.shape},"):
        extra = {"rate": rate} if "rate" in inspect.signature(channel.send).parameters else {}
        # Signed, so that the usual 1 - 2 * codewords does not wrap around.
        result = channel.send(bits.astype(np.int8), rng, **extra)  # type: ignore[arg-type]
    if callable(result):
        return PluginFunction.of(result, f"the detector of {name}", bits)
    return checked_llrs(result, bits, f"{name}: the output of send")


def _is_built_in(channel: BitChannel) -> bool:
    module = type(channel).__module__
    # The example channel in the docstring of `BitChannel` has this module, but is a user's.
    return module != __name__ and module.startswith(f"{__package__}.")
