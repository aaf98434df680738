"""What a family of codes declares, and what it is asked to build.

docs/glossary.md defines family, spec, head, catalogue, stream, block and hash.
"""

import re
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import NamedTuple

from sapit_fec.base.errors import SapitError
from sapit_fec.fec.contract import Code
from sapit_fec.fec.loading.spec_text import Spec
from sapit_fec.fec.registry import family_modules

DEFAULT_K = 1024


@dataclass(frozen=True)
class Request:
    """What a family is asked to build.

    `stream_bits` is the number of coded bits in one block of a link's stream. The code is to be
    as long as possible within that. It is set only if the spec gives no size.
    """

    spec: Spec
    name: str
    seed: int
    example: str
    stream_bits: int | None = None

    @property
    def argument(self) -> str:
        """The text after the colon of the head, without spaces: "7,5" for conv:7,5."""
        return re.sub(r"\s", "", self.spec.head.partition(":")[2])

    @property
    def k(self) -> int | None:
        return self.spec.integer("k")

    @property
    def n(self) -> int | None:
        return self.spec.integer("n")

    @property
    def room(self) -> int | None:
        """The most coded bits that the code may have, unless k decides its size."""
        return None if self.k else (self.n or self.stream_bits)

    def required_argument(self) -> str:
        """The argument, for a family that needs one."""
        if not self.argument:
            raise self.malformed()
        return self.argument

    def refuse_argument(self) -> None:
        """Raise if there is an argument, for a family that takes none."""
        if self.argument:
            raise self.malformed()

    def integers(self, count: int) -> list[int]:
        """The `count` numbers of the argument: [15, 7] for bch:15,7."""
        if not re.fullmatch(",".join([r"\d{1,9}"] * count), self.argument):
            raise self.malformed()
        return [int(part) for part in self.argument.split(",")]

    def generators(self) -> list[str]:
        """The generator polynomials in the argument, as text: ["7", "5"] for conv:7,5."""
        return self.required_argument().split(",")

    def malformed(self) -> SapitError:
        return SapitError(f"Cannot read {self.spec.head!r}; write it like {self.example}.")

    def too_short(self) -> SapitError:
        return SapitError(f"{self.name} does not fit in {self.room} bits; it needs more.")


class Named(NamedTuple):
    """A name in the catalogue. n and k are None if a spec chooses them."""

    name: str
    n: int | None
    k: int | None
    description: str | None
    source: str | None


@dataclass(frozen=True)
class Family:
    """A family of codes, which the first word of a spec names.

    Attributes:
        build: Makes the code.
        example: A spec of the family, for messages and `codes list`.
        description: Its line in `codes list`.
        options: The spec's options beyond k, n and seed.
        files: The user's files that a spec's options name, by option. They are sent to the
            workers of a simulation, and are in its hash.
        names: The names that the family adds to the catalogue. `codes list` shows them in place of
            `example`. Each is the family's word, perhaps with a length and a rate: wimax-576-r12.
        own_size: Whether `build` checks k and n itself. With HARQ, a codeword is several
            transmissions of n bits each, so its length is not the spec's n.
        is_random: Whether its codes depend on the seed, other than through an interleaver.
    """

    build: Callable[[Request], Code]
    example: str
    description: str
    options: tuple[str, ...] = ()
    files: Callable[[Spec], dict[str, Path]] = lambda _spec: {}
    names: Callable[[], list[Named]] = list
    own_size: bool = False
    is_random: bool = False


@cache
def families() -> dict[str, Family]:
    """Each family, by the word that starts its specs."""
    modules = family_modules("family")
    return {name: family for module in modules for name, family in module.FAMILIES.items()}


def family_name(head: str) -> str:
    """The family of a spec's head: conv for conv:7,5, and wimax for wimax-576-r12."""
    word = head.partition(":")[0].strip().lower()
    member = re.fullmatch(r"(\w+)-\d+-r\d+[a-z]?", word)
    # `list` is the default of `Family.names`, so any other function adds names to the catalogue.
    is_series = member and member[1] in families() and families()[member[1]].names is not list
    return member[1] if member and is_series else word
