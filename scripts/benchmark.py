"""Time every family of decoders, beside Sionna's where it has one, and the receiver, on one core.

The sides of a row get the same code, iterations and LLRs, and take turns; the median round counts.
Ours is the public call. Each runs warm, at its best batch size. Run it on an idle machine. Without
the `sionna` extra, Sionna's columns stay empty.
"""

import argparse
import os
import resource
import statistics
import sys
import time
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

AVX2 = "+64bit,+avx,+avx2,+bmi,+bmi2,+cmov,+f16c,+fma,+lzcnt,+popcnt,+sse4.2"
BATCHES = (16, 64, 256, 1024)


def parse_options() -> argparse.Namespace:
    parser = argparse.ArgumentParser(description=__doc__)
    tables = ["decoders", "chains", "long", "receiver", "loss"]
    parser.add_argument("--tables", nargs="+", choices=tables, default=tables)
    parser.add_argument("--only", default="", help="time only decoders whose row has this text")
    parser.add_argument("--rounds", type=int, default=5)
    parser.add_argument("--avx2", action="store_true", help="limit numba, alone, to AVX2")
    parser.add_argument("--no-sionna", action="store_true")
    return parser.parse_args()


OPTIONS = parse_options()
# All of this must be settled before the numerical libraries load.
os.environ |= {"OPENBLAS_NUM_THREADS": "1", "OMP_NUM_THREADS": "1"}
if OPTIONS.avx2:
    os.environ |= {"NUMBA_CPU_NAME": "haswell", "NUMBA_CPU_FEATURES": AVX2}
if hasattr(os, "sched_setaffinity"):
    os.sched_setaffinity(0, {max(os.sched_getaffinity(0))})

import numpy as np  # noqa: E402
from threadpoolctl import threadpool_info  # noqa: E402

import sapit_fec as sf  # noqa: E402
from sapit_fec.baselines.sionna import has_sionna, require_sionna  # noqa: E402

TEN = {"iterations": 10, "early_stop": False}
SIX = {"iterations": 6, "early_stop": False}
NMS = {"rule": "nms", **TEN}
LIST = "polar k=501 n=1024 crc=11"
CONV = {"gen_poly": ("1111001", "1011011"), "terminate": True}
RSC = {"gen_poly": ("1011", "1101"), "rsc": True, "terminate": True}


def sionna_bp(rule: str) -> Any:
    def build(fec: Any, code: Any) -> Any:
        decoder = fec.ldpc.LDPCBPDecoder(code.H.toarray().astype("f"), cn_update=rule, num_iter=10)
        return lambda logits: decoder(logits)[:, : code.k]

    return build


def sionna_5g(fec: Any, code: Any) -> Any:
    encoder = fec.ldpc.LDPC5GEncoder(code.k, code.n)
    prunes = code.n < 3 * code.k  # Sionna fails to prune a graph that is sent whole.
    return fec.ldpc.LDPC5GDecoder(encoder, cn_update="minsum", num_iter=10, prune_pcm=prunes)


def sionna_turbo(rule: str) -> Any:
    def build(fec: Any, _code: Any) -> Any:
        options = {"constraint_length": 4, "terminate": True, "interleaver": "3GPP"}
        return fec.turbo.TurboDecoder(num_iter=6, algorithm=rule, **options)

    return build


def sionna_list(fec: Any, code: Any) -> Any:
    """Sionna's NumPy list decoder, which it recommends for a CPU. It cannot be compiled."""
    decoder = fec.polar.PolarSCLDecoder(code.frozen, code.n, 8, "CRC11", cpu_only=True)

    def decode(logits: Any) -> Any:
        return decoder(logits)[:, : code.k]

    decode.is_eager = True
    return decode


