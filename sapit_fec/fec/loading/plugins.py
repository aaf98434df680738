"""Users' codes: finding their classes, and adapting them to `Code` of fec/contract.py.

A plug-in has `k`, `n`, `encode(bits)` and either `decode(llr)` or a `decoder()` that returns such
a function. The function returns soft outputs or decisions alone. `encode` and that function get
copies of the validated input, of shape (frames, k) or (frames, n), and their results are checked.
A plug-in without a decoder can encode, which is all that the spec `linear:` needs.

These attributes are optional, and mean the same as in `Code` and `Decoder`:

- `rules`: the names of its decoding algorithms, the default first.
- `qm`: the bits per symbol that the code was made for.
- `revision`, on the plug-in or the function: a number to raise when its results change.
- `with_memory()`, on the function: returns a decoder that keeps its state between calls.

`blame` turns an exception in the user's code into a `SapitError`, and `shaped` checks the shape of
a result. Both are in base/plugins.py. docs/glossary.md defines plug-in, spec and head.
"""

import hashlib
import inspect
import sys
from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import cached_property, partial
from pathlib import Path
from typing import Any

import numpy as np

from sapit_fec.base.arrays import Bits, Llrs, as_bits, as_llrs
from sapit_fec.base.errors import SapitError, check_int, warn_user
from sapit_fec.base.legacy import pinned_source
from sapit_fec.base.plugins import blame, load_object, shaped
from sapit_fec.fec.contract import (
    LLR_LIMIT,
    MAX_CODEWORD_BITS,
    Code,
    Decoder,
    DecoderOutput,
    hard_decisions,
)
from sapit_fec.fec.loading.spec_text import Spec
from sapit_fec.fec.registry import decoder_settings

ENTRY_POINT_GROUP = "sapit_fec.codes"


class PluginCode(Code):
    """A user's object as a code. `spec` is what it was loaded from, if anything."""

    def __init__(self, plugin: Any, spec: Spec | None = None) -> None:
        self.plugin, self.spec = plugin, spec
        self.name = str(spec) if spec else str(getattr(plugin, "name", type(plugin).__name__))
        if spec and spec.plugin_file:  # Leave the folder out of a head such as dir/my.py:MyCode.
            self.name = " ".join([Path(spec.head).name, *spec.option_words()])
        missing = [name for name in ("k", "n", "encode") if not hasattr(plugin, name)]
        if missing:
            raise SapitError(
                f"{self.name} is not a code: it lacks {', '.join(missing)}. Give a spec such as "
                "conv:171,133, or a class with k, n, encode(bits) and decode(llr)."
            )
        self.n = check_int(f"n of {self.name}", plugin.n, 1, MAX_CODEWORD_BITS)
        self.k = check_int(f"k of {self.name}", plugin.k, 1, self.n)
        self.rules = tuple(getattr(plugin, "rules", ()))
        self.decoder_options = _decoder_options(plugin)
        if isinstance(qm := getattr(plugin, "qm", None), int) and qm > 0:
            self.qm = qm
        self._source = _source(type(plugin))

    def __reduce__(self) -> tuple[Any, ...]:
        # A class from a file that is not installed cannot be imported by name in another process.
        return (from_spec, (self.spec,)) if self.spec else (PluginCode, (self.plugin,))

    @property
    def object_options(self) -> dict[str, Any]:
        """The options of its spec that were given as objects, which the spec's text leaves out."""
        options = self.spec.options if self.spec else {}
        return {
            k: value for k, value in options.items() if not isinstance(value, str | int | float)
        }

    def describe(self) -> dict[str, Any]:
        with blame(f"{self.name}: describe"):
            described = dict(self.plugin.describe()) if hasattr(self.plugin, "describe") else {}
        common = super().describe()
        # In a union of dicts, a key keeps its first position and takes its last value. So name, n,
        # k and rate come first, and the plug-in cannot override them.
        return common | {"family": "plug-in"} | described | common

    def fingerprint(self) -> str:
        options = self.spec.options if self.spec else {}
        settings = sorted((key, str(value)) for key, value in options.items())
        parts = super().fingerprint(), type(self.plugin).__name__, settings, self._source
        return hashlib.sha256(repr(parts).encode()).hexdigest()

    def _encode(self, messages: Bits) -> Bits:
        if not len(messages):
            return np.empty((0, self.n), np.uint8)
        with blame(f"{self.name}: encode, given shape {messages.shape},"):
            result = self.plugin.encode(messages.copy())
        what = f"{self.name}: the output of encode"
        return as_bits(shaped(result, (len(messages), self.n), what), name=what).copy()

    def _decoder(self, **options: Any) -> Decoder:
        if not _can_decode(self.plugin):
            spec = self.spec or "my.py:MyCode"
            raise SapitError(
                f"{self.name} has an encoder but lacks decode. Add a method decode(llr). For a "
                f"short linear code you can instead give the spec 'linear:{spec}', which is "
                "decoded by the rule map or osd."
            )
        with blame(f"{self.name}: decoder"):
            if _uses_decode_method(self.plugin):
                return _PluginDecoder(self, partial(self.plugin.decode, **options))
            return _PluginDecoder(self, self.plugin.decoder(**options))


