"""Reproduce published frame error rates over BPSK and AWGN, and draw them beside ours.

FOLDER holds reference/awgn.csv and the matrices/ that it names. Each curve is followed to its
first point below FER 1e-3. The exit status is 1 if a point is off by more than both a factor of
1.5 and 0.05 dB.
"""

import argparse
import csv
import itertools
import sys
from dataclasses import dataclass
from pathlib import Path

import numpy as np

import sapit_fec as sf
from sapit_fec.link.constellation import load_constellation
from sapit_fec.link.scalar import send_frames
from sapit_fec.plots.style import figure

LOWEST_FER = 1e-3
FACTOR, DECIBELS = 1.5, 0.05
BITS_PER_BATCH = 1 << 20


@dataclass(frozen=True)
class Curve:
    code: str
    schedule: str
    rule: str
    iterations: str
    ebn0_db: np.ndarray
    fer: np.ndarray

    @property
    def label(self) -> str:
        iterations = self.iterations and f"{self.iterations} iterations"
        return ", ".join(filter(None, (self.schedule, self.rule, iterations)))

    def decoder_options(self) -> dict:
        rule, _, scale = self.rule.partition(" ")
        options = {"rule": rule} | ({"scale": float(scale)} if scale else {})
        if self.schedule:
            options |= {"schedule": self.schedule, "iterations": int(self.iterations)}
        return options

    def shift_db(self, ebn0_db: float, fer: float) -> float:
        """How far to the right of this curve a point lies."""
        return ebn0_db - float(np.interp(-np.log(fer), -np.log(self.fer), self.ebn0_db))


def read_curves(path: Path) -> list[Curve]:
    with path.open(newline="", encoding="utf-8-sig") as file:
        rows = list(csv.DictReader(file))
    curves = []
    for key, group in itertools.groupby(
        rows, lambda row: (row["code"], row["schedule"], row["rule"], row["iterations"])
    ):
        points = np.array([(float(row["ebn0_db"]), float(row["fer"])) for row in group])
        curves.append(Curve(*key, *points.T))
    return curves


def measure(curve: Curve, folder: Path, errors: int, rng: np.random.Generator) -> np.ndarray:
    """Our FER, with random messages, at the curve's own values of Eb/N0."""
    matrix = folder / "matrices" / curve.code
    code = sf.load_code(matrix if matrix.is_file() else curve.code)
    decoder, bpsk = code.decoder(**curve.decoder_options()), load_constellation("bpsk")
    batch, rates = BITS_PER_BATCH // code.n, []
    for ebn0_db in curve.ebn0_db[: np.count_nonzero(curve.fer >= LOWEST_FER) + 1]:
        frames = wrong = 0
        while wrong < errors and frames < 10 * errors / LOWEST_FER:
            messages, llr = send_frames(code, bpsk, float(ebn0_db), batch, rng)
            wrong += np.count_nonzero((decoder.decide(llr) != messages).any(axis=1))
            frames += batch
        rates.append(wrong / frames)
    return np.array(rates)


def report(curve: Curve, ours: np.ndarray) -> int:
    """Print the comparison and return the number of points that miss."""
    print(f"\n{curve.code}: {curve.label}\nEb/N0  published       ours  ratio  shift/dB")
    misses = 0
    for ebn0_db, published, fer in zip(curve.ebn0_db, curve.fer, ours, strict=False):
        ratio = fer / published
        shift = curve.shift_db(ebn0_db, fer) if curve.fer[-1] <= fer < 0.9 else np.nan
        agrees = 1 / FACTOR <= ratio <= FACTOR or abs(shift) <= DECIBELS
        misses += not agrees
        row = f"{ebn0_db:5.2f}  {published:9.2e}  {fer:9.2e}  {ratio:5.2f}  {shift:+8.3f}"
        print(row.replace("+nan", "   -") + ("" if agrees else "  MISS"), flush=True)
    return misses


def draw(path: Path, curves: list[Curve], measured: list[np.ndarray]) -> None:
    with figure(
        path, -(-len(curves) // 4), min(len(curves), 4), panel_inches=(3.3, 3), dpi=90
    ) as panels:
        for panel, curve, ours in zip(panels, curves, measured, strict=False):
            ebn0_db = curve.ebn0_db[: ours.size]
            panel.semilogy(ebn0_db, curve.fer[: ours.size], color="0.35", label="AFF3CT")
            panel.semilogy(ebn0_db, ours, "o", color="tab:orange", label="sapit-fec")
            panel.set_title(f"{curve.code.removesuffix('.alist')}\n{curve.label}", fontsize=10)
            panel.set(xlabel="Eb/N0 (dB)", ylabel="FER", ylim=(1e-4, 1.5))
        panels[0].legend()
        for panel in panels[len(curves) :]:
            panel.set_visible(False)


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path, metavar="FOLDER")
    parser.add_argument("--errors", type=int, default=300, help="frame errors at each point")
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--plot", type=Path, help="where to draw the overlay")
    arguments = parser.parse_args()
    table = arguments.folder / "reference" / "awgn.csv"
    if not table.is_file():
        parser.error(f"there is no {table}")
    curves, rng = read_curves(table), np.random.default_rng(arguments.seed)
    measured, misses = [], 0
    for curve in curves:
        measured.append(measure(curve, arguments.folder, arguments.errors, rng))
        misses += report(curve, measured[-1])
    if arguments.plot:
        draw(arguments.plot, curves, measured)
    print(f"\n{misses} of {sum(map(len, measured))} points miss.")
    return int(misses > 0)


if __name__ == "__main__":
    sys.exit(main())
