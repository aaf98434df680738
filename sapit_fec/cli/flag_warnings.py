"""Warnings about flags that have no effect, or that are given twice."""

from collections import Counter
from typing import Any

from sapit_fec.base.errors import warn_user
from sapit_fec.base.unused import Unused, warn_unused

_WORDS_KEY = "sapit_fec.words"


def given_flags(context: Any) -> dict[str, str]:
    """Map the usual spelling of each flag on the command line to the spelling that was typed."""
    given = {}
    for flag in context.command.params:
        if getattr(context.get_parameter_source(flag.name), "name", "") == "COMMANDLINE":
            spellings = *flag.opts, *flag.secondary_opts
            typed = [word for word in context.meta[_WORDS_KEY] if word in spellings]
            given[flag.opts[0]] = typed[-1] if typed else flag.opts[0]
    return given


def warn_unused_flags(context: Any, *rules: Unused) -> None:
    """Warn of each given flag that has no effect. The rules name flags by their usual spelling."""
    for usual, typed in given_flags(context).items():
        typed_rules = [rule._replace(names=[typed]) for rule in rules if usual in rule.names]
        warn_unused(([typed], typed_rules))  # One case: (the names given, the rules).


def with_flag_tracking(command: Any) -> Any:
    """Make a command and its subcommands record the words typed, and warn of a repeated flag."""
    parse_args = command.parse_args

    def parse_and_count(context: Any, arguments: list[str]) -> Any:
        context.meta[_WORDS_KEY] = [word.partition("=")[0] for word in arguments]
        *_, occurrences = command.make_parser(context).parse_args(list(arguments))
        for flag, count in Counter(occurrences).items():
            # In Click, `is_flag` marks a switch. Repeating one is harmless unless it has two
            # states, as --x/--no-x has.
            takes_value = not getattr(flag, "is_flag", True) or flag.secondary_opts
            if count > 1 and takes_value and not flag.multiple:
                message = f"{flag.opts[0]} takes one value but is given {count} times."
                warn_user(f"{message} Using the last.")
        return parse_args(context, arguments)

    command.parse_args = parse_and_count
    if resolve_command := getattr(command, "resolve_command", None):

        def resolve(context: Any, arguments: list[str]) -> tuple[Any, ...]:
            name, inner, remaining = resolve_command(context, arguments)
            return name, inner and with_flag_tracking(inner), remaining

        command.resolve_command = resolve
    return command
