"""Properties of a code found from its encoder: linearity, a generator, systematic positions."""

import hashlib
from typing import NamedTuple, Protocol

import numpy as np
from numpy.typing import ArrayLike, NDArray

from sapit_fec.base.arrays import Bits
from sapit_fec.base.errors import SapitError

# Two different linear functions of the message agree on 96 random messages with
# the probability 2^-96.
_TEST_MESSAGES = 96
_BITS_PER_BATCH = 1 << 24


class Encodes(Protocol):
    """What this module needs of a `Code`, which itself uses this module."""

    k: int
    n: int
    name: str

    def encode(self, bits: ArrayLike) -> Bits: ...


class Generator(NamedTuple):
    """A generator matrix that is extended so that every message bit is one of its columns.

    Attributes:
        matrix: (k, columns). The coded bits in `varying` come first. Message bits that are not
            among them follow, and are decoded like punctured bits.
        varying: The coded bits that depend on the message.
        message: The column of each message bit.
        offset: The codeword of the zero message, (n,), which is added to every codeword.
    """

    matrix: Bits
    varying: NDArray[np.intp]
    message: NDArray[np.intp]
    offset: Bits


def generator_of(code: Encodes, purpose: str) -> Generator:
    """Find the generator of a linear code or of a coset of one.

    `purpose` is what needs it, such as "The rule osd", and begins the error message.
    """
    if not is_linear(code, allow_coset=True):
        raise SapitError(f"{purpose} needs a linear code, and {code.name} is not linear.")
    offset = code.encode(np.zeros(code.k, np.uint8))
    identity = np.eye(code.k, dtype=np.uint8)
    whole = code.encode(identity) ^ offset
    varying = np.flatnonzero(whole.any(axis=0))
    message = _find_columns(_packed_columns(identity), _packed_columns(whole[:, varying]))
    hidden = np.flatnonzero(message < 0)
    message[hidden] = varying.size + np.arange(hidden.size)
    return Generator(np.hstack([whole[:, varying], identity[:, hidden]]), varying, message, offset)


def is_linear(code: Encodes, *, allow_coset: bool = False) -> bool:
    """Whether sums of messages encode to sums of codewords, tested on random messages.

    With `allow_coset`, a coset passes too: a linear code with some coded bits inverted.
    """
    # Up to 32 pairs of messages, and fewer for a long code, to encode about 2^20 bits at a time.
    pairs = min(max(_BITS_PER_BATCH // (16 * code.n), 1), 32)
    a, b = np.split(_test_messages(2 * pairs, code.k), 2)
    residual = code.encode(a) ^ code.encode(b) ^ code.encode(a ^ b)
    return bool((residual == (code.encode(0 * a[0]) if allow_coset else 0)).all())


def systematic_positions(code: Encodes) -> NDArray[np.intp]:
    """For each message bit the first coded bit that equals it, or -1 if none does."""
    # A multiple of 8 messages, so that the columns of each batch pack into whole bytes.
    batch = 8 * max(_BITS_PER_BATCH // (8 * code.n), 1)
    sent, messages = [], []
    for start in range(0, _TEST_MESSAGES, batch):
        trial = _test_messages(min(batch, _TEST_MESSAGES - start), code.k, start)
        messages.append(_packed_columns(trial))
        sent.append(_packed_columns(code.encode(trial)))
    return _find_columns(np.hstack(messages), np.hstack(sent))


def echelon(matrix: Bits) -> dict[int, int]:
    """A row echelon basis of the row space, keyed by the column of each row's first 1.

    Each row is a number whose bit j is column j.
    """
    basis: dict[int, int] = {}
    for packed in np.packbits(matrix, axis=1, bitorder="little"):
        row = int.from_bytes(packed.tobytes(), "little")
        while row and (start := (row & -row).bit_length() - 1) in basis:
            row ^= basis[start]
        if row:
            basis[start] = row
    return basis


def _test_messages(count: int, k: int, series: int = 0) -> Bits:
    stream = hashlib.shake_128(f"probes {series}".encode()).digest((count * k + 7) // 8)
    return np.unpackbits(np.frombuffer(stream, np.uint8), count=count * k).reshape(count, k)


def _packed_columns(bits: Bits) -> Bits:
    """Each column, packed into a row of bytes.

    It equals `np.packbits(bits, axis=0, bitorder="little").T`, but reads whole rows at a time.
    """
    padded = np.zeros((-(-len(bits) // 8) * 8, bits.shape[1]), np.uint8)
    padded[: len(bits)] = bits
    packed = padded[::8].copy()
    for bit in range(1, 8):
        packed += padded[bit::8] * np.uint8(1 << bit)
    return packed.T


def _find_columns(wanted: Bits, among: Bits) -> NDArray[np.intp]:
    """For each column in `wanted`, the first equal one in `among`, or -1. See `_packed_columns`."""
    rows = np.ascontiguousarray(np.vstack([among, wanted]))
    keys = rows.view(f"S{rows.shape[1]}").ravel()
    _, first, group = np.unique(keys, return_index=True, return_inverse=True)
    found = first[group[len(among) :]]
    return np.where(found < len(among), found, -1)
