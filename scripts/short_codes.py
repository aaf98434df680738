"""Plot the FER of polar, extended BCH, tail-biting and LDPC codes with n = 128 and k = 64."""

import argparse

import numpy as np

import sapit_fec as sf

CODES = {
    "extended BCH, OSD of order 4": {
        "code": "ebch:128,64",
        "rule": "osd",
        "order": 4,
        "ebn0": "1:0.5:3",
    },
    "polar with CRC-11, list of 32": {
        "code": "polar k=64 n=128 crc=11 construction=5g",
        "list_size": 32,
        "adaptive": True,
        "ebn0": "1:0.5:3.5",
    },
    "tail-biting (171,133), Viterbi": {
        "code": "conv:171,133 k=64 tail-biting",
        "rule": "viterbi",
        "ebn0": "1:0.5:4.5",
    },
    "5G LDPC, 50 iterations of sum-product": {"code": "nr-ldpc k=64 n=128", "ebn0": "1:0.5:4.5"},
}
TARGET = 1e-3


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--plot", default="short-codes.png", help="the figure")
    parser.add_argument("--out", help="a result file, from which a run resumes")
    parser.add_argument("--errors", type=int, default=100, help="frame errors at each point")
    parser.add_argument("--workers", type=int)
    given = parser.parse_args()

    experiment = sf.Experiment("awgn", variants=CODES, min_errors=given.errors)
    results = sf.run_experiment(experiment, out=given.out, workers=given.workers)
    for label in CODES:
        ebn0, fer = np.array([(r.point, r.fer) for r in results if r.label == label]).T
        needed = np.interp(-np.log(TARGET), -np.log(fer), ebn0, right=np.nan)
        print(f"{label:40} FER {TARGET:g} at {needed:.2f} dB")
    bounds = ["normal", "meta-converse"]
    sf.plot_results(results, given.plot, metric="fer", bounds=bounds, ylim=(1e-4, 1))


if __name__ == "__main__":
    main()
