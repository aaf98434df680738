"""Which arrays of a channel file are G, F and H, and along which axis the draws lie.

G (M, N) leads from the RIS to the Rx, F (N, K) from the Tx to the RIS, and H (M, K) is direct.
These are the three roles. The setting channel_names assigns arrays to them, and a role that it
leaves out goes to the array with the usual name for that role. The simulator SimRIS calls the three
matrices G, H and D.

Throughout, `is_last` says whether the draws lie along the last axis rather than the first, and
`axes` lists the values of `is_last` that are still possible.

docs/link.md describes the SAPIT link, its Tx and RIS streams, and its notation. docs/glossary.md
defines draw and channel file.
"""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import islice, permutations
from typing import NamedTuple

from sapit_fec.base.errors import SapitError
from sapit_fec.base.reading.variables import Variable, find_variable, listing, with_fields

ROLES = ("G", "F", "H")

_AXES = ("first", "last")
# Usual names of the direct link, such as D, H, Hd, h_siso or direct_path.
_DIRECT_NAME = re.compile(r"d|h|h_?(d|dir|direct|siso|0)|direct(_?(link|path|channel))?", re.I)
_MAX_ARRAYS_TRIED = 12


class Part(NamedTuple):
    """One part of the channel: the file's array that has the role G, F or H.

    `transpose` is "^T", "^H" (conjugate transpose) or "".
    """

    role: str
    variable: Variable
    transpose: str = ""

    def __str__(self) -> str:
        return f"{self.role}={self.variable.name}{self.transpose}"

    def matrix_shape(self, shape: tuple[int, ...]) -> tuple[int, ...]:
        """`shape`, with a vector made a matrix, before any transposition.

        A vector G ends up as one row (one Rx antenna), and F or H as one column (one Tx antenna).
        """
        if len(shape) != 1:
            return shape
        # A vector that will be transposed must start the other way round.
        return (1, *shape) if (self.role == "G") != bool(self.transpose) else (*shape, 1)

    def stack_shape(self, is_last: bool) -> tuple[int, ...]:
        """The shape (draws, rows, columns) after any transposition."""
        shape = self.matrix_shape(self.variable.shape)
        if len(shape) == 2:
            shape = (1, *shape)
        elif is_last:
            shape = (shape[-1], *shape[:-1])
        return (shape[0], *reversed(shape[1:])) if self.transpose else shape


@dataclass(frozen=True)
class Roles:
    """The assignment of a file's arrays to the roles, and what to warn of.

    Attributes:
        parts: G, F and, if there is a direct link, H.
        is_last: Whether the draws lie along the last axis.
        guessed: Whether a role was filled by an array of another name, without the user naming it.
        unused: The names of other arrays that have the shape of a direct link.
        misfits: The arrays that are named like a direct link, but have another shape.
    """

    parts: tuple[Part, ...]
    is_last: bool
    guessed: bool = False
    unused: tuple[str, ...] = ()
    misfits: tuple[str, ...] = ()

    def channel_names(self, *, direct: bool = True) -> str:
        """The value of the setting that gives this assignment; "" if none is needed.

        Without `direct`, the link has no direct path, so H is left out.
        """
        parts = self.parts if direct else self.parts[:2]
        return ",".join(str(part) for part in parts if str(part) != f"{part.role}={part.role}")

    def without_data(self) -> "Roles":
        """A copy that keeps only the arrays' names, so that the file's content can be freed."""
        bare = (part._replace(variable=Variable(part.variable.name)) for part in self.parts)
        return replace(self, parts=tuple(bare))

    def warnings(self, *, direct: bool) -> Iterator[str]:
        """Warnings of guessed and unused arrays. `direct` is the link's setting."""
        if self.guessed and self.channel_names(direct=direct):
            paths = "from the RIS to the Rx", "from the Tx to the RIS", "as the direct link"
            pairs = zip(self.parts, paths, strict=False)
            taken = (f"{part.variable.name} {path}" for part, path in pairs)
            yield f"taking {', '.join(taken)}. Confirm with --channel-names {self.channel_names()}."
        if self.unused and direct:
            has_direct = len(self.parts) > 2
            used = self.parts[2].variable.name if has_direct else "no direct link"
            keep = self.parts[2] if has_direct else "H=none"
            yield (
                f"{' and '.join(name.removesuffix('^T') for name in self.unused[:5])} could be the "
                f"direct link by shape, but {used} is used. Give --channel-names "
                f"H={self.unused[0]} to use that array, or {keep} to leave it out."
            )
        if self.misfits and direct:
            yield (
                f"{self.misfits[0]} is named like a direct link but is not (Rx antennas, Tx "
                "antennas), so no direct link is used. Confirm with --channel-names H=none."
            )


