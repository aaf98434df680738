"""Compare state evolution with simulation, uncoded and coded, for T = 1, 2 and 4.

For each link it prints the largest gap between the two MSEs over the iterations in which the
simulated one is above 1e-2, and each stream's predicted and simulated power for BER 1e-3.
"""

import argparse
from dataclasses import replace

import numpy as np

from sapit_fec.analysis.evolution import power_for_ber, state_evolution
from sapit_fec.analysis.trace import simulate_trace
from sapit_fec.link.settings import Link

TARGET = 1e-3
UNCODED = Link(power_dbm=12, direct=False, tx_code="none", ris_code="none")
CODED = Link(power_dbm=6)


def largest_gap_db(link: Link, blocks: int) -> float:
    steps = state_evolution(link).steps, simulate_trace(link, blocks=blocks).steps
    return max(
        abs(10 * np.log10(getattr(simulated, key) / getattr(predicted, key)))
        for predicted, simulated in zip(*steps, strict=False)
        for key in ("mse_tx", "mse_ris")
        if getattr(simulated, key) > 1e-2
    )


def simulated_power(link: Link, stream: str, start: float, blocks: int) -> float:
    """Step by 0.2 dB until the BER crosses the target, and interpolate its logarithm."""

    def excess(power_dbm: float) -> float:
        end = simulate_trace(replace(link, power_dbm=power_dbm), blocks=blocks).steps[-1]
        return np.log(max(getattr(end, f"ber_{stream}"), 1e-9) / TARGET)

    near = excess(start)
    step = np.copysign(0.2, near)
    while (far := excess(start + step)) * near > 0:
        start, near = start + step, far
    return start + step * near / (near - far)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--blocks", type=int, default=8, help="blocks for each simulated point")
    blocks = parser.parse_args().blocks
    print("link     T  MSE gap (dB)  Tx: SE, simulated (dBm)  RIS: SE, simulated (dBm)")
    for name, base in (("uncoded", UNCODED), ("coded", CODED)):
        for slots in (1, 2, 4):
            link = replace(base, slots=slots)
            line = f"{name:8} {slots}  {largest_gap_db(link, blocks):12.2f}"
            for stream in ("tx", "ris"):
                predicted = power_for_ber(link, TARGET, stream=stream)
                line += (
                    f"  {predicted:16.2f} {simulated_power(link, stream, predicted, blocks):6.2f}"
                )
            print(line, flush=True)


if __name__ == "__main__":
    main()
