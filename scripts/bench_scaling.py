"""Measure how a run scales with workers, frames and block length. Needs an idle Linux or macOS.

Every figure comes from a fresh `sapit-fec` process, after one that fills the kernel cache.
"""

import argparse
import json
import os
import subprocess
import sys
import time
from dataclasses import dataclass

AWGN = "ber awgn --code wifi-648-r12 --rule nms --iterations 20 --ebn0 2.5"
SAPIT = "ber sapit --power-dbm 8 --turbo-iterations 10 --tolerance 0"


@dataclass(frozen=True)
class Measurement:
    bits: int
    command_seconds: float
    running_seconds: float  # From the start of the first task to the end of the last.
    peak_megabytes: float  # Of the largest process.


def measure(arguments: str) -> Measurement:
    command = [sys.executable, "-m", "sapit_fec", *arguments.split(), "--json"]
    started = time.perf_counter()
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL) as process:
        assert process.stdout
        output = process.stdout.read()
        _, status, usage = os.wait4(process.pid, 0)
    if status:
        sys.exit(f"Failed: sapit-fec {arguments}")
    seconds, rows = time.perf_counter() - started, json.loads(output)
    peak = usage.ru_maxrss / (1e6 if sys.platform == "darwin" else 1e6 / 1024)
    return Measurement(sum(row["bits"] for row in rows), seconds, rows[0]["seconds"], peak)


def print_row(*cells: str) -> None:
    print("| " + " | ".join(cells) + " |", flush=True)


def print_heading(*cells: str) -> None:
    print()
    print_row(*cells)
    print_row(*["---"] * len(cells))


def workers_table(jobs: dict[str, str], workers: int) -> None:
    print_heading("Job", "1 worker", f"{workers} workers", "Ratio", "Ratio with start-up")
    for name, job in jobs.items():
        one, many = (measure(f"{job} --workers {count}") for count in (1, workers))
        print_row(
            name,
            *(f"{run.bits / run.running_seconds / 1e6:.3g} Mb/s" for run in (one, many)),
            f"{one.running_seconds / many.running_seconds:.2f}",
            f"{one.command_seconds / many.command_seconds:.2f}",
        )


def growth_table(title: str, job: str, sizes: list[int]) -> None:
    print_heading(title, "Time", "Peak memory")
    for size in sizes:
        run = measure(f"{job} {size} --workers 1")
        print_row(f"{size:,}", f"{run.running_seconds:.2f} s", f"{run.peak_megabytes:,.0f} MB")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--workers", type=int, default=2, help="compared with one worker")
    parser.add_argument("--frames", type=int, default=10_000_000, help="in an AWGN run")
    parser.add_argument("--blocks", type=int, default=96, help="in a SAPIT run")
    options = parser.parse_args()
    measure(f"{AWGN} --max-frames 1 --workers 1")
    measure(f"{SAPIT} --max-blocks 1 --workers 1")
    jobs = {
        "ber awgn": f"{AWGN} --max-frames {options.frames}",
        "ber sapit": f"{SAPIT} --max-blocks {options.blocks}",
    }
    workers_table(jobs, options.workers)
    growth_table("Frames", f"{AWGN} --max-frames", [options.frames // 10, options.frames])
    growth_table("Sub-blocks Q", f"{SAPIT} --max-blocks 2 --subblocks", [1000, 3000, 10_000])


if __name__ == "__main__":
    main()
