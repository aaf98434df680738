"""The code contract: LLRs of the coded bits go in, extrinsic LLRs of the same bits come out.

An LLR is ln P(0)/P(1). Batch axes lead and the last axis is the codeword.

docs/glossary.md defines spec, family, rule, frame and plug-in. docs/codes.md describes the command
`sapit-fec codes info`, which prints a code's properties. `channel_llrs`, in link/channels/llrs.py,
sends codewords through a channel and returns their LLRs.
"""

from __future__ import annotations

import hashlib
from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import MISSING, dataclass, fields, is_dataclass, replace
from functools import cached_property
from typing import Any, ClassVar, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from sapit_fec.base.arrays import Bits, Llrs, as_bits, as_llrs, signs_of
from sapit_fec.base.errors import SapitError, check_choice, suggestion, warn_user
from sapit_fec.base.settings import Setting, declared
from sapit_fec.base.showing import short_repr
from sapit_fec.base.unused import warn_unused
from sapit_fec.fec.linear.structure import systematic_positions
from sapit_fec.fec.mistakes import warn_if_not_llrs
from sapit_fec.fec.options import RULE_ALIASES, OptionSelection, option_case

MAX_CODEWORD_BITS = 1 << 24

LLR_LIMIT = 1e4
"""Decoders read any LLR beyond this magnitude, infinity included, as this magnitude."""
NO_EVIDENCE = 1e-3
"""A posterior LLR below this magnitude is taken to be 0 plus rounding error."""

# The noiseless trial of a punctured code: the most frames and coded bits, and the LLR magnitude.
_TRIAL_FRAMES, _TRIAL_BITS, _TRIAL_LLR = 16, 1 << 17, 30


@dataclass(frozen=True)
class DecoderOutput:
    """What a decoder returns. Every value is finite.

    Attributes:
        bits: Decisions on the information bits, (..., k).
        info_llr: Their posterior LLRs, (..., k).
        extrinsic: Posterior minus input LLR of every coded bit, (..., n).
        converged: Whether each frame met the stopping test, (...). None without iterations.
        iterations: Iterations run on each frame, (...). None without iterations.
        crc_ok: Whether the frame's CRC held, (...). None for a code without one.
        block_crc_ok: The same for each block of a segmented frame, (..., blocks).
        soft: False for a hard decoder. Its `info_llr` is then only the decisions as +1 and -1,
            with 0 for an erased bit that it could not recover, and its `extrinsic` is 0.

    >>> import sapit_fec as sf
    >>> out = sf.load_code("repetition:3", k=1).decode([2, -1, 1])
    >>> out.extrinsic.tolist()
    [0.0, 3.0, 1.0]
    """

    bits: Bits
    info_llr: Llrs
    extrinsic: Llrs
    converged: NDArray[np.bool_] | None = None
    iterations: NDArray[np.int32] | None = None
    crc_ok: NDArray[np.bool_] | None = None
    block_crc_ok: NDArray[np.bool_] | None = None
    soft: bool = True

    __repr__ = short_repr

    @classmethod
    def of_decisions(cls, bits: Bits, n: int, **attributes: Any) -> DecoderOutput:
        """A hard decoder's output, from its decisions (frames, k) and any other attributes."""
        extrinsic = np.zeros((len(bits), n), np.float32)
        return cls(bits, signs_of(bits), extrinsic, soft=False, **attributes)


class Decisions(NamedTuple):
    """The attributes of `DecoderOutput` that need no soft output."""

    bits: Bits
    iterations: NDArray[np.int32] | None = None
    crc_ok: NDArray[np.bool_] | None = None


class NotSystematicError(SapitError, AttributeError):
    """A code has no `info_positions`. As an `AttributeError`, it makes `hasattr` say so."""


