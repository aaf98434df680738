"""Time the decoders and the receiver against Sionna and a GEMM yardstick, on one core.

Both sides of each row get the same code, iterations and LLRs, and take turns; the median round
counts. Ours is the public call. Sionna is XLA-compiled. Each runs warm, at its best batch size.
Needs the `sionna` extra, except for `--rows receiver long`, and an idle machine.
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
BATCHES = (16, 32, 64, 128, 256, 512, 1024)


def parse_options() -> argparse.Namespace:
    parser = argparse.ArgumentParser(description=__doc__)
    rows = ["receiver", "long", "bcjr", "bp", "loss"]
    parser.add_argument("--rows", nargs="+", choices=rows, default=rows)
    parser.add_argument("--matrix", default="wimax-576-r12", help="the LDPC code of the WiMAX rows")
    parser.add_argument("--rounds", type=int, default=15)
    parser.add_argument("--avx2", action="store_true", help="limit numba, alone, to AVX2")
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
from sapit_fec.baselines.sionna import require_sionna  # noqa: E402
from sapit_fec.link.channels.contract import send_frames  # noqa: E402
from sapit_fec.link.channels.gaussian import Awgn  # noqa: E402


@dataclass(frozen=True)
class Job:
    """A call, the amount of work it does, and its frame error rate."""

    call: Callable[[], Any]
    work: float
    fer: float = float("nan")

    def speed(self, seconds: float = 0.25) -> float:
        """Work per second of processor time."""
        started, calls = time.process_time(), 0
        while (spent := time.process_time() - started) < seconds:
            self.call()
            calls += 1
        return calls * self.work / spent


def race(*jobs: Job) -> list[float]:
    for job in jobs:
        job.call()
    rounds = [[job.speed() for job in jobs] for _ in range(OPTIONS.rounds)]
    return [statistics.median(speeds) for speeds in zip(*rounds, strict=True)]


def print_row(*cells: str) -> None:
    print("| " + " | ".join(cells) + " |", flush=True)


def received(code: Any, ebn0_db: float, frames: int, seed: int = 0) -> tuple[Any, Any]:
    rng = np.random.default_rng(seed)
    return send_frames(code, Awgn(ebn0=ebn0_db), frames, rng)


def fastest(call: Callable[[Any], Any], batches: list[Any], k: int, fer: float) -> Job:
    """The call on whichever batch it is fastest with."""
    jobs = [Job(partial(call, batch), len(batch) * k, fer) for batch in batches]
    for job in jobs:
        job.call()
    return max(jobs, key=lambda job: max(job.speed(), job.speed()))


def our_job(code: Any, bits: Any, llr: Any, **options: Any) -> Job:
    decoder = code.decoder(**options)
    fer = (decoder(llr).bits != bits).any(axis=1).mean()
    return fastest(decoder, [llr[:batch] for batch in BATCHES], code.k, fer)


def sionna_job(decoder: Any, bits: Any, llr: Any, info: Any = slice(None)) -> Job:
    """`info` picks the information bits from the decoder's output."""
    tf = require_sionna("tensorflow")
    tf.get_logger().setLevel("ERROR")  # It warns of each new batch size.
    compiled = tf.function(decoder, jit_compile=True)
    fer = ((compiled(-llr).numpy()[:, info] > 0) != bits).any(axis=1).mean()
    batches = [tf.constant(-llr[:batch]) for batch in BATCHES]
    return fastest(lambda logits: compiled(logits).numpy(), batches, bits.shape[1], fer)


def compare(title: str, ours: Job, theirs: Job, target: str) -> None:
    fast, slow = race(ours, theirs)
    speeds = f"{fast / 1e6:.0f} Mb/s", f"{slow / 1e6:.2f} Mb/s", f"{fast / slow:.1f}"
    print_row(title, *speeds, target, f"{ours.fer:.2g} / {theirs.fer:.2g}")


def bcjr_rows() -> None:
    code = sf.load_code("conv:171,133", k=1024)
    bits, llr = received(code, 3.0, BATCHES[-1])
    rival = require_sionna().fec.conv.BCJRDecoder(
        gen_poly=("1111001", "1011011"), terminate=True, hard_out=False, algorithm="map"
    )
    ours, theirs = our_job(code, bits, llr), sionna_job(rival, bits, llr)
    compare("64-state exact MAP, k = 1024, 3 dB", ours, theirs, "40")


