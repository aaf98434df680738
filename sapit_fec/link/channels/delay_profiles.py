"""Power delay profiles: the tapped delay lines (TDL) of 3GPP TR 38.901, and a user's own.

A `Sheet` is the rows of data in a file, with its header. `read_labelled` tries it with and without
a first row or column that only counts (see base/reading/).
"""

import math
import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sapit_fec.base.arrays import Signals, as_complex
from sapit_fec.base.errors import SapitError, suggestion, warn_user
from sapit_fec.base.reading.content import as_sheet, dense_values, read_content
from sapit_fec.base.reading.disk import is_file, naming, read_bytes
from sapit_fec.base.reading.sheet import Sheet
from sapit_fec.base.reading.skipped import report_skipped, warn_about_file
from sapit_fec.base.reading.table import parse_rows
from sapit_fec.base.reading.unmarked_labels import read_labelled
from sapit_fec.fec.loading.catalogue import standard_table

TDL_NAMES = tuple(f"tdl-{letter}" for letter in "abcde")
MAX_PATHS = 10_000

# The nominal delay spread of TR 38.901, table 7.7.3-1.
_DEFAULT_SPREAD_NS = 100.0
# The words in a column's name that say what it holds, and in which unit.
_NANOSECONDS = {"ps": 1e-3, "ns": 1, "us": 1e3, "µs": 1e3, "μs": 1e3, "ms": 1e6, "s": 1e9}
_SPELLED_OUT = re.compile(r"(?:(p)ico|(n)ano|(m)illi|micro|([pnum]))?sec(?:onds?)?")
_DELAY_WORDS = {"delay", "delays", "tau", "time", "t", "path", "tap", "excess", "relative", "in"}
_POWER_WORDS = {"power", "powers", "gain", "gains", "db", "dbm", "pdp"}
_LOSS_WORDS = {"loss", "pathloss", "attenuation"}
_LINEAR_WORDS = {"lin", "linear", "w", "mw", "watt", "watts"}
_AMPLITUDE_WORDS = {"amplitude", "magnitude"}
_LAYOUT = "a row for each path, with its delay in ns and its power in dB"


@dataclass(frozen=True, eq=False)
class DelayProfile:
    """The fading paths, each (paths,), and the power of a line of sight. All powers sum to 1."""

    delays_ns: NDArray[np.float64]
    powers: NDArray[np.float64]
    line_of_sight: float = 0.0

    @property
    def spread_ns(self) -> float:
        """The rms delay spread. The line of sight arrives with the first path."""
        delays = self.delays_ns - self.delays_ns.min()
        return float(np.sqrt(max(self.powers @ delays**2 - (self.powers @ delays) ** 2, 0)))

    def with_rician_factor(self, rician_db: float | None) -> "DelayProfile":
        """With a line of sight whose power is this factor times that of all the fading paths."""
        if rician_db is None:
            return self
        if self.line_of_sight:
            raise SapitError("This profile has its own line of sight, so leave out rician_db.")
        fraction = 1 / (1 + 10 ** (rician_db / 10))
        return replace(self, powers=fraction * self.powers, line_of_sight=1 - fraction)

    def responses(self, subcarriers: int, spacing_khz: float) -> tuple[Signals, Signals]:
        """The frequency responses of the paths, (subcarriers, paths), and of the line of sight."""
        delays = self.delays_ns - self.delays_ns.min()
        cycles = 1e-6 * spacing_khz * np.outer(np.arange(subcarriers), delays)
        scattering = np.sqrt(self.powers) * np.exp(-2j * np.pi * cycles)
        direct = np.full(subcarriers, self.line_of_sight**0.5, np.complex64)
        return scattering.astype(np.complex64), direct


FLAT = DelayProfile(np.zeros(1), np.ones(1))


def load_profile(source: Any, spread_ns: float | None) -> DelayProfile:
    """The profile of a name, a file or rows (delay in ns, power in dB), scaled to `spread_ns`."""
    if isinstance(source, str) and source.lower() in TDL_NAMES:
        table = standard_table("tdl")[source.lower()]
        # As the standard prescribes, its normalised delays are multiplied by the delay spread.
        delays = np.array(table["delays"]) * (
            _DEFAULT_SPREAD_NS if spread_ns is None else spread_ns
        )
        return _normalised(delays, np.array(table["powers"]), table.get("line_of_sight", -np.inf))
    if isinstance(source, str) and not is_file(source):
        raise SapitError(
            f"profile must be one of {', '.join(TDL_NAMES)}, or a file with {_LAYOUT}; got "
            f"{source!r}." + suggestion(source.lower(), TDL_NAMES)
        )
    if isinstance(source, str):
        name, rows = Path(source).name, _read_rows(Path(source).expanduser())
    else:
        name, rows = "profile", _checked_rows(as_complex(source, "profile"))
    delays, powers_db = rows.T
    if len(rows) > 1 and not np.ptp(delays):
        raise SapitError(f"{name}: all paths have one delay. A profile has {_LAYOUT}.")
    if len(rows) > 1 and powers_db.min() >= 0 and 0 < powers_db.max() <= 1:
        warn_user(f"{name}: the powers are taken as dB, although they look like linear ones.")
    profile = _normalised(delays, powers_db, -np.inf)
    if spread_ns is None:
        if 0 < np.ptp(delays) < 20:  # No subcarrier spacing in use could resolve such paths.
            warn_user(
                f"{name}: the delays are taken as nanoseconds, and span only {np.ptp(delays):g}. "
                "If they have another unit, convert them or give delay_spread_ns."
            )
        return profile
    if not profile.spread_ns:
        raise SapitError(f"{name} has only one path, so leave out delay_spread_ns.")
    return replace(profile, delays_ns=delays * spread_ns / profile.spread_ns)


