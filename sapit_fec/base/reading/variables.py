"""Choosing the matrix among the variables of a MATLAB, Octave or NumPy file."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

from sapit_fec.base.errors import SapitError, suggestion


@dataclass(frozen=True)
class Variable:
    """A named value that is only read if it is chosen. Its shape is () unless it is numeric."""

    name: str
    shape: tuple[int, ...]
    read: Callable[[], Any]


def choose(variables: Sequence[Variable], wanted: str | None) -> Any:
    """Read the variable asked for, or else the one named H, or else the only matrix."""
    names = [variable.name for variable in variables]
    listing = ", ".join(map(repr, names[:20])) or "nothing"
    if wanted is not None and wanted not in names:
        raise SapitError(
            f"there is no variable {wanted!r}; the file holds {listing}."
            + suggestion(wanted, names)
        )
    arrays = [variable for variable in variables if len(variable.shape) == 2]
    found = [variable for variable in arrays if variable.name == (wanted or "H")]
    if not found and wanted is None:
        found = [variable for variable in arrays if min(variable.shape) > 1]
        found = found or [variable for variable in arrays if max(variable.shape) > 1]
    if not found:
        subject = "no variable is" if wanted is None else f"{wanted!r} is not"
        raise SapitError(
            f"{subject} a real matrix; the file holds {listing}. Save H as a variable of its "
            "own, outside any struct, cell or object."
        )
    if len(found) > 1:
        shapes = ", ".join(f"{v.name} ({v.shape[0]} x {v.shape[1]})" for v in found[:20])
        raise SapitError(
            f"several variables could be the matrix: {shapes}. Name one after the path, "
            f"as in variable={found[0].name}."
        )
    return found[0].read()
