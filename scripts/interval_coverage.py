"""Measure how often the 95% intervals hold the true error rates, over many seeds.

The truth is the closed form for uncoded BPSK, and otherwise one long run with a seed of its own.
"""

import argparse
import math
from typing import Any

from sapit_fec import Experiment, Result, run_experiment

UNCODED = {"channel": "awgn", "code": "none", "k": 256, "ebn0": 6}
CONVOLUTIONAL = {"channel": "awgn", "code": "conv:171,133", "k": 256, "ebn0": 2}
LDPC = {"channel": "awgn", "code": "wifi-648-r12", "rule": "nms", "ebn0": 1.5}
SAPIT = {"channel": "sapit", "tx_antennas": 8, "rx_antennas": 64, "ris_elements": 64, "pilots": 8}
SAPIT |= {"subblocks": 32, "power_dbm": 24, "turbo_iterations": 5}
BY_ERRORS = [{"min_errors": 10}, {"min_errors": 100}]

# Name, settings, the stop rule of the long run, and the stop rules under test.
CASES: list[tuple[str, dict[str, Any], dict[str, int], list[dict[str, int]]]] = [
    ("Uncoded BPSK", UNCODED, {}, [{"max_frames": 10}, {"max_frames": 1000}, *BY_ERRORS]),
    ("(171,133), k = 256", CONVOLUTIONAL, {"min_errors": 50_000}, BY_ERRORS),
    ("802.11n LDPC, n = 648", LDPC, {"min_errors": 50_000}, BY_ERRORS),
    ("SAPIT, RIS stream", SAPIT, {"max_blocks": 5000}, [{"max_blocks": 4}, {"max_blocks": 12}]),
]


def simulate(settings: dict[str, Any], seed: int) -> Result:
    return run_experiment(Experiment(**settings, seed=seed), workers=1)[-1]


def true_rates(settings: dict[str, Any], stop: dict[str, int], seed: int) -> tuple[float, float]:
    """The BER and the FER."""
    if stop:
        result = simulate(settings | stop, seed)
        return result.ber, result.fer
    ber = math.erfc(10 ** (settings["ebn0"] / 20)) / 2
    return ber, 1 - (1 - ber) ** settings["k"]


def covered(intervals: list[tuple[float, float]], truth: float) -> str:
    return f"{sum(low <= truth <= high for low, high in intervals) / len(intervals):.1%}"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=1000)
    seeds = parser.parse_args().seeds
    print("| Link | BER | Stop rule | BER covered | FER covered |")
    print("| --- " * 5 + "|")
    for name, settings, long_run, rules in CASES:
        ber, fer = true_rates(settings, long_run, seeds)
        for rule in rules:
            runs = [simulate(settings | rule, seed) for seed in range(seeds)]
            cells = [name, f"{ber:.1e}", *(f"`{key} = {value}`" for key, value in rule.items())]
            cells.append(covered([run.ber_interval for run in runs], ber))
            cells.append(covered([run.fer_interval for run in runs], fer))
            print("| " + " | ".join(cells) + " |", flush=True)


if __name__ == "__main__":
    main()
