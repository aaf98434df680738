"""Detecting the format of a table of numbers, by which readings fit the whole of it.

candidates.py defines `Reading`, one way to parse the table as a matrix, and its `Plausibility`.
base/reading/table.py defines `Table`, and docs/matrix-files.md describes the formats.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace

from sapit_fec.base.errors import SapitError
from sapit_fec.base.reading.table import Table
from sapit_fec.fec.loading.files.alist import alist_variants, check_binary, read_alist
from sapit_fec.fec.loading.files.candidates import Plausibility, Reading, distinct, is_rectangle
from sapit_fec.fec.loading.files.coordinates import compressed_lists, pair_lists
from sapit_fec.fec.loading.files.dense import dense_with_header, qc_variants, read_qc
from sapit_fec.fec.loading.files.lists import address_tables, adjacency_lists
from sapit_fec.fec.loading.files.options import FileOptions

_READERS: dict[str, Callable[[Table, FileOptions], Iterator[Reading]]] = {
    "alist": alist_variants,
    "qc": qc_variants,
    "dense": dense_with_header,
    "lists": adjacency_lists,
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
    # Lists differ in length, so a lost number would go unnoticed. Refuse an empty cell, even at the
    # start of a line.
    if format in ("lists", "dvb"):
        table.check_filled(from_start=True)
    try:
        standard = _standard_reading(table, expected_format, options)
    except SapitError as raised:
        error = raised
    if standard and fits_options(standard, options) and not _is_narrow(standard, options):
        return Detection(standard)
    candidates = [replace(standard, plausibility=Plausibility.POSSIBLE)] if standard else []
    candidates += _readings(table, format, options)
    # `distinct` puts the most plausible reading first.
    fitting = distinct([reading for reading in candidates if fits_options(reading, options)])
    best = [one for one in fitting if one.plausibility == fitting[0].plausibility]
    is_evident = any(reading.plausibility == Plausibility.EVIDENT for reading in best)
    # A reading has no content while it lacks an option, such as the n of a DVB table.
    if len(best) == 1 and (format or is_evident) and best[0].content:
        return Detection(best[0])
    if standard and fits_options(standard, options) and len(fitting) == 1:
        return Detection(standard)
    # An alist over GF(q) gets an error of its own. It starts with two or three sizes, as an alist
    # or a .qc file does, unless it is all on one line.
    may_be_alist = expected_format != "dense" or len(table) == 1
    if may_be_alist and not any(one.plausibility == Plausibility.EVIDENT for one in candidates):
        check_binary(table)
    return Detection(None, tuple(candidates), expected_format, error)


def fits_options(reading: Reading, options: FileOptions) -> bool:
    """Whether its numbers can mean what the options say: edge counts, circulant shifts or bits."""
    if options.protograph or reading.lifting:
        return True
    return reading.values is not None if options.lifting else reading.is_binary


def _expected_format(table: Table, options: FileOptions) -> str:
    """An alist starts with two sizes and a .qc file with three; a plain table is a rectangle."""
    first = table.row(0)
    is_array = table.unit == "row"  # The numbers come from an array, and not from lines of text.
    if len(first) > 3 or min(first) < 1 or is_array or options.header is False:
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
    """Whether a table has so few columns that it is more likely a coordinate list.

    It is not if an option has already said how to read the table.
    """
    rows, columns = reading.shape
    is_unspecified = options.transpose is None and not options.generator and not options.format
    return is_unspecified and reading.format != "alist" and columns <= 3 and columns < rows


def _readings(table: Table, format: str | None, options: FileOptions) -> Iterator[Reading]:
    """The readings of the variants of `format`, or of all formats if that is None."""
    # Only a base matrix has cells with several numbers, such as 1&3.
    excluded = _READERS.keys() - {"qc", "dense"} if len(table.extra_values) else set()
    # Lists have no empty cell, either between two numbers or at the start of a line.
    excluded |= {"lists", "dvb"} if table.gap_line or table.leading_gap_line else set()
    for name, reader in _READERS.items():
        if format in (None, name) and name not in excluded:
            yield from (one for one in reader(table, options) if _is_selected(one, options))


def _is_selected(reading: Reading, options: FileOptions) -> bool:
    """Whether the options header, count_from and degrees, where given, agree with the reading."""
    return all(getattr(options, key) in (None, value) for key, value in reading.selectors.items())