class _PluginDecoder(Decoder):
    code: PluginCode

    def __init__(self, code: PluginCode, decode: Callable[[Llrs], Any]) -> None:
        super().__init__(code)
        self._function = decode
        self.revision = getattr(code.plugin, "revision", 0) or getattr(decode, "revision", 0)

    @cached_property
    def soft(self) -> bool:  # type: ignore[override]
        """Whether the decoder returns LLRs, found by decoding one noiseless frame of LLRs +-4."""
        codeword = self.code.encode(np.zeros((1, self.code.k), np.uint8))
        return self._decode(np.float32(4) - np.float32(8) * codeword).soft

    def with_memory(self) -> Decoder:
        with_memory = getattr(self._function, "with_memory", None)
        return _PluginDecoder(self.code, with_memory()) if with_memory else self

    def _decode(self, llr: Llrs) -> DecoderOutput:
        code, frames = self.code, len(llr)
        if not frames:
            nothing = np.empty((0, code.k), np.float32)
            return DecoderOutput(hard_decisions(nothing), nothing, llr.copy())
        with blame(f"{code.name}: the decoder, given shape {llr.shape},"):
            result = self._function(np.clip(llr, -LLR_LIMIT, LLR_LIMIT))
        if hasattr(result, "info_llr") and hasattr(result, "extrinsic"):
            pair = result.info_llr, result.extrinsic
        elif isinstance(result, tuple | list) and len(result) == 2:
            pair = result[0], result[1]
        else:
            return DecoderOutput.of_decisions(self._as_decisions(result, frames), code.n)
        info_llr = self._soft(pair[0], (frames, code.k), "info_llr")
        extrinsic = self._soft(pair[1], (frames, code.n), "extrinsic")
        bits = getattr(result, "bits", None)
        what = f"{code.name}: the decoder's bits"
        bits = hard_decisions(info_llr) if bits is None else shaped(bits, info_llr.shape, what)
        bits = as_bits(bits, name=what).copy()
        if isinstance(result, DecoderOutput):
            return replace(result, bits=bits, info_llr=info_llr, extrinsic=extrinsic)
        return DecoderOutput(bits, info_llr, extrinsic)

    def _as_decisions(self, result: Any, frames: int) -> Bits:
        code = self.code
        with blame(f"{code.name}: the decoder's result, read as an array,"):
            array = np.asarray(result)
        if array.shape != (frames, code.k) or not np.isin(array, (0, 1)).all():
            found = f"an array of shape {array.shape}" if array.ndim else type(result).__name__
            raise SapitError(
                f"{code.name}: the decoder must return the pair (info_llr, extrinsic), of shapes "
                f"(frames, k) and (frames, n), or decisions of 0 and 1 alone, of shape "
                f"{(frames, code.k)}; it returned {found}."
            )
        return array.astype(np.uint8)

    def _soft(self, values: Any, shape: tuple[int, int], name: str) -> Llrs:
        what = f"{self.code.name}: the decoder's {name}"
        array = shaped(values, shape, what)
        if array.dtype.kind in "bu":
            raise SapitError(f"{what} must hold LLRs, not bits; got type {array.dtype}.")
        if array.dtype.kind == "f" and np.isnan(array).any():
            raise SapitError(
                f"{what} holds NaN. Look for exp, log or arctanh of extreme values and for "
                f"0/0; input LLRs range from -{LLR_LIMIT:g} to {LLR_LIMIT:g}, 0 included."
            )
        llrs = as_llrs(array, name=what)
        if np.isinf(llrs).any():
            warn_user(f"{what} holds infinity, which is read as {LLR_LIMIT:g}; clip it.")
        return np.nan_to_num(llrs, posinf=LLR_LIMIT, neginf=-LLR_LIMIT)


