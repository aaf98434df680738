"""The simulator of a channel that carries a single code. A block is one frame here.

The code is counted as one stream, named "data". With `each_iteration`, it is counted as the streams
"iteration 1", "iteration 2" and so on.

docs/glossary.md defines block, stream, detector, hash, revision, plug-in and trial;
docs/development.md defines setup, batch and task.
"""

import time
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from sapit_fec.base.arrays import Bits, Llrs
from sapit_fec.base.errors import SapitError, warn_user
from sapit_fec.base.settings import declared
from sapit_fec.experiments.describe.identity import digest, object_digest
from sapit_fec.experiments.describe.setups import (
    Coding,
    ModulatedSetup,
    Setup,
    loop_settings,
)
from sapit_fec.experiments.simulate.block import (
    count_differences,
)
from sapit_fec.experiments.simulate.frames import (
    FrameSource,
    Sent,
)
from sapit_fec.experiments.simulate.link_plugins import LinkPlugin, find_link_plugin
from sapit_fec.experiments.simulate.repeatability import (
    CHANNEL_FRAMES,
    channel_fault,
    detector_fault,
)
from sapit_fec.experiments.simulate.revisions import (
    DecoderRevisions,
    revision_entry,
)
from sapit_fec.experiments.simulate.simulators import (
    CountArray,
    Outcome,
    Simulator,
    StreamSize,
    Task,
    frame_counts,
)
from sapit_fec.fec.contract import Code, Decisions, warn_of_other_modulation
from sapit_fec.fec.loading.plugins import PluginCode
from sapit_fec.fec.loading.specs import load_code
from sapit_fec.fec.routing import route_options
from sapit_fec.link.channels import registry as channels
from sapit_fec.link.channels.batch_detectors import (
    BatchDetector,
    as_detector,
    warn_unless_extrinsic,
)
from sapit_fec.link.channels.contract import send_codewords, stated_bits_per_symbol, transmit
from sapit_fec.link.channels.modulated import DEFAULT_ITERATIONS
from sapit_fec.link.channels.turbo_loop import feedback_decoder, turbo_loop
from sapit_fec.link.constellation import load_constellation
from sapit_fec.link.noise import random_bits
from sapit_fec.link.receiver_lookup import ENTRY_POINT_GROUP as RECEIVER_GROUP


