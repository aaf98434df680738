"""A bit stream: whole codewords under one random interleaver, mapped to a block's symbols.

docs/link.md describes the SAPIT link, its Tx and RIS streams, and its notation. docs/glossary.md
defines stream, block, frame and spec.
"""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from sapit_fec.base.arguments import check_arguments
from sapit_fec.base.arrays import Llrs, Signals, as_bits, as_llrs
from sapit_fec.base.errors import SapitError, check_int, warn_user
from sapit_fec.fec.contract import LLR_LIMIT, Code, Decoder, DecoderOutput, warn_of_other_modulation
from sapit_fec.fec.interleavers import Interleaver, take_columns
from sapit_fec.fec.loading.specs import fit_code
from sapit_fec.fec.mistakes import warn_if_not_llrs
from sapit_fec.fec.routing import share_options
from sapit_fec.fec.simple.uncoded import Uncoded
from sapit_fec.link.constellation import Constellation, load_constellation
from sapit_fec.link.noise import random_bits
from sapit_fec.link.settings import Link

MAX_STREAM_BITS = 1 << 30
# Allows for points that are rounded to two digits, such as 0.7 + 0.7j.
_AMPLITUDE_TOLERANCE = 0.015


class Stream:
    """Carries `frames` codewords on `symbols` symbols.

    Any bits of the symbols that are left over carry pseudo-random padding, which both ends know.

    Args:
        code: Whatever `load_code` takes. A spec without a size gets an n near the stream's length.
        constellation: A `Constellation`, a name, a file or the points.
        symbols: Symbols in a block.
        seed: Chooses the interleaver and the padding bits; both ends need the same.
        decoder_options: Passed to `code.decoder`.

    >>> stream = Stream("conv:7,5", "qpsk", symbols=100)
    >>> stream.info_bits, stream.modulate([0] * 98).shape
    (98, (100,))
    """

    def __init__(
        self,
        code: Any,
        constellation: Any,
        symbols: int,
        *,
        seed: int = 0,
        decoder_options: Mapping[str, Any] | None = None,
    ) -> None:
        check_arguments(Stream.__init__, locals())
        self.constellation = load_constellation(constellation)
        self.symbols = check_int("symbols", symbols, 1)
        stream_bits = _stream_bits(self.constellation, self.symbols)
        self.code: Code = fit_code(code, stream_bits)
        warn_of_other_modulation(self.code, self.constellation.bits_per_symbol)
        self.frames = stream_bits // self.code.n
        if not self.frames:
            raise SapitError(
                f"The code {self.code.name} is longer than its stream: {self.code.n:,} bits "
                f"against {stream_bits:,}. Use a shorter code, or more symbols (sub-blocks)."
            )
        self.decoder = self.code.decoder(**(decoder_options or {}))
        rng = np.random.default_rng([check_int("seed", seed), stream_bits])
        self._padding = random_bits(rng, (stream_bits - self.frames * self.code.n,))
        positions = np.arange(stream_bits)
        order = Interleaver.random(stream_bits, rng).permutation if self.coded else positions
        self._order = order.astype(np.uint32)
        self._inverse = np.empty_like(self._order)
        self._inverse[order] = positions

    def __repr__(self) -> str:
        carried = f"{self.frames:,} x {self.code!r}"
        return f"<Stream of {self.symbols:,} {self.constellation.name} symbols: {carried}>"

    @property
    def coded(self) -> bool:
        """Whether it has a code."""
        return not isinstance(self.code, Uncoded)

    @property
    def info_bits(self) -> int:
        """Information bits in a block."""
        return self.frames * self.code.k

    @property
    def rate(self) -> float:
        """Information bits per transmitted bit, padding included."""
        return self.info_bits / len(self._order)

    def modulate(self, bits: ArrayLike) -> Signals:
        """Encode, interleave and map messages (frames, k) to symbols (symbols,)."""
        messages = as_bits(bits)
        if messages.shape not in ((self.frames, self.code.k), (self.info_bits,)):
            raise SapitError(
                f"bits must have shape {(self.frames, self.code.k)}; got {messages.shape}."
            )
        coded = self.code.encode(messages.reshape(self.frames, -1)).ravel()
        return self.constellation.map(np.concatenate([coded, self._padding])[self._order])

    def decode(self, llr: ArrayLike, decoder: Decoder | None = None) -> tuple[DecoderOutput, Llrs]:
        """Decode one LLR for each bit of each symbol. Also returns their extrinsic LLRs."""
        values = as_llrs(llr, len(self._order))
        warn_if_not_llrs(llr, values)
        if values.ndim != 1:
            raise SapitError(f"The stream decodes one block at a time; got shape {values.shape}.")
        ordered, length = np.empty_like(values), self.frames * self.code.n
        take_columns(values[None], self._inverse, ordered[None])
        out = (decoder or self.decoder)(ordered[:length].reshape(self.frames, -1))
        ordered[:length] = out.extrinsic.ravel()
        ordered[length:] = np.where(self._padding, -LLR_LIMIT, LLR_LIMIT)
        extrinsic = np.empty_like(values)
        take_columns(ordered[None], self._order, extrinsic[None])
        return out, extrinsic


