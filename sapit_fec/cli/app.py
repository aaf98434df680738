"""The `sapit-fec` command. Numerical libraries load only inside commands, so --help is quick.

Among its subcommands, `se` is state evolution and `exit` makes EXIT charts.
"""

import io
import sys
import warnings
from collections.abc import Sequence
from functools import cache
from typing import Annotated, Any

import typer

from sapit_fec import __version__
from sapit_fec.base.errors import SapitError, SapitWarning
from sapit_fec.cli import ber, bound, check, codes, design, exit, rate, reproduce, results, se
from sapit_fec.cli.flag_warnings import with_flag_tracking
from sapit_fec.cli.flags import Flag, with_flags
from sapit_fec.cli.help import with_plain_help
from sapit_fec.cli.output import note
from sapit_fec.cli.watchdog import watchdog

# Click's `UsageError`. Its module differs between releases of Typer, which does not export it.
_UsageError: Any = typer.BadParameter.__base__


def build_app() -> typer.Typer:
    """Assemble all commands."""
    app = typer.Typer(
        help="Forward error correction with a turbo receiver for RIS-aided MIMO links.",
        subcommand_metavar="COMMAND",
        add_completion=False,
        pretty_exceptions_enable=False,
        context_settings={"help_option_names": ["-h", "--help"]},
    )
    app.callback(invoke_without_command=True)(_global_flags)
    app.add_typer(ber.app, name="ber")
    app.add_typer(codes.app, name="codes")
    app.add_typer(exit.app, name="exit")
    app.add_typer(design.app, name="design")
    app.add_typer(check.app, name="check")
    analysis = bound.bound, se.se, rate.rate
    for command in (ber.run, results.plot, results.merge, *analysis, reproduce.reproduce):
        app.command()(command)
    return app


def main(arguments: Sequence[str] | None = None) -> int:
    """Run the command line and return its exit code: 2 for a user's mistake, 130 for Ctrl-C."""
    arguments = list(sys.argv[1:] if arguments is None else arguments) or ["--help"]
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")  # For labels that it cannot encode.
    # The watchdog prints notes during long computations, and handles a second Ctrl-C.
    with warnings.catch_warnings(), watchdog():
        warnings.simplefilter("default", SapitWarning)
        show_once = cache(note)
        warnings.showwarning = lambda message, *_, **__: show_once(f"Warning: {message}")
        try:
            # Flag tracking records the flags as typed, for warnings about them.
            command = with_flag_tracking(with_plain_help(typer.main.get_command(build_app())))
            status = command(arguments, prog_name="sapit-fec", standalone_mode=False)
        except _UsageError as error:
            path = error.ctx.command_path if error.ctx else "sapit-fec"
            return _fail(f"{error.format_message()} See '{path} --help'.")
        except (SapitError, OSError) as error:
            return _fail(str(error))
        except MemoryError as error:
            return _fail(f"Out of memory; use smaller sizes or fewer workers. {error}")
        except (typer.Abort, KeyboardInterrupt) as abort:
            if isinstance(abort.__cause__, EOFError):  # Typer takes it for the user's Ctrl-D.
                return _fail(f"A file or the input ended too early: {abort.__cause__}")
            return 130
    return status if isinstance(status, int) else 0


@with_flags
def _global_flags(
    context: typer.Context,
    version: Annotated[bool, Flag("version", "Show the version.", "bool")] = False,
) -> None:
    if version:
        print(f"sapit-fec {__version__}")
        raise typer.Exit
    if not context.invoked_subcommand:
        context.fail("Missing command.")


def _fail(message: str) -> int:
    note(f"Error: {message}")
    return 2
