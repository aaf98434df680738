"""Detecting the format of a table of numbers, by which readings fit the whole of it.

candidates.py defines `Reading`, one way to parse the table as a matrix, and its `Plausibility`.
docs/matrix-files.md describes the formats.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace

from sapit_fec.base.errors import SapitError
from sapit_fec.base.reading.table import Table
from sapit_fec.fec.loading.files.alist import alist_variants, check_binary, read_alist
from sapit_fec.fec.loading.files.candidates import Plausibility, Reading, distinct, is_rectangle
from sapit_fec.fec.loading.files.coordinates import compressed_lists, pair_lists
from sapit_fec.fec.loading.files.dense import dense_with_header, qc_variants, read_qc
from sapit_fec.fec.loading.files.lists import address_tables, check_lists
from sapit_fec.fec.loading.files.options import FileOptions

_READERS: dict[str, Callable[[Table, FileOptions], Iterator[Reading]]] = {
    "alist": alist_variants,
    "qc": qc_variants,
    "dense": dense_with_header,
    "lists": check_lists,
    "pairs": pair_lists,
    "compressed": compressed_lists,
    "dvb": address_tables,
}


@dataclass(frozen=True)
class Detection:
    """The result of format detection: one reading, or else the material for an error message.

    Attributes:
        candidates: Every reading that fits the numbers, if none was chosen.
        expected_format: The format that was given, or else the one that the first line suggests.
        error: Why the table is not in the standard form of that format.
    """

    reading: Reading | None
    candidates: tuple[Reading, ...] = ()
    expected_format: str = ""
    error: SapitError | None = None


def detect_format(table: Table, options: FileOptions) -> Detection:
    """Try the standard form of the expected format, and then every variant of every format.

    A variant is chosen only if it alone has the highest plausibility, and is either evident or of
    the format that the user named.
    """
    if not len(table):
        raise SapitError("the file holds no numbers.")
    format = "dense" if options.format == "base" else options.format
    expected_format, error = format or _expected_format(table, options), None
    standard = None
    if format in ("lists", "dvb"):  # Only an empty cell shows that a list lacks a number.
        table.check_filled(from_start=True)
    try:
        standard = _standard_reading(table, expected_format, options)
    except SapitError as raised:
        error = raised
    if standard and fits_options(standard, options) and not _is_narrow(standard, options):
        return Detection(standard)
    found = [replace(standard, plausibility=Plausibility.POSSIBLE)] if standard else []
    found += _readings(table, format, options)
    fitting_readings = distinct([reading for reading in found if fits_options(reading, options)])
    best = [one for one in fitting_readings if one.plausibility == fitting_readings[0].plausibility]
    is_evident = any(reading.plausibility == Plausibility.EVIDENT for reading in best)
    if len(best) == 1 and (format or is_evident) and best[0].content:
        return Detection(best[0])
    if standard and fits_options(standard, options) and len(fitting_readings) == 1:
        return Detection(standard)
    is_like_alist = expected_format != "dense" or len(table) == 1
    if is_like_alist and not any(one.plausibility == Plausibility.EVIDENT for one in found):
        check_binary(table)
    return Detection(None, tuple(found), expected_format, error)


def fits_options(reading: Reading, options: FileOptions) -> bool:
    """Whether its numbers can mean what the options say: edge counts, circulant shifts or bits."""
    if options.protograph or reading.lifting:
        return True
    return reading.values is not None if options.lifting else reading.is_binary


def _expected_format(table: Table, options: FileOptions) -> str:
    """An alist starts with two sizes and a .qc file with three; a plain table is a rectangle."""
    first = table.row(0)
    if len(first) > 3 or min(first) < 1 or table.unit == "row" or options.header is False:
        return "dense"
    # A .qc file is a rectangle only if its base matrix has 3 columns. The other size in its header
    # then counts the lines, apart from the header and perhaps a puncturing pattern.
    is_like_qc = len(first) == 3 and 3 in first[:2] and len(table) - (sum(first[:2]) - 3) in (1, 2)
    if is_rectangle(table) and (options.lifting or options.protograph) and not is_like_qc:
        return "dense"
    return {2: "alist", 3: "qc"}.get(len(first), "dense") if max(first) > 1 else "dense"


def _standard_reading(table: Table, format: str, options: FileOptions) -> Reading | None:
    """Read the standard form of the format. It is tried first, and raises a precise error."""
    if format == "alist":
        reading = read_alist(table)
    elif format == "qc":
        reading = read_qc(table, options)
    elif format == "dense":
        if options.format != "base":
            table.check_filled()
        table.grid()  # Raises unless all rows have the same length.
        reading = Reading("dense", "a table", table, selectors={"header": False})
    else:
        return None
    return reading if _is_selected(reading, options) else None


def _is_narrow(reading: Reading, options: FileOptions) -> bool:
    """Whether a table has so few columns that it is more likely a coordinate list."""
    rows, columns = reading.shape
    is_free = options.transpose is None and not options.generator and not options.format
    return is_free and reading.format != "alist" and columns <= 3 and columns < rows


def _readings(table: Table, format: str | None, options: FileOptions) -> Iterator[Reading]:
    excluded = set() if not len(table.extra_values) else _READERS.keys() - {"qc", "dense"}
    excluded |= {"lists", "dvb"} if table.gap_line or table.leading_gap_line else set()
    for name, reader in _READERS.items():
        if format in (None, name) and name not in excluded:
            yield from (one for one in reader(table, options) if _is_selected(one, options))


def _is_selected(reading: Reading, options: FileOptions) -> bool:
    return all(getattr(options, key) in (None, value) for key, value in reading.selectors.items())
