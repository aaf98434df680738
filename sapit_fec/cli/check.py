"""The command `check CHANNEL`, which tests a channel's detector for mistakes.

docs/glossary.md defines detector. `flags.py` explains how flags are declared. A `Given` is a dict
of the flags that the user gave. `@stage` names the work for the notes on progress.
"""

from collections.abc import Callable
from typing import Annotated

import typer

from sapit_fec.base.stages import stage
from sapit_fec.cli.channel_commands import SINGLE_CODE, channel_flags, channel_group, split_settings
from sapit_fec.cli.codes import print_checks
from sapit_fec.cli.flags import Flag, Given, Group, with_flags
from sapit_fec.cli.options import DECODER, OPTION, AsJson, Seed
from sapit_fec.link.channels.registry import ChannelType

_CODE = Group(
    "Code",
    (
        Flag("rate", "The code rate, which converts Eb/N0. Default: 1/2.", "rate"),
        Flag("n", "The bits in a test frame. Default: 576.", "int"),
    ),
)


def _check_command(name: str, channel: ChannelType) -> tuple[Callable[..., None], str]:
    @with_flags
    @stage("checking the detector")
    def command(
        link: Annotated[Given, channel_flags(channel, ("rate", "n", "seed"))],
        code: Annotated[Given, _CODE],
        options: Annotated[Given, Group("Options", (OPTION,), DECODER.build)],
        seed: Seed = 0,
        json: AsJson = False,
    ) -> None:
        from sapit_fec.link.channels.check import check_detector

        # There is no decoder, so all other options are the receiver's, or are refused.
        unknown = {key: value for key, value in options.items() if key not in channel.settings}
        settings, _ = split_settings(
            channel, link, {k: options[k] for k in options.keys() - unknown}
        )
        print_checks(check_detector(name, seed=seed, **code | settings | unknown), json, name)

    return command, f"Test a detector of {name}. Exits with 1 if a check fails."


app = typer.Typer(
    cls=channel_group("check", _check_command, SINGLE_CODE, " For a code, use 'codes check'."),
    help="Test a detector for mistakes.\n\nName a channel of your own, as in check "
    "my.py:MyChannel, or give a built-in one your --receiver. For a code, use 'codes check'.",
    subcommand_metavar="CHANNEL",
)
