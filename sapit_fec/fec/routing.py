"""Routing one set of options to several decoders.

The decoders are the parts of a whole: the streams of a link, the codes of a comparison, or the
component codes of a concatenation or a product. A key is an option's name, perhaps after a prefix.
A key without a prefix goes to every part that accepts it. A key with a prefix, such as
`tx.iterations` or `outer_rule`, goes to that part alone, and there overrides the key without one.
The prefix `decoder.` addresses every part, and ranks between the two.

docs/glossary.md defines stream, spec, point and sweep.
"""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from sapit_fec.base.errors import SapitError
from sapit_fec.base.unused import Case, warn_unused
from sapit_fec.fec.contract import Code
from sapit_fec.fec.options import option_case

PartOptions = dict[str, dict[str, Any]]
"""The options of each part, under the names that its decoder has for them."""


class Refusal(NamedTuple):
    """Why a part refuses an option.

    Of several refusals of one key, `max` picks the one to report. It prefers a part that has an
    option of this name, and then the part with the most options.
    """

    knows_name: bool
    option_count: int
    message: str


@dataclass
class Routing:
    """Where a set of options went. It holds no `Code`, so one can be kept for every point.

    Attributes:
        options: The options as they were given, by key.
        accepted: For each part, the options that it accepts, by name.
        effective: The same without those that have no effect. The decoders are built with these.
        taken: The options that at least one part accepts, in one table and by their given keys.
        refusals: For each key, the refusals of the parts that it was offered to.
        cases: For each option that a part accepts, whether it has an effect there, and if not why.
            `warn_unused` takes these records.
    """

    options: Mapping[str, Any]
    accepted: PartOptions = field(default_factory=dict)
    effective: PartOptions = field(default_factory=dict)
    taken: dict[str, Any] = field(default_factory=dict)
    refusals: dict[str, list[Refusal]] = field(default_factory=dict)
    cases: list[Case] = field(default_factory=list)


def route_options(
    codes: Mapping[str, Code], options: Mapping[str, Any], separator: str = "."
) -> Routing:
    """Offer each option to the decoders that its key addresses. `separator` ends a prefix."""
    routing = Routing(options)
    addresses = {key: _prefix_and_name(key, codes, separator) for key in options}
    for part, code in codes.items():
        keys = keys_by_name(addresses, ("", "decoder", part))
        selection = code.select_options({name: options[key] for name, key in keys.items()})
        routing.accepted[part], routing.effective[part] = selection.accepted, selection.effective
        for name, value in selection.accepted.items():
            reason = selection.ignored.get(name, "")
            routing.taken[keys[name]] = value
            routing.cases.append(option_case(keys[name], value, code.name, reason))
        for name, message in selection.refused.items():
            refusal = Refusal(name in code.decoder_options, len(code.decoder_options), message)
            routing.refusals.setdefault(keys[name], []).append(refusal)
    return routing


def keys_by_name(
    addresses: Mapping[str, tuple[str, str]], prefixes: Iterable[str]
) -> dict[str, str]:
    """The key that sets each option of one part, given the prefix and the name of every key.

    `prefixes` are those that address the part. A later one overrides an earlier one.
    """
    keys: dict[str, str] = {}
    for wanted in prefixes:
        keys |= {name: key for key, (prefix, name) in addresses.items() if prefix == wanted}
    return keys


def share_options(
    codes: Mapping[str, Code], options: Mapping[str, Any], *, strict: bool = True
) -> PartOptions:
    """Return the options to build each code's decoder with.

    One set of flags can then configure a convolutional code on one stream and an LDPC code on the
    other. If `strict` is true, the options are checked as by `check_routings`.
    """
    routing = route_options(codes, options)
    if strict:
        check_routings([routing])
    return routing.effective


def check_routings(
    routings: Sequence[Routing],
    taken_elsewhere: Iterable[tuple[str, Any]] = (),
    hints: Mapping[str, str] | None = None,
) -> None:
    """Refuse an option that no part accepts, and warn of one that has no effect on any part.

    Args:
        routings: One for each computation, such as each point of a sweep.
        taken_elsewhere: The keys and values that a receiver or a code's spec has taken.
        hints: Text to add to the error about a key.
    """
    taken = {_label(key, value) for key, value in taken_elsewhere}
    taken |= {_label(key, routing.options[key]) for routing in routings for key in routing.taken}
    for routing in routings:
        for key, value in routing.options.items():
            if _label(key, value) not in taken:
                alike = [one for one in routings if one.options.get(key) is value]
                raise SapitError(refusal_message(key, alike) + (hints or {}).get(key, ""))
    warn_unused(*(case for routing in routings for case in routing.cases))


def refusal_message(key: str, routings: Iterable[Routing]) -> str:
    """The error message of the part that comes closest to accepting an option."""
    refusals = [refusal for routing in routings for refusal in routing.refusals.get(key, ())]
    if refusals:
        return max(refusals).message
    return (
        f"No part takes the option {key!r}. The prefixes are 'decoder.' and, on the SAPIT link, "
        "'tx.', 'ris.' and 'receiver.'. An option with a prefix overrides the same one without it."
    )


def _prefix_and_name(key: str, codes: Mapping[str, Code], separator: str) -> tuple[str, str]:
    """Split a key. Underscores also occur within names, as in list_size, but dots do not."""
    prefix, _, name = key.partition(separator)
    is_option_of_part = prefix in codes and name in codes[prefix].decoder_options
    return (prefix, name) if name and (separator == "." or is_option_of_part) else ("", key)


def _label(key: str, value: Any) -> str:
    """What identifies an option in a sweep, where a decoder may accept only some of its values."""
    return f"{key}={value}" if isinstance(value, str | int | float) else key
