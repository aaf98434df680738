"""Telling which format a table of numbers has, by which readings fit the whole of it."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace

import numpy as np

from sapit_fec.base.errors import SapitError
from sapit_fec.base.reading.table import Table
from sapit_fec.fec.loading.files.alist import check_binary, other_alists, read_alist
from sapit_fec.fec.loading.files.coordinates import compressed_lists, pair_lists
from sapit_fec.fec.loading.files.grids import headed_grids, other_qcs, read_grid, read_qc
from sapit_fec.fec.loading.files.lists import address_tables, check_lists
from sapit_fec.fec.loading.files.options import FileOptions
from sapit_fec.fec.loading.files.reading import Entries, Reading, Standing, is_rectangle

_FORMS: dict[str, Callable[[Table, FileOptions], Iterator[Reading]]] = {
    "alist": other_alists,
    "qc": other_qcs,
    "dense": headed_grids,
    "lists": check_lists,
    "pairs": pair_lists,
    "compressed": compressed_lists,
    "dvb": address_tables,
}
_NEEDS = {
    "alist": "sizes, degrees and lists that agree",
    "lists": "different indices on each line, with any padding at its end",
    "pairs": "a row and a column on each line, and no place twice",
    "compressed": "the start of each column, and then as many indices as the last start says",
    "dvb": "different addresses on each line, with any padding at its end",
}
_MOST_EDGES = 32
_FEW_EDGES = 3


def tell(table: Table, options: FileOptions) -> Reading:
    """The one reading that the table and the options leave."""
    if not len(table):
        raise SapitError("the file holds no numbers.")
    format = "dense" if options.format == "base" else options.format
    usual, fault = format or _usual_format(table, options), None
    found: list[Reading] = []
    if format in ("lists", "dvb"):  # Nothing else in them would show that a number is missing.
        table.check_filled(from_start=True)
    try:
        found = _usual_reading(table, usual, options)
    except SapitError as error:
        fault = error
    is_legal = bool(found) and _suits(found[0], options)
    if is_legal and not _is_odd(found[0], options):
        return found[0]
    first = found[:1]
    found = [replace(one, standing=Standing.POSSIBLE) for one in found]
    found += _readings(table, format, options)
    suited = _distinct([reading for reading in found if _suits(reading, options)])
    best = [one for one in suited if one.standing == max(other.standing for other in suited)]
    if len(best) == 1 and (format or best[0].standing == Standing.EVIDENT) and best[0].content:
        return best[0]
    if is_legal and len(suited) == 1:
        return first[0]
    is_like_alist = usual != "dense" or len(table) == 1
    if is_like_alist and not any(reading.standing == Standing.EVIDENT for reading in found):
        check_binary(table)
    raise _refusal(table, found, options, usual, fault)


def doubts(table: Table, reading: Reading, options: FileOptions) -> Iterator[str]:
    """Likelier readings of a table that is legal as a base matrix and was taken for one."""
    base, lifting = reading.content, options.lifting or reading.lifting
    if not isinstance(base, Table) or not lifting or options.format or options.protograph:
        return
    if len(base.further) or options.scale_from:
        return
    top, is_full, others = base.values.max(), bool(base.values.min() >= 0), []
    if top <= _FEW_EDGES or 2 * top < lifting:
        others += [f"add protograph if {what}" for what in _as_protograph(reading, "they count")]
    if reading.is_binary and reading.lifting:
        others.append("give format=dense if the table is H itself")
    lists = list(check_lists(table, FileOptions()))
    instead = " in place of lifting=" if options.lifting else ""
    others += [
        f"give {picking}{instead} if they are {one.words}"
        for one in _distinct(lists)
        if one.standing > Standing.UNLIKELY and _is_worthy(one)
        if is_full or one.picks["header"]
        if (picking := _picking(one, lists))
    ]
    if others and lifting > 2:
        confirm = "qc" if reading.lifting else "dense" if reading.picks["header"] else "base"
        yield (
            f"the entries are taken as shifts{', although none is -1 for a zero block' * is_full}. "
            f"Add format={confirm} if that is right; {'; '.join(others)}."
        )


def _usual_format(table: Table, options: FileOptions) -> str:
    """An alist starts with two sizes and a .qc file with three; a plain table is a rectangle."""
    first = table.row(0)
    if len(first) > 3 or min(first) < 1 or table.unit == "row" or options.header is False:
        return "dense"
    if is_rectangle(table):
        fits_header = (
            len(first) == 3 and 3 in first[:2] and len(table) + 3 - sum(first[:2]) in (1, 2)
        )
        if (options.lifting or options.protograph) and not fits_header:
            return "dense"
    return {2: "alist", 3: "qc"}.get(len(first), "dense") if max(first) > 1 else "dense"


def _usual_reading(table: Table, format: str, options: FileOptions) -> list[Reading]:
    """The formats in their common shapes, which come before all others and explain their faults."""
    if format == "alist":
        reading = read_alist(table)
    elif format == "qc":
        reading = read_qc(table, options)
    elif format == "dense":
        reading = read_grid(table, labels=options.format != "base" and table.unit == "line")
    else:
        return []
    return [reading] if _is_picked(reading, options) else []


def _is_odd(reading: Reading, options: FileOptions) -> bool:
    """Whether a grid is so narrow that it is likelier a list of entries."""
    rows, columns = reading.shape
    is_free = options.transpose is None and not options.generator and not options.format
    return is_free and reading.format != "alist" and columns <= 3 and columns < rows


def _readings(table: Table, format: str | None, options: FileOptions) -> Iterator[Reading]:
    unfit = set() if not len(table.further) else _FORMS.keys() - {"qc", "dense"}
    unfit |= {"lists", "dvb"} if table.gap_line or table.late_line else set()
    for name, form in _FORMS.items():
        if format in (None, name) and name not in unfit:
            yield from (one for one in form(table, options) if _is_picked(one, options))


def _is_picked(reading: Reading, options: FileOptions) -> bool:
    return all(getattr(options, key) in (None, value) for key, value in reading.picks.items())


def _suits(reading: Reading, options: FileOptions) -> bool:
    """Whether its numbers can mean what the options say: edges, shifts, or else bits."""
    if options.protograph or reading.lifting:
        return True
    return reading.values is not None if options.lifting else reading.is_binary


def _distinct(readings: list[Reading]) -> list[Reading]:
    """The readings, the best first, without those that give the same matrix as an earlier one."""
    kept: list[Reading] = []
    for reading in sorted(readings, key=lambda one: -one.standing):
        if not any(_is_same(reading, other) for other in kept):
            kept.append(reading)
    return kept


def _is_same(one: Reading, other: Reading) -> bool:
    def taken(reading: Reading) -> Entries | None:
        entries = reading.content
        if not isinstance(entries, Entries):
            return None
        return entries.transposed() if reading.turns and entries.is_tall else entries

    first, second = taken(one), taken(other)
    return one is other or bool(first and second and first.same_as(second))


def _refusal(
    table: Table, found: list[Reading], options: FileOptions, usual: str, fault: SapitError | None
) -> SapitError:
    least = Standing.POSSIBLE if not options.format else Standing.UNLIKELY
    offers = [
        offer
        for reading in _distinct(found)
        if reading.standing >= least
        for offer in _offers(reading, found, options)
    ]
    if offers and fault is None and is_rectangle(table) and not options.format:
        wrong = int(((table.values < 0) | (table.values > 1)).argmax())
        value = "-1 or a word for no entry" if table.values[wrong] == -1 else table.values[wrong]
        start = table.error_at(wrong, f"found {value}, but H holds only 0 and 1.")
        return SapitError(f"{start} Say what the numbers are: {'; '.join(offers)}.")
    if offers:
        name = {"alist": "an alist", "qc": "a .qc file"}.get(usual, "a table")
        failed = f" As {name} it fails: {fault}" if fault else ""
        return SapitError(f"say how to read the numbers: {'; '.join(offers)}.{failed}")
    if options.lifting and any(one.standing == Standing.EVIDENT for one in found):
        return SapitError(
            "the file holds H itself, not a base matrix. Leave out lifting=, or add protograph to "
            "lift it with shifts drawn at random."
        )
    if fault:
        return fault
    if usual in _NEEDS and not found:
        return SapitError(f"the numbers do not fit format={usual}, which has {_NEEDS[usual]}.")
    if (wrong_rows := table.values < -1).any():
        return table.error_at(
            int(wrong_rows.argmax()),
            f"found {table.values[wrong_rows][0]}. H holds only 0 and 1, and a base matrix holds "
            "shifts 0, 1, 2, ... and -1 for a zero block.",
        )
    return SapitError(
        "the numbers fit no format that is read, or none with these options. H holds only 0 and "
        "1; docs/matrix-files.md lists the other forms."
    )


def _offers(reading: Reading, found: list[Reading], options: FileOptions) -> Iterator[str]:
    """The options that would take this reading, each with what it then is."""
    picking = _picking(reading, found)
    if not picking or not _is_worthy(reading):
        return
    if _suits(reading, options):
        yield f"{picking} for {reading.words}"
        return
    if reading.values is None:
        if reading.standing < Standing.EVIDENT:
            yield f"{picking} without lifting= for {reading.words}"
        return
    if reading.values.min() < -1:
        return
    # A grid is what lifting= reads anyway.
    start = picking.removeprefix("format=dense").strip() + " "
    yield (
        f"{start}lifting=Z for shifts in {reading.words}, with the block size Z that they are "
        f"for, at least {reading.values.max() + 1}"
    ).strip()
    for what in _as_protograph(reading, "counts of"):
        yield f"{start}protograph lifting=Z for {what}".strip()


def _as_protograph(reading: Reading, start: str) -> list[str]:
    """Words for it as a protograph, if it can be one."""
    table, (rows, columns) = reading.content, reading.shape
    if not isinstance(table, Table) or len(table.further) or rows == columns:
        return []
    counts = table.grid()
    is_whole = counts.any(axis=0).all() and counts.any(axis=1).all()
    is_possible = is_whole and counts.min() >= 0 and counts.max() <= _MOST_EDGES
    return [f"{start} edges"] if is_possible else []


def _is_worthy(reading: Reading) -> bool:
    """Whether it surely gives a code. A square matrix may have no codeword but zero."""
    rows, columns = reading.shape
    if rows != columns or reading.standing == Standing.EVIDENT:
        return True
    # Full rows of circulants all add up to the same word.
    return (
        isinstance(reading.content, Table)
        and rows > 1
        and bool(np.min(reading.content.values) >= 0)
    )


def _picking(reading: Reading, found: Sequence[Reading]) -> str:
    """The options that leave only this reading, or "" if none do."""
    words = [f"format={reading.format}"]
    rivals = [
        other
        for other in found
        if other.format == reading.format and other.standing >= reading.standing
        if not _is_same(other, reading)
    ]
    for key, value in reading.picks.items():
        if any(other.picks.get(key, value) != value for other in rivals):
            rivals = [other for other in rivals if other.picks.get(key, value) == value]
            words.append(f"{key}={str(value).lower()}")
    rows, columns = reading.shape
    words += ["transpose"] * (rows > columns and not reading.turns) + [reading.lacks]
    return "" if rivals else " ".join(words).strip()
