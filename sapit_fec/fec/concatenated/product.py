"""Product codes, decoded by alternating between the rows and the columns.

P. Elias, "Error-free coding" (1954), defined the codes. The soft decoder iterates as in
R. Pyndiah, "Near-optimum decoding of product codes: block turbo codes" (1998), but with a constant
factor on the extrinsic LLRs.

docs/glossary.md defines rule.
"""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import NDArray

from sapit_fec.base.arrays import Bits, Llrs
from sapit_fec.base.errors import SapitError, check_int
from sapit_fec.fec.concatenated.composite import (
    AUTOMATIC,
    LOOP,
    CompositeCode,
    decisions_as_llrs,
    decisions_with_erasures,
)
from sapit_fec.fec.concatenated.options import LoopOptions
from sapit_fec.fec.contract import (
    LLR_LIMIT,
    MAX_CODEWORD_BITS,
    Code,
    Decoder,
    DecoderOutput,
    hard_decisions,
)
from sapit_fec.fec.linear.structure import is_linear, systematic_positions
from sapit_fec.fec.routing import PartOptions

_SCALE = 0.8  # The default factor on the extrinsic LLRs. It suits Chase decoding.


class ProductCode(CompositeCode):
    """An array whose rows are codewords of one linear code, and whose columns are of another.

    Messages and codewords are read row by row. The decoder takes `iterations`, `early_stop` and
    `scale`, the factor on the extrinsic LLRs. It passes other options to the two codes, or to one
    with `row_` or `column_` before the name. Each code's default is its first soft-output rule.

    Args:
        row: The code of each row.
        column: The code of each column; by default the same.
        name: What tables and messages call the code.

    >>> import sapit_fec as sf
    >>> code = ProductCode(sf.load_code("ebch:16,11"), sf.load_code("spc:8"))
    >>> code.n, code.k, code.rules[0]
    (128, 77, 'chase')
    """

    _loop_comes_first = True  # `iterations` and the like go to the loop, not to the two codes.

    def __init__(self, row: Code, column: Code | None = None, *, name: str | None = None) -> None:
        self.row, self.column = row, row if column is None else column
        parts = {"row": self.row, "column": self.column}
        for prefix, part in parts.items():
            if not isinstance(part, Code):
                raise SapitError(f"{prefix} must be a code, as load_code returns; got {part!r}.")
            if not is_linear(part):
                raise SapitError(
                    f"{part.name} is not linear, so the rows of its product would not be "
                    'codewords. Use a linear code, or concatenate them as "OUTER + INNER".'
                )
        both = [row.name] if self.column is row else [row.name, self.column.name]
        self.name = name or f"product:{' x '.join(both)}"
        self.n = check_int(f"n of {self.name}", row.n * self.column.n, 1, MAX_CODEWORD_BITS)
        self.k = row.k * self.column.k
        self._set_parts(parts, {prefix: _first_soft_rule(part) for prefix, part in parts.items()})

    def describe(self) -> dict[str, Any]:
        return super().describe() | {
            "family": "product",
            **{p: f"{part.name} (n={part.n}, k={part.k})" for p, part in self.parts.items()},
        }

    def arrangement(self) -> str:
        """How the two codes are joined, as text for the code's hash."""
        return "product"

    def _encode(self, messages: Bits) -> Bits:
        rows = self.row.encode(messages.reshape(len(messages), self.column.k, self.row.k))
        return _transposed(self.column.encode(_transposed(rows))).reshape(len(messages), self.n)

    def _part_decoders(self, routed: PartOptions) -> dict[str, Decoder]:
        """Build the decoders of the rows and of the columns.

        `routed` has the options of "row", of "column" and of LOOP, the iteration between them.

        A polar list decoder's option `rest` says how its soft output treats the codewords outside
        the list (see `PolarOptions`). If `scale` is given, "auto" becomes "input", since published
        values of the scale assume that method.
        """
        decoders = {}
        for prefix, part in self.parts.items():
            options = routed[prefix]
            is_list = options.get("rule") == "scl" and "rest" in part.decoder_options
            is_scaled = routed[LOOP].get("scale") is not None
            if is_list and is_scaled and options.get("rest", AUTOMATIC) == AUTOMATIC:
                options = options | {"rest": "input"}
            decoders[prefix] = part.decoder(**options)
        return decoders

    def _combine(self, decoders: dict[str, Decoder], routed: PartOptions) -> Decoder:
        loop, soft = LoopOptions(**routed[LOOP]), all(one.soft for one in decoders.values())
        if not soft and loop.scale is not None:
            raise SapitError(
                f"scale weighs soft output, and with this rule {self.name} is decoded by hard "
                "decisions. Leave scale out, or choose a rule with soft output."
            )
        kind = _SoftProductDecoder if soft else _HardProductDecoder
        return kind(self, decoders["row"], decoders["column"], loop)


def _first_soft_rule(code: Code) -> str | None:
    if "rule" not in code.decoder_options or not code.rules:
        return None
    return next((rule for rule in code.rules if code.decoder(rule=rule).soft), code.rules[0])


def _transposed(arrays: NDArray[Any]) -> NDArray[Any]:
    """Each array of (frames, rows, columns) transposed, and contiguous in memory."""
    return np.ascontiguousarray(arrays.swapaxes(1, 2))


