"""Users' own codes: finding their classes, and fitting them to the code contract.

A plug-in has `k`, `n`, `encode(bits)` and either `decode(llr)` or a `decoder()` that returns such
a function. It always gets validated copies with one batch axis, and all it returns is checked.
"""

import contextlib
import hashlib
import inspect
import re
import sys
import traceback
import types
import warnings
from collections.abc import Callable, Iterator, Mapping
from functools import partial
from importlib import machinery, metadata
from pathlib import Path
from typing import Any

import numpy as np

from sapit_fec.base.arrays import Bits, Llrs, as_bits, as_llrs
from sapit_fec.base.errors import SapitError, SapitWarning, check_int, suggestion
from sapit_fec.base.reading.disk import decode_text, naming, read_bytes
from sapit_fec.fec.contract import (
    LLR_LIMIT,
    MAX_CODEWORD_BITS,
    Code,
    Decoder,
    DecoderOutput,
    hard_decisions,
)
from sapit_fec.fec.loading.spec_text import Spec, literal

ENTRY_POINT_GROUP = "sapit_fec.codes"

_MODULE_AND_CLASS = re.compile(r"([A-Za-z_]\w*)(\.[A-Za-z_]\w*)*:[A-Za-z_]\w*")
_OPEN_OPTIONS = ("rule", "schedule", "iterations", "early_stop", "scale", "offset")


class PluginCode(Code):
    """A user's object as a code. `spec` is what it was loaded from, if anything."""

    def __init__(self, plugin: Any, spec: Spec | None = None) -> None:
        self.plugin, self.spec = plugin, spec
        self.name = str(spec) if spec else str(getattr(plugin, "name", type(plugin).__name__))
        if spec and spec.plugin_file:
            self.name = " ".join([Path(spec.head).name, *spec.option_words()])
        missing = [name for name in ("k", "n", "encode") if not hasattr(plugin, name)]
        if not hasattr(plugin, "decode") and not hasattr(plugin, "decoder"):
            missing.append("decode")
        if missing:
            raise SapitError(
                f"{self.name} is not a code: it lacks {', '.join(missing)}. Give a spec such as "
                "conv:171,133, or a class with k, n, encode(bits) and decode(llr)."
            )
        self.n = check_int(f"n of {self.name}", plugin.n, 1, MAX_CODEWORD_BITS)
        self.k = check_int(f"k of {self.name}", plugin.k, 1, self.n)
        self.rules = tuple(getattr(plugin, "rules", ()))
        self.decoder_options = _decoder_options(plugin)
        self._source = _source(type(plugin))

    def __reduce__(self) -> tuple[Any, ...]:
        # A class from a loose file cannot be imported by name in another process.
        return (from_spec, (self.spec,)) if self.spec else (PluginCode, (self.plugin,))

    def describe(self) -> dict[str, Any]:
        with _blame(f"{self.name}: describe"):
            own = dict(self.plugin.describe()) if hasattr(self.plugin, "describe") else {}
        facts = super().describe()
        return facts | {"family": "plug-in"} | own | facts

    def fingerprint(self) -> str:
        options = self.spec.options if self.spec else {}
        settings = sorted((key, str(value)) for key, value in options.items())
        parts = super().fingerprint(), type(self.plugin).__name__, settings, self._source
        return hashlib.sha256(repr(parts).encode()).hexdigest()

    def _encode(self, messages: Bits) -> Bits:
        if not len(messages):
            return np.empty((0, self.n), np.uint8)
        with _blame(f"{self.name}: encode, given shape {messages.shape},"):
            result = self.plugin.encode(messages.copy())
        what = f"{self.name}: the output of encode"
        return as_bits(_shaped(result, (len(messages), self.n), what), name=what).copy()

    def _decoder(self, **options: Any) -> Decoder:
        with _blame(f"{self.name}: decoder"):
            if _has_decode(self.plugin):
                return _PluginDecoder(self, partial(self.plugin.decode, **options))
            return _PluginDecoder(self, self.plugin.decoder(**options))


class _PluginDecoder(Decoder):
    def __init__(self, code: Code, decode: Callable[[Llrs], Any]) -> None:
        super().__init__(code)
        self._function = decode

    def with_memory(self) -> Decoder:
        remembering = getattr(self._function, "with_memory", None)
        return _PluginDecoder(self.code, remembering()) if remembering else self

    def _decode(self, llr: Llrs) -> DecoderOutput:
        code, frames = self.code, len(llr)
        if not frames:
            nothing = np.empty((0, code.k), np.float32)
            return DecoderOutput(hard_decisions(nothing), nothing, llr.copy())
        with _blame(f"{code.name}: the decoder, given shape {llr.shape},"):
            result = self._function(np.clip(llr, -LLR_LIMIT, LLR_LIMIT))
        if hasattr(result, "info_llr") and hasattr(result, "extrinsic"):
            pair = result.info_llr, result.extrinsic
        elif isinstance(result, tuple | list) and len(result) == 2:
            pair = result[0], result[1]
        else:
            raise SapitError(
                f"{code.name}: the decoder must return the pair (info_llr, extrinsic), of shapes "
                f"(frames, k) and (frames, n); it returned {type(result).__name__}."
            )
        info_llr = self._soft(pair[0], (frames, code.k), "info_llr")
        extrinsic = self._soft(pair[1], (frames, code.n), "extrinsic")
        bits = getattr(result, "bits", None)
        what = f"{code.name}: the decoder's bits"
        bits = hard_decisions(info_llr) if bits is None else _shaped(bits, info_llr.shape, what)
        output = DecoderOutput(as_bits(bits, name=what).copy(), info_llr, extrinsic)
        if isinstance(result, DecoderOutput):
            return DecoderOutput(
                output.bits, info_llr, extrinsic, result.converged, result.iterations
            )
        return output

    def _soft(self, values: Any, shape: tuple[int, int], name: str) -> Llrs:
        what = f"{self.code.name}: the decoder's {name}"
        array = _shaped(values, shape, what)
        if array.dtype.kind in "bu":
            raise SapitError(f"{what} must hold LLRs, not bits; got type {array.dtype}.")
        if array.dtype.kind == "f" and np.isnan(array).any():
            raise SapitError(
                f"{what} holds NaN. Look for exp, log or arctanh of extreme values and for "
                f"0/0; input LLRs range from -{LLR_LIMIT:g} to {LLR_LIMIT:g}, 0 included."
            )
        llrs = as_llrs(array, name=what)
        if np.isinf(llrs).any():
            message = f"{what} holds infinity, which is read as {LLR_LIMIT:g}; clip it."
            warnings.warn(message, SapitWarning, stacklevel=2)
        return np.nan_to_num(llrs, posinf=LLR_LIMIT, neginf=-LLR_LIMIT)


