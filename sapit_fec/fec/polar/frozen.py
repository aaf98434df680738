"""A user's own frozen or information set.

It is a list of positions, a mask, all positions in order of reliability, or one measure of
reliability for each position.

A free position is one that is not frozen, and `partial_order.py` defines the partial order.
docs/glossary.md defines spec.
"""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sapit_fec.base.errors import SapitError, check_int, warn_user
from sapit_fec.fec.polar.construction import mother_length
from sapit_fec.fec.polar.layout import MAX_LENGTH, Positions
from sapit_fec.fec.polar.partial_order import bit_reversal, polarization_weights, violation_rate

# A set that was constructed by simulation violates the partial order in a few pairs of positions. A
# set from a wrong file violates it in most.
_GROSS_VIOLATION = 0.25
# Fewer numbers than this are never taken for measures of reliability.
_FEWEST_VALUES = 8


@dataclass(frozen=True, eq=False)
class FrozenSet:
    """A set that was read, for a mother code of `length` bits.

    Attributes:
        positions: The frozen positions. If `ranked`, it instead lists all positions, from the
            least reliable to the most reliable.
        warnings: What was guessed in reading it.
    """

    length: int
    positions: Positions
    ranked: bool = False
    warnings: tuple[str, ...] = ()


@dataclass(frozen=True)
class FrozenOptions:
    """What the spec says about the numbers that the user gave as the set.

    Attributes:
        payload: k with the CRC, if it is known.
        n: The length that is sent, if it is known.
        information: Whether the numbers mark the information set, not the frozen set.
        count_from: The number of the first position. If None, it is guessed from the numbers.
    """

    payload: int | None
    n: int | None
    information: bool = False
    bit_reversed: bool = False
    count_from: int | None = 0


def frozen_set(values: NDArray[Any], options: FrozenOptions) -> FrozenSet:
    """The set that a flat array of numbers stands for."""
    if len(values) > 2 and np.isin(values, (0, 1)).all():
        found = _from_mask(values, options)
    elif _looks_like_reliabilities(values, options):
        found = _from_reliabilities(values, options)
    else:
        found = _from_positions(values, options)
    check_int("The length of the mother code", found.length, 1, MAX_LENGTH)
    if options.bit_reversed:
        found = replace(found, positions=bit_reversal(found.length)[found.positions])
    if found.ranked and options.n and (length := mother_length(options.n)) < found.length:
        return replace(found, length=length, positions=found.positions[found.positions < length])
    return found


