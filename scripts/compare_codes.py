"""Plot the BER of four rate-1/2 code pairs on the default link, beside the limit for that rate."""

import argparse

from sapit_fec.analysis.evolution.rates import power_for_rates, uncoded_rates
from sapit_fec.experiments.describe.experiment import Experiment
from sapit_fec.experiments.run.runner import run_experiment
from sapit_fec.link.settings import Link
from sapit_fec.plots.error_rates import draw_results
from sapit_fec.plots.look import Look
from sapit_fec.plots.style import figure

PAIRS = {
    "convolutional (171,133)": ("conv:171,133", "conv:171,133", "4.5:0.5:8.5"),
    "regular LDPC (3,6)": ("ldpc:3,6", "ldpc:3,6", "4.5,5,5.4:0.1:5.7"),
    "5G LDPC": ("nr-ldpc", "nr-ldpc", "4.5,4.7:0.1:5.2"),
    "designed": ("sapit-ldpc-tx", "sapit-ldpc-ris", "4.5:0.1:4.8"),
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--plot", default="designed-codes.png", help="the figure")
    parser.add_argument("--out", help="a result file, from which a run resumes")
    parser.add_argument("--blocks", type=int, default=4, help="blocks for each point")
    parser.add_argument("--workers", type=int)
    given = parser.parse_args()

    keys = "tx_code", "ris_code", "power_dbm"
    variants = {name: dict(zip(keys, values, strict=True)) for name, values in PAIRS.items()}
    experiment = Experiment("sapit", variants=variants, max_blocks=given.blocks, min_errors=10**9)
    results = run_experiment(experiment, out=given.out, workers=given.workers)
    for result in results:
        print(f"{result.label:24} {result.point:4.1f} dBm  {result.stream:3}  {result.ber:.2e}")

    full = uncoded_rates(Link())
    limit = power_for_rates(Link(), tx=full.tx / 2, ris=full.ris / 2)
    with figure(given.plot, look=Look(size=(6.4, 4.2)), dpi=110) as (axes,):
        axes.axvline(limit, color="black", linestyle=":", label=f"limit, {limit:.2f} dBm")
        draw_results(axes, results, stream="ris")
        axes.set_title("RIS stream, the weaker of the two")


if __name__ == "__main__":
    main()