def entry_point_names() -> list[str]:
    return sorted(metadata.entry_points(group=ENTRY_POINT_GROUP).names)


def is_installed(head: str) -> bool:
    """Whether the head is an entry point, or `package.module:Class` of an installed package."""
    found = _MODULE_AND_CLASS.fullmatch(head)
    if found and (found[1] in sys.modules or machinery.PathFinder.find_spec(found[1])):
        return True
    return head in entry_point_names()


def from_spec(spec: Spec) -> PluginCode:
    """Load `file.py:Class`, `package.module:Class` or an entry point, and pass it the options."""
    if spec.plugin_file:
        factory = _class_in_file(Path(spec.plugin_file[0]).expanduser(), spec.plugin_file[1])
    else:
        named = metadata.entry_points(group=ENTRY_POINT_GROUP, name=spec.head)
        entry = next(iter(named), metadata.EntryPoint(spec.head, spec.head, ENTRY_POINT_GROUP))
        with _blame(f"Loading {spec.head}"):
            factory = entry.load()
    options = {key: literal(value) for key, value in spec.options.items()}
    return from_class(factory, options, spec)


def from_class(factory: Any, options: Mapping[str, Any], spec: Spec | None = None) -> PluginCode:
    """Call a class or function with the options. A size that it does not take is not passed."""
    name = spec.head if spec else factory.__name__
    if not callable(factory):
        Spec(name, options).allow(("k", "n"))
        return PluginCode(factory, spec)
    with _blame(f"Inspecting {name}"):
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
    with _blame(f"Creating {name}"):
        return PluginCode(factory(**passed), spec)


def _class_in_file(path: Path, name: str) -> Any:
    with naming(path):
        source = decode_text(read_bytes(path))
    path = path.resolve()
    key = "_sapit_plugin_" + hashlib.sha256(f"{path}\n{source}".encode()).hexdigest()[:16]
    if key not in sys.modules:
        module = sys.modules[key] = types.ModuleType(key)
        module.__dict__.update(__file__=str(path), __plugin_source__=source)
        sys.path.append(str(path.parent))
        try:
            with _blame(f"Running {path.name}"):
                exec(compile(source, path, "exec"), module.__dict__)
        except BaseException:
            del sys.modules[key]
            raise
        finally:
            sys.path.remove(str(path.parent))
    found = vars(sys.modules[key])
    if name not in found:
        classes = [word for word, value in found.items() if isinstance(value, type)]
        raise SapitError(
            f"{path.name} defines no {name}; its classes are {', '.join(classes) or 'none'}."
            + suggestion(name, classes)
        )
    return found[name]


def _source(cls: type) -> str:
    """The text of the module that defines a class, where there is one."""
    module = sys.modules.get(cls.__module__)
    try:
        return getattr(module, "__plugin_source__", None) or inspect.getsource(module or cls)
    except (OSError, TypeError):
        return ""


def _has_decode(plugin: Any) -> bool:
    return hasattr(plugin, "decode") and not inspect.ismethod(getattr(plugin, "decoder", None))


def _decoder_options(plugin: Any) -> tuple[str, ...]:
    """The options that the plug-in declares, or else the keywords that its decoder takes."""
    if hasattr(plugin, "decoder_options"):
        return tuple(plugin.decoder_options)
    direct = _has_decode(plugin)
    signature = inspect.signature(plugin.decode if direct else plugin.decoder)
    names: list[str] = []
    for parameter in list(signature.parameters.values())[direct:]:
        names += _OPEN_OPTIONS if parameter.kind is parameter.VAR_KEYWORD else [parameter.name]
    return tuple(dict.fromkeys(names))


def _shaped(values: Any, shape: tuple[int, ...], what: str) -> Any:
    with _blame(f"{what}, read as an array,"):
        array = np.asarray(values)
    if array.shape != shape:
        raise SapitError(
            f"{what} must have shape {shape}, one row for each frame; got {array.shape}."
        )
    return array


@contextlib.contextmanager
def _blame(action: str) -> Iterator[None]:
    """Report an error in the user's code in one message, with the line where it arose."""
    try:
        yield
    except SapitError:
        raise
    except (Exception, SystemExit) as error:
        outside = (__file__, contextlib.__file__)
        frames = [f for f in traceback.extract_tb(error.__traceback__) if f.filename not in outside]
        own = [frame for frame in frames if frame.filename == frames[0].filename]
        place = f" at {Path(own[-1].filename).name}, line {own[-1].lineno}" if own else ""
        raise SapitError(f"{action} failed{place}: {type(error).__name__}: {error}") from error
