"""Thresholds from EXIT charts beside simulation with a 100,000-bit interleaver, and AR4JA's."""

import argparse
import math

import sapit_fec as sf
from sapit_fec.analysis.exit.loop_chart import TARGET_BER

STEP_DB = 0.05
ITERATIONS = 100
AR4JA = [[1, 2, 0, 0, 0], [0, 3, 1, 1, 1], [0, 1, 2, 2, 1]]
SERIAL = "conv:7,5 n=100000 + interleaver=random + accumulator"
# The code, the constellation if it is demapped iteratively, and the channel.
CASES = {
    "turbo": ("turbo:13,15 k=100000", None, "awgn"),
    "punctured": ("turbo:13,15 k=100000 puncture=11,10,01", None, "awgn"),
    "turbo-fading": ("turbo:13,15 k=100000", None, "rayleigh"),
    "serial": (SERIAL, None, "awgn"),
    "sp": ("conv:7,5 n=100000", "16qam-sp", "awgn"),
    "anti-gray": ("conv:7,5 n=100000", "16qam-anti-gray", "awgn"),
    "feedback": ("conv:7,5 n=100000", "16qam-feedback", "awgn"),
    "feedback-fading": ("conv:7,5 n=100000", "16qam-feedback", "rayleigh"),
}


def simulated_threshold(channel: str, settings: dict, start: float, workers: int) -> float:
    """Step from `start` until the BER crosses the target, and interpolate its logarithm."""

    def excess(step: int) -> float:
        experiment = sf.Experiment(channel, ebn0=round(step * STEP_DB, 2), **settings)
        (result,) = sf.run_experiment(experiment, workers=workers)
        return math.log(max(result.ber, 1 / result.bits) / TARGET_BER)

    step = round(start / STEP_DB)
    here = excess(step)
    direction = 1 if here > 0 else -1
    while ((there := excess(step + direction)) > 0) == (here > 0):
        step, here = step + direction, there
    return (step + direction * here / (here - there)) * STEP_DB


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cases", nargs="*", metavar="CASE", help=f"of {', '.join(CASES)}")
    parser.add_argument("--frames", type=int, default=32, help="simulated at each Eb/N0")
    parser.add_argument("--workers", type=int, default=1)
    given = parser.parse_args()
    if unknown := set(given.cases) - set(CASES):
        parser.error(f"there is no case {min(unknown)}")
    print("| Code | Constellation | Channel | Threshold, dB | Simulated, dB |")
    print("| --- | --- | --- | --- | --- |")
    for code, mod, channel in (CASES[name] for name in given.cases or CASES):
        settings = {"code": code, "max_frames": given.frames}
        if mod:
            chart = sf.bicm_chart(code, mod, channel=channel, frames=0)
            settings |= {"mod": mod, "demap_iterations": ITERATIONS}
        else:
            chart = sf.turbo_chart(code, channel=channel, frames=0)
            settings |= {"iterations": ITERATIONS}
        found = simulated_threshold(channel, settings, chart.threshold_db + STEP_DB, given.workers)
        labels = f"| `{code}` | `{chart.mod}` | {channel} |"
        print(f"{labels} {chart.threshold_db:.2f} | {found:.2f} |", flush=True)
    threshold = sf.protograph_chart(AR4JA, punctured=[1]).threshold_db
    print(f"\nAR4JA, rate 1/2: {threshold:.3f} dB")


if __name__ == "__main__":
    main()
