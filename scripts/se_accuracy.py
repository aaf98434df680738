"""Compare state evolution with simulation, uncoded and coded, for T = 1, 2 and 4.

For each link it prints the largest gap between the two MSEs over the iterations in which the
simulated one is above 1e-2, for the paper's equations and for the finite-size model. Then come
each stream's power for BER 1e-3 by the paper's equations and by simulation.
"""

import argparse
from dataclasses import replace

import numpy as np

from sapit_fec.analysis.evolution.state import Evolution, power_for_ber, state_evolution
from sapit_fec.analysis.evolution.trace import Trace, simulate_trace
from sapit_fec.experiments.describe.experiment import Experiment
from sapit_fec.experiments.run.runner import run_experiment
from sapit_fec.link.settings import Link

TARGET = 1e-3
UNCODED = Link(power_dbm=12, direct=False, tx_code="none", ris_code="none")
CODED = Link(power_dbm=6)


def largest_gap_db(predicted: Evolution, simulated: Trace) -> float:
    return max(
        abs(10 * np.log10(getattr(real, key) / getattr(step, key)))
        for step, real in zip(predicted.steps, simulated.steps, strict=False)
        for key in ("mse_tx", "mse_ris")
        if getattr(real, key) > 1e-2
    )


def simulated_power(link: Link, stream: str, start: float, blocks: int) -> float:
    """Step by 0.2 dB until the BER crosses the target, and interpolate its logarithm."""

    def excess(power_dbm: float) -> float:
        settings = {key: getattr(link, key) for key in ("slots", "direct", "tx_code", "ris_code")}
        limits = {"max_blocks": blocks, "min_errors": 10**9}
        experiment = Experiment("sapit", power_dbm=float(power_dbm), **settings, **limits)
        (result,) = (r for r in run_experiment(experiment, workers=1) if r.stream == stream)
        return np.log(max(result.ber, 1e-9) / TARGET)

    near = excess(start)
    step = np.copysign(0.2, near)
    while (far := excess(start + step)) * near > 0:
        start, near = start + step, far
    return start + step * near / (near - far)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--blocks", type=int, default=4, help="blocks for each simulated point")
    blocks = parser.parse_args().blocks
    print("link     T  MSE gap (dB): paper, finite  Tx (dBm): SE, simulated  RIS (dBm): the same")
    for name, base in (("uncoded", UNCODED), ("coded", CODED)):
        for slots in (1, 2, 4):
            link = replace(base, slots=slots)
            line, trace = f"{name:8} {slots} ", simulate_trace(link, blocks=blocks)
            for finite_size in (False, True):
                evolution = state_evolution(link, finite_size=finite_size, bits=250_000)
                line += f" {largest_gap_db(evolution, trace):14.2f}"
            for stream in ("tx", "ris"):
                predicted = power_for_ber(link, TARGET, stream=stream)
                line += (
                    f"  {predicted:16.2f} {simulated_power(link, stream, predicted, blocks):6.2f}"
                )
            print(line, flush=True)


if __name__ == "__main__":
    main()
