"""Serial concatenation of two codes, decoded in one pass or iteratively.

One pass is the decoding of G. D. Forney, "Concatenated Codes" (1966). The iterative decoder is that
of S. Benedetto, D. Divsalar, G. Montorsi and F. Pollara, "Serial concatenation of interleaved
codes: performance analysis, design, and iterative decoding" (1998).
"""

from __future__ import annotations

import copy
import hashlib
import math
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from sapit_fec.base.arrays import Bits, Llrs
from sapit_fec.base.errors import SapitError, check_int, warn_user
from sapit_fec.fec.concatenated.composite import (
    LOOP,
    CompositeCode,
    decisions_as_llrs,
    decisions_with_erasures,
)
from sapit_fec.fec.concatenated.options import LoopOptions
from sapit_fec.fec.concatenated.priors import SystematicForm, systematic_form
from sapit_fec.fec.contract import (
    LLR_LIMIT,
    MAX_CODEWORD_BITS,
    Code,
    Decisions,
    Decoder,
    DecoderOutput,
)
from sapit_fec.fec.crc.code import CrcCode
from sapit_fec.fec.interleavers import Interleaver
from sapit_fec.fec.linear.structure import systematic_positions
from sapit_fec.fec.loading.spec_text import Spec, parse_spec
from sapit_fec.fec.polar.code import PolarCode
from sapit_fec.fec.routing import PartOptions