def _normalised(delays: NDArray[Any], powers_db: NDArray[Any], direct_db: float) -> DelayProfile:
    all_db = np.append(powers_db, direct_db)
    powers = 10 ** ((all_db - all_db.max()) / 10)
    powers /= powers.sum()
    return DelayProfile(delays, powers[:-1], float(powers[-1]))


def _read_rows(path: Path) -> NDArray[np.float64]:
    with naming(path):  # Puts the file's name before any error.
        content = read_content(read_bytes(path))
        vectors = [
            one for one in content.variables if math.prod(one.shape) == max(one.shape or [0])
        ]
        if len(vectors) == 2:  # The delays and the powers, under their own names.
            columns = [np.ravel(dense_values(one.read())) for one in vectors]
            if len(columns[0]) == len(columns[1]):
                report_skipped(path.name, content.skipped_beside(*vectors))
                return _converted(np.column_stack(columns), [one.name for one in vectors])
        variable = content.only_array("delays and powers")
        sheet = as_sheet(variable.read(), integers=False)
        remedy = "Write the header row delay_ns,power_db above the two columns."
        (grid, used), messages = read_labelled(sheet, _grid_of, remedy=remedy)
        # Two named rows hold the delays and the powers, as two named columns do.
        row_names = (
            list(used.with_index.first_cells()) if used.with_index and len(grid) == 2 else []
        )
        has_row_names = any(_words(name) & _POWER_WORDS for name in row_names)
        rows = _converted(grid.T, row_names) if has_row_names else _converted(grid, used.header)
    warn_about_file(path.name, messages)
    report_skipped(path.name, [*used.skipped, *content.skipped_beside(variable)])
    return rows


def _grid_of(sheet: Sheet) -> tuple[NDArray[Any], Sheet]:
    table = parse_rows(sheet.rows, integers=False)
    table.check_filled(from_start=True)  # Refuses an empty cell, even at the start of a row.
    grid = as_complex(table.grid(), "the table")
    if 2 not in grid.shape:
        _checked_rows(grid)  # This raises the error.
    return grid, sheet


def _converted(grid: NDArray[Any], names: Sequence[str]) -> NDArray[np.float64]:
    """The delays in ns and the powers in dB. The columns' names may give their order and units."""
    delay_name, power_name = [*names, "", ""][:2]
    of_power = _POWER_WORDS | _LOSS_WORDS | _AMPLITUDE_WORDS
    if _words(delay_name) & of_power and not _words(power_name) & of_power:
        grid, delay_name, power_name = grid[:, ::-1], power_name, delay_name
    rows, delay, power = _checked_rows(grid), _words(delay_name), _words(power_name)
    if units := delay & _NANOSECONDS.keys():
        rows[:, 0] *= _NANOSECONDS[min(units)]
    elif delay - _DELAY_WORDS - {"normalized", "normalised"}:
        warn_user(f"The delays in {delay_name!r} are taken as nanoseconds.")
    if power & (_LINEAR_WORDS | _AMPLITUDE_WORDS) and not power & {"db", "dbm"}:
        if rows[:, 1].min() <= 0:
            raise SapitError(f"{power_name} is not in dB, so its values must be above 0.")
        rows[:, 1] = (20 if power & _AMPLITUDE_WORDS else 10) * np.log10(rows[:, 1])
    rows[:, 1] *= -1 if power & _LOSS_WORDS else 1
    return rows


def _words(name: str) -> set[str]:
    """The words of a name such as "Delay (microseconds)" or "delayUs", with units abbreviated."""
    spaced = re.sub(r"(?<=[a-z]{2})(?=[A-Z])", " ", name.replace("dB", " db")).lower()
    words = set(re.findall(r"[^\W\d_]+", spaced))
    for unit in filter(None, map(_SPELLED_OUT.fullmatch, list(words))):
        words.add("us" if "micro" in unit[0] else "".join(filter(None, unit.groups())) + "s")
    return words


def _checked_rows(values: NDArray[Any]) -> NDArray[np.float64]:
    """The table as (paths, 2). It may also have the delays and the powers as its two rows."""
    rows = values.T if values.ndim == 2 and len(values) == 2 and values.shape[1] > 2 else values
    if rows.ndim != 2 or rows.shape[1] != 2 or rows.imag.any() or not 0 < len(rows) <= MAX_PATHS:
        raise SapitError(
            f"A profile has {_LAYOUT}, for up to {MAX_PATHS:,} paths; got {rows.shape}."
        )
    if rows[:, 0].real.min() < 0:
        raise SapitError(f"A profile has {_LAYOUT}, and a delay cannot be negative.")
    return rows.real.astype(float)
