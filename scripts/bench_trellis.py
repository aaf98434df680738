"""Time the convolutional and turbo decoders: a batch, one frame, and soft output.

Speeds are information Mb/s of processor time, each the best of several rounds that take turns.
Words on the command line choose rows. Run it on an idle machine.
"""

import sys
import time
from functools import partial

import numpy as np

import sapit_fec as sf

TURBO = {"iterations": 6, "early_stop": False}
LONG_TURBO = "turbo:13,15 k=100000"
PRECISIONS = {"float32": 16, "int16": 32, "int8": 64}
# The code, its options, Eb/N0, the frames of a batch, and one long codeword of the same kind.
ROWS = [
    ("lte-turbo k=6144", TURBO | {"rule": "map"}, 1, 16, LONG_TURBO),
    *(
        ("lte-turbo k=6144", TURBO | {"rule": "max-log", "precision": p}, 1, lanes, LONG_TURBO)
        for p, lanes in PRECISIONS.items()
    ),
    ("rsc:13,15 k=1024", {"rule": "max-log"}, 5, 128, "rsc:13,15 k=100000"),
    ("conv:171,133 k=1024", {"rule": "map"}, 3, 64, "conv:171,133 k=100000"),
    *(
        (
            "conv:171,133 k=1024",
            {"rule": "viterbi", "precision": p},
            3,
            256,
            "conv:171,133 k=100000",
        )
        for p in PRECISIONS
    ),
    ("lte-tbcc k=40", {"rule": "viterbi"}, 3, 256, "lte-tbcc k=100000"),
]


def timer(spec, options, ebn0, frames, soft=False):
    code = sf.load_code(spec)
    bits = np.random.default_rng(0).integers(0, 2, (frames, code.k))
    llr = sf.channel_llrs(code.encode(bits), ebn0=ebn0, rate=code.rate)
    decoder = code.decoder(**options)
    return partial(speed, partial(decoder if soft else decoder.decide, llr), bits.size)


def speed(call, bits):
    started, calls = time.process_time(), 0
    while (spent := time.process_time() - started) < 0.03:
        call()
        calls += 1
    return calls * bits / spent / 1e6


def main(words):
    print(f"{'':40}{'batch':>8}{'soft':>8}{'1 frame':>8}{'1 long':>8}")
    for spec, options, ebn0, frames, long in ROWS:
        name = f"{spec} {options['rule']} {options.get('precision', 'float32')}"
        if all(word in name for word in words):
            timers = [timer(spec, options, ebn0, frames, soft) for soft in (False, True)]
            timers += [timer(one, options, ebn0, 1) for one in (spec, long)]
            best = np.max([[run() for run in timers] for _ in range(6)], axis=0)
            print(f"{name:40}" + "".join(f"{value:8.1f}" for value in best), flush=True)


if __name__ == "__main__":
    main(sys.argv[1:])
