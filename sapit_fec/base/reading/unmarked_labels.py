"""A first row or column that counts 0, 1, 2, ... and may therefore be either labels or data.

Labels are column numbers (a header row) or row numbers (an index column). The user can settle the
question with the options `header` and `index` of a spec, which docs/glossary.md defines.

Such labels are unmarked: no name or empty corner cell shows that they are labels. Marked ones have
already been removed by sheet.py, whose `Sheet` holds a text table as pairs (line number, text).
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import TypeVar

from sapit_fec.base.errors import SapitError
from sapit_fec.base.reading.sheet import Sheet, counts_up

T = TypeVar("T")

# By chance, two numbers often count up, and three seldom do.
_FEWEST_LABELS = 3


class AmbiguousError(SapitError):
    """The data can be read in several ways, and the user has to choose one."""


@dataclass(frozen=True)
class _Choice:
    """A sheet, and whether its first row and first column were removed as labels."""

    sheet: Sheet
    header: bool = False
    index: bool = False


def read_labelled(
    sheet: Sheet,
    read: Callable[[Sheet], T],
    *,
    header: bool | None = None,
    index: bool | None = None,
    finds_index: bool = True,
    is_preferred: Callable[[Sheet], bool] = lambda _sheet: False,
    is_alternative: Callable[[T, T], bool] = lambda _taken, _other: True,
    remedy: str = "",
) -> tuple[T, list[str]]:
    """Read a sheet whose first row may be column numbers, and whose first column may be an index.

    They are data if that gives a legal result, and otherwise labels. If the other reading is legal
    too, a warning names the options that select it.

    Args:
        sheet: From `split_sheet`.
        read: Turns a sheet into a result, or raises `SapitError`.
        header, index: What the user has said of the first row and of the first column.
        finds_index: False if `read` decides for itself what an unmarked first column is.
        is_preferred: Whether to try a sheet first, even if labels were removed from it.
        is_alternative: Whether another legal result is as plausible as the one that was taken.
        remedy: What the warning advises where the user cannot give options.

    Returns:
        The result, and the warnings.
    """
    legal: list[tuple[_Choice, T]] = []
    errors: list[SapitError] = []
    # `index=false` says that the first column is data, so put it back if it has been removed.
    if index is False and sheet.with_index:
        sheet = sheet.with_index
    choices = _choices(sheet, header, index if finds_index else False)
    if len(choices) > 1:
        choices.sort(key=lambda choice: not is_preferred(choice.sheet))
    for choice in choices:
        if legal and not _is_likely(choice, legal[0][0], sheet):
            continue
        try:
            legal.append((choice, read(choice.sheet)))
        except SapitError as error:
            if not legal:
                errors.append(error)
    if not legal:
        raise errors[0]
    (taken, result), *others = legal
    alternatives = [choice for choice, other in others if is_alternative(result, other)]
    if any(isinstance(error, AmbiguousError) for error in errors):
        alternatives = [_Choice(sheet, bool(header), bool(index))]
    warnings = [_ambiguity(sheet, taken, alternatives[0], remedy)] if alternatives else []
    return result, warnings


def _choices(sheet: Sheet, header: bool | None, index: bool | None) -> list[_Choice]:
    """The ways to read the sheet that the options leave, the preferred one first."""
    choices = [_Choice(sheet)]
    numbers = sheet.cells(sheet.rows[0][1]) if len(sheet.rows) > 1 and not sheet.header else []
    width = max(sheet.widths()[1:]) if counts_up(numbers) else 0
    if header is not False and width and width - len(numbers) in (0, 1):
        names = ("",) * (width - len(numbers)) + tuple(numbers)
        labelled = replace(sheet.without_header(), header=names)
        # `header` can also mean that the first row gives the size of the matrix, as "2 3" might.
        # `read` needs such a row, so the choice that keeps it stays, in second place.
        choices.insert(0 if header else 1, _Choice(labelled, header=True))
    if index is not False and not sheet.with_index:
        indexed = [
            _Choice(one.sheet.without_index(), one.header, index=True)
            for one in choices
            if index or (len(one.sheet.rows) > 1 and counts_up(one.sheet.first_cells()))
        ]
        choices = indexed if index else choices + indexed
    # A header that is one cell short stands above an index, or else is no header.
    return [c for c in choices if not c.header or c.index or width == len(numbers)]


def _is_likely(other: _Choice, taken: _Choice, sheet: Sheet) -> bool:
    """Whether the labels that only `other` removes are too many to count up by chance."""
    numbers = sheet.cells(sheet.rows[0][1])
    # A header of only one or two column numbers is likely only from pandas, which counts from 0.
    is_header = len(numbers) >= _FEWEST_LABELS or numbers[0] == "0"
    is_index = len(other.sheet.rows) >= _FEWEST_LABELS
    removes_header = other.header and not taken.header
    removes_index = other.index and not taken.index
    return (is_header or not removes_header) and (is_index or not removes_index)


def _ambiguity(sheet: Sheet, taken: _Choice, alternative: _Choice, remedy: str) -> str:
    """A warning that says which reading was taken, and how to get the other."""
    parts = {"header": f"line {sheet.rows[0][0]}", "index": "the first column"}
    labels = {"header": "column numbers", "index": "an index"}
    keys = [key for key in parts if getattr(taken, key) != getattr(alternative, key)]
    said = " and ".join(
        f"{parts[key]} is taken as {labels[key]}, although it could be data"
        if getattr(taken, key)
        else f"{parts[key]} is taken as data, although it could be {labels[key]}"
        for key in keys
    )

    def options(choice: _Choice) -> str:
        return " ".join(key if getattr(choice, key) else f"{key}=false" for key in keys)

    advice = f"Add `{options(alternative)}` to the spec if so, or `{options(taken)}` if not."
    return f"{said}. {remedy or advice}"
