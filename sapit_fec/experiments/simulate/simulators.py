"""The simulators: one for a channel that carries a single code, and one for the SAPIT link.

A simulator runs numbered blocks, each a function of the setup and the seed alone. With a single
code, a block is one frame. Other differences between the two kinds of link are methods here.

A single code is counted as one stream, named "data".

docs/glossary.md defines the SAPIT link, block, stream, draw, channel file, hash, revision, plug-in
and trial; docs/development.md defines setup, batch and task.
"""

import time
from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sapit_fec.base.arrays import Bits, Llrs
from sapit_fec.base.settings import declared
from sapit_fec.experiments.describe.identity import object_digest
from sapit_fec.experiments.describe.setups import Coding, SapitSetup, Setup
from sapit_fec.experiments.simulate.block import (
    check_receiver,
    count_differences,
    simulate_block,
    simulation_memory,
    warn_if_worse_than_guessing,
)
from sapit_fec.experiments.simulate.frames import (
    FrameSource,
    IteratingChannel,
    Sent,
    block_rng,
    feeds_back,
)
from sapit_fec.experiments.simulate.link_plugins import LinkPlugin, find_link_plugin
from sapit_fec.experiments.simulate.repeatability import (
    CHANNEL_FRAMES,
    channel_fault,
    receiver_fault,
)
from sapit_fec.experiments.simulate.revisions import (
    DecoderRevisions,
    revision_entry,
    sapit_revisions,
)
from sapit_fec.fec.contract import Code, Decoder, warn_of_other_modulation
from sapit_fec.fec.loading.plugins import PluginCode
from sapit_fec.fec.loading.specs import load_code
from sapit_fec.fec.routing import Routing, route_options
from sapit_fec.link.channel import stored_draws
from sapit_fec.link.channels import registry as channels
from sapit_fec.link.channels.contract import send_codewords, send_frames, stated_bits_per_symbol
from sapit_fec.link.channels.demapping import Demapper, demap_and_decode, feedback_decoder
from sapit_fec.link.constellation import Constellation, load_constellation
from sapit_fec.link.draws import Draws
from sapit_fec.link.noise import gaussian_llrs
from sapit_fec.link.stream import build_streams, stream_plan
from sapit_fec.receivers import registry as receivers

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
    def try_link(self, setup: Setup) -> None:
        """Call that plug-in once, as a run would."""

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
    def stored_draws(setup: Setup) -> Draws | None:
        """The channel draws of a file, if the link takes its channels from one."""
        return None

    @staticmethod
    def memory(setup: Setup, with_block: bool = True) -> int:
        """Roughly the bytes that a block takes, or else its codes and interleavers alone.

        It is 0 if it depends on the code.
        """
        return 0