# The family, the code, our decoder's options, Eb/N0, and what builds Sionna's decoder.
DECODERS = [
    (
        "Convolutional",
        "conv:171,133 k=1024",
        {"rule": "map"},
        3,
        lambda fec, _: fec.conv.BCJRDecoder(**CONV),
    ),
    (
        "",
        "conv:171,133 k=1024",
        {"rule": "viterbi"},
        3,
        lambda fec, _: fec.conv.ViterbiDecoder(**CONV),
    ),
    ("", "conv:171,133 k=1024", {"rule": "viterbi", "precision": "int8"}, 3, None),
    (
        "",
        "rsc:13,15 k=1024",
        {"rule": "max-log"},
        5,
        lambda fec, _: fec.conv.BCJRDecoder(algorithm="maxlog", **RSC),
    ),
    ("", "lte-tbcc k=40", {"rule": "viterbi"}, 3, None),
    ("Turbo", "lte-turbo k=6144", {"rule": "map", **SIX}, 1, sionna_turbo("map")),
    ("", "lte-turbo k=6144", {"rule": "max-log", **SIX}, 1, sionna_turbo("maxlog")),
    ("", "lte-turbo k=6144", {"rule": "max-log", "precision": "int8", **SIX}, 1, None),
    (
        "LDPC",
        "wimax-576-r12",
        {"rule": "spa", "schedule": "flooding", **TEN},
        2.5,
        sionna_bp("boxplus-phi"),
    ),
    ("", "wimax-576-r12", NMS, 2.5, sionna_bp("minsum")),
    ("", "wimax-576-r12", NMS | {"precision": "int8"}, 2.5, None),
    ("", "nr-ldpc k=8448 n=25344", NMS | {"precision": "int8"}, 2, sionna_5g),
    ("", "nr-ldpc k=8448 n=9200", NMS | {"precision": "int8"}, 5, sionna_5g),
    ("", "dvbs2-64800-r12", NMS, 3, None),
    (
        "Polar",
        "polar k=512 n=1024",
        {"rule": "sc"},
        2.5,
        lambda fec, code: fec.polar.PolarSCDecoder(code.frozen, code.n),
    ),
    ("", LIST, {"rule": "scl"}, 2.5, sionna_list),
    ("", LIST, {"rule": "scl", "adaptive": True}, 2.5, None),
    ("", "polar k=512 n=1024", {"rule": "scan"}, 2.5, None),
    ("Algebraic", "bch:1023,923", {"rule": "algebraic"}, 6, None),
    ("", "rs:255,223", {"rule": "algebraic"}, 6, None),
    ("", "ebch:64,57", {"rule": "chase", "positions": 5}, 5, None),
    (
        "Short linear",
        "ebch:128,64",
        {"rule": "osd", "order": 2},
        3,
        lambda fec, code: fec.linear.OSDecoder(code.encode(np.eye(code.k)).astype("f"), t=2),
    ),
    ("", "golay", {"rule": "map"}, 3, None),
    ("Product", "product:ebch:64,57", {"rule": "chase", "positions": 5}, 3, None),
]

CHAINS = [
    ("wimax-576-r12", "bpsk", {"rule": "nms", "iterations": 20}, 2.5),
    ("nr-ldpc k=8448 n=16896", "64qam", {"rule": "nms", "precision": "int8"}, 7.5),
    ("lte-turbo k=6144", "bpsk", {"rule": "max-log", "precision": "int8", **SIX}, 1),
]


@dataclass(frozen=True)
class Job:
    """A call, and the amount of work that it does."""

    call: Callable[[], Any]
    work: float

    def speed(self, seconds: float = 0.25) -> float:
        """Work per second of processor time."""
        started, calls = time.process_time(), 0
        while (spent := time.process_time() - started) < seconds:
            self.call()
            calls += 1
        return calls * self.work / spent


def race(*jobs: Job) -> list[float]:
    """Each job's median speed, which a first round that compiles does not touch."""
    rounds = [[job.speed() for job in jobs] for _ in range(OPTIONS.rounds)]
    return [statistics.median(speeds) for speeds in zip(*rounds, strict=True)]


def print_row(*cells: str) -> None:
    print("| " + " | ".join(cells) + " |", flush=True)


def print_heading(*titles: str) -> None:
    print()
    print_row(*titles)
    print_row(*["---"] * len(titles))


def figure(value: float) -> str:
    return f"{value:,.0f}" if value >= 10 else f"{value:#.2g}"


def described(options: dict[str, Any]) -> str:
    words = (
        value if isinstance(value, str) else f"{name}={value}"
        for name, value in options.items()
        if name != "early_stop"
    )
    return " ".join(words).replace("=True", "")


