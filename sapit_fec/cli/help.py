"""Help pages: plain text that fits the terminal, with flags under headings and an example last."""

import inspect
import textwrap
from collections.abc import Sequence
from functools import partial
from typing import Any

from sapit_fec.cli.flags import GENERAL_HEADING
from sapit_fec.cli.output import terminal_width

EXAMPLES = {
    "": "ber awgn --code wifi-648-r12 --ebn0 1:0.5:2.5 --plot ber.png",
    "ber": "ber awgn --code wifi-648-r12 --ebn0 1:0.5:2.5 --plot ber.png",
    "ber sapit": "ber sapit --power-dbm 6,7 --subblocks 100 --max-blocks 2",
    "ber awgn": "ber awgn --code wifi-648-r12 --ebn0 1:0.5:2.5 --out wifi.csv",
    "ber rayleigh": "ber rayleigh --code conv:171,133 --mod 16qam --ebn0 4:1:7",
    "ber mimo": "ber mimo --tx-antennas 4 --rx-antennas 4 --code wifi-648-r12 --snr-db 2:1:5",
    "ber ofdm": "ber ofdm --profile tdl-c --delay-spread-ns 300 --code wifi-648-r12 --snr-db 4,6",
    "ber isi": "ber isi --taps proakis-b --code conv:7,5 --turbo-iterations 4 --each-iteration",
    "ber bsc": "ber bsc --code conv:171,133 --p 0.06,0.05,0.04",
    "ber bec": "ber bec --code wifi-648-r12 --p 0.46,0.44,0.42",
    "plot": "plot wifi.csv --bound normal --size column --out wifi.pdf",
    "bound": "bound --n 128 --k 64 --fer 1e-3",
    "codes": "codes info conv:171,133",
    "codes list": "codes list",
    "codes info": "codes info wifi-648-r12",
    "codes check": "codes check conv:171,133 --rule max-log",
    "codes convert": "codes convert wifi-648-r12 wifi.alist",
    "check": "check mimo --receiver kbest --mod 16qam",
    "exit": "exit --code conv:7,5 --code conv:171,133 --plot exit.png",
    "exit turbo": "exit turbo --code turbo:13,15 --plot turbo.png",
    "exit bicm": "exit bicm --code conv:7,5 --mod 16qam-sp --plot bicm.png",
    "exit link": "exit link --power-dbm 6 --subblocks 100 --plot chart.png",
    "exit ldpc": "exit ldpc --variable 3 --check 6",
    "exit decoder": "exit decoder --code rsc:13,15 --esn0 -6:1:-3 --parallel --plot rsc.png",
    "exit demapper": "exit demapper --mod 16qam --mod 16qam-sp --esn0 7 --plot labels.png",
    "exit mimo": "exit mimo --tx-antennas 4 --receiver ml --code ldpc:3,6 --plot mimo.png",
    "exit isi": "exit isi --taps proakis-b --code conv:7,5 --ebn0 4 --plot isi.png",
    "se": "se --power-dbm 6",
    "rate": "rate --ris-elements 200,400,800",
    "design": "design --out my-codes",
    "design isi": "design isi --taps dicode --rate 1/2 --n 100000 --out my-code",
    "run": "run study.toml --out study.csv",
    "merge": "merge wifi.csv study.csv --out all.csv",
    "reproduce": "reproduce --quick",
}
"""An example for each command. --help lists the commands in this order, and any others last."""

_CHANNEL_FLAGS = {
    "ber": "--code conv:171,133",
    "exit": "--code conv:7,5",
    "design": "--out my-code",
}
_WIDEST = 100
_WIDEST_NAME = 24  # A longer flag or command gets a line of its own, above its help.


def example_of(path: str) -> str:
    """The example for a command such as "exit turbo". A new channel needs no entry."""
    return EXAMPLES.get(path, f"{path} {_CHANNEL_FLAGS.get(path.partition(' ')[0], '')}".strip())


def with_plain_help(command: Any, path: str = "") -> Any:
    """Replace Typer's help pages, for a command and all its subcommands."""
    command.format_help = partial(_write_help, command, path)
    for name, inner in getattr(command, "commands", {}).items():
        with_plain_help(inner, f"{path} {name}".strip())
    return command


def _write_help(command: Any, path: str, context: Any, formatter: Any) -> None:
    width = min(terminal_width() or 80, _WIDEST) - 1
    sections: dict[str, list[tuple[str, str]]] = {"Arguments": []}
    if hasattr(command, "commands"):
        sections["Commands"] = _commands(command, path, context)
    arguments = []
    for parameter in command.get_params(context):
        if parameter.param_type_name == "argument":
            name = (parameter.metavar or parameter.name.upper()).strip("{}")
            arguments.append(name + "..." * (parameter.nargs < 0))
            sections["Arguments"].append((arguments[-1], parameter.help or ""))
        else:
            panel = getattr(parameter, "rich_help_panel", None)
            heading = panel if isinstance(panel, str) else GENERAL_HEADING
            sections.setdefault(heading, []).append((_flag_usage(parameter), parameter.help))
    sections[GENERAL_HEADING] = sections.pop(GENERAL_HEADING)  # Move it last. It has --help.
    inner = [command.subcommand_metavar] if "Commands" in sections else []
    usage = " ".join(filter(None, ["sapit-fec", path, *inner, *arguments, "[FLAGS]"]))
    blocks = [textwrap.fill(f"Usage: {usage}", width, subsequent_indent="  ")]
    blocks += [_fill(text, width) for text in inspect.cleandoc(command.help or "").split("\n\n")]
    blocks += [f"{title}\n{_listing(rows, width)}" for title, rows in sections.items() if rows]
    example = f"sapit-fec {example_of(path)}"
    lines = textwrap.wrap(example, width - 6, break_on_hyphens=False, break_long_words=False)
    formatter.write("\n\n".join([*blocks, "Example\n  " + " \\\n    ".join(lines)]) + "\n")


def _commands(group: Any, path: str, context: Any) -> list[tuple[str, str]]:
    def position(name: str) -> int:
        full_path = f"{path} {name}".strip()
        return [*EXAMPLES, full_path].index(full_path)

    names = sorted(group.list_commands(context), key=position)
    helps = (inspect.cleandoc(group.get_command(context, name).help or "") for name in names)
    return [(name, text.split("\n\n")[0]) for name, text in zip(names, helps, strict=True)]


def _flag_usage(option: Any) -> str:
    """A flag's spellings, with the short ones first, and the placeholder for its value."""
    if option.secondary_opts:
        return f"--[no-]{option.opts[0][2:]}"
    spellings = ", ".join(sorted(option.opts, key=lambda word: word.startswith("--")))
    return spellings if option.is_flag else f"{spellings} {option.metavar}"


def _listing(rows: Sequence[tuple[str, str]], width: int) -> str:
    column = max((len(name) for name, _ in rows if len(name) <= _WIDEST_NAME), default=0) + 4
    lines = []
    for name, text in rows:
        if len(name) + 4 > column:
            lines.append(f"  {name}")
            name = ""
        # For an empty text, `textwrap` would leave out the name too.
        lines.append(_fill(text or ".", width, f"  {name}".ljust(column)))
    return "\n".join(lines)


def _fill(text: str, width: int, start: str = "") -> str:
    return textwrap.fill(
        " ".join(text.split()),
        width,
        initial_indent=start,
        subsequent_indent=" " * len(start),
        break_on_hyphens=False,
    )
