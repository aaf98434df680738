"""The command `design CHANNEL`, which makes an LDPC code for the detector of any channel.

docs/glossary.md defines detector and axis. `flags.py` explains how flags are declared. A `Given` is
a dict of the flags that the user gave. `@stage` names the work for the notes on progress.
"""

from collections.abc import Callable
from pathlib import Path
from typing import Annotated

from sapit_fec.base.errors import SapitError
from sapit_fec.base.stages import stage
from sapit_fec.cli.channel_commands import channel_flags, split_settings
from sapit_fec.cli.exit_channel import level_text
from sapit_fec.cli.flags import Flag, Given, Group, with_flags
from sapit_fec.cli.options import DECODER, AsJson, Seed
from sapit_fec.cli.output import Column, note, print_rows
from sapit_fec.link.channels.modulated import DEFAULT_ITERATIONS
from sapit_fec.link.channels.registry import ChannelType

Force = Annotated[bool, Flag("force", "Replace files that exist.", "bool")]

_CODE = Group(
    "Code",
    (
        Flag("rate", "The code rate. Default: 1/2.", "rate"),
        Flag("n", "The code's length. Default: 100000.", "int"),
        Flag(
            "turbo_iterations",
            f"The turbo iterations within which it must decode. Default: {DEFAULT_ITERATIONS}.",
            "int",
        ),
    ),
)
_COLUMNS = [
    Column("n", format=","),
    Column("k", format=","),
    Column("rate", format=".4f"),
    Column("lifting", "Z"),
    Column("girth"),
    Column("file"),
]


def free_paths(folder: Path, names: tuple[str, ...], force: bool) -> tuple[Path, ...]:
    """Before the work starts, check that the code files can be written."""
    from sapit_fec.experiments.store.designs import prepare_folder

    paths = prepare_folder(folder, names)
    if not force and (taken := [path for path in paths if path.exists()]):
        raise SapitError(f"{taken[0]} exists. Choose another folder, or replace it with --force.")
    return paths


def design_command(name: str, channel: ChannelType) -> tuple[Callable[..., None], str]:
    link_flags = channel_flags(
        channel, [*(one.name for one in _CODE.flags), "seed"], "out", "force"
    )

    @with_flags
    @stage("designing the code")
    def command(
        out: Annotated[Path, Flag("out", "The folder for code.toml.", "path", "DIR")],
        link: Annotated[Given, link_flags],
        code: Annotated[Given, _CODE],
        options: Annotated[Given, DECODER.without(*channel.settings)],
        seed: Seed = 0,
        force: Force = False,
        json: AsJson = False,
    ) -> None:
        from sapit_fec.analysis.design.single import design_code
        from sapit_fec.experiments.store.designs import save_design

        settings, decoder = split_settings(channel, link, options)
        (path,) = free_paths(out, ("code",), force)
        keywords = code | settings
        design = design_code(name, decoder_options=decoder, seed=seed, progress=note, **keywords)
        save_design(design, out, overwrite=force)
        levels = f"{level_text(design, 'threshold')}; {level_text(design, 'limit')}"
        rows = [row | {"file": str(path)} for row in design.rows()]
        print_rows(rows, _COLUMNS, as_json=json, title=f"Predicted {design.axis}: {levels}")

    return command, (
        f"An LDPC code for the detector of {name}.\n\nAn SNR that you give is only where the "
        "search starts."
    )
