"""Reproduce published frame error rates over BPSK and AWGN, and draw them beside ours.

FOLDER holds reference/awgn.csv, reference/more-codes.csv and the matrices/ that they name. Each
curve is followed to its first point below FER 1e-3. The exit status is 1 if a point is off by more
than both a factor of 1.5 and 0.05 dB. The decoders behind more-codes.csv take shortcuts, so there
a point may also be better than that.
"""

import argparse
import csv
import itertools
import sys
from dataclasses import dataclass
from pathlib import Path

import numpy as np

import sapit_fec as sf
from sapit_fec.fec.loading.spec_text import literal
from sapit_fec.link.noise import gaussian_llrs, random_bits
from sapit_fec.plots.look import Look
from sapit_fec.plots.style import figure

TABLES = ("awgn.csv", "more-codes.csv")
FACTOR, DECIBELS = 1.5, 0.05
BITS_PER_BATCH = 1 << 20


@dataclass(frozen=True)
class Curve:
    table: str
    code: str
    decoder: str
    """The rule, then options such as iterations=4."""
    ebn0_db: np.ndarray
    fer: np.ndarray

    def has(self, words: list[str]) -> bool:
        return all(word in f"{self.table} {self.code} {self.decoder}" for word in words)

    def spec(self, folder: Path, ebn0_db: float) -> str | Path:
        """The code at one point. The Gaussian approximation designs it for that point."""
        if "construction=ga" in self.code and "design_db" not in self.code:
            return f"{self.code} design_db={ebn0_db}"
        matrix = folder / "matrices" / self.code
        return matrix if matrix.is_file() else self.code

    def shift_db(self, ebn0_db: float, fer: float) -> float:
        """How far to the right of this curve a point lies."""
        return ebn0_db - float(np.interp(-np.log(fer), -np.log(self.fer), self.ebn0_db))


def decoder_words(row: dict[str, str]) -> str:
    """The column `decoder`, or the same from the columns `rule`, `schedule` and `iterations`."""
    if "decoder" in row:
        return row["decoder"]
    rule, _, scale = row["rule"].partition(" ")
    options = {"scale": scale, "schedule": row["schedule"], "iterations": row["iterations"]}
    return " ".join([rule, *(f"{name}={value}" for name, value in options.items() if value)])


def read_curves(path: Path) -> list[Curve]:
    with path.open(newline="", encoding="utf-8-sig") as file:
        rows = list(csv.DictReader(file))
    curves = []
    for key, group in itertools.groupby(rows, lambda row: (row["code"], decoder_words(row))):
        points = np.array([(float(row["ebn0_db"]), float(row["fer"])) for row in group])
        curves.append(Curve(path.stem, *key, *points.T))
    return curves


