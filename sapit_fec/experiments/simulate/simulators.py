"""What the simulators have in common: their interface, their tasks and their outcomes.

A simulator runs numbered blocks, each a function of the setup and the seed alone. There is one in
`single_code.py` for a channel that carries a single code, and one in `sapit.py` for the SAPIT link.
The differences between the two kinds of link are methods of `Simulator`.

docs/glossary.md defines the SAPIT link, block, stream, draw, channel file, hash, plug-in and trial;
docs/development.md defines setup, batch and task.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sapit_fec.base.arrays import Bits, Llrs
from sapit_fec.experiments.describe.setups import Setup
from sapit_fec.experiments.simulate.link_plugins import LinkPlugin
from sapit_fec.experiments.simulate.revisions import (
    DecoderRevisions,
)
from sapit_fec.fec.contract import Code, Decoder
from sapit_fec.fec.routing import Routing
from sapit_fec.link.constellation import Constellation
from sapit_fec.link.draws import Draws
from sapit_fec.link.noise import gaussian_llrs

# The mean magnitude of the Gaussian LLRs in a decoder's trial. About 1% of their signs are wrong.
_TRIAL_MEAN_LLR = 10.0

CountArray = NDArray[np.int64]


@dataclass(frozen=True)
class Task:
    """Blocks `first` to `end - 1` of one seed.

    Attributes:
        draws: The draws of a channel file that the blocks use.
        is_sliced: Whether to decode only these frames, and not all of the batches that hold them.
    """

    seed: int
    first: int
    end: int
    draws: Draws | None = None
    is_sliced: bool = False


@dataclass(frozen=True)
class Outcome:
    """What happened in each block of a task, and how long it took.

    Attributes:
        counts: By stream, what each block adds to fields of `Counts`.
        divergences: The receiver's message for each block in which it diverged, that is, in which
            its estimates contradict the received signal.
        seconds: The duration of the task.
        seconds_per_block: The time that further blocks are expected to take.
        draw_seconds: The time to encode and send a batch, if that must be done for the whole batch
            even to decode one frame. Otherwise 0.
    """

    counts: dict[str, dict[str, CountArray]]
    divergences: dict[int, str]
    seconds: float
    seconds_per_block: float
    draw_seconds: float = 0.0


@dataclass(frozen=True)
class StreamSize:
    """The frames and information bits of one stream in one block, and the stream's rate."""

    frames: int
    bits: int
    rate: float


class Simulator(ABC):
    """The codes and decoders of a setup, built. Setups with the same `recipe` share one.

    The static methods need only a setup, so they can be called before anything is built.

    Attributes:
        parts: The codes and constellations, by the name of their entry in the hash.
        decoders, sizes: Those of each stream.
        routing: Which decoder took which option.
        feeds_back: Whether the decoders may run inside a turbo loop.
        batch_blocks: The blocks that are drawn and decoded together.
        can_slice: Whether the counts are the same however a batch is cut. A plug-in's trial may
            still show that they are not.
    """

    parts: dict[str, Code | Constellation]
    decoders: dict[str, Decoder]
    sizes: dict[str, StreamSize]
    routing: Routing
    feeds_back: bool = True
    batch_blocks: int = 1
    can_slice: bool = False

    @abstractmethod
    def __init__(self, recipe: Mapping[str, Any]) -> None: ...

    @abstractmethod
    def run(self, setup: Setup, task: Task) -> Outcome:
        """Simulate the blocks of a task."""

    @staticmethod
    @abstractmethod
    def recipe(setup: Setup) -> dict[str, Any]:
        """All the settings that the simulator is built from."""

    @staticmethod
    @abstractmethod
    def hash_entries(setup: Setup, decoders: Mapping[str, DecoderRevisions]) -> dict[str, Any]:
        """What the hash of a point holds beside its settings, its codes and their options."""

    @staticmethod
    @abstractmethod
    def link_plugin(setup: Setup) -> LinkPlugin | None:
        """The channel or the receiver, if it is a user's."""

    @abstractmethod
    def try_link(self, setup: Setup) -> bool:
        """Call that plug-in once, as a run would. Returns whether it is or has a detector."""

    @abstractmethod
    def link_fault(self, setup: Setup) -> str:
        """The warning to give if that plug-in's output is not repeatable, or else ""."""

    def trial_llrs(self, setup: Setup, code: Code, codewords: Bits) -> Llrs:
        """Noisy LLRs (frames, n) on which to try a user's decoder."""
        return gaussian_llrs(np.random.default_rng(0), codewords, _TRIAL_MEAN_LLR)

    @staticmethod
    def with_receiver(setup: Setup) -> Setup:
        """The setup with its receiver chosen and checked, if the link has one."""
        return setup

    @staticmethod
    def loop_changes(
        setup: Setup, has_plugin_detector: bool, simulator: Callable[[], "Simulator"]
    ) -> dict[str, Any]:
        """The settings of the turbo loop that must change, now that the setup has been tried.

        `simulator()` gives the setup's simulator, which it may have to build again.
        """
        return {}

    @staticmethod
    def stored_draws(setup: Setup) -> Draws | None:
        """The channel draws of a file, if the link takes its channels from one."""
        return None

    @staticmethod
    def memory(setup: Setup, with_block: bool = True) -> int:
        """Roughly the bytes that a block takes, or else its codes and interleavers alone.

        It is 0 if it depends on the code.
        """
        return 0


def frame_counts(bit_errors: CountArray, crc_ok: NDArray[np.bool_] | None) -> dict[str, CountArray]:
    """What each frame adds to the fields of `Counts`."""
    failed = (bit_errors > 0).astype(np.int64)
    counts = {"bit_errors": bit_errors, "frame_errors": failed}
    if crc_ok is None:
        return counts
    return counts | {"crc_frames": np.ones_like(failed), "undetected_errors": failed * crc_ok}
