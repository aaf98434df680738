"""Specs that contain other specs: `OUTER + INNER`, `product:ROW x COLUMN` and `linear:CODE`.

`+` is serial concatenation, and `linear:` decodes CODE as a general linear block code. Options in
the text belong to the code that they follow. A size that is given from outside, as a keyword or as
the length of a stream (`stream_bits`), is that of the whole compound code.

docs/glossary.md defines spec, head, family, catalogue, frame and stream.
"""

import math
import re
import warnings
from collections.abc import Callable, Collection, Mapping
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from sapit_fec.base.errors import SapitError, check_int
from sapit_fec.fec.concatenated.product import ProductCode
from sapit_fec.fec.concatenated.serial import ConcatenatedCode, filling_depth
from sapit_fec.fec.contract import MAX_CODEWORD_BITS, Code
from sapit_fec.fec.interleavers import Interleaver
from sapit_fec.fec.ldpc.code import LdpcCode
from sapit_fec.fec.linear.code import LinearCode
from sapit_fec.fec.linear.decoders import MAX_LENGTH
from sapit_fec.fec.loading import catalogue, plugins
from sapit_fec.fec.loading.files.interleaver_file import INTERLEAVER_FILE_OPTIONS
from sapit_fec.fec.loading.request import DEFAULT_K, Request, families, family_name
from sapit_fec.fec.loading.single_spec import SingleSpec, check_size
from sapit_fec.fec.loading.spec_text import (
    Spec,
    UnknownOptionError,
    is_random_interleaver,
    parse_spec,
    split_spec,
)
from sapit_fec.fec.turbo.family import interleaver_file, interleaver_from_file, named_interleaver

# The options of a stage, which stands between two codes. `depth` is the outer codewords per frame.
STAGE_OPTIONS = ("interleaver", "depth")

_PREFIX = re.compile(r"\s*(product|linear)\s*:(.*\S.*)", re.IGNORECASE | re.DOTALL)
_STAGE = re.compile(r"(interleaver|depth)\s*=")
_BETWEEN = "The stage between two codes"


@dataclass(frozen=True)
class Compound:
    """A spec split into pieces. `kind` is "+", "product" or "linear".

    A piece is the spec of a code, or a stage between two codes, such as `interleaver=random`.
    """

    kind: str
    pieces: tuple[str, ...]

    def __str__(self) -> str:
        if self.kind == "+":
            return " + ".join(self.pieces)
        return f"{self.kind}:{' x '.join(self.pieces)}"

    def files(self) -> list[Path]:
        """The user's files that its pieces name."""
        found: list[Path | None] = []
        for piece in self.pieces:
            stage = _stage(piece)
            found += [interleaver_file(stage)] if stage else read_spec(piece).files()
        return [path for path in dict.fromkeys(found) if path]

    def relocated(self, moves: Mapping[Path, Path]) -> str:
        """The spec's text, with each path that is a key of `moves` replaced by its value."""
        return str(replace(self, pieces=tuple(_moved(piece, moves) for piece in self.pieces)))

    def needs_size(self) -> bool:
        """Whether none of its codes has a fixed size."""
        return all(_stage(piece) or _is_resizable(piece) for piece in self.pieces)

    def has_plugin(self) -> bool:
        return any(read_spec(piece).has_plugin() for piece in self.pieces if not _stage(piece))

    def with_option(self, name: str, word: str) -> str | None:
        """Add `word`, such as seed=1, to each code with the option `name`, or the first stage.

        Returns the new text, or None if nothing takes the option.
        """
        pieces = list(self.pieces)
        if self.kind == "+" and name in STAGE_OPTIONS:
            pieces[1:2] = [f"{pieces[1]} {word}"] if _stage(pieces[1]) else [word, pieces[1]]
        else:
            for i, piece in enumerate(self.pieces):
                if not _stage(piece):
                    pieces[i] = read_spec(piece).with_option(name, word) or piece
        return None if pieces == list(self.pieces) else str(Compound(self.kind, tuple(pieces)))

    def load(self, given: Mapping[str, Any], seed: int, stream_bits: int | None = None) -> Code:
        """Build the code. `given` has the keywords of `load_code`."""
        whole = Spec(str(self), given)
        whole.allow(("k", "n", "decoder", *(STAGE_OPTIONS if self.kind == "+" else ())))
        size = _Size(whole.integer("k"), whole.integer("n"), stream_bits, seed)
        if self.kind == "+":
            code = _concatenation(self, given, size)
        elif self.kind == "product":
            code = _product(self.pieces, size)
        else:
            part = size.load(self.pieces[0], MAX_LENGTH)
            code = LinearCode(part, name=f"linear:{part.name}")
        code = plugins.with_decoder(code, given["decoder"]) if "decoder" in given else code
        return check_size(code, whole)


def read_spec(text: Any, files: Collection[Path] = ()) -> Compound | SingleSpec:
    """Parse the text or the path of any code. `files` is as for `_parse_compound`."""
    return _parse_compound(text, files) or SingleSpec(text)


