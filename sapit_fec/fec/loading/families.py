"""The families that a spec can name, and how each turns a size or a capacity into a code."""

import bisect
import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from fractions import Fraction
from pathlib import Path
from typing import Any

from sapit_fec.base.errors import SapitError, check_int
from sapit_fec.base.reading.disk import decode_text, is_file, naming, read_bytes
from sapit_fec.base.reading.table import parse_table
from sapit_fec.fec.contract import Code
from sapit_fec.fec.conv.code import ConvolutionalCode
from sapit_fec.fec.interleavers import Interleaver
from sapit_fec.fec.ldpc import nr
from sapit_fec.fec.ldpc.code import LdpcCode
from sapit_fec.fec.ldpc.construct import filling_length, ira_matrix, regular_matrix
from sapit_fec.fec.loading.catalogue import standard_table
from sapit_fec.fec.loading.spec_text import Spec, literal, parse_rate
from sapit_fec.fec.simple.repetition import RepetitionCode
from sapit_fec.fec.simple.uncoded import Uncoded
from sapit_fec.fec.turbo.code import TurboCode, turbo_length

DEFAULT_K = 1024

_NAMED_INTERLEAVER = re.compile(r"random|lte|s-random(:\d{1,9})?|block:\d{1,9}")


@dataclass(frozen=True)
class Request:
    """What a family is asked to build. `capacity` is set only if the spec gives no size."""

    spec: Spec
    name: str
    seed: int
    capacity: int | None = None

    @property
    def argument(self) -> str:
        return re.sub(r"\s", "", self.spec.head.partition(":")[2])

    @property
    def k(self) -> int | None:
        return self.spec.integer("k")

    @property
    def n(self) -> int | None:
        return self.spec.integer("n")

    @property
    def room(self) -> int | None:
        """The length to fill, if it is not k that decides the size."""
        return None if self.k else self.n or self.capacity

    def integers(self, count: int) -> list[int]:
        if not re.fullmatch(",".join([r"\d{1,9}"] * count), self.argument):
            raise self.malformed()
        return [int(part) for part in self.argument.split(",")]

    def generators(self) -> list[str]:
        if not self.argument:
            raise self.malformed()
        return self.argument.split(",")

    def malformed(self) -> SapitError:
        family = FAMILIES[family_name(self.spec.head)]
        return SapitError(f"Cannot read {self.spec.head!r}; write it like {family.example}.")

    def too_short(self) -> SapitError:
        return SapitError(f"{self.name} does not fit in {self.room} bits; it needs more.")


@dataclass(frozen=True)
class Family:
    build: Callable[[Request], Code]
    example: str
    description: str
    options: tuple[str, ...] = ()


def family_name(head: str) -> str:
    return head.partition(":")[0].strip().lower()


def interleaver_file(spec: Spec) -> Path | None:
    """The file that the option `interleaver` names, if it names one."""
    value = spec.options.get("interleaver")
    if isinstance(value, str | Path) and not _NAMED_INTERLEAVER.fullmatch(str(value)):
        return Path(value).expanduser()
    return None


def _uncoded(request: Request) -> Code:
    if request.argument:
        raise request.malformed()
    return Uncoded(request.room or request.k or DEFAULT_K)


def _repetition(request: Request) -> Code:
    copies = check_int("The number of copies", request.integers(1)[0], 1)
    if request.room and request.room < copies:
        raise request.too_short()
    k = request.room // copies if request.room else request.k or DEFAULT_K
    return RepetitionCode(copies, k, name=request.name)


def _trellis_options(spec: Spec) -> dict[str, Any]:
    pattern = spec.options.get("puncture")
    if isinstance(pattern, str | int):
        rows = str(pattern).split(",")
        if not all(re.fullmatch("[01]+", row) and len(row) == len(rows[0]) for row in rows):
            raise SapitError(
                "puncture takes one equally long row of 0 and 1 for each output, as in "
                f"puncture=110,101; got {pattern!r}."
            )
        pattern = [[int(bit) for bit in row] for row in rows]
    return {"termination": spec.text("termination") or "terminated", "puncture": pattern}


def _convolutional(request: Request) -> Code:
    recursive = family_name(request.spec.head) == "rsc"
    options = _trellis_options(request.spec)
    options.update(recursive=recursive, name=request.name)
    if request.room:
        return ConvolutionalCode.fitting(request.generators(), request.room, **options)
    return ConvolutionalCode(request.generators(), request.k or DEFAULT_K, **options)


def _turbo(request: Request) -> Code:
    generators, options = request.generators(), _trellis_options(request.spec)
    kind = request.spec.options.get("interleaver", "random")
    if path := interleaver_file(request.spec):
        kind = _read_permutation(path)
    if isinstance(kind, str):
        k = _turbo_size(request, kind, options) if request.room else request.k or DEFAULT_K
        kind = _named_interleaver(kind, k, request.seed)
    return TurboCode(generators, kind, name=request.name, **options)


def _turbo_size(request: Request, kind: str, options: dict[str, Any]) -> int:
    """The largest k that fits and that the interleaver allows."""
    generators, room = request.generators(), request.room or 0
    truncated = options["termination"] != "terminated"
    tail = (
        0
        if truncated
        else ConvolutionalCode(generators, 16, recursive=True).n - 16 * len(generators)
    )

    def length(k: int) -> int:
        return turbo_length(k, len(generators), tail, options["puncture"])

    step = max(int(kind[6:]), 1) if kind.startswith("block:") else 1
    sizes: Sequence[int] = range(step, room + 1, step)
    if kind == "lte":
        sizes = sorted(_lte_coefficients())
    fitting = bisect.bisect_right(sizes, room, key=length)
    if not fitting:
        raise request.too_short()
    if kind == "lte" and request.capacity:
        # Whole codewords repeat in the stream: take the longest that leaves under 1% unused.
        return max(sizes[:fitting][-48:], key=lambda k: (-max(room % length(k), room / 100), k))
    return sizes[fitting - 1]


