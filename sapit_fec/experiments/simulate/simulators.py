"""Simulation of a run of numbered blocks, each a function of the setup and the seed alone."""

import time
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from sapit_fec.experiments.describe.setups import ScalarLink, Setup
from sapit_fec.experiments.simulate.block import simulate_block, simulation_memory
from sapit_fec.fec.contract import Code, Decoder
from sapit_fec.fec.loading.plugins import PluginCode
from sapit_fec.fec.loading.specs import load_code
from sapit_fec.link.constellation import Constellation, load_constellation
from sapit_fec.link.scalar import send_frames
from sapit_fec.link.settings import Link
from sapit_fec.link.stream import link_streams

Tallies = NDArray[np.int64]


@dataclass(frozen=True)
class Task:
    """Blocks `first` up to `end` of one seed."""

    seed: int
    first: int
    end: int


@dataclass(frozen=True)
class Outcome:
    """What happened in each block of a task. The errors are given by stream."""

    bit_errors: dict[str, Tallies]
    frame_errors: dict[str, Tallies]
    turbo_iterations: Tallies
    divergences: dict[int, str]
    seconds: float


@dataclass(frozen=True)
class StreamShape:
    """What one block holds of one stream."""

    frames: int
    bits: int
    rate: float


class ScalarSimulator:
    """Frames of one code over AWGN or Rayleigh fading. Any Eb/N0 can use one simulator."""

    def __init__(self, setup: Setup) -> None:
        link = setup.link
        assert isinstance(link, ScalarLink)
        self.code = load_code(link.code, k=link.k, n=link.n)
        self.constellation = load_constellation(link.mod)
        self.decoder = self.code.decoder(**setup.decoder)
        self.parts: dict[str, Code | Constellation] = {"code": self.code, "mod": self.constellation}
        self.decoders = {"data": self.decoder}
        self.shapes = {"data": StreamShape(1, self.code.k, self.code.rate)}
        self.chunk = chunk_frames(self.code)

    def run(self, setup: Setup, task: Task) -> Outcome:
        started = time.perf_counter()
        chunks = range(task.first // self.chunk, -(-task.end // self.chunk))
        errors = np.concatenate([self._chunk_errors(setup, task.seed, index) for index in chunks])
        errors = errors[task.first % self.chunk :][: task.end - task.first]
        failed = (errors > 0).astype(np.int64)
        seconds = time.perf_counter() - started
        return Outcome({"data": errors}, {"data": failed}, errors[:0], {}, seconds)

    def _chunk_errors(self, setup: Setup, seed: int, index: int) -> Tallies:
        """Bit errors in each frame of a chunk. It always runs whole, so no limit affects it."""
        assert isinstance(setup.link, ScalarLink)
        rng, fading = _generator(seed, index), setup.channel == "rayleigh"
        messages, llr = send_frames(
            self.code, self.constellation, setup.link.ebn0, self.chunk, rng, fading=fading
        )
        return count_differences(messages, self.decoder.decide(llr))


class SapitSimulator:
    """Blocks of the RIS link. Links whose streams are the same can use one simulator."""

    chunk = 1

    def __init__(self, setup: Setup) -> None:
        assert isinstance(setup.link, Link)
        self.tx, self.ris = link_streams(
            setup.link, seed=setup.interleaver_seed, decoder_options=dict(setup.decoder)
        )
        self.parts: dict[str, Code | Constellation] = {}
        self.decoders: dict[str, Decoder] = {}
        self.shapes: dict[str, StreamShape] = {}
        for name, stream in (("tx", self.tx), ("ris", self.ris)):
            if stream is not None:
                self.parts |= {f"{name}_code": stream.code, f"{name}_mod": stream.constellation}
                self.decoders[name] = stream.decoder
                self.shapes[name] = StreamShape(stream.frames, stream.info_bits, stream.rate)

    def run(self, setup: Setup, task: Task) -> Outcome:
        assert isinstance(setup.link, Link)
        started = time.perf_counter()
        blocks = [
            simulate_block(setup.link, setup.receiver, self.tx, self.ris, _generator(task.seed, i))
            for i in range(task.first, task.end)
        ]
        errors = {name: np.array([b.errors[name] for b in blocks]) for name in self.shapes}
        return Outcome(
            {name: frames.sum(axis=1, dtype=np.int64) for name, frames in errors.items()},
            {name: np.count_nonzero(frames, axis=1) for name, frames in errors.items()},
            np.array([block.iterations for block in blocks], np.int64),
            {i: block.message for i, block in enumerate(blocks, task.first) if block.diverged},
            time.perf_counter() - started,
        )


Simulator = ScalarSimulator | SapitSimulator


def build_simulator(setup: Setup) -> Simulator:
    return SapitSimulator(setup) if setup.channel == "sapit" else ScalarSimulator(setup)


def link_memory(setup: Setup) -> int:
    """Roughly the most bytes that a SAPIT block takes, found without building anything."""
    return simulation_memory(setup.link, setup.receiver) if isinstance(setup.link, Link) else 0


def stream_memory(setup: Setup) -> int:
    """Roughly the bytes that the codes and interleavers alone take."""
    link = setup.link
    return 32 * (link.tx_symbols + link.ris_symbols) if isinstance(link, Link) else 0


def chunk_frames(code: Code) -> int:
    """Frames drawn from one random stream and decoded in one call.

    They are few enough for the cache, and enough to fill the vector lanes. A plug-in may be slow,
    so it gets fewer. Stored results resume by this numbering, so it cannot change.
    """
    size_class = 1 << (code.n - 1).bit_length()
    if isinstance(code, PluginCode):
        return min(1024, max(1, 2**16 // size_class))
    lanes = min(64, max(1, 2**22 // size_class))
    return min(1024, max(lanes, 2**20 // size_class))


def count_differences(sent: NDArray[np.uint8], decided: NDArray[np.uint8]) -> Tallies:
    """The number of places in which each row of two bit arrays differs."""
    wrong = sent != decided
    errors = np.zeros(len(sent), np.int64)
    # Summing bytes is slow, and most frames of a long run have nothing to sum.
    failed = wrong.any(axis=1)
    errors[failed] = np.bitwise_count(np.packbits(wrong[failed], axis=1)).sum(axis=1)
    return errors


def _generator(seed: int, index: int) -> np.random.Generator:
    return np.random.Generator(np.random.PCG64(np.random.SeedSequence(seed, spawn_key=(index,))))
