"""A user's own channel: one or many draws of G, F and H, from a file or from arrays.

docs/link.md describes the SAPIT link, its Tx and RIS streams, and its notation. docs/glossary.md
defines draw and block.
"""

import hashlib
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import lru_cache
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from sapit_fec.base.errors import SapitError
from sapit_fec.base.reading.content import dense_values, read_content
from sapit_fec.base.reading.disk import naming, read_bytes
from sapit_fec.base.reading.variables import Variable
from sapit_fec.link.channel_names import ROLES, Part, Roles, assign_roles

# A cached file above this size is recognised by its size and time stamps. A smaller one is hashed,
# since it can be rewritten so quickly that its time stamp stays the same.
_LARGE_FILE_BYTES = 1 << 22


@dataclass(frozen=True, eq=False)
class Draws:
    """The channel draws of a file or of a user's arrays.

    Attributes:
        stacks: G (draws, M, N), F (draws, N, K) and H (draws, M, K). A stack of one matrix is used
            in every draw.
        count: The number of draws in the source. Block i uses draw i mod `count`.
        gains: The mean power gain to a receive antenna, by way of the RIS and directly.
        roles: Which of the source's arrays were taken as G, F and H.
        name: What messages call the source.
        first: The block whose draw comes first in `stacks`. It is 0 except in a `window`.
    """

    stacks: tuple[NDArray[Any], ...] = field(repr=False)
    count: int
    gains: tuple[float, float] = field(repr=False)
    roles: Roles = field(repr=False)
    name: str
    first: int = field(default=0, repr=False)

    @property
    def sizes(self) -> dict[str, int]:
        """The settings of a link that the shapes decide."""
        (_, rx, elements), (_, _, tx) = self.stacks[0].shape, self.stacks[1].shape
        return {"tx_antennas": tx, "rx_antennas": rx, "ris_elements": elements}

    def at(self, block: int) -> tuple[NDArray[Any], ...]:
        """G, F and H of a block."""
        index = (block - self.first) % self.count
        return tuple(stack[index if len(stack) > 1 else 0] for stack in self.stacks)

    def window(self, first: int, end: int) -> "Draws":
        """The draws of the blocks in range(first, end) alone, to send to a worker process."""
        wanted = np.arange(first, min(end, first + self.count)) % self.count
        # A stack of one matrix is kept whole, unless the range is empty.
        stacks = (stack[wanted if len(stack) > 1 else slice(end - first)] for stack in self.stacks)
        return replace(self, stacks=tuple(stacks), first=first)

    def fingerprint(self) -> str:
        digest = hashlib.sha256(repr([stack.shape for stack in self.stacks]).encode())
        for stack in self.stacks:
            for matrix in stack:
                digest.update(np.ascontiguousarray(matrix, "<c16").data)
        return digest.hexdigest()


def load_draws(source: Any, names: str | None) -> Draws:
    """The draws of a path, of arrays (G, F) or (G, F, H), or of a mapping of names to arrays."""
    if isinstance(source, Draws):
        return source
    if not isinstance(source, str):
        try:
            return _build_draws(_given_arrays(source), names, "arrays")
        except SapitError as error:
            raise SapitError(f"In the arrays of channel_file, {error}") from None
    path = Path(source).expanduser()
    with naming(Path(source)):  # Puts the file's name before any error.
        return _from_file(path.resolve(), file_version(path), names)


def file_version(path: Path) -> object:
    """A key for caching what a file holds, which changes whenever the file does."""
    if path.is_file() and (status := path.stat()).st_size > _LARGE_FILE_BYTES:
        return status.st_ino, status.st_size, status.st_mtime_ns, status.st_ctime_ns
    return hashlib.sha256(read_bytes(path)).digest()


@lru_cache(maxsize=2)
def _from_file(path: Path, _version: object, names: str | None) -> Draws:
    content = read_content(read_bytes(path))
    if not content.has_names:
        raise SapitError(
            "a channel file holds named arrays. Write it with numpy.savez('channel.npz', G=G, "
            "F=F, H=H) or save('channel.mat', 'G', 'F', 'H')."
        )
    return _build_draws(content.variables, names, path.name)


def _given_arrays(source: Any) -> list[Variable]:
    if isinstance(source, Sequence) and len(source) in (2, 3):
        source = dict(zip(ROLES, source, strict=False))
    if not isinstance(source, Mapping):
        raise SapitError(
            f"expected (G, F), (G, F, H) or a mapping of names to arrays; got {type(source)}."
        )
    return [_as_variable(str(name), value) for name, value in source.items() if value is not None]


def _as_variable(name: str, value: Any) -> Variable:
    """A numeric array as a `Variable`. Any other value gives one without data."""
    try:
        array = value if sparse.issparse(value) else np.atleast_1d(value)
    except (ValueError, TypeError):
        return Variable(name)
    return Variable.of_array(array, name) if array.dtype.kind in "buifc" else Variable(name)


def _build_draws(variables: list[Variable], names: str | None, name: str) -> Draws:
    roles = assign_roles(variables, names)
    stacks = [_stack(part, draws_last=roles.is_last) for part in roles.parts]  # G, F and any H.
    (_, rx, elements), (_, _, tx) = stacks[0].shape, stacks[1].shape
    if len(stacks) < len(ROLES):
        stacks.append(np.zeros((1, rx, tx), np.complex64))
    stacks[2] = stacks[2].reshape(-1, rx, tx)  # A vector H was read as a column, even for M = 1.
    with np.errstate(over="ignore", invalid="ignore"):
        energy_g, energy_f, energy_h = map(_energies, stacks)
        gains = float(np.mean(energy_g * energy_f)) / (rx * elements), float(energy_h.mean()) / rx
    return Draws(tuple(stacks), max(map(len, stacks)), gains, roles.without_data(), name)


def _stack(part: Part, draws_last: bool) -> NDArray[Any]:
    """The values of G, F or H as (draws, rows, columns), after any ^T or ^H in channel_names.

    `draws_last` says whether the draws lie along the last axis of the array in the file.
    """
    values = np.atleast_1d(dense_values(part.variable.read()))
    if not np.isfinite(values).all():
        raise SapitError(f"{part.variable.name} holds NaN or infinity; every entry must be finite.")
    if values.ndim < 3:
        values = values.reshape(1, *part.matrix_shape(values.shape))
    elif draws_last:
        values = np.moveaxis(values, -1, 0)
    values = values.swapaxes(1, 2) if part.transpose else values
    return values.conj() if part.transpose == "^H" else values


def _energies(stack: NDArray[Any]) -> NDArray[np.float64]:
    """The squared Frobenius norm of each draw, without a copy of the stack."""
    parts = (stack.real, stack.imag) if stack.dtype.kind == "c" else (stack,)
    sums = [np.einsum("dij,dij->d", one, one, dtype=float, casting="unsafe") for one in parts]
    return np.sum(sums, axis=0)
