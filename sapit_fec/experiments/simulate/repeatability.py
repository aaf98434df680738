"""Testing that a plug-in's output depends on its input and on the run's seed alone.

Resuming, merging and workers all rely on block i of a seed being the same whenever it is
simulated. Each test here gives a plug-in the same input again, and returns the warnings to give.

docs/glossary.md defines plug-in, block, frame and batch.
"""

import pickle
import random
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from sapit_fec.base.arrays import Bits, Llrs
from sapit_fec.fec.check import NoiselessFrame
from sapit_fec.fec.contract import Code, Decoder
from sapit_fec.link.block import send_block
from sapit_fec.link.channels.contract import BitChannel, send_codewords
from sapit_fec.link.noise import random_bits
from sapit_fec.link.receiver_lookup import receiver_name
from sapit_fec.link.settings import Link
from sapit_fec.link.stream import Stream
from sapit_fec.receivers.options import ReceiverOptions
from sapit_fec.receivers.receive import receive

CHANNEL_FRAMES = 8
"""The frames that a channel is tested on. They cost little time beside a run's batches."""

# Sums on several threads or on a GPU round differently each time, and more so in another batch.
_REPEAT_TOLERANCE = 1e-3
_BATCH_TOLERANCE = 1e-2

_CONSEQUENCE = "Runs then do not repeat or resume exactly, and workers may draw the same numbers."
_USE_RNG = (
    "Draw every random number from the argument rng of send, as in "
    "rng.standard_normal(codewords.shape), and keep no state between calls."
)
_SEED_FROM_INPUT = (
    "Keep no state between calls. If it needs random numbers, seed a generator for each {} "
    "from its input, as in np.random.default_rng(zlib.crc32({}.tobytes()))."
)

Outputs = Sequence[Any]


def code_faults(
    decoder: Decoder, noiseless: NoiselessFrame, send: Callable[[Code, Bits], Llrs]
) -> tuple[list[str], bool]:
    """Return the warnings about randomness, and whether a frame's result depends on its batch.

    `noiseless` is a frame that was already encoded and decoded without noise. It is run again, in a
    batch after a noisy frame from `send`. A change in its result shows a dependence on the batch,
    unless the plug-in is random. To test for randomness, the noisy frame is then run again, alone.
    """
    code = decoder.code

    def decode(llr: Llrs) -> Outputs:
        out = decoder(llr)
        return out.info_llr, out.extrinsic

    message = random_bits(np.random.default_rng(1), (1, code.k))
    codewords = code.encode(np.vstack([message, noiseless.message]))
    llr = send(code, codewords[:1])
    outputs = decode(np.vstack([llr, noiseless.llr]))
    faults = {
        "encoder": _randomness(lambda: [code.encode(message)], [codewords[:1]], was_in_batch=True),
        "decoder": _randomness(lambda: decode(llr), [a[:1] for a in outputs], was_in_batch=True),
    }
    remedy = f"{_CONSEQUENCE} {_SEED_FROM_INPUT.format('frame', 'frame')}"
    found = [f"The {part} of {code.name} {text}. {remedy}" for part, text in faults.items() if text]
    before = noiseless.codeword, noiseless.info_llr, noiseless.extrinsic
    in_batch = [array[1] for array in (codewords, *outputs)]
    depends_on_batch = not found and not _are_close(before, in_batch, _BATCH_TOLERANCE)
    return found, depends_on_batch


def receiver_fault(link: Link, options: ReceiverOptions, tx: Stream, ris: Stream) -> str:
    """Receive one block twice. Return the warning, or "" if the results agree."""
    block = send_block(link, tx, ris, np.random.default_rng(0))
    arrays = block.Y, block.estimate.G, block.estimate.F, block.estimate.H

    def detect() -> Outputs:
        out = receive(
            *arrays, tx=tx, ris=ris, pilots=block.pilots, noise_var=block.noise_var, options=options
        )
        return out.tx.info_llr, out.ris.info_llr

    fault, name = _randomness(detect, detect()), receiver_name(options.receiver)
    remedy = _SEED_FROM_INPUT.format("block", "problem.Y")
    return fault and f"The receiver {name} {fault}. {_CONSEQUENCE} {remedy}"


def detector_fault(channel: Any, code: Code) -> str:
    """The same for a user's detector on a built-in channel, which sends one frame twice."""

    def detect() -> Outputs:
        bits = random_bits(np.random.default_rng(0), (1, code.n))
        return [send_codewords(bits, channel, np.random.default_rng(1), code.rate)]

    fault, name = _randomness(detect, detect()), receiver_name(channel.receiver)
    remedy = _SEED_FROM_INPUT.format("problem", "problem.Y")
    return fault and f"The receiver {name} {fault}. {_CONSEQUENCE} {remedy}"


def channel_fault(channel: BitChannel, name: str, code: Code, batch: int) -> str:
    """Return the warning about a channel whose noise is not determined by its `rng`, or else ""."""
    fault = _noise_fault(channel, code, batch, min(CHANNEL_FRAMES, batch))
    return fault and f"The channel {name} {fault}. {_CONSEQUENCE} {_USE_RNG}"


def _noise_fault(channel: BitChannel, code: Code, batch: int, frames: int) -> str:
    """Send copies of one codeword: twice with one seed, and then with another seed."""
    codeword = code.encode(random_bits(np.random.default_rng(0), (1, code.k)))

    def send(rng: np.random.Generator) -> Llrs:
        return send_codewords(codeword.repeat(frames, axis=0), channel, rng, code.rate)

    llr, rng = send(np.random.default_rng(1)), np.random.default_rng(2)
    if fault := _randomness(lambda: [send(np.random.default_rng(1))], [llr]):
        return fault
    if not np.array_equal(llr, send(rng)):
        return ""
    # The seed made no difference, which is right only if there was no noise.
    has_drawn = rng.random() != np.random.default_rng(2).random()
    # Among the bits that are not erased, some are wrong, but not all: inverting all is no noise.
    has_errors = llr.any() and 0 < np.mean((llr < 0) != codeword, where=llr != 0) < 1
    # All frames carry the same codeword, so one whose LLRs differ from the first's shows noise too.
    if not _are_close([llr], [llr[:1]]) or (has_errors and not has_drawn):
        return "gives the same noise whatever rng it is given, so every batch repeats one draw"
    # Rare errors from a generator of its own show only in more frames.
    return "" if has_drawn or frames == batch else _noise_fault(channel, code, batch, batch)


def _randomness(call: Callable[[], Outputs], earlier: Outputs, was_in_batch: bool = False) -> str:
    """Repeat a call, and return a phrase for a warning that says how it is random, or else "".

    The global generators are compared too, since a draw need not change the output of one frame.
    If the `earlier` output came from a larger batch, the batch alone may explain a difference. The
    call is then made once more, and its two outputs are compared.
    """
    states, outputs = _global_states(), call()
    for name, state in _global_states().items():
        if state != states[name]:
            return f"draws from the global generator of {name}"
    if _are_close(earlier, outputs) or (was_in_batch and _are_close(outputs, call())):
        return ""
    return "gives two outputs for the same input, so it has a generator or a state of its own"


def _global_states() -> dict[str, Any]:
    numpy_state = np.random.get_state(legacy=False)  # noqa: NPY002
    return {"np.random": pickle.dumps(numpy_state), "random": random.getstate()}


def _are_close(first: Outputs, second: Outputs, tolerance: float = _REPEAT_TOLERANCE) -> bool:
    pairs = zip(first, second, strict=True)
    return all(np.allclose(a, b, tolerance, tolerance, equal_nan=True) for a, b in pairs)
