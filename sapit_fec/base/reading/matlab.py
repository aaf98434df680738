"""MATLAB's binary format of versions 5 to 7, for dense and sparse arrays, structs and cells.

SciPy's reader trusts the sizes and indices in a file, so a damaged one can exhaust memory or
crash the interpreter. This one checks each against the bytes that are there.

In every function, `order` is the byte order of the file, "<" or ">".
"""

import math
import struct
from collections.abc import Iterator
from functools import partial
from itertools import islice
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sapit_fec.base.errors import SapitError
from sapit_fec.base.reading.disk import MAX_ARRAY_BYTES, inflate
from sapit_fec.base.reading.sparse_arrays import complex_from_parts, compressed_matrix
from sapit_fec.base.reading.variables import MAX_VARIABLES, Variable

_HEADER_BYTES = 128
# How much of a compressed variable is unpacked to find its flags, shape and name.
_DESCRIPTION_BYTES = 1024
# The type codes of elements: a variable, a compressed variable, and numbers by their NumPy dtype.
_MATRIX, _COMPRESSED = 14, 15
_TYPES = {
    1: "i1",
    2: "u1",
    3: "i2",
    4: "u2",
    5: "i4",
    6: "u4",
    7: "f4",
    9: "f8",
    12: "i8",
    13: "u8",
}
# The low byte of a variable's flags is its class. Classes 6 to 15 are dense numeric arrays.
_CELL_CLASS, _STRUCT_CLASS, _SPARSE_CLASS, _LAST_NUMERIC_CLASS = 1, 2, 5, 15
_COMPLEX_FLAG, _LOGICAL_FLAG = 0x800, 0x200

Element = tuple[int, memoryview]
"""The unit of which a file is made: a type code and its bytes."""


def matlab_variables(data: bytes) -> list[Variable]:
    order = {b"IM": "<", b"MI": ">"}.get(data[126:_HEADER_BYTES])
    if order is None:
        raise SapitError("the MATLAB header is damaged or cut short.")
    elements = islice(_elements(memoryview(data)[_HEADER_BYTES:], order), MAX_VARIABLES)
    variables = (_variable(element, order) for element in elements)
    return [variable for variable in variables if variable.name]


def _damaged(cause: str) -> SapitError:
    return SapitError(f"the MATLAB file is damaged or cut short: {cause}.")


def _elements(data: memoryview, order: str) -> Iterator[Element]:
    """The type and the bytes of each tagged element in turn."""
    while len(data):
        if len(data) < 8:
            raise _damaged("it ends within a tag")
        kind, size = struct.unpack_from(order + "II", data)
        if kind >> 16:  # A small element: its data, up to 4 bytes, is inside the 8-byte tag.
            yield kind & 0xFFFF, data[4:8][: kind >> 16]
            data = data[8:]
        elif size > len(data) - 8:
            raise _damaged(f"an element announces {size:,} bytes and {len(data) - 8:,} remain")
        else:
            yield kind, data[8 : 8 + size]
            data = data[8 + size + (0 if kind == _COMPRESSED else -size % 8) :]


def _next(parts: Iterator[Element]) -> Element:
    for part in parts:
        return part
    raise _damaged("a variable is incomplete")


def _numbers(element: Element, order: str, kinds: str = "iuf") -> NDArray[Any]:
    kind, data = element
    name = _TYPES.get(kind, "?")
    if name[0] not in kinds or len(data) % int(name[1]):
        raise _damaged(f"expected numbers and found an element of type {kind}")
    return np.frombuffer(data, order + name)


def _parts(element: Element, order: str, *, only_start: bool) -> Iterator[Element]:
    """The elements within a variable. With `only_start`, only its description is unpacked."""
    kind, data = element
    if kind == _COMPRESSED:
        start = inflate(data, _DESCRIPTION_BYTES, only_start=True)
        kind, size = struct.unpack_from(order + "II", start.ljust(8, b"\0"))
        if not only_start and size > MAX_ARRAY_BYTES:
            raise SapitError(
                f"the matrix unpacks to {size:,} bytes and the limit is {MAX_ARRAY_BYTES:,}; "
                "save less in one variable, or save it as sparse."
            )
        # The limit allows for the tag of 8 bytes and for up to 8 bytes of padding.
        data = memoryview(start if only_start else inflate(data, size + 16))[8 : 8 + size]
    if kind != _MATRIX:
        raise _damaged(f"expected a variable and found an element of type {kind}")
    return _elements(data, order)


