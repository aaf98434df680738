"""Check the measured detector: against the theory, and against simulation where that fails."""

import argparse
import time
from concurrent.futures import ProcessPoolExecutor
from contextlib import nullcontext

import numpy as np

import sapit_fec as sf
from sapit_fec.analysis.scalar.search import lowest_passing

TARGET = 1e-3
SMALL = {"tx_antennas": 8, "rx_antennas": 64, "ris_elements": 64, "pilots": 8}
# The settings, a power to start the search from, and the blocks to simulate.
LINKS = {
    "correlation-0.7": ({"correlation": 0.7, "subblocks": 100}, 7.5, 4),
    "correlation-0.9": ({"correlation": 0.9, "subblocks": 100}, 11.5, 4),
    "quarter-wavelength": ({"ris_spacing": 0.25, "subblocks": 100}, 7.5, 4),
    "small-arrays": (SMALL | {"subblocks": 300}, 25.0, 128),
}
CODES = ("conv:171,133", "nr-ldpc")


def curves(powers: list[float], executor: object) -> None:
    """The theory's demappers are sampled too, so it is the mean of several seeds."""
    print("| Power, dBm | Largest gap, Tx | Largest gap, RIS | Mean gap |\n" + "| --- " * 4 + "|")
    measured = sf.Measurement(detector="measured", executor=executor)
    for power in powers:
        link, gaps = sf.Link(power_dbm=power, subblocks=10), {"tx": [], "ris": []}
        chart = sf.exit_chart(link, blocks=0, measurement=measured)
        for line in (line for line in chart.lines if line.curve == "detector"):
            own, other = line.i_decoder, float(line.other == "known")
            levels = (own, other) if line.stream == "tx" else (other, own)
            theories = (sf.detector_transfer(link, *levels, seed=seed) for seed in range(8))
            theory = np.mean([getattr(one, f"i_e_{line.stream}") for one in theories], axis=0)
            gaps[line.stream].extend(abs(line.i_detector - theory))
        figures = max(gaps["tx"]), max(gaps["ris"]), np.mean(gaps["tx"] + gaps["ris"])
        print(f"| {power:g} | " + " | ".join(f"{gap:.4f}" for gap in figures) + " |", flush=True)


def simulated_power(settings: dict, start: float, blocks: int, workers: int) -> float:
    """To 0.1 dB. Each step down or up is a fresh verdict on the same blocks."""

    def passes(power_dbm: float) -> bool:
        experiment = sf.Experiment(
            "sapit", power_dbm=round(power_dbm, 3), max_blocks=blocks, min_errors=10**9, **settings
        )
        return all(r.ber <= TARGET for r in sf.run_experiment(experiment, workers=workers))

    return lowest_passing(passes, start, step=0.1, resolution=0.101, goal="reaches the BER.")


def powers(names: list[str], codes: list[str], executor: object, workers: int) -> None:
    print("| Link | Code | Predicted, dBm | Simulated, dBm | Seconds to predict |")
    print("| --- " * 5 + "|")
    for name in names:
        settings, start, blocks = LINKS[name]
        receiver = "amp" if sf.Link(**settings).is_iid else "ep"
        for code in codes:
            coded, began = settings | {"tx_code": code, "ris_code": code}, time.perf_counter()
            predicted = sf.power_for_ber(
                sf.Link(power_dbm=start, **coded),
                TARGET,
                options=sf.ReceiverOptions(receiver=receiver),
                measurement=sf.Measurement(executor=executor),
            )
            seconds = time.perf_counter() - began
            found = simulated_power(
                coded | {"receiver": receiver}, round(predicted, 1), blocks, workers
            )
            row = f"| {name} | {code} | {predicted:.2f} | {found:.1f} | {seconds:.0f} |"
            print(row, flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--curves", nargs="*", type=float, default=[3, 6, 9], metavar="DBM")
    parser.add_argument("--links", nargs="*", choices=LINKS, default=list(LINKS))
    parser.add_argument("--codes", nargs="+", default=CODES)
    parser.add_argument("--workers", type=int, default=2)
    given = parser.parse_args()
    with ProcessPoolExecutor(given.workers) if given.workers > 1 else nullcontext() as executor:
        if given.curves:
            curves(given.curves, executor)
        if given.links:
            powers(given.links, given.codes, executor, given.workers)


if __name__ == "__main__":
    main()
