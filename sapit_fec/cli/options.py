"""The flags that several commands share. `flags.py` shows how a command takes them.

`LINK` builds a `Link`, `RECEIVER` a `ReceiverOptions`, `DECODER` a dict of decoder options and
`OUTPUT` an `Output`. `LINK.swept("power_dbm")` builds a dict in which that entry is a list.

docs/link.md describes the link.
"""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any

from sapit_fec.base.aliases import aliases_of
from sapit_fec.base.errors import SapitError
from sapit_fec.base.ranges import parse_any
from sapit_fec.base.settings import declared
from sapit_fec.base.writing import check_writable
from sapit_fec.cli.flags import Flag, Group
from sapit_fec.fec.registry import decoder_settings
from sapit_fec.link.settings import Link
from sapit_fec.plots.look import Look
from sapit_fec.plots.style import FORMATS, check_figure_path, styled
from sapit_fec.receivers.options import ReceiverOptions, receiver_settings


@dataclass(frozen=True, kw_only=True)
class Output:
    """Where a command's results go. The paths are checked before any work is done."""

    out: Path | None = None
    plot: Path | None = None
    json: bool = False
    look: Look = Look()

    def __post_init__(self) -> None:
        if self.plot is None and self.look != Look():
            raise SapitError("The flags for a figure need --plot FILE.")
        if self.look.style is not None:
            # Applying the style raises an error if it is invalid.
            with styled(self.look):
                pass
        if self.out is not None:
            check_writable(self.out)
        if self.plot is not None:
            check_figure_path(self.plot)


def channel_flag(names: Iterable[str]) -> Flag:
    """The flag --channel of a command that takes the channels with these names."""
    listed = ["/".join([name, *aliases_of(name)]) for name in names]
    text = f"One of {', '.join(listed)}. The receiver knows any fading gains. Default: awgn."
    return Flag("channel", text, "word")


def option_table(words: Sequence[str]) -> dict[str, list[str]]:
    """The texts given for each name with --option."""
    table: dict[str, list[str]] = {}
    for word in words:
        name, equals, text = word.partition("=")
        if not (equals and name.strip() and text):
            raise SapitError(f"--option takes NAME=VALUE, such as list_size=8; got {word!r}.")
        table.setdefault(name.strip().replace("-", "_"), []).append(text)
    return table


def _decoder_options(option: Sequence[str] = (), **flags: Any) -> dict[str, Any]:
    for name, texts in option_table(option).items():
        values = [value for text in texts for value in parse_any(name, text)]
        if len(values) > 1 or name in flags:
            raise SapitError(f"Give {name} one value: only `ber` and `run` sweep options.")
        flags[name] = values[0]
    return flags


OPTION = Flag(
    "option", "Any option of a decoder, receiver or channel.", "text", "NAME=VALUE", multiple=True
)
LINK = Group.of("Link", declared(Link), Link)
RECEIVER = Group.of("Receiver", receiver_settings(), ReceiverOptions)
DECODER = Group("Decoder", (*map(Flag.of, decoder_settings().values()), OPTION), _decoder_options)

LOOK = Group(
    "Figure",
    (
        Flag("title", 'A title above the figure, or "" for none.', "text"),
        Flag("xlim", "The ends of the x axis.", "text", "A,B"),
        Flag("ylim", "The ends of the y axis.", "text", "A,B"),
        Flag("size", 'A journal\'s "column" or "page", or a size: 4x3, 9x7cm.', "text", "SIZE"),
        Flag("style", "A Matplotlib style: a name or a file.", "text", "NAME"),
    ),
    Look,
)
CURVES = Group(
    "Figure",
    (
        Flag("metric", "ber, fer (or bler) or both. Default: ber, or what --bound needs.", "word"),
        Flag(
            "bound",
            "Also draw capacity, normal (approximation), meta-converse, rcu, uncoded or union.",
            "word",
            multiple=True,
        ),
        Flag("overlay", "Also draw an x,y table or AFF3CT's output.", "path", multiple=True),
        Flag(
            "error_bars",
            "The 95% intervals. Default: on.",
            "bool",
            spelling="--error-bars/--no-error-bars",
        ),
        Flag("error_free", "Mark every point without errors.", "bool"),
    ),
)
JSON = Flag("json", "Print one JSON list of rows and nothing else.", "bool")
AsJson = Annotated[bool, JSON]
Seed = Annotated[int, Flag("seed", "The seed of all random draws.", "int")]
FIGURE_TYPES = f"{', '.join(FORMATS[:-1])} or {FORMATS[-1]}"


def _output(
    out: Path | None = None, plot: Path | None = None, json: bool = False, **look: Any
) -> Output:
    return Output(out=out, plot=plot, json=json, look=Look(**look))


OUTPUT = Group(
    "Output",
    (
        Flag("out", "Write the results to this CSV or .mat file.", "path"),
        Flag("plot", f"Draw them in this {FIGURE_TYPES} file.", "path"),
        JSON,
        *LOOK.flags,
    ),
    _output,
)