class CodeWithDecoder:
    """A plug-in made of any code and a user's decoder, which `factory(code, **options)` builds."""

    def __init__(self, code: Code, factory: Any, name: str) -> None:
        if not callable(factory):
            raise SapitError(f"decoder must be a class or a function of the code; got {factory!r}.")
        self.code, self.factory, self.name = code, factory, name
        self.k, self.n, self.qm = code.k, code.n, code.qm
        self.rules = tuple(getattr(factory, "rules", ()))
        self.decoder_options = _keywords(factory, skip=1)

    def encode(self, bits: Bits) -> Bits:
        return self.code.encode(bits)

    def describe(self) -> dict[str, Any]:
        return self.code.describe()

    def decoder(self, **options: Any) -> Any:
        built = self.factory(self.code, **options)
        return built if callable(built) else built.decode


def with_decoder(code: Code, decoder: Any) -> PluginCode:
    """The code, decoded by a user's class or function, or by the one that a text names."""
    named = isinstance(decoder, str)
    factory = load_object(decoder, "sapit_fec.decoders") if named else decoder
    label = Path(decoder).name if named else getattr(decoder, "__name__", type(decoder).__name__)
    return PluginCode(CodeWithDecoder(code, factory, f"{code.name} decoder={label}"))


def from_spec(spec: Spec) -> PluginCode:
    """Load `file.py:Class`, `package.module:Class` or an entry point, and pass it the options."""
    factory = load_object(spec.head, ENTRY_POINT_GROUP)
    return from_class(factory, spec.arguments, spec)


def from_class(factory: Any, options: Mapping[str, Any], spec: Spec | None = None) -> PluginCode:
    """Call a class or function with the options. k and n are passed only if it takes them."""
    name = spec.head if spec else factory.__name__
    if not callable(factory):
        Spec(name, options).allow(("k", "n"))  # A ready-made object takes no other option.
        return PluginCode(factory, spec)
    with blame(f"Inspecting {name}"):
        signature = inspect.signature(factory)
    takes_any = any(p.kind is p.VAR_KEYWORD for p in signature.parameters.values())
    unwanted = set() if takes_any else {"k", "n"} - signature.parameters.keys()
    passed = {key: value for key, value in options.items() if key not in unwanted}
    try:
        signature.bind(**passed)
    except TypeError as error:
        raise SapitError(
            f"{name} takes {signature}: {error}. Give arguments after it, as in '{name} k=100'."
        ) from None
    with blame(f"Creating {name}"):
        return PluginCode(factory(**passed), spec)


def _source(cls: type) -> str:
    """The text of the module that defines a class, where there is one."""
    module = sys.modules.get(cls.__module__)
    if cls.__module__.startswith("sapit_fec."):
        return pinned_source(cls.__module__)  # A fixed text, so that our edits change no hash.
    try:
        # base/plugins.py sets `__plugin_source__` to the text of a file as it was when loaded.
        return getattr(module, "__plugin_source__", None) or inspect.getsource(module or cls)
    except (OSError, TypeError):
        return ""


def _can_decode(plugin: Any) -> bool:
    return hasattr(plugin, "decode") or hasattr(plugin, "decoder")


def _uses_decode_method(plugin: Any) -> bool:
    """Whether to call `decode` itself. A method `decoder`, which builds one, takes precedence."""
    return hasattr(plugin, "decode") and not inspect.ismethod(getattr(plugin, "decoder", None))


def _decoder_options(plugin: Any) -> tuple[str, ...]:
    """The options that the plug-in declares, or else the keywords that its decoder takes."""
    if hasattr(plugin, "decoder_options"):
        return tuple(plugin.decoder_options)
    if not _can_decode(plugin):
        return ()
    if _uses_decode_method(plugin):
        return _keywords(plugin.decode, skip=1)
    return _keywords(plugin.decoder, skip=0)


def _keywords(function: Any, skip: int) -> tuple[str, ...]:
    """The parameters after the first `skip`. `**options` stands for every built-in option."""
    names: list[str] = []
    for parameter in list(inspect.signature(function).parameters.values())[skip:]:
        names += decoder_settings() if parameter.kind is parameter.VAR_KEYWORD else [parameter.name]
    return tuple(dict.fromkeys(names))