class _ProductDecoder(Decoder):
    code: ProductCode

    def __init__(self, code: ProductCode, row: Decoder, column: Decoder, loop: LoopOptions) -> None:
        super().__init__(code)
        self._rows, self._columns, self._loop = row, column, loop

    def _as_arrays(self, llr: Llrs) -> Llrs:
        shape = len(llr), self.code.column.n, self.code.row.n
        return np.clip(llr, -LLR_LIMIT, LLR_LIMIT).reshape(shape)


class _SoftProductDecoder(_ProductDecoder):
    """Each decoder takes the channel LLRs plus the other's scaled extrinsic output.

    A frame has converged once both decide on the same array, which is then a codeword.
    """

    def __init__(self, code: ProductCode, row: Decoder, column: Decoder, loop: LoopOptions) -> None:
        super().__init__(code, row, column, loop)
        self._scale = np.float32(_SCALE if loop.scale is None else loop.scale)
        in_row, in_column = systematic_positions(code.row), systematic_positions(code.column)
        # The positions of the message bits in a codeword, or None if a code is not systematic,
        # which a position of -1 shows.
        self._message = None
        if min(in_row.min(), in_column.min()) >= 0:
            self._message = (in_column[:, None] * code.row.n + in_row).ravel()

    def _decode(self, llr: Llrs) -> DecoderOutput:
        code, frames, channel = self.code, len(llr), self._as_arrays(llr)
        extrinsic, words = np.empty_like(channel), np.empty(channel.shape, np.uint8)
        message_rows = np.empty((frames, code.column.k, code.row.n), np.float32)
        converged, iterations = np.zeros(frames, bool), np.zeros(frames, np.int32)
        active, received, prior = np.arange(frames), channel, np.zeros_like(channel)
        for iteration in range(1, self._loop.iterations + 1):
            rows = self._rows(received + prior)
            columns = self._columns(_transposed(received + self._scale * rows.extrinsic))
            prior = _transposed(columns.extrinsic)
            decided = code.row.encode(rows.bits)
            agreed = (code.column.encode(columns.bits).swapaxes(1, 2) == decided).all(axis=(1, 2))
            done = (agreed & self._loop.early_stop) | (iteration == self._loop.iterations)
            if done.any():
                ended = active[done]
                extrinsic[ended] = self._scale * rows.extrinsic[done] + prior[done]
                words[ended], converged[ended] = decided[done], agreed[done]
                iterations[ended] = iteration
                if self._message is None:
                    message_rows[ended] = columns.info_llr[done].swapaxes(1, 2)
                active, received, prior = active[~done], received[~done], prior[~done]
            if not active.size:
                break
            prior *= self._scale
        flat = extrinsic.reshape(llr.shape)
        if self._message is None:
            last = self._rows(message_rows)
            bits, info_llr = last.bits.reshape(-1, code.k), last.info_llr.reshape(-1, code.k)
        else:
            info_llr = (channel.reshape(llr.shape) + flat).take(self._message, axis=1)
            agreed_bits = words.reshape(llr.shape).take(self._message, axis=1)
            bits = np.where(converged[:, None], agreed_bits, hard_decisions(info_llr))
        return DecoderOutput(bits, info_llr, flat, converged, iterations)


class _HardProductDecoder(_ProductDecoder):
    """Each decoder corrects the other's decisions, and leaves a word unchanged if it fails on it.

    Erasures therefore stay erasures until a row or a column recovers them.
    """

    soft = False
    erasure_revision = 1  # See `Decoder.erasure_revision`.

    def _decode(self, llr: Llrs) -> DecoderOutput:
        code, frames, array = self.code, len(llr), self._as_arrays(llr)
        converged, iterations = np.zeros(frames, bool), np.zeros(frames, np.int32)
        message_rows = np.empty((frames, code.column.k, code.row.n), np.float32)
        active = np.arange(frames)
        for iteration in range(1, self._loop.iterations + 1):
            rows, rows_ok, _ = _corrected(self._rows, array)
            columns, columns_ok, messages = _corrected(self._columns, _transposed(rows))
            array = _transposed(columns)
            agreed = rows_ok & columns_ok & (array == rows).all(axis=(1, 2))
            message_rows[active] = _transposed(messages)
            converged[active], iterations[active] = agreed, iteration
            unfinished = ~(agreed & self._loop.early_stop)
            active, array = active[unfinished], array[unfinished]
            if not active.size:
                break
        last = decisions_with_erasures(self._rows(message_rows), message_rows)
        signs = np.sign(last).reshape(frames, code.k)
        zeros = np.zeros_like(llr)  # A hard decoder's extrinsic LLRs.
        return DecoderOutput(hard_decisions(signs), signs, zeros, converged, iterations, soft=False)


def _corrected(decoder: Decoder, words: Llrs) -> tuple[Llrs, NDArray[np.bool_], Llrs]:
    """The corrected words, whether all words of each frame decoded, and their messages as LLRs."""
    out = decoder(words)
    messages = decisions_with_erasures(out, words)
    # A word is decoded if its decoder succeeded and no message bit is left erased, as 0.
    found = np.asarray(messages.all(axis=2)) & (True if out.converged is None else out.converged)
    decided = decisions_as_llrs(decoder.code.encode(hard_decisions(messages)))
    return np.where(found[..., None], decided, words), np.asarray(found.all(axis=1)), messages