class Code(ABC):
    """A binary code that maps `k` information bits to `n` coded bits.

    `load_code` builds one. Messages are (..., k) and codewords (..., n), with any batch axes.

    >>> import sapit_fec as sf
    >>> code = sf.load_code("repetition:3", k=2)
    >>> code.encode([0, 1]).tolist()
    [0, 0, 0, 1, 1, 1]
    >>> code.decode([2, -1, 1, -3, 1, -1]).bits.tolist()
    [0, 1]
    """

    k: int
    n: int
    name: str = "code"
    rules: tuple[str, ...] = ()
    """Values that the decoder option `rule` takes, the default first."""
    decoder_options: tuple[str, ...] = ()
    """Names of the options that `decoder` takes."""
    qm: int | None = None
    """The bits per symbol that the code was made for, if its spec states them."""
    _options: ClassVar[type | None] = None
    """A dataclass of declared options, from which `rules` and `decoder_options` follow."""
    _tried_rules: tuple[str, ...] = ()

    def __init_subclass__(cls, **others: Any) -> None:
        super().__init_subclass__(**others)
        if isinstance(vars(cls).get("_options"), type):
            settings = declared(cls._options)
            cls.decoder_options = tuple(settings)
            cls.rules = settings["rule"].choices if "rule" in settings else ()

    @property
    def rate(self) -> float:
        """The rate k/n, where n counts the tail bits and leaves out the punctured bits."""
        return self.k / self.n

    @cached_property
    def info_positions(self) -> NDArray[np.int32]:
        """The position of each information bit in the codeword of a systematic code, (k,).

        Any other code raises `SapitError`. An LDPC code gives columns of H instead. Those are the
        positions in its codeword too, unless bits are punctured or shortened.

        >>> import sapit_fec as sf
        >>> sf.load_code("rsc:7,5", k=4).info_positions.tolist()
        [0, 2, 4, 6]
        """
        positions = systematic_positions(self)
        if missing := np.count_nonzero(positions < 0):
            raise NotSystematicError(
                f"{self.name} has no info_positions, since it is not systematic: {missing:,} of "
                f"its {self.k:,} information bits are not among its coded bits. Take the message "
                "from the decoder's output, or choose a systematic code."
            )
        return positions.astype(np.int32)

    def encode(self, bits: ArrayLike) -> Bits:
        """Encode messages (..., k) to codewords (..., n).

        They are uint8, in which 1 - 2 * x wraps around: use 1 - 2.0 * x, or `channel_llrs`.
        """
        messages = as_bits(bits, self.k)
        return self._encode(messages.reshape(-1, self.k)).reshape(*messages.shape[:-1], self.n)

    def decoder(self, **options: Any) -> Decoder:
        """Build a decoder. `decoder_options` names the options."""
        selection = self.select_options(options)
        if selection.refused:  # A wrong rule is reported first, since it may cause the others.
            raise SapitError(
                selection.refused.get("rule") or next(iter(selection.refused.values()))
            )
        for name, reason in selection.ignored.items():  # Warn that each of these has no effect.
            warn_unused(option_case(name, options[name], self.name, reason))
        options = selection.effective  # The accepted options without the ignored ones.
        decoder = self._decoder_for_rule(options)
        # A user's subclass is instead tested when a simulation starts, like any plug-in.
        if type(self).__module__.startswith("sapit_fec.") and self._may_lose_information():
            self._warn_if_undecodable(decoder, options.get("rule", self.rules[0]))
        return decoder

    def decode(self, llr: ArrayLike, **options: Any) -> DecoderOutput:
        """Decode LLRs (..., n) once. For many calls, build a `decoder` and keep it."""
        return self.decoder(**options)(llr)

    def option_settings(self) -> dict[str, Setting]:
        """The declaration of each of `decoder_options`: its default, its bounds and its help."""
        known = declared(self._options) if isinstance(self._options, type) else {}
        settings = {name: known.get(name, Setting(name=name)) for name in self.decoder_options}
        if self.rules and "rule" in settings:
            rule = replace(settings["rule"], kind="word", choices=self.rules, default=self.rules[0])
            settings["rule"] = rule
        return settings

    def select_options(self, options: Mapping[str, Any]) -> OptionSelection:
        """Sort options into those that the decoder accepts and those that it refuses.

        Some options belong to certain rules, as `scale` does to nms (normalised min-sum). If
        another rule is chosen, such an option is:

        - refused, if its value is not its default;
        - accepted but ignored, if its value is its default and is a number;
        - accepted, if its value is any other default, such as precision=float32.

        >>> import sapit_fec as sf
        >>> selection = sf.load_code("wifi-648-r12").select_options({"rule": "bp", "scale": 0.8})
        >>> selection.accepted, selection.refused
        ({'rule': 'spa'}, {'scale': 'scale belongs to the rule nms, not to spa.'})
        """
        selection = OptionSelection({}, {}, {})
        settings = self.option_settings() if options else {}
        values = {name: _normalised(settings.get(name), value) for name, value in options.items()}
        rule = values["rule"] if values.get("rule") in self.rules else next(iter(self.rules), None)
        for name, value in values.items():
            try:
                setting = self._check_option(name, value, settings, rule)
            except SapitError as error:
                selection.refused[name] = str(error)
                continue
            selection.accepted[name] = value
            is_of_other_rule = setting.rules and rule not in setting.rules
            if is_of_other_rule and setting.is_number and value is not None:
                selection.ignored[name] = f"it {_belongs_elsewhere(setting, rule)}"
        return selection

    def usable_options(self, options: Mapping[str, Any]) -> list[str]:
        """The names of the options that `select_options` accepts."""
        return list(self.select_options(options).accepted)

    def describe(self) -> dict[str, Any]:
        """The code's properties as numbers and text, for `codes info`."""
        return {"name": self.name, "n": self.n, "k": self.k, "rate": self.rate}

    def fingerprint(self) -> str:
        """A hash that identifies the code, whatever its name and whichever file it came from."""
        stream = hashlib.shake_128(b"sapit-fec fingerprint").digest((4 * self.k + 7) // 8)
        messages = np.unpackbits(np.frombuffer(stream, np.uint8), count=4 * self.k)
        digest = hashlib.sha256(f"{self.k},{self.n}".encode())
        digest.update(np.packbits(self.encode(messages.reshape(4, self.k))).tobytes())
        return digest.hexdigest()

    def __repr__(self) -> str:
        return f"<{self.name}: n={self.n}, k={self.k}>"

    def _check_option(
        self, name: str, value: Any, settings: Mapping[str, Setting], rule: str | None
    ) -> Setting:
        """Return the option's declaration, or raise the reason why `rule` cannot use the value."""
        if name not in settings:
            raise SapitError(
                f"The decoder of {self.name} has no option {name!r}; it takes "
                f"{', '.join(settings) or 'none'}." + suggestion(name, settings)
            )
        setting = settings[name]
        if setting.choices:
            subject = f"The rule for {self.name}" if name == "rule" else name
            check_choice(subject, value, setting.choices)
        if not setting.applies(value, rule):
            subject = f"{name} {value}" if setting.choices else name
            raise SapitError(f"{subject} {_belongs_elsewhere(setting, rule)}.")
        return setting

    def _decoder_for_rule(self, options: dict[str, Any]) -> Decoder:
        """Build the decoder. A subclass that adds rules builds their decoders here."""
        return self._decoder(**options)

    def _may_lose_information(self) -> bool:
        """Whether puncturing or rate matching may leave too few bits to decode from."""
        return False

    def _warn_if_undecodable(self, decoder: Decoder, rule: str) -> None:
        """Decode a few noiseless frames, once for each rule.

        Counting bits is not enough: the sent bits may be linearly dependent, or the punctured
        ones may contain a stopping set. Only building a decoder runs this test, so encoding a HARQ
        retransmission that cannot be decoded by itself draws no warning. Options such as too few
        iterations are not the code's fault, so a failure counts only if the defaults fail too.
        """
        if rule in self._tried_rules:
            return
        self._tried_rules = (*self._tried_rules, rule)
        if _decodes_without_noise(decoder):
            return
        if not _decodes_without_noise(self._decoder_for_rule({"rule": rule})):
            warn_user(
                f"{self.name} cannot be decoded by the rule {rule} even without noise: too few of "
                "its bits are sent, or the wrong ones. Raise n or puncture less. Combine a HARQ "
                "retransmission with the first transmission, as in rv=0,2 (redundancy versions)."
            )

    @abstractmethod
    def _encode(self, messages: Bits) -> Bits:
        """Encode validated messages (frames, k) to a new array (frames, n)."""

    @abstractmethod
    def _decoder(self, **options: Any) -> Decoder:
        """Build the decoder from options that `select_options` has accepted."""


class Decoder(ABC):
    """A soft-input decoder of one code.

    `code.decoder(**options)` builds one. Calling it on LLRs (..., n) gives a `DecoderOutput`.

    >>> import sapit_fec as sf
    >>> decoder = sf.load_code("repetition:3", k=1).decoder()
    >>> decoder([2, -1, 1]).info_llr.tolist(), decoder.decide([2, -1, 1]).tolist()
    ([2.0], [0])
    """

    soft: bool = True
    """Whether it gives soft output. A hard decoder cannot take part in a turbo loop."""
    revision: int = 0
    """Incremented when its results change, so that old error counts are not added to new ones."""
    erasure_revision: int = 0
    """The same for a change that shows only on a channel that erases bits."""

    def __init__(self, code: Code) -> None:
        self.code = code

    def __repr__(self) -> str:
        options = getattr(getattr(self, "options", None), "__dict__", {})
        chosen = [f"{name}={value}" for name, value in options.items() if value is not None]
        kind = "decoder" if self.soft else "hard decoder"
        return f"<{kind} of {self.code.name}{': ' * bool(chosen)}{', '.join(chosen)}>"

    def __call__(self, llr: ArrayLike) -> DecoderOutput:
        """Decode LLRs of the coded bits, (..., n)."""
        values = as_llrs(llr, self.code.n)
        warn_if_not_llrs(llr, values)
        out = self._decode(values.reshape(-1, self.code.n))
        arrays = {name: value for name, value in vars(out).items() if name != "soft"}
        return replace(out, **{name: _batched(value, values) for name, value in arrays.items()})

    def decide(self, llr: ArrayLike) -> Bits:
        """Return only the decisions (..., k), which some decoders find faster."""
        return self.decisions(llr).bits

    def decisions(self, llr: ArrayLike) -> Decisions:
        """As fast as `decide`, and returns `bits`, `iterations` and `crc_ok`."""
        values = as_llrs(llr, self.code.n)
        warn_if_not_llrs(llr, values)
        found = self._decide(values.reshape(-1, self.code.n))
        parts = found if isinstance(found, Decisions) else (found,)
        return Decisions(*(_batched(part, values) for part in parts))

    @property
    def depends_on_batch(self) -> bool:
        """Whether other frames in a call can change a frame's result, if only by rounding.

        By default this is true if it is true of any decoder that this one keeps as an attribute.
        """
        values = vars(self).values()
        parts = (part for v in values for part in (v if isinstance(v, list | tuple) else [v]))
        return any(part.depends_on_batch for part in parts if isinstance(part, Decoder))

    def with_memory(self) -> Decoder:
        """A decoder for one turbo loop: it keeps its state, such as its messages, between calls.

        Every call must therefore be on the same frames. A decoder with no state returns itself.
        """
        return self

    def keep_frames(self, kept: NDArray[np.bool_]) -> bool:
        """Drop the state of all but the `kept` frames, (frames,), so later calls take only those.

        A decoder with memory that cannot do so returns False, and still needs all its frames. One
        that returns True may from then on forget each frame that converges, which must be dropped.
        """
        return False

    @abstractmethod
    def _decode(self, llr: Llrs) -> DecoderOutput:
        """Decode validated LLRs (frames, n), which may be infinite and must not be modified."""

    def _decide(self, llr: Llrs) -> Bits | Decisions:
        out = self._decode(llr)
        return Decisions(out.bits, out.iterations, out.crc_ok)


def option_defaults(decoder: Decoder) -> dict[str, Any]:
    """The defaults of a decoder's options, if it keeps these in a dataclass named `options`."""
    options = getattr(decoder, "options", None)
    listed = fields(options) if is_dataclass(options) else ()
    return {one.name: one.default for one in listed if one.default is not MISSING}


def require_soft(decoder: Decoder, purpose: str, remedy: str = "") -> Decoder:
    """Return `decoder` if it gives the soft output that `purpose` needs."""
    if not decoder.soft:
        rules = " or ".join(rule for rule in decoder.code.rules if _is_soft(decoder.code, rule))
        choice = f"the rule {rules}" if rules else "a decoder with soft output"
        raise SapitError(
            f"{purpose} needs soft output, and this decoder of {decoder.code.name} gives only "
            f"decisions. Choose {choice}{remedy}."
        )
    return decoder


def warn_of_other_modulation(code: Code, bits_per_symbol: int | None) -> None:
    """Warn if the code was made for another number of bits per symbol. None means unknown."""
    if code.qm and bits_per_symbol and code.qm != bits_per_symbol:
        warn_user(
            f"{code.name} is made for {code.qm} bit{'s' * (code.qm > 1)} per symbol, but is sent "
            f"with {bits_per_symbol}, so the results are not those of that scheme. The code does "
            f"not choose the modulation: give one of {1 << code.qm} points, or change the code's "
            "qm or mcs."
        )


def _normalised(setting: Setting | None, value: Any) -> Any:
    """The value of a declared option, with a NumPy scalar or an alias of a rule replaced."""
    if setting is None or setting.kind == "any":
        return value
    value = value.item() if isinstance(value, np.generic) else value
    is_alias = isinstance(value, str) and RULE_ALIASES.get(value) in setting.choices
    return RULE_ALIASES[value] if is_alias and value not in setting.choices else value


def _belongs_elsewhere(setting: Setting, rule: str | None) -> str:
    return f"belongs to the rule {' or '.join(setting.rules)}, not to {rule}"


def _decodes_without_noise(decoder: Decoder) -> bool:
    code = decoder.code
    frames = min(max(_TRIAL_BITS // code.n, 1), _TRIAL_FRAMES)
    messages = np.random.default_rng(0).integers(0, 2, (frames, code.k), dtype=np.uint8)
    messages[0] = 1  # A bit that nothing is known about is decided as 0.
    llr = np.where(code.encode(messages), np.float32(-_TRIAL_LLR), np.float32(_TRIAL_LLR))
    return np.array_equal(decoder.decide(llr), messages)


def _is_soft(code: Code, rule: str) -> bool:
    try:
        return code.decoder(rule=rule).soft
    except SapitError:
        return False


def _batched(frames: Any, llr: Llrs) -> Any:
    """Reshape an array with one row for each frame to the batch axes of `llr`."""
    return None if frames is None else np.reshape(frames, (*llr.shape[:-1], *np.shape(frames)[1:]))


def hard_decisions(llr: Llrs) -> Bits:
    """Bit 1 where the LLR is negative, else bit 0."""
    return (llr < 0).view(np.uint8)
