"""The channel contract, and the checks on what a user's channel returns.

`BitChannel` is all that the command `sapit-fec ber` needs. A built-in channel, which is one in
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
from typing import Protocol

import numpy as np
from numpy.typing import ArrayLike

from sapit_fec.base.arrays import Bits, Llrs, as_llrs
from sapit_fec.base.errors import SapitError, check_int, warn_user
from sapit_fec.base.plugins import blame, shaped
from sapit_fec.fec.contract import Code
from sapit_fec.link.noise import random_bits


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

    def send(self, codewords: Bits, rng: np.random.Generator, rate: float) -> ArrayLike:
        """Return the LLRs (frames, n) of codewords (frames, n), drawing only from `rng`.

        `rate` is the code's k/n, for Eb/N0. A channel that has no use for it leaves it out.
        """


def stated_bits_per_symbol(channel: BitChannel) -> int | None:
    """The channel's bits per symbol; None if it does not state them as a number."""
    stated = getattr(channel, "bits_per_symbol", None)
    return int(stated) if isinstance(stated, int | np.integer) else None


def send_frames(
    code: Code, channel: BitChannel, frames: int, rng: np.random.Generator
) -> tuple[Bits, Llrs]:
    """Send random messages. Returns them (frames, k) and the coded bits' LLRs (frames, n)."""
    messages = random_bits(rng, (check_int("frames", frames), code.k))
    return messages, send_codewords(code.encode(messages), channel, rng, code.rate)


def send_codewords(
    codewords: Bits, channel: BitChannel, rng: np.random.Generator, rate: float
) -> Llrs:
    """The LLRs of codewords (frames, n). Those from a user's channel are checked."""
    if _is_built_in(channel):
        return np.asarray(channel.send(codewords, rng, rate), np.float32)
    name = type(channel).__name__
    # `blame` reports an exception in the user's code with its file and line.
    with blame(f"{name}: send, given shape {codewords.shape},"):
        extra = {"rate": rate} if "rate" in inspect.signature(channel.send).parameters else {}
        # Signed, so that the usual 1 - 2 * codewords does not wrap around.
        result = channel.send(codewords.astype(np.int8), rng, **extra)  # type: ignore[arg-type]
    what = f"{name}: the output of send"
    values = shaped(result, codewords.shape, what)  # An array of this shape, or an error.
    if values.dtype.kind in "bu" or (codewords.any() and values.any() and _are_bits(values)):
        raise SapitError(
            f"{what} must hold LLRs, ln P(0)/P(1), not bits. For received bits y that are wrong "
            "with probability p, return (1 - 2.0 * y) * np.log((1 - p) / p)."
        )
    llr = as_llrs(values, name=what)
    agreement = np.sign(llr) * (1 - 2.0 * codewords)
    # Signs that were drawn at random would not sum to 5 standard deviations below 0.
    if agreement.sum() < -5 * np.sqrt(np.count_nonzero(agreement)):
        warn_user(f"{what} mostly points to the wrong bit. A positive LLR must mean bit 0.")
    return llr


def _is_built_in(channel: BitChannel) -> bool:
    module = type(channel).__module__
    # The example channel in the docstring of `BitChannel` has this module, but is a user's.
    return module != __name__ and module.startswith(f"{__package__}.")


def _are_bits(values: np.ndarray) -> bool:
    return values.dtype.kind in "if" and bool(((values == 0) | (values == 1)).all())
