"""Measure the turbo receivers: the tables under "Measured results" in docs/detectors.md.

python scripts/turbo_receivers.py [passes] [limits] [thresholds] [designs] [pilots] [scaling]
"""

import argparse
import subprocess
import sys
import time

import numpy as np

import sapit_fec as sf
from sapit_fec.analysis.scalar.search import lowest_gain

FOUR_BY_FOUR = {"tx_antennas": 4, "rx_antennas": 4}
FOUR_BY_TWO = {"tx_antennas": 4, "rx_antennas": 2}
NR = "nr-ldpc k=1152 n=2304"
REGULAR, CONVOLUTIONAL = "ldpc:3,6 n=99840", "conv:7,5 n=100000"


def simulate(channel, seed, **settings):
    return sf.run_experiment(sf.Experiment(channel, seed=seed, **settings))


def axis_of(channel):
    return "ebn0" if channel == "isi" else "snr_db"


def simulated_threshold(channel, seed, start_db, target, metric="ber", step=0.1, **settings):
    """The lowest SNR, to 0.03 dB, at which the simulated error rate meets the target."""

    def passes(db):
        (result,) = simulate(channel, seed, **settings, **{axis_of(channel): db})
        return getattr(result, metric) <= target

    return lowest_gain(passes, start_db, 0.03, step)


def passes(seed):
    """The error rate after each turbo iteration."""
    mimo = FOUR_BY_FOUR | {"iterations": 12, "turbo_iterations": 3}
    for channel, metric, settings in (
        ("isi", "ber", {"code": "conv:7,5 k=2048", "ebn0": 4, "turbo_iterations": 6}),
        ("mimo", "fer", mimo | {"code": NR, "mod": "16qam", "snr_db": 12}),
        ("mimo", "fer", mimo | {"code": "nr-ldpc k=512 n=1024", "receiver": "ml", "snr_db": 3.5}),
    ):
        results = simulate(channel, seed, each_iteration=True, max_frames=20_000, **settings)
        print(channel, settings, metric, *(f"{getattr(one, metric):.3g}" for one in results))


def limits(seed):
    """The Eb/N0 from which ideal codes of rate 1/2 decode."""
    for taps in ("dicode", "epr4"):
        chart = sf.channel_chart("isi", CONVOLUTIONAL, taps=taps, frames=0, seed=seed)
        print(f"{taps}: {chart.limit_db:.3f} +/- {chart.limit_db.stderr:.3f} dB")


def thresholds(seed):
    """The predicted and the simulated SNR for BER 1e-3, on frames of 100,000 bits."""
    for channel, code, settings in (
        ("isi", REGULAR, {"taps": "dicode"}),
        ("isi", CONVOLUTIONAL, {"taps": "proakis-b"}),
        ("isi", CONVOLUTIONAL, {"taps": "proakis-c", "receiver": "lmmse"}),
        ("mimo", REGULAR, FOUR_BY_FOUR | {"mod": "16qam"}),
        ("mimo", REGULAR, FOUR_BY_TWO | {"receiver": "ml"}),
        ("mimo", CONVOLUTIONAL, FOUR_BY_TWO),
    ):
        predicted = sf.channel_chart(channel, code, frames=0, seed=seed, **settings).threshold
        run = {"code": code, "turbo_iterations": 40, "max_frames": 6}
        found = simulated_threshold(channel, seed + 1, predicted, 1e-3, **run, **settings)
        print(f"{channel} {code} {settings}: {predicted:.2f} predicted, {found:.2f} simulated")


def designs(seed):
    """Designed codes of rate 1/2 and 100,000 bits, and the longest 5G code of that rate."""
    for channel, settings, above_db in (
        ("isi", {"taps": "dicode"}, None),
        ("mimo", FOUR_BY_TWO | {"receiver": "ml"}, 0.3),
        ("mimo", FOUR_BY_TWO, 0.3),
    ):
        started = time.perf_counter()
        design = sf.design_code(channel, seed=seed, **settings)
        seconds, axis = time.perf_counter() - started, axis_of(channel)
        db = 1.3 if above_db is None else round(design.threshold + above_db, 1)
        (result,) = simulate(
            channel, seed + 1, code=design.code, max_frames=100, **settings, **{axis: db}
        )
        print(
            f"{channel} {settings}: {seconds:.0f} s, limit {design.limit:.2f}, threshold "
            f"{design.threshold:.2f}; at {db} dB, {result.bit_errors} of {result.bits:,} bits wrong"
        )
        run = {"code": "nr-ldpc k=8448 n=16896", "max_frames": 32}
        found = simulated_threshold(channel, seed + 1, db + 1, 0.5, "fer", 0.5, **run, **settings)
        print(f"  The 5G code loses half of its frames at {found:.2f} dB")


def pilots(seed):
    """The SNR for FER 1e-2 with 4 pilots in each fade of 64 uses."""
    for mod, sweep in (("qpsk", "4:0.5:12"), ("16qam", "13:0.5:22")):
        settings = FOUR_BY_FOUR | {"coherence": 64, "pilots": 4, "code": NR, "mod": mod}
        settings |= {"snr_db": sweep, "min_errors": 100, "target_fer": 0.01, "turbo_iterations": 8}
        for estimator in ("perfect", "lmmse", "iterative"):
            *_, above, below = simulate("mimo", seed, estimator=estimator, **settings)
            fraction = np.log(above.fer / 0.01) / np.log(above.fer / below.fer)
            print(f"{mod} {estimator}: {above.point + 0.5 * fraction:.2f} dB")


def scaling(seed):
    """The time and the peak memory of a run, for N and for 10 N frames."""
    program = (
        "import resource, sys, time, sapit_fec as sf\n"
        "def run(frames):\n"
        "    experiment = sf.Experiment(max_frames=frames, **{settings})\n"
        "    sf.run_experiment(experiment, workers=1)\n"
        "run(256); started = time.perf_counter(); run({frames})\n"
        "megabytes = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024\n"
        "print(f'{{time.perf_counter() - started:.1f}} s, {{megabytes:.0f}} MB')"
    )
    for settings in (
        {"channel": "isi", "code": "conv:7,5 k=2048", "ebn0": 5},
        {"channel": "mimo", "code": NR, "mod": "16qam", "snr_db": 12.5, **FOUR_BY_FOUR},
    ):
        for frames in (5000, 50_000):
            text = program.format(settings=settings | {"seed": seed}, frames=frames)
            printed = subprocess.check_output([sys.executable, "-c", text], text=True)
            print(f"{settings['channel']}, {frames:,} frames: {printed.strip()}")


if __name__ == "__main__":
    parts = {one.__name__: one for one in (passes, limits, thresholds, designs, pilots, scaling)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", default=parts)
    parser.add_argument("--seed", type=int, default=100)
    arguments = parser.parse_args()
    for name in arguments.names:
        print(f"\n{parts[name].__doc__}")
        parts[name](arguments.seed)