def violations(found: FrozenSet, options: FrozenOptions) -> float:
    """The `violation_rate` of the set, or of the one that a ranking gives for this payload."""
    # Only the first `usable` positions are judged in a fixed set, as the others may be shortened.
    is_frozen, usable = np.zeros(found.length, bool), min(options.n or found.length, found.length)
    count = found.length - (options.payload or found.length // 2) if found.ranked else None
    is_frozen[found.positions[:count]] = True
    # Position 0 is the least reliable of all, so it is the first that any construction freezes.
    if not is_frozen[0] and is_frozen[:usable].any():
        return 1.0
    return violation_rate(is_frozen, found.length if found.ranked else usable)


def warn_of_set(name: str, values: NDArray[Any], found: FrozenSet, options: FrozenOptions) -> None:
    """Warn of what was guessed, and of a set that grossly violates the partial order."""
    for message in found.warnings:
        warn_user(f"{name}: {message}")
    if violations(found, options) >= _GROSS_VIOLATION:
        warn_user(
            f"{name}: the set freezes many positions that are more reliable on every channel than "
            f"others which it leaves free, so expect many errors. {_explanation(values, options)}"
        )


def is_plausible(values: NDArray[Any], options: FrozenOptions) -> bool:
    """Whether the numbers give a set that fits the sizes and the partial order."""
    try:
        found = frozen_set(values, options)
    except SapitError:
        return False
    return fits_sizes(found, options) and violations(found, options) < _GROSS_VIOLATION


def fits_sizes(found: FrozenSet, options: FrozenOptions) -> bool:
    """Whether the set agrees with the k and n of the spec, as far as it gives them."""
    free = options.payload if found.ranked else found.length - len(found.positions)
    fits_n = mother_length(options.n or found.length) == found.length
    return fits_n and options.payload in (None, free)


def _explanation(values: NDArray[Any], options: FrozenOptions) -> str:
    """The change to the spec with which the numbers keep the partial order."""
    given, other = ("information", "frozen") if options.information else ("frozen", "information")
    reversal = f"{'leave out' if options.bit_reversed else 'add'} `bit_reversed`"
    complement = f"write `{other}=` in place of `{given}=`"
    for is_reversed, is_complement, name, remedy in (
        (True, False, "bit reversal", reversal),
        (False, True, "complement", complement),
        (True, True, "complement under bit reversal", f"{complement} and {reversal}"),
    ):
        changed = replace(
            options,
            bit_reversed=options.bit_reversed != is_reversed,
            information=options.information != is_complement,
        )
        if is_plausible(values, changed):
            return f"Its {name} keeps this partial order; to use that, {remedy}."
    return "Check that the list is complete, and that position 0 is the least reliable."


def _from_mask(values: NDArray[Any], options: FrozenOptions) -> FrozenSet:
    if len(values) != mother_length(len(values)):
        raise SapitError(
            f"a mask has a 1 or a 0 for each bit of the mother code, whose length is a power of "
            f"two; found {len(values):,}."
        )
    return FrozenSet(len(values), np.flatnonzero(values != options.information))


def _looks_like_reliabilities(values: NDArray[Any], options: FrozenOptions) -> bool:
    """Whether there is a number for each position, and they are far from a list of positions."""
    count = len(values)
    if count < _FEWEST_VALUES or count != mother_length(options.n or count):
        return False
    # The highest plausible position. Without n, it is a generous guess of the mother length.
    limit = mother_length(options.n or 2 * count + (options.payload or 0))
    is_position = (values == np.floor(values)) & (values >= 0) & (values <= limit)
    # A list of positions with a few mistakes should get an error that names them. So the numbers
    # count as reliabilities only if at most 3/4 of them are distinct, valid positions.
    return 4 * np.unique(values[is_position]).size <= 3 * count


def _from_reliabilities(values: NDArray[Any], options: FrozenOptions) -> FrozenSet:
    """Rank the positions. Large values mean reliable if the last value exceeds the first."""
    if np.isnan(values).any() or values[0] == values[-1]:
        raise SapitError(
            f"these {len(values):,} numbers are neither different positions nor a measure of each "
            "position's reliability, in which the first is the worst and the last is the best."
        )
    rising = values if values[0] < values[-1] else -values
    weights = polarization_weights(len(values))
    if options.bit_reversed:
        weights = weights[bit_reversal(len(values))]
    order, cut = np.lexsort((weights, rising)), len(values) - (options.payload or 0)
    messages = []
    if 0 < cut < len(values) and (tied := values[order[cut]]) == values[order[cut - 1]]:
        messages.append(
            f"{np.count_nonzero(values == tied):,} positions have the value {tied:g}, and only "
            "some can be frozen. Those with the least polarization weight were frozen."
        )
    return FrozenSet(len(values), order, ranked=True, warnings=tuple(messages))


def _from_positions(values: NDArray[Any], options: FrozenOptions) -> FrozenSet:
    if (wrong := ~((values >= 0) & (values == np.floor(values)))).any():
        raise SapitError(
            f"entry {wrong.argmax() + 1} is no position, since those are whole numbers that count "
            "from 0. A measure of reliability needs one value for each bit of the mother code."
        )
    positions = np.minimum(values, 2 * MAX_LENGTH).astype(np.intp)  # The cap prevents overflow.
    distinct, counts = np.unique(positions, return_counts=True)
    if (counts > 1).any():
        raise SapitError(f"position {distinct[counts.argmax()]} is listed twice; give each once.")
    origin, messages = _origin(distinct, options)
    positions, distinct, count, n = positions - origin, distinct - origin, len(values), options.n
    is_complete = count == mother_length(count) and np.array_equal(distinct, np.arange(count))
    # A list of all positions below a power of two is a ranking. But 0, 1, 2, 3 is also the frozen
    # set of a longer code. So the list must cover n or, if n is unknown, must not be ascending.
    if is_complete and (count >= n if n else not np.array_equal(positions, distinct)):
        is_falling = positions.argmin() > positions.argmax()  # Position 0 is the least reliable.
        return FrozenSet(count, positions[:: -1 if is_falling else 1], True, messages)
    length = mother_length(n) if n else _length(distinct, options)
    if count and not 0 <= distinct[0] <= distinct[-1] < length:
        raise SapitError(
            f"the positions of a mother code of length {length:,} run from {origin} to "
            f"{length - 1 + origin:,}; found {distinct[-1 if distinct[0] >= 0 else 0] + origin}."
        )
    frozen = np.setdiff1d(range(length), distinct) if options.information else distinct
    return FrozenSet(length, frozen, warnings=messages)


def _origin(distinct: Positions, options: FrozenOptions) -> tuple[int, tuple[str, ...]]:
    """The number of the first position, and a warning if that is guessed to be 1.

    Every useful code freezes the first position and leaves the last one free.
    """
    if options.count_from is not None or not distinct.size or distinct[0] == 0:
        return options.count_from or 0, ()
    last = int(distinct[-1])
    # Counting from 1 shows in position 1, or in position N. Without n, only an information set can
    # reveal N, as a last position that is a power of two. For a frozen set, the 1 disables that
    # test.
    if distinct[0] == 1 or last == mother_length(options.n or (last if options.information else 1)):
        evidence = "position 1" if distinct[0] == 1 else f"position {last:,}"
        return 1, (
            f"it has {evidence} and no position 0, so it is taken to count from 1. "
            "`count_from=1` says so.",
        )
    return 0, ()


def _length(distinct: Positions, options: FrozenOptions) -> int:
    """The length of the mother code, where the spec gives no n."""
    if options.information and distinct.size:
        length = int(distinct[-1]) + 1
    else:
        length = (options.payload + len(distinct)) if options.payload else 0
    if not length or length != mother_length(length):
        raise SapitError(f"{len(distinct):,} positions do not tell the code's length; give n.")
    return length