def _description(parts: Iterator[Element], order: str) -> tuple[int, tuple[int, ...], str]:
    """The flags, shape and name with which a variable starts."""
    # `[:1].sum()` is the first number, or 0 if a damaged file has none.
    flags = int(_numbers(_next(parts), order, "iu")[:1].sum())
    second = _next(parts)
    # The class after the numeric ones is a function handle. Higher ones are objects without shape.
    if (flags & 0xFF) > _LAST_NUMERIC_CLASS + 1:
        return flags, (), bytes(second[1]).decode("latin-1")
    shape = tuple(_numbers(second, order, "iu").tolist())
    return flags, shape, bytes(_next(parts)[1]).decode("latin-1")


def _variable(element: Element, order: str, name: str = "") -> Variable:
    if name and not len(element[1]):  # An empty field has no description.
        return Variable(name)
    flags, shape, stored_name = _description(_parts(element, order, only_start=True), order)
    name = name or stored_name
    if flags & 0xFF in (_CELL_CLASS, _STRUCT_CLASS):
        return Variable(name, fields=partial(_fields, element, order, name))
    if not _SPARSE_CLASS <= flags & 0xFF <= _LAST_NUMERIC_CLASS:
        return Variable(name)
    return Variable(name, shape, partial(_read, element, order, shape), bool(flags & _COMPLEX_FLAG))


def _fields(element: Element, order: str, name: str) -> Iterator[Variable]:
    parts = _parts(element, order, only_start=False)
    flags, shape, _ = _description(parts, order)
    if flags & 0xFF == _CELL_CLASS:
        yield from (_variable(part, order, f"{name}{{{i}}}") for i, part in enumerate(parts, 1))
        return
    # A struct gives the length of a field name, and then the names, each padded to that length.
    width = max(int(_numbers(_next(parts), order, "iu")[:1].sum()), 1)
    names = _next(parts)[1]
    for i, part in enumerate(parts if len(names) >= width else ()):
        index, field = divmod(i, len(names) // width)
        field_name = bytes(names[field * width :][:width]).partition(b"\0")[0].decode("latin-1")
        owner = name if math.prod(shape) == 1 else f"{name}({index + 1})"
        yield _variable(part, order, f"{owner}.{field_name}")


def _dense(element: Element, order: str, shape: tuple[int, ...]) -> NDArray[Any]:
    values = _numbers(element, order)
    if values.size != math.prod(shape) or min(shape, default=0) < 0:
        raise _damaged(f"an array of shape {shape} has {values.size} entries")
    return values.reshape(shape, order="F")


def _read(element: Element, order: str, shape: Any) -> Any:
    parts = _parts(element, order, only_start=False)
    flags, _, _ = _description(parts, order)
    if flags & 0xFF != _SPARSE_CLASS:
        real = _dense(_next(parts), order, shape)
        if flags & _COMPLEX_FLAG:
            return complex_from_parts(real, _dense(_next(parts), order, shape))
        return real
    if len(shape) != 2:
        raise _damaged(f"a sparse matrix has shape {shape}")
    # These are compressed sparse columns, and so the compressed rows of the transpose.
    rows, pointers = (_numbers(_next(parts), order, "iu") for _ in range(2))
    kind, data = _next(parts)
    # MATLAB stores a sparse logical matrix one byte an entry, even where the tag says double.
    in_bytes = flags & _LOGICAL_FLAG and len(data) <= rows.size
    values = np.frombuffer(data, np.uint8) if in_bytes else _numbers((kind, data), order)
    if flags & _COMPLEX_FLAG:
        values = complex_from_parts(values, _numbers(_next(parts), order))
    return compressed_matrix(values, rows, pointers, shape[::-1]).T