class ConcatenatedCode(CompositeCode):
    """An outer code whose coded bits, perhaps interleaved, are the message of an inner code.

    The two decoders iterate if both are soft and the inner one can take priors on its message. A
    decoder option goes to each code that has a use for it, or to one with `outer_` or `inner_`
    before its name. `iterations`, `early_stop` and `scale` go to the loop between the decoders only
    if neither code takes them. With `loop_` before its name, each always goes to the loop.

    Args:
        outer: The code that is encoded first.
        inner: The code next to the channel.
        interleaver: An `Interleaver` or a permutation of a whole number of outer codewords.
        depth: Outer codewords in a frame. By default as many as the interleaver holds, or else
            the fewest that fill inner messages exactly. Zeros pad the last inner message.
        name: What tables and messages call the code.

    Attributes:
        outer: The outer code.
        inner: The inner code.
        interleaver: The `Interleaver` between them, or None.
        depth: The outer codewords in a frame.
        inner_words: Inner codewords in a frame.

    >>> import sapit_fec as sf
    >>> code = ConcatenatedCode(sf.load_code("rs:15,11"), sf.load_code("hamming:7,4"))
    >>> code.n, code.k, code.inner_words
    (105, 44, 15)
    """

    _loop_comes_first = False  # `iterations` and the like go to a component code that takes them.

    def __init__(
        self,
        outer: Code,
        inner: Code,
        interleaver: Interleaver | ArrayLike | None = None,
        *,
        depth: int | None = None,
        name: str | None = None,
    ) -> None:
        parts = {"inner": inner, "outer": outer}
        for prefix, part in parts.items():
            if not isinstance(part, Code):
                raise SapitError(f"{prefix} must be a code, as load_code returns; got {part!r}.")
        if interleaver is not None and not isinstance(interleaver, Interleaver):
            interleaver = Interleaver(interleaver)
        self.outer, self.inner, self.interleaver = outer, inner, interleaver
        self.name = name or f"{outer.name} + {inner.name}"
        if depth is None and interleaver:
            depth = max(len(interleaver) // outer.n, 1)
        self.depth = check_int("depth", filling_depth(outer, inner) if depth is None else depth, 1)
        between = self.depth * outer.n
        if interleaver and len(interleaver) != between:
            raise SapitError(
                f"The interleaver has length {len(interleaver):,}, but {self.depth:,} x "
                f"{outer.n:,} bits come from {outer.name}. Give it the length {between:,}."
            )
        self.inner_words = -(-between // inner.k)
        self.n = check_int(f"n of {self.name}", self.inner_words * inner.n, 1, MAX_CODEWORD_BITS)
        self.k, self._filler = self.depth * outer.k, self.inner_words * inner.k - between
        _warn_if_not_crc_aided(outer, inner)
        # Each code's default rule (decoding algorithm) is its first, if it has any.
        self._set_parts(parts, {p: next(iter(part.rules), None) for p, part in parts.items()})

    def describe(self) -> dict[str, Any]:
        counted = {"outer": (self.depth, self.outer), "inner": (self.inner_words, self.inner)}
        return super().describe() | {
            "family": "concatenated",
            **{p: f"{i} x {one.name} (n={one.n}, k={one.k})" for p, (i, one) in counted.items()},
            "interleaved": self.interleaver is not None,
            "filler_bits": self._filler,
            "inner_takes_priors": self.systematic_inner is not None,
        }

    def arrangement(self) -> str:
        """How the two codes are joined, as text for the code's hash."""
        order = self.interleaver.permutation.astype("<i4").tobytes() if self.interleaver else b""
        return f"serial {self.depth} {hashlib.sha256(order).hexdigest()}"

    @cached_property
    def systematic_inner(self) -> SystematicForm | None:
        """The form of the inner code that takes priors on its message, if it has one."""
        return systematic_form(self.inner)

    def to_inner(self, values: NDArray[Any], zero: float) -> NDArray[Any]:
        """From outer codewords (frames, depth, n) to inner messages. `zero` pads the last."""
        flat = values.reshape(len(values), self.depth * self.outer.n)
        flat = self.interleaver.interleave(flat) if self.interleaver else flat
        if self._filler:
            flat = np.pad(flat, ((0, 0), (0, self._filler)), constant_values=zero)
        return flat.reshape(len(flat), self.inner_words, self.inner.k)

    def to_outer(self, values: NDArray[Any]) -> NDArray[Any]:
        """The inverse of `to_inner`."""
        flat = values.reshape(len(values), self.inner_words * self.inner.k)
        flat = flat[:, : self.depth * self.outer.n]
        flat = self.interleaver.deinterleave(flat) if self.interleaver else flat
        return flat.reshape(len(flat), self.depth, self.outer.n)

    def _encode(self, messages: Bits) -> Bits:
        words = self.outer.encode(messages.reshape(len(messages), self.depth, self.outer.k))
        return self.inner.encode(self.to_inner(words, 0)).reshape(len(messages), self.n)

    def _why_one_pass(self, decoders: dict[str, Decoder], routed: PartOptions) -> str:
        if not _gives_soft_output(decoders["outer"]):
            return f"the decoder of {self.outer.name} has no soft output to feed back"
        if not decoders["inner"].soft:
            return f"the decoder of {self.inner.name} gives only decisions"
        form = self.systematic_inner
        # The systematic form may be another code, whose decoder refuses the inner code's options.
        if not form or form.code.select_options(routed["inner"]).refused:
            return f"{self.inner.name} is not systematic, so it takes no priors on its message"
        return ""

    def _combine(self, decoders: dict[str, Decoder], routed: PartOptions) -> Decoder:
        outer, inner = decoders["outer"], decoders["inner"]
        if self._why_one_pass(decoders, routed) or not (form := self.systematic_inner):
            return OnePassDecoder(self, outer, inner)
        with_priors = inner if form.code is self.inner else form.code.decoder(**routed["inner"])
        return IterativeDecoder(self, outer, inner, form, with_priors, LoopOptions(**routed[LOOP]))


def _warn_if_not_crc_aided(outer: Code, inner: Code) -> None:
    """A CRC before a polar code looks like CRC-aided list decoding, but the list never sees it."""
    while isinstance(outer, ConcatenatedCode):
        outer = outer.inner
    while isinstance(inner, ConcatenatedCode):
        inner = inner.outer
    if not isinstance(outer, CrcCode) or not isinstance(inner, PolarCode):
        return
    k = inner.k - outer.crc.length
    if inner.describe()["family"] == "polar" and not inner.layout.crc and k > 0:
        given = parse_spec(inner.name).options
        others = {key: given[key] for key in given if key not in ("k", "n", "crc", "rate")}
        aided = Spec("polar", {"k": k, "n": inner.n, "crc": outer.crc.name, **others})
        warn_user(
            "A CRC joined to a polar code with + only checks the decoder's result; it does not "
            f"choose among the words of the list. For CRC-aided decoding write '{aided}'."
        )


def filling_depth(outer: Code, inner: Code) -> int:
    """The fewest outer codewords that fill inner messages exactly."""
    common = math.gcd(outer.n, inner.k)
    depth, words = inner.k // common, outer.n // common
    if min(depth, words) > 1:
        warn_user(
            f"{outer.name} has n={outer.n:,} and {inner.name} has k={inner.k:,}, so a frame is "
            f"taken to be {depth:,} outer and {words:,} inner codewords. Match the sizes, or "
            "choose the number of outer codewords with depth."
        )
    return depth


def _gives_soft_output(outer: Decoder) -> bool:
    """False for a hard decoder, and for a code such as a CRC, which only detects errors."""
    return outer.soft and not _only_detects(outer)


def _only_detects(decoder: Decoder) -> bool:
    return decoder.code.rules == ("detect",)


class _SerialDecoder(Decoder):
    code: ConcatenatedCode

    def __init__(self, code: ConcatenatedCode, outer: Decoder, inner: Decoder) -> None:
        super().__init__(code)
        self._outer, self._inner = outer, inner

    def with_memory(self) -> Decoder:
        """A copy whose inner decoder keeps its messages from one call to the next, if it can.

        `revision` is the version number of the results. As a sum, it changes with either part's.
        """
        inner = self._inner.with_memory()
        if inner is self._inner:
            return self
        clone = copy.copy(self)
        clone._inner, clone.revision = inner, self._outer.revision + inner.revision
        return clone

    def _words(self, llr: Llrs) -> Llrs:
        return llr.reshape(len(llr), self.code.inner_words, self.code.inner.n)

    def _messages(self, words: NDArray[Any]) -> NDArray[Any]:
        return words.reshape(len(words), self.code.k)


class OnePassDecoder(_SerialDecoder):
    """The inner decoder, then the outer one. The extrinsic output is the inner decoder's.

    Under an outer decoder that works on decisions, `info_llr` is the inner decoder's too: it leaves
    out what the outer code knows, while `bits` has the outer decoder's corrections. Erased bits
    that the inner decoder cannot recover reach the outer one as erasures, unless that is a CRC.
    """

    def __init__(self, code: ConcatenatedCode, outer: Decoder, inner: Decoder) -> None:
        super().__init__(code, outer, inner)
        self._passes_llrs = inner.soft and _gives_soft_output(outer)
        self._passes_erasures = not self._passes_llrs and not _only_detects(outer)
        # Passing erasures on has its own version number, which counts only on an erasing channel.
        self.erasure_revision = int(self._passes_erasures)
        # The positions of the message bits in an outer codeword, with -1 for a bit that is not
        # there.
        self._message = None
        if inner.soft and not self._passes_llrs:
            self._message = systematic_positions(code.outer)
        self.soft = self._passes_llrs or (self._message is not None and self._message.min() >= 0)

    def _decode(self, llr: Llrs) -> DecoderOutput:
        code, inner_out = self.code, self._inner(self._words(llr))
        if self._passes_erasures:
            outer_llr = code.to_outer(decisions_with_erasures(inner_out, self._words(llr)))
        elif self._passes_llrs:
            outer_llr = code.to_outer(inner_out.info_llr)
        else:
            outer_llr = code.to_outer(decisions_as_llrs(inner_out.bits))
        outer_out = self._outer(outer_llr)
        if self._passes_erasures and outer_out.converged is not None and outer_out.crc_ok is None:
            # A word with too many erasures may still decode from the inner decoder's guesses.
            retry = ~outer_out.converged & ~outer_llr.all(axis=2)
            guesses = code.to_outer(inner_out.bits)[retry]
            outer_out.bits[retry] = self._outer.decide(decisions_as_llrs(guesses))
        status = _crc_results(outer_out, inner_out) | {
            "converged": _all_per_frame(outer_out.converged, inner_out.converged),
            "iterations": _max_per_frame(inner_out.iterations, outer_out.iterations),
        }
        bits = self._messages(outer_out.bits)
        if not self.soft:
            signs = self._messages(np.sign(decisions_with_erasures(outer_out, outer_llr)))
            return DecoderOutput(bits, signs, np.zeros_like(llr), soft=False, **status)
        info_llr = outer_out.info_llr
        if self._message is not None:
            info_llr = code.to_outer(inner_out.info_llr).take(self._message, axis=2)
        extrinsic = inner_out.extrinsic.reshape(llr.shape)
        return DecoderOutput(bits, self._messages(info_llr), extrinsic, **status)

    def _decide(self, llr: Llrs) -> Bits | Decisions:
        if self._passes_erasures and (llr == 0).any():
            return super()._decide(llr)  # It decodes in full, which passes the erasures on.
        inner_out: Decisions | DecoderOutput
        if self._passes_llrs:
            inner_out = self._inner(self._words(llr))
            outer_llr = inner_out.info_llr
        else:
            inner_out = self._inner.decisions(self._words(llr))
            outer_llr = decisions_as_llrs(inner_out.bits)
        outer_out = self._outer.decisions(self.code.to_outer(outer_llr))
        return Decisions(
            self._messages(outer_out.bits),
            _max_per_frame(inner_out.iterations, outer_out.iterations),
            _all_per_frame(outer_out.crc_ok, inner_out.crc_ok),
        )


class IterativeDecoder(_SerialDecoder):
    """The two decoders exchange extrinsic LLRs of the bits between them.

    A frame has converged once the inner decoder's decisions are the outer decoder's codewords.
    """

    def __init__(
        self,
        code: ConcatenatedCode,
        outer: Decoder,
        inner: Decoder,
        form: SystematicForm,
        with_priors: Decoder,
        loop: LoopOptions,
    ) -> None:
        super().__init__(code, outer, inner)
        # `inner` runs first, without priors. `_informed`, the decoder of `form`, runs with them.
        self._form, self._informed, self._loop = form, with_priors, loop
        self._scale = np.float32(1 if loop.scale is None else loop.scale)

    @property
    def parts(self) -> tuple[Decoder, Decoder, LoopOptions]:
        """The decoders of the outer code and of the inner one's systematic form, and the loop."""
        return self._outer, self._informed, replace(self._loop, scale=float(self._scale))

    def _decode(self, llr: Llrs) -> DecoderOutput:
        out, priors = self._iterate(self._words(llr))
        # One more pass carries what the outer decoder learned last to the coded bits.
        last = self._form.decode(self._informed, self._words(llr), priors)
        return replace(out, extrinsic=last.extrinsic.reshape(llr.shape))

    def _decide(self, llr: Llrs) -> Decisions:
        out, _ = self._iterate(self._words(llr))
        return Decisions(out.bits, out.iterations, out.crc_ok)

    def _iterate(self, words: Llrs) -> tuple[DecoderOutput, Llrs]:
        """The result, with a placeholder as `extrinsic`, and the inner decoder's last priors."""
        code, frames, loop = self.code, len(words), self._loop
        converged, iterations = np.zeros(frames, bool), np.zeros(frames, np.int32)
        active, inner_out = np.arange(frames), self._inner(words)
        for iteration in range(1, loop.iterations + 1):
            outer_out = self._outer(code.to_outer(self._scale * inner_out.info_llr))
            # `kept` has the outer decoder's latest output for every frame, finished or not.
            if iteration == 1:
                kept = {name: value for name, value in vars(outer_out).items() if name != "soft"}
            for name, values in kept.items():
                if values is not None and iteration > 1:
                    values[active] = getattr(outer_out, name)
            codewords = code.outer.encode(outer_out.bits)
            agreed = (codewords == code.to_outer(inner_out.bits)).all(axis=(1, 2))
            converged[active], iterations[active] = agreed, iteration
            unfinished = ~(agreed & loop.early_stop)
            active, words = active[unfinished], words[unfinished]
            if not active.size or iteration == loop.iterations:
                break
            priors = self._priors(outer_out.extrinsic[unfinished])
            inner_out = self._form.decode(self._informed, words, priors)
        final = DecoderOutput(**kept)
        bits, info_llr = self._messages(final.bits), self._messages(final.info_llr)
        out = DecoderOutput(bits, info_llr, info_llr, converged, iterations, **_crc_results(final))
        return out, self._priors(final.extrinsic)

    def _priors(self, extrinsic: Llrs) -> Llrs:
        return self.code.to_inner(self._scale * extrinsic, LLR_LIMIT)


def _crc_results(*outputs: DecoderOutput) -> dict[str, Any]:
    """`crc_ok` from the outermost CRC, and `block_crc_ok` from the blocks that have a CRC each."""
    checked = [out.crc_ok for out in outputs if out.crc_ok is not None]
    blocks = [out.block_crc_ok for out in outputs if out.block_crc_ok is not None]
    blocks += [crc_ok for crc_ok in checked if crc_ok.shape[1] > 1]
    flat = [one.reshape(len(one), np.prod(one.shape[1:])) for one in blocks]
    return {"crc_ok": _all_per_frame(*checked), "block_crc_ok": flat[0] if flat else None}


def _all_per_frame(*choices: NDArray[np.bool_] | None) -> Any:
    """The AND over each frame's codewords, of the first array that is not None; or else None."""
    return next((flags.all(axis=1) for flags in choices if flags is not None), None)


def _max_per_frame(*choices: NDArray[np.int32] | None) -> Any:
    """Like `_all_per_frame`, with the maximum in place of the AND."""
    return next((counts.max(axis=1) for counts in choices if counts is not None), None)
