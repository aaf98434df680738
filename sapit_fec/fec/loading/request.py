"""What a family of codes declares, and what it is asked to build."""

import re
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

from sapit_fec.base.errors import SapitError
from sapit_fec.fec.contract import Code
from sapit_fec.fec.loading.spec_text import Spec

DEFAULT_K = 1024


@dataclass(frozen=True)
class Request:
    """What a family is asked to build. `capacity` is set only if the spec gives no size."""

    spec: Spec
    name: str
    seed: int
    example: str
    capacity: int | None = None

    @property
    def argument(self) -> str:
        return re.sub(r"\s", "", self.spec.head.partition(":")[2])

    @property
    def k(self) -> int | None:
        return self.spec.integer("k")

    @property
    def n(self) -> int | None:
        return self.spec.integer("n")

    @property
    def room(self) -> int | None:
        """The length to fill, if it is not k that decides the size."""
        return None if self.k else self.n or self.capacity

    def integers(self, count: int) -> list[int]:
        if not re.fullmatch(",".join([r"\d{1,9}"] * count), self.argument):
            raise self.malformed()
        return [int(part) for part in self.argument.split(",")]

    def generators(self) -> list[str]:
        if not self.argument:
            raise self.malformed()
        return self.argument.split(",")

    def malformed(self) -> SapitError:
        return SapitError(f"Cannot read {self.spec.head!r}; write it like {self.example}.")

    def too_short(self) -> SapitError:
        return SapitError(f"{self.name} does not fit in {self.room} bits; it needs more.")


@dataclass(frozen=True)
class Family:
    """What a spec's head can name.

    Attributes:
        build: Makes the code.
        example: A spec of the family, for messages and `codes list`.
        description: Its line in `codes list`.
        options: The spec's options beyond k, n and seed.
        files: The user's files that a spec's options name, by option. They travel with a job and
            are in its hash.
    """

    build: Callable[[Request], Code]
    example: str
    description: str
    options: tuple[str, ...] = ()
    files: Callable[[Spec], dict[str, Path]] = lambda _spec: {}


def family_name(head: str) -> str:
    return head.partition(":")[0].strip().lower()