def measure(decoder: sf.Decoder, ebn0_db: float, errors: int, most: float, seed: int) -> tuple:
    """The frame errors and the frames of one point, with random messages."""
    code, rng = decoder.code, np.random.default_rng([seed, round(1000 * abs(ebn0_db))])
    batch, frames, wrong = max(BITS_PER_BATCH // code.n, 1), 0, 0
    while wrong < errors and frames < most:
        messages = random_bits(rng, (batch, code.k))
        llr = gaussian_llrs(rng, code.encode(messages), 4 * code.rate * 10 ** (ebn0_db / 10))
        wrong += np.count_nonzero((decoder.decide(llr) != messages).any(axis=1))
        frames += batch
    return wrong, frames


def follow(curve: Curve, arguments: argparse.Namespace) -> tuple[np.ndarray, int]:
    """Print the comparison. Returns our FER at each point, and the number of points that miss."""
    rule, *words = [*curve.decoder.split(), *arguments.option]
    options = {"rule": rule} | {k: literal(v) for k, _, v in (w.partition("=") for w in words)}
    print(f"\n{curve.code}: {rule}", *words)
    print("Eb/N0  published       ours  errors  ratio  shift/dB")
    count = np.count_nonzero(curve.fer >= arguments.lowest) + 1
    rates, misses, built = [], 0, None
    for ebn0_db, published in zip(curve.ebn0_db[:count].tolist(), curve.fer, strict=False):
        if (spec := curve.spec(arguments.folder, ebn0_db)) != built:
            decoder, built = sf.load_code(spec).decoder(**options), spec
        # After this many frames, a point that still lacks its errors is clearly better.
        most = 2 * arguments.errors / published
        wrong, frames = measure(decoder, ebn0_db, arguments.errors, most, arguments.seed)
        rates.append(fer := wrong / frames)
        ratio = fer / published
        shift = curve.shift_db(ebn0_db, fer) if curve.fer[-1] <= fer <= curve.fer[0] else np.nan
        verdict = ""
        if not (1 / FACTOR <= ratio <= FACTOR or abs(shift) <= DECIBELS):
            verdict = "  better" if ratio < 1 and curve.table == "more-codes" else "  MISS"
        misses += "MISS" in verdict
        row = f"{ebn0_db:5.2f}  {published:9.2e}  {fer:9.2e}  {wrong:6}  {ratio:5.2f}"
        print(f"{row}  {shift:+8.3f}".replace("+nan", "   -") + verdict, flush=True)
    return np.array(rates), misses


def draw(path: Path, curves: list[Curve], measured: tuple[np.ndarray, ...]) -> None:
    rows, columns = -(-len(curves) // 4), min(len(curves), 4)
    with figure(path, rows, columns, look=Look(size=(3.3 * columns, 3 * rows)), dpi=90) as panels:
        for panel, curve, ours in zip(panels, curves, measured, strict=False):
            ebn0_db = curve.ebn0_db[: ours.size]
            panel.semilogy(ebn0_db, curve.fer[: ours.size], color="0.35", label="AFF3CT")
            panel.semilogy(ebn0_db, ours, "o", color="tab:orange", label="sapit-fec")
            panel.set_title(f"{curve.code.removesuffix('.alist')}\n{curve.decoder}", fontsize=8)
            panel.set(xlabel="Eb/N0 (dB)", ylabel="FER", ylim=(1e-4, 1.5))
        panels[0].legend()
        for panel in panels[len(curves) :]:
            panel.set_visible(False)


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path, metavar="FOLDER")
    parser.add_argument(
        "words",
        nargs="*",
        metavar="WORD",
        help="run the curves whose table, code or decoder holds one of these, as in: "
        "awgn bch 'polar scl'. Words in one pair of quotes must all be there.",
    )
    parser.add_argument("--errors", type=int, default=300, help="frame errors at each point")
    parser.add_argument("--lowest", type=float, default=1e-3, help="the FER to follow a curve to")
    parser.add_argument(
        "--option",
        action="append",
        default=[],
        metavar="NAME=VALUE",
        help="a further decoder option, such as adaptive=true",
    )
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--plot", type=Path, help="where to draw the overlay")
    arguments = parser.parse_intermixed_args()
    paths = [arguments.folder / "reference" / name for name in TABLES]
    if not any(path.is_file() for path in paths):
        parser.error(f"there is neither {paths[0]} nor {paths[1]}")
    curves = [curve for path in paths if path.is_file() for curve in read_curves(path)]
    choices = [choice.split() for choice in arguments.words]
    for words in choices:
        if not any(curve.has(words) for curve in curves):
            parser.error(f"no curve has {' and '.join(words)}")
    curves = [curve for curve in curves if not choices or any(map(curve.has, choices))]
    try:
        measured, missed = zip(*(follow(curve, arguments) for curve in curves), strict=True)
    except sf.SapitError as error:
        parser.error(str(error))
    misses = sum(missed)
    if arguments.plot:
        draw(arguments.plot, curves, measured)
    print(f"\n{misses} of {sum(map(len, measured))} points miss.")
    return int(misses > 0)


if __name__ == "__main__":
    sys.exit(main())
