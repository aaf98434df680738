"""Finding a user's channel or receiver in a setup.

docs/glossary.md defines plug-in and spec; docs/development.md defines setup.
"""

from collections.abc import Collection
from types import ModuleType
from typing import Any, NamedTuple

from sapit_fec.base.plugins import defining_module
from sapit_fec.fec.loading.spec_text import parse_spec


class LinkPlugin(NamedTuple):
    """A user's channel or receiver.

    Attributes:
        objects: The user's objects that it consists of or is given.
        definitions: One pair (module, class name) if a spec names the plug-in, and otherwise none.
        configuration: The settings that it runs with. run/trials.py tests it on a small input
            before the run, once for each distinct configuration.
    """

    objects: list[Any]
    definitions: list[tuple[ModuleType, str]]
    configuration: dict[str, Any]


def find_link_plugin(
    part: Any, built_in: Collection[str], entry_point_group: str, configuration: dict[str, Any]
) -> LinkPlugin | None:
    """The plug-in that a spec, a class or an object stands for, or None if it is built in."""
    if isinstance(part, str):
        if (head := parse_spec(part).head) in built_in:
            return None
        return LinkPlugin([], [defining_module(head, entry_point_group)], configuration)
    module = (part if isinstance(part, type) else type(part)).__module__
    return None if module.startswith("sapit_fec.") else LinkPlugin([part], [], configuration)
