"""Measure how often the 95% intervals hold the true error rates, over many seeds.

The truth is the closed form for uncoded BPSK, and otherwise one long run with a seed of its own.
"""

import argparse
import math
from typing import Any

from sapit_fec.experiments.description import Experiment
from sapit_fec.experiments.results import Result
from sapit_fec.experiments.runner import run_experiment

UNCODED = {"channel": "awgn", "code": "none", "k": 256, "ebn0": 6}
CONVOLUTIONAL = {"channel": "awgn", "code": "conv:171,133", "k": 256, "ebn0": 2}
LDPC = {"channel": "awgn", "code": "wifi-648-r12", "rule": "nms", "ebn0": 1.5}
SAPIT = {
    **{"channel": "sapit", "tx_antennas": 8, "rx_antennas": 64, "ris_elements": 64},
    **{"pilots": 8, "subblocks": 32, "power_dbm": 23},
}

# Name, settings, the stop rule of the long run, and the stop rules under test.
CASES: list[tuple[str, dict[str, Any], dict[str, int], list[dict[str, int]]]] = [
    ("Uncoded BPSK", UNCODED, {}, [{"max_frames": 10}, {"min_errors": 100}, {"max_frames": 1000}]),
    *(
        (
            name,
            link,
            {"min_errors": 100_000},
            [{"max_frames": 100}, {"min_errors": 10}, {"min_errors": 100}],
        )
        for name, link in (("(171,133)", CONVOLUTIONAL), ("802.11n LDPC", LDPC))
    ),
    ("SAPIT", SAPIT, {"max_blocks": 20_000}, [{"max_blocks": 4}, {"max_blocks": 30}]),
]


def simulate(settings: dict[str, Any], seed: int) -> list[Result]:
    return run_experiment(Experiment(**settings, seed=seed), workers=1)


def true_rates(
    settings: dict[str, Any], stop: dict[str, int], seed: int
) -> list[tuple[float, float]]:
    """(BER, FER) of each stream."""
    if stop:
        return [(result.ber, result.fer) for result in simulate(settings | stop, seed)]
    ber = math.erfc(10 ** (settings["ebn0"] / 20)) / 2
    return [(ber, 1 - (1 - ber) ** settings["k"])]


def covered(intervals: list[tuple[float, float]], truth: float) -> str:
    return f"{sum(low <= truth <= high for low, high in intervals) / len(intervals):.1%}"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=1000)
    seeds = parser.parse_args().seeds
    print("| Link | Stream | BER | Stop rule | BER covered | FER covered |")
    print("| --- " * 6 + "|")
    for name, settings, long_run, rules in CASES:
        truths = true_rates(settings, long_run, seeds)
        for rule in rules:
            runs = [simulate(settings | rule, seed) for seed in range(seeds)]
            for results, (ber, fer) in zip(zip(*runs, strict=True), truths, strict=True):
                cells = [name, results[0].stream, f"{ber:.1e}"]
                cells += [f"`{key} = {value}`" for key, value in rule.items()]
                cells.append(covered([result.ber_interval for result in results], ber))
                cells.append(covered([result.fer_interval for result in results], fer))
                print("| " + " | ".join(cells) + " |", flush=True)


if __name__ == "__main__":
    main()
