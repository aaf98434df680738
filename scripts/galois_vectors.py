"""Encode random messages with the package galois, and compare our codewords with its.

galois takes long to compile, so the tests read the vectors that --save writes. The exit status is 1
if a codeword differs.
"""

import argparse
import json
import sys
from pathlib import Path

import galois
import numpy as np

import sapit_fec as sf

# Family, n, k, m, and options where they are not the defaults of both packages.
CASES = [
    ("bch", 7, 4, 3, {}),
    ("bch", 15, 5, 4, {}),
    ("bch", 31, 16, 5, {}),
    ("bch", 63, 36, 6, {}),
    ("bch", 63, 45, 6, {"polynomial": 0x6D}),
    ("bch", 127, 64, 7, {}),
    ("bch", 100, 72, 7, {}),
    ("bch", 255, 131, 8, {}),
    ("bch", 511, 493, 9, {}),
    ("bch", 1023, 923, 10, {}),
    ("rs", 7, 3, 3, {}),
    ("rs", 15, 8, 4, {}),
    ("rs", 127, 121, 7, {}),
    ("rs", 255, 223, 8, {}),
    ("rs", 204, 188, 8, {"first_root": 0}),
    ("rs", 255, 223, 8, {"polynomial": 0x187, "first_root": 112, "root_step": 11}),
    ("rs", 544, 514, 10, {"first_root": 0}),
]


def their_codeword(family: str, n: int, k: int, m: int, options: dict) -> np.ndarray:
    """The bits of a random codeword, whose message comes first."""
    length, rng = 2**m - 1, np.random.default_rng(n)
    size, field = (length, length - n + k), {}
    if "polynomial" in options:
        built = galois.GF(2**m, irreducible_poly=options["polynomial"])
        field = {"extension_field" if family == "bch" else "field": built}
    if family == "bch":
        return np.array(galois.BCH(*size, **field).encode(rng.integers(0, 2, k)))
    if "root_step" in options:
        field["alpha"] = built(2) ** options["root_step"]
    code = galois.ReedSolomon(*size, c=options.get("first_root", 1), **field)
    symbols = np.array(code.encode(rng.integers(0, 2**m, k)), np.int64)
    return (symbols[:, None] >> np.arange(m)[::-1] & 1).ravel()


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--save", type=Path, help="where to write galois's codewords")
    arguments, words, differing = parser.parse_args(), {}, 0
    for family, n, k, m, options in CASES:
        spec = " ".join([f"{family}:{n},{k}", *(f"{key}={v}" for key, v in options.items())])
        code, theirs = sf.load_code(spec), their_codeword(family, n, k, m, options)
        is_equal = np.array_equal(code.encode(theirs[: code.k]), theirs)
        print(f"{spec:60}{'equal' if is_equal else 'DIFFERENT'}", flush=True)
        words[spec], differing = np.packbits(theirs).tobytes().hex(), differing + (not is_equal)
    if arguments.save:
        content = {"source": f"galois {galois.__version__}", "codewords": words}
        arguments.save.write_text(json.dumps(content, indent=1) + "\n", encoding="utf-8")
    return int(differing > 0)


if __name__ == "__main__":
    sys.exit(main())