def link_streams(
    link: Link, *, seed: int = 0, decoder_options: Mapping[str, Any] | None = None
) -> tuple[Stream, Stream | None]:
    """The Tx and the RIS stream of a link. The RIS has one only in the scheme "sapit".

    Each decoder gets those of `decoder_options` that it takes.

    Args:
        link: Its codes, constellations and sizes make the streams.
        seed: Of the interleavers.
        decoder_options: Options of the decoders. `tx.NAME` or `ris.NAME` is for one stream alone.

    >>> tx, ris = link_streams(Link(subblocks=10))
    >>> tx.symbols, ris.symbols
    (1280, 4720)
    """
    check_arguments(link_streams, locals())
    streams = build_streams(stream_plan(link), check_int("seed", seed), decoder_options or {})
    return streams["tx"], streams.get("ris")


def stream_plan(link: Link) -> dict[str, Any]:
    """The codes, constellations and numbers of symbols from which a link's streams are built."""
    plan = {"tx_code": link.tx_code, "tx_mod": link.tx_mod, "tx_symbols": link.tx_symbols}
    if link.scheme != "sapit":
        return plan
    if not link.pilots and not link.direct:
        warn_user(
            "With no pilots and no direct link nothing fixes the common phase of the two "
            "streams, so expect a BER of 0.5. Give the RIS some pilots."
        )
    return plan | {
        "ris_code": link.ris_code,
        "ris_mod": link.ris_mod,
        "ris_symbols": link.ris_symbols,
    }


def build_streams(
    plan: Mapping[str, Any], seed: int, options: Mapping[str, Any], *, strict: bool = True
) -> dict[str, Stream]:
    """The streams of a `stream_plan`, by name.

    With `strict`, an option that no decoder accepts is an error, and one without effect a warning.
    """
    mods = {s: load_constellation(plan[f"{s}_mod"]) for s in ("tx", "ris") if f"{s}_mod" in plan}
    if "ris" in mods:
        check_phases(mods["ris"])
    symbols = {s: plan[f"{s}_symbols"] for s in mods}
    codes = {s: fit_code(plan[f"{s}_code"], _stream_bits(mods[s], symbols[s])) for s in mods}
    routed = share_options(codes, options, strict=strict)
    return {
        s: Stream(codes[s], mods[s], symbols[s], seed=2 * seed + i, decoder_options=routed[s])
        for i, s in enumerate(mods)
    }


def check_phases(constellation: Constellation) -> Constellation:
    """Return `constellation` if a passive surface can send it."""
    if not constellation.has_unit_modulus:
        raise SapitError(
            f"A RIS only shifts phases, so it cannot send {constellation.name}; use a "
            "constellation of constant modulus, such as bpsk, qpsk or 8psk."
        )
    # `given_amplitude` is that of the user's points, before they were scaled to unit power.
    if constellation.given_amplitude < 1 - _AMPLITUDE_TOLERANCE:
        warn_user(
            f"The RIS constellation {constellation.name} has amplitude "
            f"{constellation.given_amplitude:.3g}, but the elements are lossless, so it is scaled "
            f"to 1 and its loss of {-20 * np.log10(constellation.given_amplitude):.2f} dB is not "
            "simulated. Give points of amplitude 1, and put the loss into the channel."
        )
    return constellation


def _stream_bits(constellation: Constellation, symbols: int) -> int:
    bits = symbols * constellation.bits_per_symbol
    return check_int("The number of bits in a stream", bits, 1, MAX_STREAM_BITS)