def received(code: Any, ebn0: float, frames: int) -> tuple[Any, Any]:
    bits = np.random.default_rng(0).integers(0, 2, (frames, code.k), np.uint8)
    return bits, sf.channel_llrs(code.encode(bits), ebn0=ebn0, rate=code.rate, seed=1)


def fastest(call: Callable[[Any], Any], llr: Any, k: int, sizes: Any = BATCHES) -> Job:
    """The call at whichever batch size it is fastest with, on the same few frames."""

    def job(size: int) -> Job:
        count = max(min(len(llr), 2**17 // llr.shape[1]) // size, 1)
        batches = [llr[i * size : (i + 1) * size] for i in range(count)]
        return Job(lambda: [call(batch) for batch in batches], count * size * k)

    jobs = [job(size) for size in sizes if size <= len(llr)]
    if len(jobs) == 1:
        return jobs[0]
    for one in jobs:
        one.call()
    return max(jobs, key=Job.speed)


def sionna_job(build: Any, code: Any, bits: Any, llr: Any) -> tuple[Job, float]:
    """Sionna's decoder under XLA, and its FER on one batch. Its LLRs have the other sign."""
    tf = require_sionna("tensorflow")
    tf.get_logger().setLevel("ERROR")  # It warns of each new batch size.
    decoder = build(require_sionna().fec, code)
    if not hasattr(decoder, "is_eager"):
        decoder = tf.function(decoder, jit_compile=True)
    sizes = [size for size in BATCHES[:3] if size <= len(llr)][-2:]
    if code.name.startswith("polar"):  # Each batch size takes minutes to compile, or to run.
        sizes = [64 if hasattr(decoder, "is_eager") else 256]
    fer = (decoder(tf.constant(-llr[: sizes[-1]])).numpy()[:, : code.k] != bits[: sizes[-1]]).any(1)
    job = fastest(lambda logits: decoder(logits).numpy(), tf.constant(-llr), code.k, sizes)
    return job, fer.mean()


def decoder_rows() -> None:
    print_heading(
        "Family",
        "Code",
        "Decoder",
        "Eb/N0",
        "`decide`",
        "Soft output",
        "One frame",
        "Sionna",
        "Ratio",
        "FER, ours / Sionna's",
    )
    for family, spec, options, ebn0, build in DECODERS:
        if OPTIONS.only not in f"{spec} {described(options)}":
            continue
        code = sf.load_code(spec)
        decoder = code.decoder(**options)
        bits, llr = received(code, ebn0, min(2048, max(64, 2**21 // code.n)))
        fers = [(decoder.decide(llr) != bits).any(axis=1).mean()]
        jobs = {
            "decide": fastest(decoder.decide, llr, code.k),
            "one": fastest(decoder.decide, llr[:256], code.k, [1]),
        }
        if decoder.soft:
            jobs["soft"] = fastest(decoder, llr, code.k)
        if build and has_sionna() and not OPTIONS.no_sionna:
            jobs["sionna"], fer = sionna_job(build, code, bits, llr)
            fers.append(fer)
        speeds = dict(zip(jobs, race(*jobs.values()), strict=True))
        keys = "decide", "soft", "one", "sionna"
        cells = [figure(speeds[key] / 1e6) if key in jobs else "" for key in keys]
        ratio = figure(speeds["decide"] / speeds["sionna"]) if "sionna" in jobs else ""
        errors = " / ".join(f"{fer:.2g}" for fer in fers)
        print_row(
            family, f"`{spec}`", f"`{described(options)}`", f"{ebn0} dB", *cells, ratio, errors
        )


def ber_awgn(spec: str, **settings: Any) -> Callable[[], Any]:
    experiment = sf.Experiment("awgn", code=spec, **settings)
    return lambda: sf.run_experiment(experiment, workers=1)[0]


def chain_rows() -> None:
    print_heading("Code", "Constellation", "Decoder", "Eb/N0", "Mb/s")
    for spec, mod, options, ebn0 in CHAINS:
        k = sf.load_code(spec).k
        frames = 10**8 // k
        run = ber_awgn(spec, mod=mod, ebn0=ebn0, max_frames=frames, **options)
        (speed,) = race(Job(run, frames * k))
        print_row(f"`{spec}`", mod, f"`{described(options)}`", f"{ebn0} dB", figure(speed / 1e6))


def loss_rows() -> None:
    """The Eb/N0 for a FER, interpolated between two points that all precisions share."""
    print_heading("Code", "Decoder", "FER", "`float32`", "`int16`", "`int8`")
    for spec, options, target, points, frames in (
        ("wimax-576-r12", {"rule": "nms", "iterations": 20}, 1e-3, (2.7, 2.4), 500_000),
        ("conv:171,133 k=1024", {"rule": "viterbi"}, 1e-2, (3.9, 3.6), 100_000),
    ):
        needed = []
        for precision in ("float32", "int16", "int8"):
            run = partial(ber_awgn, spec, precision=precision, max_frames=frames, **options)
            fers = [run(ebn0=ebn0)().fer for ebn0 in points]
            slope = (points[1] - points[0]) / np.log10(fers[1] / fers[0])
            needed.append(f"{points[0] + slope * np.log10(target / fers[0]):.2f} dB")
        print_row(f"`{spec}`", f"`{described(options)}`", f"{target:g}", *needed)


def long_rows() -> None:
    print_heading("One codeword of", "Decoder", "Mb/s", "A batch of", "Ratio")
    for long, short, options, ebn0 in (
        ("conv:171,133 n=472000", "conv:171,133 k=1024", {"rule": "map"}, 3),
        ("turbo:13,15 k=100000", "lte-turbo k=6144", {"rule": "max-log", **SIX}, 1),
        ("ldpc:3,6 n=64800", "ldpc:3,6 n=64800", NMS, 1.5),
        ("dvbs2-64800-r12", "dvbs2-64800-r12", NMS, 3),
    ):
        jobs = []
        for spec, sizes in ((long, [1]), (short, BATCHES[:3])):
            code = sf.load_code(spec)
            llr = received(code, ebn0, min(sizes[-1], max(64, 2**21 // code.n)))[1]
            jobs.append(fastest(code.decoder(**options), llr, code.k, sizes))
        one, many = race(*jobs)
        batch = "the same" if short == long else f"`{short}`"
        print_row(
            f"`{long}`", f"`{described(options)}`", figure(one / 1e6), batch, f"{one / many:.2f}"
        )


def receiver_rows() -> None:
    link = sf.Link(power_dbm=6)
    tx, ris = sf.link_streams(link)
    block = sf.send_block(link, tx, ris, 0)
    arrays = block.Y, block.estimate.G, block.estimate.F, block.estimate.H
    iterations = 20

    def receiver(name: str) -> Job:
        options = sf.ReceiverOptions(receiver=name, turbo_iterations=iterations, tolerance=0)
        known = {"tx": tx, "ris": ris, "pilots": block.pilots, "options": options}
        return Job(lambda: sf.receive(*arrays, **known), iterations)

    receiver("amp").call()
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * (
        1 if sys.platform == "darwin" else 1024
    )
    rng = np.random.default_rng(0)
    a, b = (
        rng.random((rows, 2 * columns), np.float32).view(np.complex64)
        for rows, columns in ((2000, 576), (576, 512))
    )
    out = a @ b
    yardstick = Job(lambda: [np.matmul(a, b, out=out) for _ in range(2)], 1)
    amp, ep, gemm = (1e3 / speed for speed in race(receiver("amp"), receiver("ep"), yardstick))
    print_heading("Work", "Time", "Against", "Ratio")
    print_row("A coded `amp` iteration", f"{amp:.0f} ms", "The yardstick", f"{amp / gemm:.2f}")
    print_row("A coded `ep` iteration", f"{ep:.0f} ms", "`amp`", f"{ep / amp:.2f}")
    print(f"\nPeak memory of the process after one block: {peak / 1e6:.0f} MB")


def main() -> None:
    blas = {library.get("architecture") for library in threadpool_info()} - {None}
    print(f"BLAS kernels: {', '.join(blas) or 'unknown'}")
    tables = {
        "receiver": receiver_rows,
        "decoders": decoder_rows,
        "chains": chain_rows,
        "long": long_rows,
        "loss": loss_rows,
    }
    for name, rows in tables.items():
        if name in OPTIONS.tables:
            rows()


if __name__ == "__main__":
    main()
