"""Choosing the matrix among the variables of a file.

base/reading/variables.py defines `Variable`. Its `fault` says why it cannot be read, if it cannot,
and its `last_name` is the part of its name after the last dot: H for the struct field code.H.
"""

from collections.abc import Callable, Sequence

from sapit_fec.base.errors import SapitError
from sapit_fec.base.reading.content import Content
from sapit_fec.base.reading.variables import Variable, listing, with_fields

# The most variables that are read on trial, to find an example for an error message.
_MOST_TRIED = 20


def choose_matrix(
    content: Content, wanted: str | None, default_name: str, is_readable: Callable[[Variable], bool]
) -> Variable:
    """The variable asked for, or else the one called `default_name`, or else the only matrix.

    The fields of structs are looked at only if no top-level variable is a matrix. If several
    variables qualify, the error message gives as its example the first that passes `is_readable`.
    """
    variables = content.variables
    if wanted is not None:
        return content.named(wanted)
    if not content.has_names:
        return variables[0]
    found = _candidates(variables, default_name)
    if not found:
        variables = with_fields(variables)
        vectors = [one for one in _real_2d(variables) if max(one.shape) > 1]
        found = _candidates(variables, default_name) or vectors
    if not found:
        fault = next((variable.fault for variable in variables if variable.fault), "")
        raise SapitError(
            f"no variable is a real matrix; the file holds {listing(variables)}. "
            + (fault[:1].upper() + fault[1:] or "Save H as a plain dense or sparse array.")
        )
    if len(found) > 1:
        if not (example := next(filter(is_readable, matrices(found)[:_MOST_TRIED]), None)):
            raise SapitError(
                f"none of these variables can be read as the matrix: {listing(found)}. Save H as "
                "a plain dense or sparse array."
            )
        raise SapitError(
            f"several variables could be the matrix: {listing(found)}. Name one after the path, "
            f"as in variable={example.name}."
        )
    if found[0].fault:
        others = listing(matrices(variables))
        remedy = f" Or name another with variable=: {others}." if matrices(variables) else ""
        raise SapitError(found[0].fault + remedy)
    return found[0]


def matrices(variables: Sequence[Variable]) -> list[Variable]:
    """The real variables with several rows and several columns."""
    return [one for one in _real_2d(variables) if min(one.shape) > 1]


def _candidates(variables: Sequence[Variable], default_name: str) -> list[Variable]:
    """The variables or fields called `default_name`, even if unreadable, or else all matrices."""
    unreadable = [one for one in variables if one.fault]
    named = [one for one in _real_2d(variables) + unreadable if one.last_name == default_name]
    return named or matrices(variables)


def _real_2d(variables: Sequence[Variable]) -> list[Variable]:
    return [one for one in variables if len(one.shape) == 2 and not one.is_complex]