def fit_spec(text: Any, stream_bits: int, seed: int) -> Code:
    """`specs.fit_code` for a text or a path."""
    codewords = -(-stream_bits // MAX_CODEWORD_BITS)
    return read_spec(text).load({}, seed, stream_bits // codewords)


def _parse_compound(spec: Any, files: Collection[Path] = ()) -> Compound | None:
    """Split a spec that contains others. A path is never split, be it on disk or in `files`."""
    if not isinstance(spec, str):
        return None
    if len(pieces := split_spec(spec, "+", files)) > 1:
        compound = Compound("+", pieces)
    elif found := _PREFIX.fullmatch(spec):
        kind = found[1].lower()
        parts = split_spec(found[2], "x", files) if kind == "product" else (found[2].strip(),)
        compound = Compound(kind, parts)
    else:
        return None
    # c stands for a code and s for a stage.
    pattern = "".join("s" if _STAGE.match(piece) else "c" for piece in compound.pieces)
    if not all(compound.pieces) or not re.fullmatch("c(s?c)*", pattern):
        raise SapitError(
            f"Cannot read {spec!r}: a code is missing. Write it like "
            '"rs:255,223 + conv:171,133", '
            '"conv:7,5 + interleaver=random + accumulator" or "product:ebch:32,26 x spc:8".'
        )
    return compound


def from_request(request: Request) -> Code:
    """The `Family.build` of compounds. Only the spec inside a code file is loaded this way."""
    if (compound := _parse_compound(request.spec.head)) is None:
        raise request.malformed()
    if compound.files() or not _is_built_in(request.spec.head):
        raise SapitError(
            f"The spec in a code file holds only families and catalogue names; got "
            f"{request.spec.head!r}. Give that spec directly."
        )
    size = {key: request.spec.integer(key) for key in ("k", "n") if key in request.spec.options}
    code = compound.load(size, request.seed, request.stream_bits)
    code.name = request.name
    return code


def _is_built_in(text: str) -> bool:
    if compound := _parse_compound(text):
        return all(map(_is_built_in, compound.pieces))
    spec = parse_spec(text)
    is_known = family_name(spec.head) in families() or spec.head.lower() in catalogue.entries()
    return is_known and "decoder" not in spec.options


@dataclass(frozen=True)
class _Size:
    """The size that is asked of a code: k, n, or an upper limit on n (`stream_bits`)."""

    k: int | None
    n: int | None
    stream_bits: int | None
    seed: int

    def load(self, text: str, longest: int | None = None) -> Code:
        """Load the code at this size, unless its own is fixed. `longest` caps `stream_bits`."""
        if self.stream_bits:
            return fit_spec(text, min(self.stream_bits, longest or self.stream_bits), self.seed)
        spec = read_spec(text)
        given = {key: value for key, value in (("k", self.k), ("n", self.n)) if value is not None}
        try:
            code = spec.load(given, self.seed)
        except SapitError:
            if not (self.k or self.n) or _is_resizable(text):
                raise
        else:
            # A k from outside must not shorten the code of a matrix file: only its own spec may.
            is_file = isinstance(code, LdpcCode) and spec.files()
            may_be_shortened = self.k and is_file and not spec.needs_size()
            if not may_be_shortened:
                return code
        return spec.load({}, self.seed)  # The code has a fixed size.

    def of(self, k: int | None = None, n: int | None = None, max_n: int | None = None) -> "_Size":
        """Another size with the same seed. `max_n` becomes its `stream_bits`."""
        return _Size(k, n, max_n, self.seed)


def _is_resizable(text: str) -> bool:
    """Whether the code takes the size that it is given.

    `needs_size` sees only that the options give no size, but a head such as bch:15,7 fixes one too.
    So the code is asked to be one bit shorter than by default, to see whether its n changes.
    """
    spec = read_spec(text)
    if not (needs_size := spec.needs_size()) or isinstance(spec, Compound):
        return needs_size
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        default_n = None
        try:
            default_n = spec.load({}, 0).n
            return fit_spec(text, default_n - 1, 0).n != default_n
        except SapitError:
            # A code that fails without a size needs one. A code that cannot shrink is fixed.
            return default_n is None


def _product(pieces: tuple[str, ...], size: _Size) -> Code:
    """The product code. Its size is the product of the sizes of its component codes.

    The size that is asked for is divided by those of the codes of fixed size. If c other codes
    remain, each gets the c-th root of the quotient.
    """
    unique = dict.fromkeys(pieces)
    pieces = pieces * 2 if len(pieces) == 1 else pieces
    codes = {text: size.of().load(text) for text in unique if not _is_resizable(text)}
    if count := sum(text not in codes for text in pieces):

        def factor(total: int | None, measure: Callable[[Code], int]) -> int | None:
            left = (total or 0) // math.prod(measure(codes[t]) for t in pieces if t in codes)
            # 1e-9 keeps an exact root from being rounded down.
            return total and max(int(left ** (1 / count) + 1e-9), 1)

        k = size.k or (None if size.n or size.stream_bits else DEFAULT_K)
        lengths = (factor(total, lambda code: code.n) for total in (size.n, size.stream_bits))
        each = size.of(factor(k, lambda code: code.k), *lengths)
        codes |= {text: each.load(text) for text in unique if text not in codes}
    code = codes[pieces[0]]
    for number, text in enumerate(pieces[1:], 2):
        names = [codes[piece].name for piece in pieces[:number]]
        name = f"product:{' x '.join(names)}" if number > 2 else None
        code = ProductCode(code, codes[text], name=name)
    return code


def _concatenation(compound: Compound, given: Mapping[str, Any], size: _Size) -> Code:
    """The first code is the outer one, and all that follows it is the inner one."""
    outer_text, *following = compound.pieces
    stage = _stage(following[0])
    inner_text = " + ".join(following[1:] if stage else following)
    keywords = {key: given[key] for key in STAGE_OPTIONS if key in given}
    stage = (stage or Spec(_BETWEEN)).with_options(keywords)
    stage.allow((*STAGE_OPTIONS, "seed", *INTERLEAVER_FILE_OPTIONS))
    # `interleaver` starts as a name, a path, an array or an `Interleaver`, and ends as the last.
    interleaver, depth = stage.options.get("interleaver"), stage.integer("depth")
    if not is_random_interleaver(interleaver):
        replace(stage, head=str(compound)).warn_if_given("seed", "the interleaver is not random")
    interleaver = interleaver_from_file(stage, None) or interleaver
    if not isinstance(interleaver, str | Interleaver | None):
        interleaver = Interleaver(interleaver)
    length = len(interleaver) if isinstance(interleaver, Interleaver) else None
    try:
        outer, inner, depth = _sized_pair(outer_text, inner_text, size, depth, length)
    except UnknownOptionError as error:
        if error.option != "interleaver":
            raise
        raise SapitError(
            f'{error} Put an interleaver between the codes: "OUTER + interleaver=random + INNER".'
        ) from None
    stage_text = " ".join(stage.option_words())
    name = " + ".join(filter(None, (outer.name, stage_text, inner.name)))
    if isinstance(interleaver, str):
        # By default, take the fewest outer codewords that fill whole inner messages.
        depth = depth or filling_depth(outer, inner)
        seed = stage.integer("seed", 0, None)
        seed = size.seed if seed is None else seed
        interleaver = named_interleaver(interleaver, depth * outer.n, seed)
    elif interleaver is None and depth and "depth" in stage.options:
        interleaver = _symbol_interleaver(outer, depth)
    return ConcatenatedCode(outer, inner, interleaver, depth=depth, name=name)


def _sized_pair(
    outer_text: str, inner_text: str, size: _Size, depth: int | None, length: int | None
) -> tuple[Code, Code, int | None]:
    """The two codes, and the number of outer codewords in a frame if the sizes decide it.

    `length` is that of the interleaver, if a file or an array fixes it.
    """
    codewords = depth or 1
    if size.k or length or not _is_resizable(outer_text):
        # k, the interleaver or its own spec sizes the outer code. The inner code is fitted to it.
        outer_n = (length or 0) // codewords or None
        each = size.of(k=size.k // codewords or 1) if size.k else size.of(n=outer_n)
        outer = each.load(outer_text)
        # Unless it is given, the depth is how many outer codewords fit k, or else the interleaver.
        depth = depth or (size.k or 0) // outer.k or (length or 0) // outer.n or None
        return outer, size.of((depth or 1) * outer.n, size.n).load(inner_text), depth
    is_inner_resizable = not size.n and _is_resizable(inner_text)
    if is_inner_resizable and not size.stream_bits:
        # Nothing gives a size, so the outer code gets its default and the inner one is fitted.
        with suppress(SapitError):
            outer = size.load(outer_text)
            return outer, size.of(codewords * outer.n).load(inner_text), codewords
    # Otherwise size the inner code first, and fit the outer codewords into its message.
    inner = size.load(inner_text)
    room = check_int(f"The room in {inner.name} for each outer codeword", inner.k // codewords, 1)
    outer = size.of(max_n=room).load(outer_text)
    codewords = depth or max(inner.k // outer.n, 1)
    if is_inner_resizable and codewords * outer.n < inner.k:  # Shrink it to the bits that are used.
        with suppress(SapitError):
            inner = size.of(codewords * outer.n).load(inner_text)
    return outer, inner, codewords


def _symbol_interleaver(outer: Code, depth: int) -> Interleaver:
    """A symbol interleaver: the first symbol of each codeword, then the second, and so on."""
    bits = getattr(outer, "symbol_bits", 1)
    symbols = Interleaver.block(depth, outer.n // bits).permutation
    return Interleaver((symbols[:, None] * bits + np.arange(bits)).ravel())


def _stage(piece: str) -> Spec | None:
    """The options of a piece such as `interleaver=random`."""
    return Spec(_BETWEEN, parse_spec(f"stage {piece}").options) if _STAGE.match(piece) else None


def _moved(piece: str, moves: Mapping[Path, Path]) -> str:
    if (stage := _stage(piece)) is None:
        return read_spec(piece, moves).relocated(moves)
    if (path := interleaver_file(stage)) is None or path not in moves:
        return piece
    options = {**stage.options, "interleaver": str(moves[path])}
    return " ".join(Spec(_BETWEEN, options).option_words())