def assign_roles(variables: Sequence[Variable], names: str | None) -> Roles:
    """Assign the roles as the setting `names` says, and the others by their usual names."""
    given = _parse_names(names)
    axes = [axis == "last" for axis in _AXES if given.get("draws", axis) == axis]
    parts = {
        role: _named_part(role, variables, given[role])
        for role in ROLES
        if given.get(role, "none") != "none"
    }
    if not any(one.name == "G" for one in variables):
        # Look inside structs too. The `last_name` of their field link.G is G.
        variables = with_fields(variables)
    others = [one for one in variables if all(one.name != p.variable.name for p in parts.values())]
    # A file without an F is taken to use the names of SimRIS, whose H is our F.
    is_simris = not given.keys() & {"G", "F"} and not _find_unique(others, "F")
    for role, name in (("G", "G"), ("F", "H" if is_simris else "F"), ("H", "H")):
        if role not in given and (found := _find_unique(others, name)):
            parts[role] = _named_part(role, found, found[0].name)
            others.remove(found[0])
    if not parts.keys() >= {"G", "F"}:
        raise SapitError(
            "a channel needs the variables G and F, and H for a direct link; there are "
            f"{listing(variables)}. {_suggest_names(variables, axes)}"
        )
    roles = _fit_roles([parts[role] for role in ROLES if role in parts], axes, variables)
    if "H" not in given:
        roles = _with_direct(roles, others, axes)
    if is_simris:
        _check_not_swapped(roles, axes)
    guessed = roles.guessed or is_simris or (not given and bool(roles.channel_names()))
    return replace(roles, guessed=guessed)


def _parse_names(names: str | None) -> dict[str, str]:
    """The entries of text such as "G=Hr,F=G,H=Hd"."""
    given: dict[str, str] = {}
    for entry in names.split(",") if names else ():
        key, _, name = (part.strip() for part in entry.partition("="))
        is_known = key in ROLES or (key == "draws" and name in _AXES)
        if not is_known or not name or key in given or (name == "none" and key != "H"):
            raise SapitError(
                "channel_names gives the file's name for each of G (RIS to Rx), F (Tx to RIS) and "
                "H (direct) at most once, as in G=Hr,F=G,H=Hd, and may add draws=first or "
                f"draws=last; got {entry!r}."
            )
        given[key] = name
    return given


def _named_part(role: str, variables: Sequence[Variable], name: str) -> Part:
    transpose = name[-2:] if name.endswith(("^T", "^H")) else ""
    return Part(role, find_variable(variables, name.removesuffix(transpose)), transpose)


def _find_unique(variables: Sequence[Variable], name: str) -> list[Variable]:
    """The one variable or field of this name, if there is just one."""
    found = [one for one in variables if one.last_name == name]
    return found if len(found) == 1 else []


def _fitting_axes(parts: Sequence[Part], axes: Sequence[bool]) -> list[bool]:
    """Those of `axes` for which the shapes of the parts fit together."""

    def fits(is_last: bool) -> bool:
        shapes = [part.stack_shape(is_last) for part in parts]
        if any(len(shape) != 3 or min(shape) < 1 for shape in shapes):
            return False
        (_, rx, elements), (_, inner, tx), *direct = shapes
        # A vector H was read as a column, although for one Rx antenna it is the row (1, tx).
        is_vector = len(parts[-1].variable.shape) == 1 and rx == 1
        wanted = (tx, 1) if is_vector and not parts[-1].transpose else (rx, tx)
        counts = {shape[0] for shape in shapes} - {1}
        return elements == inner and len(counts) < 2 and all(one[1:] == wanted for one in direct)

    has_draws = any(len(part.variable.shape) > 2 for part in parts)
    # Without an axis of draws, both values of `is_last` mean the same, so one is tried.
    return [is_last for is_last in (axes if has_draws else axes[:1]) if fits(is_last)]


