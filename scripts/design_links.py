"""Design code pairs for correlated links and for a sum rate, and simulate them."""

import argparse
import os
import subprocess
import sys
import time
from pathlib import Path

import sapit_fec as sf

CORRELATED = "--receiver ep --subblocks 100 --tx-rate 0.495 --ris-rate 0.495 --correlation"
EP = {"receiver": "ep", "subblocks": 100}
# The flags of `design`, the same link for the simulation, and the powers to simulate.
CASES = {
    "correlation-0.7": (f"{CORRELATED} 0.7", EP | {"correlation": 0.7}, "6.3,6.6"),
    "correlation-0.9": (f"{CORRELATED} 0.9", EP | {"correlation": 0.9}, "10.3,10.8"),
    "sum-rate": ("--sum-rate 182", {}, "4.1"),
}


def design(flags: str, folder: Path, workers: int) -> None:
    command = [sys.executable, "-m", "sapit_fec", "design", *flags.split(), "--out", str(folder)]
    began = time.perf_counter()
    subprocess.run([*command, "--force", "--workers", str(workers)], check=True)
    times = os.times()
    print(
        f"Designed in {time.perf_counter() - began:.0f} s; all designs so far took "
        f"{times.children_user + times.children_system:.0f} s of CPU."
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("out", type=Path, help="folder for the codes; those in it are kept")
    parser.add_argument("--cases", nargs="+", choices=CASES, default=list(CASES))
    parser.add_argument("--blocks", type=int, default=10)
    parser.add_argument("--workers", type=int, default=2)
    given = parser.parse_args()
    for name in given.cases:
        flags, link, powers = CASES[name]
        codes = {f"{side}_code": str(given.out / name / f"{side}.toml") for side in ("tx", "ris")}
        if not all(Path(path).exists() for path in codes.values()):
            design(flags, given.out / name, given.workers)
        experiment = sf.Experiment(
            "sapit", power_dbm=powers, max_blocks=given.blocks, min_errors=10**9, **link, **codes
        )
        for r in sf.run_experiment(experiment, out=given.out / "counts.csv", workers=given.workers):
            print(
                f"{name}, {r.point:g} dBm, {r.stream}: {r.bit_errors} errors in {r.bits:,} bits, "
                f"rate {r.rate:.4f}",
                flush=True,
            )


if __name__ == "__main__":
    main()
