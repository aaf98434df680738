"""Drawing the messages and the channel's output for a slice of a batch of frames.

A slice is a range of consecutive frames within a batch. A batch has one random generator, which
gives all its messages and then all its noise. So the random numbers of the whole batch are drawn
even for one slice, or else a frame would depend on how the batch was sliced.

docs/glossary.md defines frame, block and the SAPIT link; docs/development.md defines setup and
batch.
"""

import time
from typing import NamedTuple

import numpy as np

from sapit_fec.base.arrays import Bits, Llrs
from sapit_fec.experiments.describe.setups import Setup
from sapit_fec.fec.contract import Code
from sapit_fec.link.channels.batch_detectors import BatchDetector
from sapit_fec.link.channels.contract import transmit
from sapit_fec.link.noise import random_bits


class Sent(NamedTuple):
    """Frames that went through the channel.

    Attributes:
        messages: (frames, k).
        received: The LLRs (frames, n), or the detector if the channel has one.
        draw_seconds: The time to encode and send the whole batch. It is 0 if only the slice had to
            be encoded.
        is_new: False if the batch was kept from the previous call, which spent `draw_seconds`.
    """

    messages: Bits
    received: Llrs | BatchDetector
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
            return self._draw(setup, block_rng(seed, index), frames).sliced(frames)
        if self._last and self._last[0] is setup and self._last[1] == (seed, index):
            return self._last[2].sliced(frames)._replace(is_new=False)
        started = time.perf_counter()
        batch = self._draw(setup, block_rng(seed, index), slice(None))
        batch = batch._replace(draw_seconds=time.perf_counter() - started)
        # A user's detector may keep a state, so it is never used twice.
        is_reusable = not isinstance(batch.received, BatchDetector)
        self._last = (setup, (seed, index), batch) if is_reusable else None
        return batch.sliced(frames)

    def _draw(self, setup: Setup, rng: np.random.Generator, encoded: slice) -> Sent:
        """Send a whole batch, with zeros in place of the codewords outside `encoded`."""
        code, count = self._code, self._batch_frames
        messages = random_bits(rng, (count, code.k))
        codewords = code.encode(messages[encoded])
        if len(codewords) < count:
            codewords = np.pad(codewords, ((encoded.start, count - encoded.stop), (0, 0)))
        # `setup.link` is the channel object.
        for_loop = setup.loop.turbo_iterations is not None
        return Sent(messages, transmit(codewords, setup.link, rng, code.rate, for_loop=for_loop))


def block_rng(seed: int, index: int) -> np.random.Generator:
    """The random generator of one batch of frames, or of one block of the SAPIT link."""
    return np.random.Generator(np.random.PCG64(np.random.SeedSequence(seed, spawn_key=(index,))))