def _fit_roles(parts: Sequence[Part], axes: Sequence[bool], variables: Sequence[Variable]) -> Roles:
    """The roles of these parts, if their shapes fit with the draws on exactly one axis."""
    fitting = _fitting_axes(parts, axes)
    found = ", ".join(f"{part.role} = {part.variable}{part.transpose}" for part in parts)
    if not fitting:
        raise SapitError(
            "G must be (Rx antennas, RIS elements), F (RIS elements, Tx antennas) and H (Rx "
            "antennas, Tx antennas), with any draws along the first or the last axis; got "
            f"{found}. Is one of them transposed? {_suggest_names(variables, axes)}"
        )
    if len(fitting) > 1 and any(part.stack_shape(True) != (1, 1, 1) for part in parts):
        raise SapitError(
            f"the draws of {found} could lie along the first or the last axis. Say which with "
            "--channel-names draws=first or draws=last."
        )
    return Roles(tuple(parts), fitting[0])


def _with_direct(roles: Roles, others: Sequence[Variable], axes: Sequence[bool]) -> Roles:
    """Take the one array that is named and shaped like a direct link, and list any others."""
    G, F = roles.parts[:2]
    if any(len(part.variable.shape) > 2 for part in roles.parts):
        axes = [roles.is_last]
    fitting: dict[str, tuple[Part, list[bool]]] = {}
    taken = {part.variable.name for part in roles.parts}
    for variable in (one for one in with_fields(others) if one.name not in taken):
        # A real scalar is likelier a distance or a count.
        is_real_scalar = not variable.is_complex and max(variable.shape, default=0) <= 1
        if not variable.shape or (is_real_scalar and not _has_direct_name(variable)):
            continue
        for part in (Part("H", variable, "^T"), Part("H", variable)):
            if found := _fitting_axes([G, F, part], axes):
                fitting[variable.name] = part, found
    untransposed = [(part, found) for part, found in fitting.values() if not part.transpose]
    named = [(part, found) for part, found in untransposed if _has_direct_name(part.variable)]
    # If there is no H yet, take the one such array, provided that it fits for only one axis of
    # draws.
    if len(roles.parts) == 2 and len(named) == 1 and len(named[0][1]) == 1:
        ((part, (is_last,)),) = named
        del fitting[part.variable.name]
        roles = Roles((G, F, part), is_last, guessed=True)
    unused = [part.variable.name + part.transpose for part, _ in fitting.values()]
    candidates = filter(_has_direct_name, others) if len(roles.parts) == 2 else ()
    misfits = [str(one) for one in candidates if one.shape and one.name not in fitting]
    return replace(roles, unused=tuple(unused), misfits=tuple(misfits))


def _has_direct_name(variable: Variable) -> bool:
    is_distance = variable.last_name == "d" and not variable.is_complex
    return bool(_DIRECT_NAME.fullmatch(variable.last_name)) and not is_distance


def _check_not_swapped(roles: Roles, axes: Sequence[bool]) -> None:
    """Refuse a file with G and H but no F, if the shapes fit with the two exchanged.

    In SimRIS, G leads from the RIS and H to it. Other authors use the opposite convention.
    """
    G, F, *direct = roles.parts
    swapped = [F._replace(role="G"), G._replace(role="F"), *direct]
    if _fitting_axes(swapped, axes):
        both = (",".join(map(str, parts)) for parts in (roles.parts, swapped))
        raise SapitError(
            "by their shapes, either of G and H could lead from the RIS to the Rx. Give "
            "--channel-names {} if it is G, as in SimRIS, or {} if it is H.".format(*both)
        )


def _suggest_names(variables: Sequence[Variable], axes: Sequence[bool]) -> str:
    """Values of channel_names for which the shapes fit, those that use three arrays first."""
    arrays = [one for one in variables if max(one.shape, default=0) > 1][:_MAX_ARRAYS_TRIED]
    # The number of arrays to use, and the index of the one to transpose, if any.
    for count, transposed in ((3, None), (3, 0), (3, 1), (3, 2), (2, None), (2, 0), (2, 1)):
        choices = (
            [Part(ROLES[i], one, "^T" * (i == transposed)) for i, one in enumerate(chosen)]
            for chosen in permutations(arrays, count)
        )
        fitting = (parts for parts in choices if len(_fitting_axes(parts, axes)) == 1)
        ending = ",H=none" * (count == 2)
        if suggestions := [",".join(map(str, parts)) + ending for parts in islice(fitting, 4)]:
            conjugate = " Write ^H for a conjugate transpose." * (transposed is not None)
            return f"By shape, --channel-names could be {' or '.join(suggestions)}.{conjugate}"
    return "Name the arrays with --channel-names, in the form G=NAME,F=NAME,H=NAME."
