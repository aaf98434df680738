"""The text of a code spec: a head, then options such as `k=1024` or `tail-biting`.

A spec names a code, and its head is its first word: `conv:7,5` in `conv:7,5 k=1024`. docs/codes.md
describes specs.
"""

import re
from collections.abc import Collection, Iterable, Mapping
from contextlib import suppress
from dataclasses import dataclass, field
from fractions import Fraction
from pathlib import Path
from typing import Any

from sapit_fec.base.errors import SapitError, check_flag, check_int, suggestion
from sapit_fec.base.plugins import file_and_class
from sapit_fec.base.reading.disk import is_file
from sapit_fec.base.unused import warn_unused
from sapit_fec.fec.contract import MAX_CODEWORD_BITS
from sapit_fec.fec.options import option_case

TERMINATIONS = ("terminated", "truncated", "tail-biting")

# A word. Spaces inside quotes do not end it. A single quote before a letter or a digit is an
# apostrophe, as in Bob's, and closes nothing.
_TOKEN = re.compile(r"""(?:"[^"]*"|'[^']*'(?!\w)|\S)+""")
_OPTION = re.compile(r"([A-Za-z_][\w-]*)(?:=(.*))?", re.DOTALL)


class UnknownOptionError(SapitError):
    """A spec has an option that its code does not take. `option` is the name."""

    option: str


@dataclass(frozen=True)
class Spec:
    """A parsed spec. Values are text, or any Python object if they were given as keywords."""

    head: str
    options: Mapping[str, Any] = field(default_factory=dict)

    def __str__(self) -> str:
        return " ".join([_quoted(self.head) if self.options else self.head, *self.option_words()])

    def option_words(self) -> list[str]:
        words = []
        for key, value in self.options.items():
            if key == "termination" and value in TERMINATIONS:
                words.append(value)
            elif isinstance(value, str | int | float):
                words.append(key if value is True else f"{key}={_quoted(str(value))}")
        return words

    @property
    def plugin_file(self) -> tuple[str, str] | None:
        """The file and the class of a head such as `my_file.py:MyCode`."""
        return file_and_class(self.head)

    @property
    def arguments(self) -> dict[str, Any]:
        """The options as keywords for a plug-in, with numbers and truth values converted."""
        return {key: literal(value) for key, value in self.options.items()}

    def with_options(self, extra: Mapping[str, Any]) -> "Spec":
        """Add the options that are not None. They must agree with any that are there."""
        given = {key: value for key, value in extra.items() if value is not None}
        for key in given.keys() & self.options.keys():
            if str(given[key]) != str(self.options[key]):
                raise SapitError(
                    f"{self.head} is given both {key}={self.options[key]} and "
                    f"{key}={given[key]}; keep one."
                )
        return Spec(self.head, {**self.options, **given})

    def allow(self, known: Iterable[str]) -> None:
        """Refuse any option that is not known."""
        known = list(known)
        words = [*known, *TERMINATIONS] if "termination" in known else known
        for key in (key for key in self.options if key not in known):
            error = UnknownOptionError(
                f"{self.head} has no option {key!r}; it takes {', '.join(known)}."
                + suggestion(key, words)
            )
            error.option = key
            raise error

    def warn_if_given(self, key: str, reason: str) -> None:
        """Warn that an option, if it is there, has no effect for this reason."""
        if key in self.options:
            # `option_case` puts the option and the reason into the form that `warn_unused` takes.
            warn_unused(option_case(key, self.options[key], self.head, reason))

    def integer(self, key: str, low: int = 1, high: int | None = MAX_CODEWORD_BITS) -> int | None:
        value = self.options.get(key)
        return None if value is None else check_int(key, literal(value), low, high)

    def flag(self, key: str) -> bool | None:
        value = self.options.get(key)
        return None if value is None else check_flag(key, literal(value))

    def text(self, key: str) -> str | None:
        value = self.options.get(key)
        if value is True:
            raise SapitError(f"The option {key} needs a value, as in {key}=...")
        return None if value is None else str(value)


def parse_spec(text: str) -> Spec:
    text = text.strip()
    tokens = list(_TOKEN.finditer(text))
    if not tokens:
        raise SapitError("The code spec is empty; give one such as conv:171,133, or a file.")
    # The head is the path of a file, which may have spaces, or else all before the first option.
    options = (i for i, token in enumerate(tokens[1:], 1) if _OPTION.fullmatch(token[0]))
    head_tokens = _tokens_in_path(text, tokens) or next(options, len(tokens))
    spec = Spec(_unquoted(text[: tokens[head_tokens - 1].end()]))
    for token in tokens[head_tokens:]:
        option = _OPTION.fullmatch(token[0])
        if not option:
            raise SapitError(
                f"Cannot read {token[0]!r} in the spec {text!r}. Options look like k=1024, "
                "with no spaces inside."
            )
        key, value = option[1], True if option[2] is None else _unquoted(option[2])
        if value is True and key in TERMINATIONS:
            key, value = "termination", key
        spec = spec.with_options({key: value})
    return spec


def split_spec(text: str, separator: str, files: Collection[Path] = ()) -> tuple[str, ...]:
    """Split at each `separator` that has a space on both sides, unless it is part of a path.

    A path is recognised if its file exists, or if it is among `files`, which need not exist here.
    """
    pieces: list[str] = []
    while True:
        text = text.strip()
        tokens = list(_TOKEN.finditer(text))
        cuts = [i for i, token in enumerate(tokens) if token[0] == separator]
        path_tokens = _tokens_in_path(text, tokens, files) if cuts else 0
        if (cut := next((tokens[i] for i in cuts if i >= path_tokens), None)) is None:
            return (*pieces, text)
        pieces.append(text[: cut.start()].strip())
        text = text[cut.end() :]


def literal(value: Any) -> Any:
    """Convert text that spells a number or a truth value. Anything else is returned as it is."""
    if not isinstance(value, str):
        return value
    for convert in (int, float):
        with suppress(ValueError):
            return convert(value)
    return {"true": True, "false": False}.get(value.lower(), value)


def is_random_interleaver(kind: object) -> bool:
    """Whether this value of the option `interleaver` names one that is drawn from the seed."""
    return isinstance(kind, str) and kind.partition(":")[0] in ("random", "s-random")


def parse_rate(value: object) -> Fraction:
    """A rate written as 1/2 or 0.5."""
    text = str(value)
    if re.fullmatch(r"\d{1,9}/[1-9]\d{0,8}|\d?\.\d{1,20}", text):
        rate = Fraction(text) if "/" in text else Fraction(text).limit_denominator(1024)
        if 0 < rate < 1:
            return rate
    raise SapitError(f"A rate lies between 0 and 1, written as 1/2 or 0.5; got {text!r}.")


def _tokens_in_path(text: str, tokens: list[re.Match[str]], files: Collection[Path] = ()) -> int:
    """How many of the first tokens name a file, on disk or among `files`; 0 if none do."""
    for count in range(len(tokens), 0, -1):
        head = _unquoted(text[: tokens[count - 1].end()])
        name, _ = file_and_class(head) or (head, "")  # Without the class of my.py:MyCode.
        if is_file(name) or (files and Path(name).expanduser() in files):
            return count
    return 0


def _unquoted(text: str) -> str:
    return text[1:-1] if len(text) > 1 and text[0] == text[-1] and text[0] in "\"'" else text


def _quoted(text: str) -> str:
    quote = "'" if '"' in text else '"'
    return quote + text + quote if re.search(r"[\s\"']", text) else text