class SingleCodeSimulator(Simulator):
    """Frames of one code over a channel such as AWGN."""

    def __init__(self, recipe: Mapping[str, Any]) -> None:
        self.code = load_code(recipe["code"], k=recipe["k"], n=recipe["n"])
        warn_of_other_modulation(self.code, recipe["bits_per_symbol"])
        self.routing = route_options({"data": self.code}, recipe["options"])
        self.decoder = self.code.decoder(**self.routing.effective["data"])
        self.feeds_back = recipe["feeds_back"]
        if self.feeds_back:
            feedback_decoder(self.decoder)  # Raises an error if the decoder has no soft output.
        # A decoder with memory goes on changing the messages of a frame that has stopped early, for
        # as long as other frames iterate, and the next turbo iteration sees that.
        has_memory = self.feeds_back and self.decoder.with_memory() is not self.decoder
        self.can_slice = not (self.decoder.depends_on_batch or has_memory)
        self.parts = {"code": self.code}
        self.decoders = {"data": self.decoder}
        self.sizes = {"data": StreamSize(1, self.code.k, self.code.rate)}
        self.batch_blocks = batch_frames(self.code)
        self._source = FrameSource(self.code, self.batch_blocks)

    @staticmethod
    def recipe(setup: Setup) -> dict[str, Any]:
        return {name: setup.values[name] for name in declared(Coding)} | {
            "feeds_back": feeds_back(setup.link),
            "bits_per_symbol": stated_bits_per_symbol(setup.link),
            "options": setup.options,
        }

    @staticmethod
    def hash_entries(setup: Setup, decoders: Mapping[str, DecoderRevisions]) -> dict[str, Any]:
        parts = setup.file_or_object_settings().items()
        mods = {name: value for name, (kind, value) in parts if kind == "constellation"}
        digests = {name: object_digest(load_constellation(value)) for name, value in mods.items()}
        may_erase = getattr(setup.link, "erases", True)  # A user's channel may.
        # The revision numbers of the decoder as it is run here, of its handling of erased bits, and
        # of the channel.
        return digests | revision_entry(
            data=decoders["data"].in_loop,
            erasures=decoders["data"].erasures if may_erase else 0,
            channel=getattr(setup.link, "revision", 0),
        )

    @staticmethod
    def link_plugin(setup: Setup) -> LinkPlugin | None:
        group, values = channels.ENTRY_POINT_GROUP, setup.values
        if plugin := find_link_plugin(setup.channel, channels.CHANNELS, group, values):
            # The values of the channel's settings may be the user's objects too, or name files.
            plugin.objects.extend(values[name] for name in setup.type.settings)
        return plugin

    def try_link(self, setup: Setup) -> None:
        # The trial records which files are opened, so the channel is built anew during it.
        channel = setup.changed({}).link
        frames = min(self.batch_blocks, CHANNEL_FRAMES)
        send_frames(self.code, channel, frames, np.random.default_rng(0))

    def link_fault(self, setup: Setup) -> str:
        return channel_fault(setup.changed({}).link, setup.type.name, self.code, self.batch_blocks)

    def trial_llrs(self, setup: Setup, code: Code, codewords: Bits) -> Llrs:
        """LLRs from the run's channel, since in worse noise a sequential decoder may never end.

        A user's channel is not called here, so that its own trial sees the files that it reads.
        """
        if not setup.is_built_in:
            return super().trial_llrs(setup, code, codewords)
        return send_codewords(codewords, setup.link, np.random.default_rng(0), code.rate)

    def run(self, setup: Setup, task: Task) -> Outcome:
        started, parts, decoded, correction = time.perf_counter(), [], 0, 0.0
        batch = self.batch_blocks
        for index in range(task.first // batch, -(-task.end // batch)):
            offset = index * batch
            wanted = slice(max(task.first - offset, 0), min(task.end - offset, batch))
            frames = wanted if task.is_sliced else slice(0, batch)
            sent = self._source.send(setup, task.seed, index, frames)
            counts = self._decode(setup.link, sent)
            kept = slice(wanted.start - frames.start, wanted.stop - frames.start)
            parts.append({name: values[kept] for name, values in counts.items()})
            decoded += len(sent.messages)
            # For the speed estimate, a slice is charged its fraction of the time to send the whole
            # batch. If the batch was sent in this call, that time is taken out first.
            correction += sent.draw_seconds * (len(sent.messages) / batch - int(sent.is_new))
        per_frame = {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}
        seconds = time.perf_counter() - started
        return Outcome(
            {"data": per_frame}, {}, seconds, (seconds + correction) / decoded, sent.draw_seconds
        )

    def _decode(self, channel: Any, sent: Sent) -> dict[str, CountArray]:
        """Decode the frames in one call, and return the counts of each."""
        messages, received = sent.messages, sent.received
        if isinstance(received, Demapper):
            decided = demap_and_decode(received, self.decoder, channel.demap_iterations)
        else:
            decided = self.decoder.decisions(received)
            if isinstance(channel, IteratingChannel) and channel.demap_iterations:
                decided = decided._replace(iterations=np.ones(len(messages), np.int32))
        errors = count_differences(messages, decided.bits)
        counts = frame_counts(errors, decided.crc_ok)
        if decided.iterations is not None:
            counts["decoder_iterations"] = decided.iterations.astype(np.int64)
            counts["iterated_frames"] = np.ones_like(errors)
        return counts


class SapitSimulator(Simulator):
    """Blocks of the SAPIT link."""

    def __init__(self, recipe: Mapping[str, Any]) -> None:
        # strict=False allows an option that no decoder here takes, since another point may take it.
        streams = build_streams(recipe, recipe["interleaver_seed"], recipe["options"], strict=False)
        self.tx, self.ris = streams["tx"], streams.get("ris")
        codes = {name: stream.code for name, stream in streams.items()}
        self.routing = route_options(codes, recipe["options"])
        self.parts = {}
        for name, stream in streams.items():
            self.parts |= {f"{name}_code": stream.code, f"{name}_mod": stream.constellation}
        self.decoders = {name: stream.decoder for name, stream in streams.items()}
        self.sizes = {
            name: StreamSize(s.frames, s.info_bits, s.rate) for name, s in streams.items()
        }

    def run(self, setup: Setup, task: Task) -> Outcome:
        started = time.perf_counter()
        link = (setup.changed({"channel_file": task.draws}) if task.draws else setup).link
        blocks = [
            simulate_block(link, setup.receiver, self.tx, self.ris, block_rng(task.seed, i), i)
            for i in range(task.first, task.end)
        ]
        counts = {}
        for stream in self.sizes:
            frames = [frame_counts(b.errors[stream], b.crc_ok.get(stream)) for b in blocks]
            counts[stream] = {name: np.array([f[name].sum() for f in frames]) for name in frames[0]}
            counts[stream]["turbo_iterations"] = np.array([block.iterations for block in blocks])
        divergences = {i: b.message for i, b in enumerate(blocks, task.first) if b.message}
        seconds = time.perf_counter() - started
        return Outcome(counts, divergences, seconds, seconds / len(blocks))

    @staticmethod
    def recipe(setup: Setup) -> dict[str, Any]:
        seed = setup.values["interleaver_seed"]
        return stream_plan(setup.link) | {"interleaver_seed": seed, "options": setup.options}

    @staticmethod
    def hash_entries(setup: Setup, decoders: Mapping[str, DecoderRevisions]) -> dict[str, Any]:
        link, draws = setup.link, stored_draws(setup.link)
        entries = sapit_revisions(link, setup.receiver, decoders)
        # `channel_names` says which array of a channel file is which channel matrix. Names that
        # were recognised automatically decide the outcome just as if they had been given.
        if (
            draws
            and not link.channel_names
            and (names := draws.roles.channel_names(direct=link.direct))
        ):
            entries["channel_names"] = names
        if options := receivers.receiver_options(setup.receiver):
            entries["receiver_options"] = options
        return entries

    @staticmethod
    def link_plugin(setup: Setup) -> LinkPlugin | None:
        receiver, group = setup.receiver.receiver, receivers.ENTRY_POINT_GROUP
        return find_link_plugin(receiver, receivers.RECEIVERS, group, {"receiver": receiver})

    def try_link(self, setup: Setup) -> None:
        options = replace(setup.receiver, turbo_iterations=1)
        block = simulate_block(setup.link, options, self.tx, self.ris, np.random.default_rng(0))
        bits = {stream: size.bits for stream, size in self.sizes.items()}
        warn_if_worse_than_guessing(block, bits, options.receiver)

    def link_fault(self, setup: Setup) -> str:
        assert self.ris is not None
        options = replace(setup.receiver, turbo_iterations=1)
        return receiver_fault(setup.link, options, self.tx, self.ris)

    @staticmethod
    def with_receiver(setup: Setup) -> Setup:
        return setup.changed({"receiver": check_receiver(setup.link, setup.receiver)})

    @staticmethod
    def stored_draws(setup: Setup) -> Draws | None:
        return stored_draws(setup.link)

    @staticmethod
    def memory(setup: Setup, with_block: bool = True) -> int:
        if with_block:
            return simulation_memory(setup.link, setup.receiver)
        return 32 * (setup.link.tx_symbols + setup.link.ris_symbols)  # A rough allowance.


def simulator_class(setup: Setup) -> type[Simulator]:
    return SapitSimulator if isinstance(setup, SapitSetup) else SingleCodeSimulator


def frame_counts(bit_errors: CountArray, crc_ok: NDArray[np.bool_] | None) -> dict[str, CountArray]:
    """What each frame adds to the fields of `Counts`."""
    failed = (bit_errors > 0).astype(np.int64)
    counts = {"bit_errors": bit_errors, "frame_errors": failed}
    if crc_ok is None:
        return counts
    return counts | {"crc_frames": np.ones_like(failed), "undetected_errors": failed * crc_ok}


def batch_frames(code: Code) -> int:
    """The number of frames in a batch, which is drawn from one random generator.

    They are few enough for the processor's cache, and enough to fill the SIMD lanes. A plug-in may
    be slow, so it gets fewer. A frame's random numbers depend on this size, so changing it would
    keep stored results from resuming.
    """
    padded_n = 1 << (code.n - 1).bit_length()  # n, rounded up to a power of two.
    if isinstance(code, PluginCode):
        return min(1024, max(1, 2**16 // padded_n))
    # A batch has about 2^20 coded bits. It may grow to 2^22, to fill the 64 lanes of a byte vector.
    least_frames = min(64, max(1, 2**22 // padded_n))
    return min(1024, max(least_frames, 2**20 // padded_n))
