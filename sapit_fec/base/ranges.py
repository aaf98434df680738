"""Numbers written as text: one value, a list, or an inclusive range start:step:stop.

In every function, `name` is the name of the setting or option, for error messages.
"""

import cmath
import itertools
import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from decimal import Decimal, InvalidOperation
from typing import Any

from sapit_fec.base.errors import SapitError

MAX_VALUES = 10_000

_SECONDS = {"s": 1, "m": 60, "h": 3600, "d": 86400}


def parse_number(name: str, text: str) -> int | float:
    """Read one finite number. A whole one, such as "1e6", comes back as an int."""
    return _int_or_float(_decimal(name, text))


def parse_range(name: str, text: str) -> list[int | float]:
    """Read values and ranges separated by commas, such as "0:0.5:2,3,4"."""
    values = [value for part in text.split(",") for value in _expand(name, part)]
    return [_int_or_float(value) for value in dict.fromkeys(values)]


def parse_values(name: str, text: str, words: Mapping[str, Any]) -> list[Any]:
    """Read numbers, ranges and keys of `words`, separated by commas. A key gives its value."""
    parts = [part.strip() for part in text.split(",")]
    lists = ([words[p.lower()]] if p.lower() in words else parse_range(name, p) for p in parts)
    return list(dict.fromkeys(value for values in lists for value in values))


def parse_any(name: str, text: str) -> list[Any]:
    """Read the values of an option whose type is unknown. Text in quotes stays as it is."""
    if len(text) > 1 and text[0] == text[-1] and text[0] in "\"'":
        return [text[1:-1]]
    values: list[Any] = []
    for part in text.split(","):
        try:
            values += parse_values(name, part, {"true": True, "false": False})
        except SapitError:
            # Three numbers with colons, such as 1:0:5, are a faulty range rather than text.
            if re.fullmatch(r"[-+.\d\s]+(:[-+.\d\s]+){2}", part):
                raise
            values.append(part.strip())
    return values


def parse_vector(name: str, value: Any) -> str | tuple[complex, ...]:
    """Read real or complex numbers, as a list or as text such as "1,0.5-0.2j". A word stays."""
    if isinstance(value, str) and value.strip()[:1].isalpha():
        return value.strip().lower()
    if isinstance(value, str):
        text = value.replace("\N{MINUS SIGN}", "-").strip(" []")
        value = text.split("," if "," in text else None)
    try:
        rows = value if isinstance(value, Iterable) else [value]
        # A column, such as [[1], [0.5]], is a vector too.
        entries = [row[0] if isinstance(row, list) and len(row) == 1 else row for row in rows]
        numbers = [
            complex(re.sub("i$", "j", entry.replace(" ", "")) if isinstance(entry, str) else entry)
            for entry in entries
        ]
    except (TypeError, ValueError):
        numbers = []
    if not numbers or not all(map(cmath.isfinite, numbers)):
        raise SapitError(f"{name} needs finite numbers, such as 1,0.5 or 1,0.5j; got {value!r}.")
    return tuple(number if number.imag else number.real for number in numbers)


def combinations(grid: Mapping[str, Sequence[Any]]) -> Iterator[dict[str, Any]]:
    """Every choice of one value for each key. The last key varies fastest."""
    return (dict(zip(grid, row, strict=True)) for row in itertools.product(*grid.values()))


def parse_duration(name: str, text: str) -> float:
    """Read a time such as "90", "90s", "15m", "2h" or "1d" as seconds."""
    match = re.fullmatch(r"\s*(\d+\.?\d*|\.\d+)\s*([smhd]?)\s*", text)
    if not match:
        raise SapitError(f"{name} must be a time such as 90s, 15m or 2h; got {text!r}.")
    return float(match[1]) * _SECONDS[match[2] or "s"]


def _expand(name: str, part: str) -> list[Decimal]:
    # Decimal arithmetic makes the 0.3 of 0:0.1:1 the same float as a typed 0.3.
    numbers = [_decimal(name, field) for field in part.split(":")]
    if len(numbers) == 1:
        return numbers
    if len(numbers) != 3:
        raise SapitError(f"{name}: write a range as start:step:stop, like 5:1:8; got {part!r}.")
    start, step, stop = numbers
    if step == 0 or (stop - start) / step < 0:
        raise SapitError(
            f"{name}: steps of {step} never lead from {start} to {stop}. "
            "Write a range as start:step:stop, like 5:1:8."
        )
    steps = (stop - start) / step
    if steps >= MAX_VALUES:
        raise SapitError(f"{name}: {part} has over {MAX_VALUES:,} values; use a larger step.")
    if steps < 1 and start != stop:
        raise SapitError(
            f"{name}: one step of {step} from {start} already passes {stop}. "
            "The step goes in the middle: start:step:stop."
        )
    return [start + index * step for index in range(int(steps) + 1)]


def _decimal(name: str, text: str) -> Decimal:
    try:
        number = Decimal(text.replace("\N{MINUS SIGN}", "-"))
    except InvalidOperation:
        raise SapitError(f"{name} needs a number; got {text!r}.") from None
    # `adjusted` is the decimal exponent. A float holds exponents up to about 308 either way.
    if not number.is_finite() or abs(number.adjusted()) > 300:
        raise SapitError(f"{name} must be a finite number; got {text!r}.")
    return number


def _int_or_float(number: Decimal) -> int | float:
    return int(number) if number == number.to_integral_value() else float(number)
