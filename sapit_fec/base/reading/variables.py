"""The named arrays of a file, and finding one by its name.

Structs and cell arrays are the containers of MATLAB and Octave. A field of a struct is named as in
code.H, and a member of a cell array as in codes{2}.
"""

import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from itertools import islice
from typing import Any

from sapit_fec.base.errors import SapitError, suggestion

MAX_VARIABLES = 10_000
MAX_DEPTH = 8


@dataclass(frozen=True)
class Variable:
    """A named value that is only read if it is chosen.

    Attributes:
        name: Its whole path, such as "H", "code.H" or "codes{2}".
        shape: () unless it is numeric.
        read: Gives a dense or sparse array, or the unparsed rows of a text as a `Text` of table.py.
        is_complex: Whether it is stored as complex numbers.
        fields: Lists the members of a struct or a cell array.
        fault: Why it cannot be read, if there is more to say than that it is not numeric.
    """

    name: str
    shape: tuple[int, ...] = ()
    # The defaults return None and (). Lambdas would not pickle for a worker.
    read: Callable[[], Any] = type(None)
    is_complex: bool = False
    fields: Callable[[], Iterable["Variable"]] = tuple
    fault: str = ""

    @classmethod
    def of_array(cls, values: Any, name: str = "") -> "Variable":
        return cls(name, values.shape, lambda: values, values.dtype.kind == "c")

    @property
    def last_name(self) -> str:
        """The name without the structs around it: "H" for "code.H"."""
        return self.name.rpartition(".")[2]

    def __str__(self) -> str:
        return f"{self.name} ({' x '.join(map(str, self.shape))})" if self.shape else self.name


def with_fields(variables: Iterable[Variable]) -> list[Variable]:
    """The variables and everything within their structs and cells."""

    def walk(level: Iterable[Variable], depth: int) -> Iterator[Variable]:
        for variable in level:
            yield variable
            if depth < MAX_DEPTH:
                yield from walk(variable.fields(), depth + 1)

    return list(islice(walk(variables, 0), MAX_VARIABLES))


def find_variable(variables: Sequence[Variable], name: str) -> Variable:
    """The numeric variable or field of this name. A field's own name will do if it is unique."""
    found = [variable for variable in variables if variable.name == name][:1]
    if not found:
        variables = with_fields(variables)
        found = [variable for variable in variables if name in (variable.name, variable.last_name)]
    if len(found) != 1:
        whole = re.sub(r"[({]\d+[)}]", "", name)  # The cell or struct array that it would be in.
        if fault := next((one.fault for one in variables if one.name == whole), ""):
            raise SapitError(fault)
        raise SapitError(
            f"there is no variable {name!r}; the file holds {listing(variables)}."
            + suggestion(name, [variable.name for variable in variables])
        )
    if not found[0].shape:
        inside = with_fields(found)[1:]
        remedy = f" Name a part of it: {listing(inside)}." if inside else ""
        raise SapitError(found[0].fault or f"{name!r} is not an array of numbers.{remedy}")
    return found[0]


def listing(variables: Sequence[Variable]) -> str:
    """The names and shapes of the first few variables, for a message."""
    shown = ", ".join(map(str, variables[:20])) or "nothing"
    return f"{shown}, ..." if len(variables) > 20 else shown
