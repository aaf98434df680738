"""Measure the error rates of the default link beside those of an independent implementation."""

import argparse

import sapit_fec as sf

# (Tx, RIS) BER by power, from a separate double-precision NumPy implementation of Algorithm 1,
# over 4 channel draws. 0 means that it saw no error, and None under 1e-4.
CASES = {
    "Uncoded, no direct link": (
        {"tx_code": "none", "ris_code": "none", "direct": False},
        {8: (3.0e-2, 1.08e-1), 10: (3.5e-3, 5.5e-2), 12: (1.9e-4, 2.87e-2), 16: (0, 6.6e-3)},
    ),
    "Coded, joint": ({}, {5: (0, 6.3e-2), 6: (0, 1.1e-2), 7: (0, 1.2e-3), 8: (0, 1.4e-4)}),
    "Coded, separate": ({"decoding": "separate"}, {6: (None, 1.63e-1), 7: (0, 2.0e-2)}),
}


def show(ber: float | None) -> str:
    return "under 1e-4" if ber is None else f"{ber:.2e}" if ber else "none"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--blocks", type=int, default=16)
    parser.add_argument("--workers", type=int)
    options = parser.parse_args()
    print("| Case | Power, dBm | Tx BER | Reference | RIS BER | Reference |\n" + "| --- " * 6 + "|")
    for title, (settings, reference) in CASES.items():
        link = settings | {"power_dbm": list(reference), "max_blocks": options.blocks}
        results = sf.run_experiment(sf.Experiment("sapit", **link), workers=options.workers)
        found = {(result.point, result.stream): result.ber for result in results}
        for power, (tx, ris) in reference.items():
            cells = map(show, (found[power, "tx"], tx, found[power, "ris"], ris))
            print(f"| {title} | {power} | {' | '.join(cells)} |", flush=True)


if __name__ == "__main__":
    main()