def _lte_coefficients() -> dict[int, tuple[int, int]]:
    return {k: (f1, f2) for k, f1, f2 in standard_table("lte-qpp")["coefficients"]}


def _named_interleaver(kind: str, k: int, seed: int) -> Interleaver:
    name, _, number = kind.partition(":")
    if name == "lte":
        table = _lte_coefficients()
        if k not in table:
            nearest = sorted(sorted(table, key=lambda size: abs(size - k))[:2])
            raise SapitError(
                f"LTE has no interleaver of length {k}; the nearest are k={nearest[0]} and "
                f"k={nearest[1]}. For any other length add interleaver=s-random."
            )
        return Interleaver.quadratic(k, *table[k])
    if name == "block":
        if not int(number) or k % int(number):
            raise SapitError(f"k={k} must be a multiple of the {number} rows of the interleaver.")
        return Interleaver.block(int(number), k // int(number))
    if name == "s-random":
        return Interleaver.s_random(k, seed, spread=int(number) if number else None)
    return Interleaver.random(k, seed)


def _read_permutation(path: Path) -> Interleaver:
    """A list of positions in a text file, counted from 0 or from 1."""
    if not is_file(path):
        raise SapitError(
            "interleaver is random, s-random, s-random:SPREAD, block:ROWS, lte, or a text file "
            f"of positions; there is no file {path}."
        )
    with naming(path):
        values = parse_table(decode_text(read_bytes(path)), titles=True).values
        return Interleaver(values - 1 if values.size and values.min() == 1 else values)


def _regular(request: Request) -> Code:
    dv, dc = request.integers(2)
    if not 2 <= dv < dc:
        raise SapitError(
            f"{request.spec.head} needs a variable degree of at least 2 and a larger check "
            "degree, as in ldpc:3,6."
        )
    rate, lifting = 1 - Fraction(dv, dc), request.spec.integer("lifting")
    unit = lifting or 1
    if request.room:
        n = request.n or _filling(request, rate)
    else:
        n = -(-(request.k or DEFAULT_K) // (rate.numerator * unit)) * rate.denominator * unit
    matrix = regular_matrix(dv, dc, n, seed=request.seed, lifting=lifting)
    return LdpcCode(matrix, k=request.k, name=request.name)


def _ira(request: Request) -> Code:
    if not request.argument:
        raise request.malformed()
    rate = parse_rate(request.argument)
    if request.room:
        n = request.n or _filling(request, rate)
        k = round(n * rate)
    else:
        k = request.k or DEFAULT_K
        n = round(k / rate)
    degrees, lifting = _degree_shares(request.spec), request.spec.integer("lifting")
    matrix = ira_matrix(k, n, degrees=degrees, seed=request.seed, lifting=lifting)
    return LdpcCode(matrix, name=request.name)


def _filling(request: Request, rate: Fraction) -> int:
    room, lifting = request.room or 0, request.spec.integer("lifting")
    n = room - room % (lifting * rate.denominator) if lifting else filling_length(room, rate)
    if not n:
        raise request.too_short()
    return n


def _degree_shares(spec: Spec) -> dict[int, float] | None:
    value = spec.options.get("degrees")
    if value is None or isinstance(value, dict):
        return value
    pairs = (part.partition(":") for part in str(value).split(","))
    return {literal(degree): literal(share or "1") for degree, _, share in pairs}


def _nr(request: Request) -> Code:
    if request.argument not in ("auto", "1", "2"):
        raise request.malformed()
    spec, k, n = request.spec, request.k, request.n
    graph = None if request.argument == "auto" else int(request.argument)
    rate = parse_rate(spec.options.get("rate", "1/2"))
    lifting, qm = spec.integer("lifting"), spec.integer("qm", 1, 10) or 1
    if k and n and "rate" in spec.options:
        raise SapitError(f"Give {request.name} only two of k, n and rate.")
    largest = nr.INFO_BLOCKS[graph or 1] * (lifting or nr.MAX_LIFTING)
    if request.capacity:
        frames = -(-request.capacity // int(largest / rate))
        if not (n := request.capacity // frames // qm * qm):
            raise request.too_short()
    k = k or (max(int(n * rate), 1) if n else largest if lifting else DEFAULT_K)
    return nr.nr_code(
        k,
        n or round(k / rate / qm) * qm,
        graph=graph or (1 if lifting and k > nr.INFO_BLOCKS[2] * lifting else None),
        lifting=lifting,
        redundancy_version=spec.integer("rv", 0, 3) or 0,
        bits_per_symbol=qm,
        name=request.name,
    )


_TRELLIS = ("termination", "puncture")
FAMILIES = {
    "none": Family(_uncoded, "none", "No coding"),
    "repetition": Family(_repetition, "repetition:3", "Each bit sent several times"),
    "conv": Family(_convolutional, "conv:171,133", "Feed-forward convolutional code", _TRELLIS),
    "rsc": Family(_convolutional, "rsc:23,33", "Recursive systematic code", _TRELLIS),
    "turbo": Family(_turbo, "turbo:13,15", "Parallel turbo code", (*_TRELLIS, "interleaver")),
    "ldpc": Family(_regular, "ldpc:3,6", "Regular LDPC code", ("lifting",)),
    "ira": Family(_ira, "ira:1/2", "Irregular repeat-accumulate code", ("lifting", "degrees")),
    "nr": Family(_nr, "nr:auto", "5G NR LDPC code", ("rate", "lifting", "rv", "qm")),
}