def bp_rows() -> None:
    code = sf.load_code(OPTIONS.matrix)
    bits, llr = received(code, 2.5, BATCHES[-1])
    build = require_sionna().fec.ldpc.LDPCBPDecoder
    exact, min_sum = (
        sionna_job(
            build(code.H.toarray().astype(np.float32), cn_update=rule, num_iter=10, hard_out=False),
            *(bits, llr, code.info_positions),
        )
        for rule in ("boxplus-phi", "minsum")
    )
    fixed = {"iterations": 10, "early_stop": False}
    ours = our_job(code, bits, llr, schedule="flooding", **fixed)
    compare("WiMAX, 10 iterations, flooding sum-product", ours, exact, "10")
    for precision, target in (("float32", "22"), ("int16", ""), ("int8", "55")):
        ours = our_job(code, bits, llr, rule="nms", precision=precision, **fixed)
        compare(f"the same, layered min-sum, {precision}", ours, min_sum, target)
    frames = 400_000
    chain = ber_awgn(2.5, "float32", max_frames=frames)
    ours = Job(chain, frames * code.k, chain().fer)
    compare("whole `ber awgn` chain, float32, 2.5 dB", ours, min_sum, "16")


def ber_awgn(ebn0: float, precision: str, **limits: int) -> Callable[[], Any]:
    decoder = {"rule": "nms", "iterations": 20, "precision": precision}
    experiment = sf.Experiment("awgn", code=OPTIONS.matrix, ebn0=ebn0, **decoder, **limits)
    return lambda: sf.run_experiment(experiment, workers=1)[0]


def loss_rows() -> None:
    """The Eb/N0 for FER 1e-3, interpolated between two points that all precisions share."""
    needed = {}
    for precision in ("float32", "int16", "int8"):
        fer = [ber_awgn(ebn0, precision, max_frames=2_000_000)().fer for ebn0 in (2.7, 2.4)]
        needed[precision] = np.interp(-3, np.log10(fer), (2.7, 2.4))
    for precision in ("int16", "int8"):
        ours, reference = needed[precision], needed["float32"]
        title = f"Eb/N0 for FER 1e-3, {precision} against float32"
        print_row(
            title,
            f"{ours:.2f} dB",
            f"{reference:.2f} dB",
            f"{ours - reference:+.2f} dB",
            "0.1 dB",
            "",
        )


def long_rows() -> None:
    def against(title: str, one: Job, many: Job, unit: str, target: str) -> None:
        single, batch = race(one, many)
        speeds = (f"{speed / 1e6:.0f} {unit}" for speed in (single, batch))
        print_row(title, *speeds, f"{single / batch:.2f}", target, "")

    def edges(spec: str, frames: int, rule: str) -> Job:
        code = sf.load_code(spec)
        decoder = code.decoder(rule=rule, iterations=10, early_stop=False)
        llr = received(code, 1.5, frames)[1]
        return Job(lambda: decoder(llr), 10 * frames * code.H.nnz)

    long = "ldpc:3,6 n=64800"
    for rule in ("nms", "spa"):
        one = edges(long, 1, rule)
        for name, spec, frames in (("64 of them", long, 64), ("short ones", "wifi-648-r12", 1024)):
            title = f"one 64,800-bit QC codeword against {name}, {rule}"
            against(title, one, edges(spec, frames, rule), "Medge/s", "0.5")

    def bits(spec: str, frames: int) -> Job:
        code = sf.load_code(spec)
        return Job(partial(code.decoder(), received(code, 3.0, frames)[1]), frames * code.k)

    one, many = bits("conv:171,133 n=472000", 1), bits("conv:171,133 k=1024", 224)
    against("BCJR, one 472,000-bit codeword against 224 short ones", one, many, "Mb/s", "1")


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
    for title, ours, reference, target in (
        ("coded `amp` iteration against the GEMM yardstick", amp, gemm, "at most 1.2"),
        ("coded `ep` iteration against `amp`", ep, amp, "at most 2.5"),
    ):
        print_row(
            title, f"{ours:.1f} ms", f"{reference:.1f} ms", f"{ours / reference:.2f}", target, ""
        )
    print_row("peak memory of the process, one block", f"{peak / 1e6:.0f} MB", "", "", "600 MB", "")


def main() -> None:
    blas = {library.get("architecture") for library in threadpool_info()} - {None}
    print(f"BLAS kernels: {', '.join(blas) or 'unknown'}\n")
    print_row("Work", "Ours", "Reference", "Ratio", "Target", "FER, ours / Sionna's")
    print_row(*["---"] * 6)
    tables = {
        "receiver": receiver_rows,
        "long": long_rows,
        "bcjr": bcjr_rows,
        "bp": bp_rows,
        "loss": loss_rows,
    }
    for name, rows in tables.items():
        if name in OPTIONS.rows:
            rows()


if __name__ == "__main__":
    main()
