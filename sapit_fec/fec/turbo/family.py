"""The spec `turbo:`, and the interleavers that a spec can name.

docs/glossary.md defines spec, family and stream.
"""

import bisect
import re
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from sapit_fec.base.errors import SapitError
from sapit_fec.base.reading.disk import is_file
from sapit_fec.fec.contract import Code
from sapit_fec.fec.conv.code import ConvolutionalCode
from sapit_fec.fec.conv.family import TRELLIS_OPTIONS, trellis_options
from sapit_fec.fec.interleavers import Interleaver
from sapit_fec.fec.loading.catalogue import standard_table
from sapit_fec.fec.loading.files.interleaver_file import INTERLEAVER_FILE_OPTIONS, read_interleaver
from sapit_fec.fec.loading.request import DEFAULT_K, Family, Request
from sapit_fec.fec.loading.spec_text import Spec
from sapit_fec.fec.turbo.code import TurboCode, turbo_length

# Matches random, lte, s-random, s-random:20 (with a spread of 20) and block:32 (with 32 rows).
_NAMED_INTERLEAVER = re.compile(r"random|lte|s-random(:\d{1,9})?|block:\d{1,9}")


def interleaver_file(spec: Spec) -> Path | None:
    """The file that the option `interleaver` names, if it names one."""
    value = spec.options.get("interleaver")
    if isinstance(value, str | Path) and not _NAMED_INTERLEAVER.fullmatch(str(value)):
        return Path(value).expanduser()
    return None


def _turbo(request: Request) -> Code:
    generators = request.generators()
    # A step sends the information bit and the parity bits of both encoders.
    options = trellis_options(request.spec, 2 * len(generators) - 1)
    given = request.spec.options.get("interleaver", "random")
    interleaver = interleaver_from_file(request.spec, request.k) or given
    if isinstance(interleaver, str):  # A name, such as "lte".
        k = _turbo_size(request, interleaver, options) if request.room else request.k or DEFAULT_K
        interleaver = named_interleaver(interleaver, k, request.seed)
    return TurboCode(generators, interleaver, name=request.name, **options)


def _turbo_size(request: Request, kind: str, options: dict[str, Any]) -> int:
    """The largest k that the interleaver allows and whose codeword fits in `request.room` bits.

    `room` is the spec's n or, if it gives no size, `stream_bits`: the coded bits that a stream of
    the link sends in one block.
    """
    generators, room = request.generators(), request.room or 0
    tail = 0
    if options["termination"] == "terminated":
        tail = ConvolutionalCode(generators, 1, recursive=True).trellis.memory * len(generators)

    def length(k: int) -> int:
        return turbo_length(k, len(generators), tail, options["puncture"])

    step = max(int(kind[6:]), 1) if kind.startswith("block:") else 1
    sizes: Sequence[int] = range(step, room + 1, step)
    if kind == "lte":
        sizes = sorted(_lte_coefficients())
    fitting = bisect.bisect_right(sizes, room, key=length)
    if not fitting:
        raise request.too_short()
    if kind == "lte" and request.stream_bits:
        # The stream's `room` bits are divided into whole codewords. Take the longest codeword that
        # leaves at most 1% of them unused, or else the one that leaves fewest. The key ranks by
        # unused bits, with all up to 1% as equal, and then by k. Only the 48 longest sizes compete,
        # so that a good fit does not cost too much length.
        return max(sizes[:fitting][-48:], key=lambda k: (-max(room % length(k), room / 100), k))
    return sizes[fitting - 1]


def _lte_coefficients() -> dict[int, tuple[int, int]]:
    return {k: (f1, f2) for k, f1, f2 in standard_table("lte-qpp")["coefficients"]}


def named_interleaver(kind: str, k: int, seed: int) -> Interleaver:
    """The interleaver of length k that a name such as "lte" or "block:32" stands for."""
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


def interleaver_from_file(spec: Spec, k: int | None) -> Interleaver | None:
    """The interleaver in the file that the spec names, if it names one."""
    if not (path := interleaver_file(spec)):
        for key in INTERLEAVER_FILE_OPTIONS:
            spec.warn_if_given(key, "the interleaver is not read from a file")
        return None
    if not is_file(path):
        raise SapitError(
            "interleaver is random, s-random, s-random:SPREAD, block:ROWS, lte, or a file of "
            f"positions; there is no file {path}."
        )
    return read_interleaver(path, spec, k)


def _files(spec: Spec) -> dict[str, Path]:
    path = interleaver_file(spec)
    return {"interleaver": path} if path else {}


FAMILIES = {
    "turbo": Family(
        _turbo,
        "turbo:13,15",
        "Parallel turbo code",
        (*TRELLIS_OPTIONS, "interleaver", *INTERLEAVER_FILE_OPTIONS),
        _files,
    ),
}
