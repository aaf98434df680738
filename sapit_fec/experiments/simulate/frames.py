"""Drawing the messages and the channel's output for a slice of a batch of frames.

A slice is a range of consecutive frames within a batch. A batch has one random generator, which
gives all its messages and then all its noise. So the random numbers of the whole batch are drawn
even for one slice, or else a frame would depend on how the batch was sliced.

docs/glossary.md defines frame, block and the SAPIT link; docs/development.md defines setup and
batch.
"""

import time
from typing import Any, NamedTuple, Protocol, runtime_checkable

import numpy as np

from sapit_fec.base.arrays import Bits, Llrs
from sapit_fec.experiments.describe.setups import Setup
from sapit_fec.fec.contract import Code
from sapit_fec.link.channels.contract import send_codewords
from sapit_fec.link.channels.demapping import Demapper
from sapit_fec.link.noise import random_bits


@runtime_checkable
class IteratingChannel(Protocol):
    """What a channel offers if its demapper can iterate with the decoder.

    Attributes:
        demap_iterations: The most turbo iterations, or None if the user asked for no loop.
        feeds_back: Whether the demapper gets priors, that is, whether there are several iterations.
    """

    demap_iterations: int | None
    feeds_back: bool

    def demapper(self, codewords: Bits, rng: np.random.Generator, rate: float) -> Demapper:
        """Send codewords (frames, n), and return the function from prior to extrinsic LLRs."""


def feeds_back(channel: Any) -> bool:
    """Whether the decoder's extrinsic LLRs go back to the channel's demapper."""
    return isinstance(channel, IteratingChannel) and channel.feeds_back


class Sent(NamedTuple):
    """Frames that went through the channel.

    Attributes:
        messages: (frames, k).
        received: The LLRs (frames, n), or the demapper if demapping is iterative.
        draw_seconds: The time to encode and send the whole batch. It is 0 if only the slice had to
            be encoded.
        is_new: False if the batch was kept from the previous call, which spent `draw_seconds`.
    """

    messages: Bits
    received: Llrs | Demapper
    draw_seconds: float = 0.0
    is_new: bool = True

    def sliced(self, frames: slice) -> "Sent":
        return self._replace(messages=self.messages[frames], received=self.received[frames])


class FrameSource:
    """Sends the frames of one code, in batches of `batch_frames`."""

    def __init__(self, code: Code, batch_frames: int) -> None:
        self._code, self._batch_frames = code, batch_frames
        self._last: tuple[Setup, tuple[int, int], Sent] | None = None

    def send(self, setup: Setup, seed: int, index: int, frames: slice) -> Sent:
        """Return a slice of the batch with this index.

        The built-in channels are fast, and their noise does not depend on the codewords, so only
        the slice is encoded. That does not hold for a user's channel. Nor does it with the setting
        `hard` (hard decisions), which takes the magnitude of its LLRs from the whole batch. In
        these cases the whole batch is encoded and sent, and kept for the next slice.
        """
        if setup.is_built_in and not setup.values.get("hard"):
            # `setup.link` is the channel object.
            return self._draw(setup.link, block_rng(seed, index), frames).sliced(frames)
        if self._last and self._last[0] is setup and self._last[1] == (seed, index):
            return self._last[2].sliced(frames)._replace(is_new=False)
        started = time.perf_counter()
        batch = self._draw(setup.link, block_rng(seed, index), slice(None))
        batch = batch._replace(draw_seconds=time.perf_counter() - started)
        self._last = setup, (seed, index), batch
        return batch.sliced(frames)

    def _draw(self, channel: Any, rng: np.random.Generator, encoded: slice) -> Sent:
        """Send a whole batch, with zeros in place of the codewords outside `encoded`."""
        code, count = self._code, self._batch_frames
        messages = random_bits(rng, (count, code.k))
        codewords = code.encode(messages[encoded])
        if len(codewords) < count:
            codewords = np.pad(codewords, ((encoded.start, count - encoded.stop), (0, 0)))
        if feeds_back(channel):
            return Sent(messages, channel.demapper(codewords, rng, code.rate))
        return Sent(messages, send_codewords(codewords, channel, rng, code.rate))


def block_rng(seed: int, index: int) -> np.random.Generator:
    """The random generator of one batch of frames, or of one block of the SAPIT link."""
    return np.random.Generator(np.random.PCG64(np.random.SeedSequence(seed, spawn_key=(index,))))