class SingleCodeSimulator(Simulator):
    """Frames of one code over a channel such as AWGN."""

    def __init__(self, recipe: Mapping[str, Any]) -> None:
        self.code = load_code(recipe["code"], k=recipe["k"], n=recipe["n"])
        warn_of_other_modulation(self.code, recipe["bits_per_symbol"])
        self.routing = route_options({"data": self.code}, recipe["options"])
        self.decoder = self.code.decoder(**self.routing.effective["data"])
        self.feeds_back = recipe["feeds_back"]
        in_loop = feedback_decoder(self.decoder).with_memory() if self.feeds_back else self.decoder
        # A decoder with memory that cannot drop a finished frame may go on changing its messages,
        # for as long as other frames iterate. A user's detector always gets its whole batch.
        is_coupled = in_loop is not self.decoder and not in_loop.keep_frames(np.zeros(0, bool))
        needs_batch = self.decoder.depends_on_batch or is_coupled or recipe["has_plugin_detector"]
        self.can_slice = not needs_batch
        self.parts = {"code": self.code}
        self.decoders = {"data": self.decoder}
        self.sizes = dict.fromkeys(recipe["streams"], StreamSize(1, self.code.k, self.code.rate))
        full_batch, (halvings, fewest) = batch_frames(self.code), recipe["smaller_batch"]
        self.batch_blocks = max(full_batch >> halvings, min(full_batch, fewest))
        self._source = FrameSource(self.code, self.batch_blocks)

    @staticmethod
    def recipe(setup: Setup) -> dict[str, Any]:
        limit, is_modulated = setup.loop.turbo_iterations, isinstance(setup, ModulatedSetup)
        iterations = range(1, (limit or 0) + 1) if setup.loop.each_iteration else ()
        # A large array or search gets a smaller batch, which takes about the usual memory and time.
        halvings = int(setup.link.load).bit_length() if is_modulated else 0
        has_plugin = SingleCodeSimulator.link_plugin(setup) is not None
        return {name: setup.values[name] for name in declared(Coding)} | {
            "feeds_back": (limit or 1) > 1,
            "streams": [f"iteration {count}" for count in iterations] or ["data"],
            "has_plugin_detector": has_plugin and (is_modulated or limit is not None),
            "smaller_batch": (halvings, setup.link.fewest_frames if is_modulated else 1),
            "bits_per_symbol": stated_bits_per_symbol(setup.link),
            "options": setup.options,
        }

    @staticmethod
    def hash_entries(setup: Setup, decoders: Mapping[str, DecoderRevisions]) -> dict[str, Any]:
        parts = setup.file_or_object_settings().items()
        mods = {name: value for name, (kind, value) in parts if kind == "constellation"}
        digests = {name: object_digest(load_constellation(value)) for name, value in mods.items()}
        has_receiver = isinstance(setup, ModulatedSetup) and setup.link.receiver is not None
        if has_receiver and setup.link.receiver_options:
            digests["receiver_options"] = digest(setup.link.receiver_options)
        may_erase = getattr(setup.link, "erases", True)  # A user's channel may.
        # The revision numbers of the decoder as it is run here, of its handling of erased bits, and
        # of the channel and its detector.
        return digests | revision_entry(
            data=decoders["data"].in_loop,
            erasures=decoders["data"].erasures if may_erase else 0,
            channel=getattr(setup.link, "revision", 0),
            receiver=getattr(setup.link.receiver_entry.load(), "revision", 0)
            if has_receiver
            else 0,
        )

    @staticmethod
    def link_plugin(setup: Setup) -> LinkPlugin | None:
        group, values = channels.ENTRY_POINT_GROUP, setup.values
        built_in = channels.CHANNELS if setup.is_built_in else ()
        if isinstance(setup, ModulatedSetup) and (receiver := values["receiver"]) is not None:
            return find_link_plugin(receiver, setup.link.detectors, RECEIVER_GROUP, values)
        if plugin := find_link_plugin(setup.channel, built_in, group, values):
            # The values of the channel's settings may be the user's objects too, or name files.
            plugin.objects.extend(values[name] for name in setup.type.settings)
        return plugin

    @staticmethod
    def with_receiver(setup: Setup) -> Setup:
        if (
            setup.is_built_in
            and setup.values.get("receiver")
            and not SingleCodeSimulator.link_plugin(setup)
        ):
            # Detect one bit, so that a search that is too large is refused before the run.
            send_codewords(np.zeros((1, 1), np.uint8), setup.link, np.random.default_rng(0), 1.0)
        return setup

    @staticmethod
    def loop_changes(
        setup: Setup, has_plugin_detector: bool, simulator: Callable[[], Simulator]
    ) -> dict[str, Any]:
        loop, settings = setup.loop, loop_settings(setup.type)
        # Of the built-in channels, those that have this setting always return a detector.
        has_detector = "turbo_iterations" in settings if setup.is_built_in else has_plugin_detector
        if has_detector and "turbo_iterations" not in settings:
            raise SapitError(
                f"The channel {setup.type.name} must rename turbo_iterations, which is the limit "
                "of the turbo loop around its detector."
            )
        if has_detector and loop.turbo_iterations is None:
            decoder = simulator().decoders["data"]
            gives_feedback = decoder.soft and decoder.code.rate < 1
            return {"turbo_iterations": DEFAULT_ITERATIONS if gives_feedback else 1}
        if has_detector or (setup.is_built_in and loop.turbo_iterations):
            return {}
        unused = {name: one.default for name, one in settings.items() if setup.values[name]}
        cause = "Give turbo_iterations" if setup.is_built_in else "send must return a function"
        for name in unused:
            warn_user(f"{name} has no effect without a turbo loop. {cause} to have one.")
        return unused

    def try_link(self, setup: Setup) -> bool:
        # The trial records which files are opened, so the channel is built anew during it.
        channel, rng = setup.changed({}).link, np.random.default_rng(0)
        messages = random_bits(rng, (min(self.batch_blocks, CHANNEL_FRAMES), self.code.k))
        received = transmit(self.code.encode(messages), channel, rng, self.code.rate)
        if isinstance(received, BatchDetector):
            warn_unless_extrinsic(received, f"The detector of {setup.type.name}")
        return isinstance(received, BatchDetector)

    def link_fault(self, setup: Setup) -> str:
        channel = setup.changed({}).link
        if setup.is_built_in:
            return detector_fault(channel, self.code)
        return channel_fault(channel, setup.type.name, self.code, self.batch_blocks)

    def trial_llrs(self, setup: Setup, code: Code, codewords: Bits) -> Llrs:
        """LLRs from the run's channel, since in worse noise a sequential decoder may never end.

        A user's channel or detector is not called here, so that its own trial sees the files that
        it reads.
        """
        if self.link_plugin(setup):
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
            counts = self._decode(setup, sent)
            kept = slice(wanted.start - frames.start, wanted.stop - frames.start)
            parts.append([{name: v[kept] for name, v in table.items()} for table in counts])
            decoded += len(sent.messages)
            # For the speed estimate, a slice is charged its fraction of the time to send the whole
            # batch. If the batch was sent in this call, that time is taken out first.
            correction += sent.draw_seconds * (len(sent.messages) / batch - int(sent.is_new))
        by_stream = {
            stream: {name: np.concatenate([table[name] for table in tables]) for name in tables[0]}
            for stream, *tables in zip(self.sizes, *parts, strict=True)
        }
        seconds = time.perf_counter() - started
        return Outcome(by_stream, {}, seconds, (seconds + correction) / decoded, sent.draw_seconds)

    def _decode(self, setup: Setup, sent: Sent) -> list[dict[str, CountArray]]:
        """Decode the frames together. Returns the counts of each frame, for each stream."""
        messages, limit = sent.messages, setup.loop.turbo_iterations
        if limit is None and not isinstance(sent.received, BatchDetector):
            return [_decision_counts(messages, self.decoder.decisions(sent.received))]
        steps = turbo_loop(as_detector(sent.received), self.decoder, limit or 1)
        if not setup.loop.each_iteration:
            *_, last = steps
            return [_decision_counts(messages, last)]
        counts = [_decision_counts(messages, decided) for decided in steps]
        return counts + counts[-1:] * (len(self.sizes) - len(counts))  # If all frames stop early.


def _decision_counts(messages: Bits, decided: Decisions) -> dict[str, CountArray]:
    errors = count_differences(messages, decided.bits)
    counts = frame_counts(errors, decided.crc_ok)
    if decided.iterations is not None:
        counts["decoder_iterations"] = decided.iterations.astype(np.int64)
        counts["iterated_frames"] = np.ones_like(errors)
    return counts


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
