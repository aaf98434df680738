"""The groups of flags that commands share. `flags.py` shows how a command takes one.

`LINK` builds a `Link`, `RECEIVER` a `ReceiverOptions`, `DECODER` a dict of decoder options and
`OUTPUT` an `Output`. `LINK.swept("power_dbm")` builds a dict in which that entry is a list.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from sapit_fec.base.errors import SapitError
from sapit_fec.base.ranges import parse_any
from sapit_fec.base.settings import declared
from sapit_fec.base.writing import check_writable
from sapit_fec.cli.flags import Flag, Group, read_text
from sapit_fec.fec.registry import decoder_settings
from sapit_fec.link.settings import Link
from sapit_fec.plots.style import check_figure_path
from sapit_fec.receivers.options import ReceiverOptions, receiver_settings


@dataclass(frozen=True, kw_only=True)
class Output:
    """Where a command's results go. The paths are checked before any work is done."""

    out: Path | None = None
    plot: Path | None = None
    json: bool = False

    def __post_init__(self) -> None:
        if self.out is not None:
            check_writable(self.out)
        if self.plot is not None:
            check_figure_path(self.plot)


def read_path(_flag: str, text: str) -> Path:
    return Path(text).expanduser()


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
    "option", "Any option of a decoder, receiver or channel.", read_text, "NAME=VALUE", swept=True
)
LINK = Group.of("Link", declared(Link), Link)
RECEIVER = Group.of("Receiver", receiver_settings(), ReceiverOptions)
DECODER = Group("Decoder", (*map(Flag.of, decoder_settings().values()), OPTION), _decoder_options)

OUTPUT = Group(
    "Output",
    (
        Flag("out", "Write the results to this CSV file.", read_path, "FILE"),
        Flag("plot", "Draw them in this .png, .pdf or .svg file.", read_path, "FILE"),
        Flag("json", "Print one JSON list of rows and nothing else.", None),
    ),
    Output,
)
