"""The simulator of the SAPIT link.

docs/glossary.md defines the SAPIT link, block, stream, draw, channel file, hash, revision, plug-in
and trial; docs/development.md defines setup and task.
"""

import time
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from sapit_fec.experiments.describe.setups import (
    Setup,
)
from sapit_fec.experiments.simulate.block import (
    check_receiver,
    simulate_block,
    simulation_memory,
    warn_if_worse_than_guessing,
)
from sapit_fec.experiments.simulate.frames import (
    block_rng,
)
from sapit_fec.experiments.simulate.link_plugins import LinkPlugin, find_link_plugin
from sapit_fec.experiments.simulate.repeatability import (
    receiver_fault,
)
from sapit_fec.experiments.simulate.revisions import (
    DecoderRevisions,
    sapit_revisions,
)
from sapit_fec.experiments.simulate.simulators import (
    Outcome,
    Simulator,
    StreamSize,
    Task,
    frame_counts,
)
from sapit_fec.fec.routing import route_options
from sapit_fec.link.channel import stored_draws
from sapit_fec.link.draws import Draws
from sapit_fec.link.receiver_lookup import ENTRY_POINT_GROUP as RECEIVER_GROUP
from sapit_fec.link.stream import build_streams, stream_plan
from sapit_fec.receivers import registry as receivers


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
        receiver = setup.receiver.receiver
        return find_link_plugin(
            receiver, receivers.RECEIVERS, RECEIVER_GROUP, {"receiver": receiver}
        )

    def try_link(self, setup: Setup) -> bool:
        options = replace(setup.receiver, turbo_iterations=1)
        block = simulate_block(setup.link, options, self.tx, self.ris, np.random.default_rng(0))
        bits = {stream: size.bits for stream, size in self.sizes.items()}
        warn_if_worse_than_guessing(block, bits, options.receiver)
        return True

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
