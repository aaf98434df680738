"""The trellis of a rate-1/n convolutional code.

A branch is numbered by the content of the shift register, r = (newest << memory) | state. It leaves
state r mod 2^memory and enters state r >> 1. A generator's most significant bit taps the newest
bit. That bit is the information bit, plus the feedback if the code is recursive. The label of a
branch is the tuple of its coded bits.
"""

import re
from collections.abc import Sequence, Sized
from dataclasses import dataclass
from functools import cached_property
from numbers import Integral
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from sapit_fec.base.errors import SapitError, check_int, warn_user

MAX_MEMORY = 10
MAX_OUTPUTS = 16
ENUMERATED_OUTPUTS = 3
"""Up to this many outputs, every possible label is listed, and label i is the bits of i, lowest
first. With more outputs, only the labels that occur in the trellis are listed."""


class Butterflies(NamedTuple):
    """The trellis as the compiled decoders of `kernels.py` read it.

    With S states, butterfly j joins states 2j and 2j + 1 to states j and j + S/2. Butterflies
    with the same four labels and information bits form a butterfly group, for which a kernel loads
    the four branch metrics only once.

    Attributes:
        labels: The coded bits of each branch label, (labels, outputs).
        group_labels: 2 * label + information bit, (groups, 4), for the branches
            2j -> j, 2j+1 -> j, 2j -> j+S/2 and 2j+1 -> j+S/2.
        group_starts: Where each group starts in `members`, and where the last one ends.
        members: The numbers j of the butterflies, sorted by group.
    """

    labels: NDArray[np.uint8]
    group_labels: NDArray[np.uint32]
    group_starts: NDArray[np.uint32]
    members: NDArray[np.uint32]


@dataclass(frozen=True)
class Trellis:
    """The trellis of the generator polynomials. If recursive, the feedback polynomial is first."""

    generators: tuple[int, ...]
    recursive: bool

    @classmethod
    def parse(cls, generators: Sequence[int | str], recursive: bool) -> "Trellis":
        """Check generators given as text: octal, or binary after 0b."""
        if isinstance(generators, str):
            generators = generators.split(",")
        if not isinstance(generators, Sized):
            raise SapitError(f"generators must be text such as '171,133'; got {generators!r}.")
        check_int("The number of generators", len(generators), 1, MAX_OUTPUTS)
        trellis = cls(tuple(map(_parse_generator, generators)), recursive)
        hint = _binary_hint([str(generator).strip() for generator in generators])
        if not 1 <= trellis.memory <= MAX_MEMORY:
            raise SapitError(
                f"Generators {trellis} have memory {trellis.memory}; it must be from 1 to "
                f"{MAX_MEMORY}, so the largest generator from 2 to {2 ** (MAX_MEMORY + 1) - 1:o}."
                + hint
            )
        if recursive and trellis.generators[0] < trellis.states:
            raise SapitError(
                f"The feedback polynomial of {trellis} comes first and must tap the newest bit, "
                "so it needs as many binary digits as the longest generator."
            )
        if hint:
            message = f"Generators {trellis} are read as octal, with memory {trellis.memory}."
            warn_user(message + hint)
        return trellis

    def __str__(self) -> str:
        return ",".join(f"{generator:o}" for generator in self.generators)

    @property
    def memory(self) -> int:
        return max(self.generators).bit_length() - 1

    @property
    def states(self) -> int:
        return 1 << self.memory

    @property
    def outputs(self) -> int:
        return len(self.generators)

    def tail_steps(self, termination: str) -> int:
        """The steps that follow the last information bit."""
        return self.memory if termination == "terminated" else 0

    @cached_property
    def branch_bits(self) -> NDArray[np.uint8]:
        """(branches, outputs + 1): the coded bits of each branch, then its information bit."""
        information = self.generators[0] if self.recursive else self.states
        taps = np.array([*self.generators, information])
        return np.bitwise_count(np.arange(2 * self.states)[:, None] & taps) & np.uint8(1)

    @cached_property
    def _branches(self) -> NDArray[np.intp]:
        """(states, 2): the branch that each information bit takes from each state."""
        branches = np.arange(2 * self.states)
        table = np.empty((self.states, 2), np.intp)
        table[branches % self.states, self.branch_bits[:, -1]] = branches
        return table

    @property
    def next_state(self) -> NDArray[np.intp]:
        """The next state for each state and information bit, (states, 2)."""
        return self._branches >> 1

    @property
    def coded_bits(self) -> NDArray[np.uint8]:
        """The coded bits for each state and information bit, (states, 2, outputs)."""
        return self.branch_bits[self._branches, :-1]

    @cached_property
    def butterflies(self) -> Butterflies:
        coded, info = self.branch_bits[:, :-1], self.branch_bits[:, -1]
        weights = 1 << np.arange(self.outputs)
        # Each label as a number. With few outputs, those that no branch carries are listed too.
        all_labels = np.arange(1 << self.outputs if self.outputs <= ENUMERATED_OUTPUTS else 0)
        values = np.union1d(coded @ weights, all_labels)
        labels = ((values[:, None] & weights) != 0).astype(np.uint8)
        branches = 2 * np.searchsorted(values, coded @ weights) + info
        by_butterfly = branches.reshape(2, -1, 2).swapaxes(0, 1).reshape(-1, 4)
        groups, group_of = np.unique(by_butterfly, axis=0, return_inverse=True)
        starts = np.concatenate([[0], np.cumsum(np.bincount(group_of.ravel()))])
        members = np.argsort(group_of.ravel(), kind="stable")
        tables = (np.ascontiguousarray(table, np.uint32) for table in (groups, starts, members))
        return Butterflies(np.ascontiguousarray(labels), *tables)

    def free_distance(self, pattern: NDArray[np.bool_]) -> int:
        """The least weight of a path that leaves state 0 and returns, at any puncturing phase.

        `pattern` is (outputs, period). The Bellman-Ford algorithm finds the distance to each pair
        of a phase and a state.
        """
        weights = pattern.T.astype(float) @ self.branch_bits[:, :-1].T  # (period, branches)
        distance = np.full((len(weights), self.states), np.inf)
        while True:
            leaving = np.tile(distance, 2)
            # Branch 0 stays in state 0, and is forbidden. The other branch from state 0 starts a
            # path.
            leaving[:, 0], leaving[:, self.states] = np.inf, 0
            arriving = (leaving + weights).reshape(len(weights), self.states, 2).min(axis=2)
            shorter = np.minimum(distance, np.roll(arriving, 1, axis=0))
            if np.array_equal(shorter, distance):
                return int(distance[:, 0].min())
            distance = shorter

    def is_catastrophic(self, pattern: NDArray[np.bool_]) -> bool:
        """Whether an input of infinite weight can give a punctured output of finite weight.

        That is so if some cycle of the trellis sends only zeros while its input is not all zeros.
        Without puncturing, it means that the generators of a feed-forward code have a common factor
        other than a power of D (Massey and Sain, "Inverses of linear sequential circuits", 1968).
        """
        is_zero = pattern.T.astype(int) @ self.branch_bits[:, :-1].T == 0  # (period, branches)
        while True:  # Drop the zero-weight branches that cannot be part of a cycle.
            # Whether such a branch enters each state one step earlier, and leaves it one step
            # later.
            entered = np.roll(is_zero.reshape(len(is_zero), -1, 2).any(axis=2), 1, axis=0)
            goes_on = np.roll(is_zero.reshape(len(is_zero), 2, -1).any(axis=1), -1, axis=0)
            kept = is_zero & np.tile(entered, 2) & np.repeat(goes_on, 2, axis=1)
            if np.array_equal(kept, is_zero):
                return bool((is_zero & (self.branch_bits[:, -1] == 1)).any())
            is_zero = kept


def _parse_generator(generator: int | str) -> int:
    if isinstance(generator, Integral) and int(generator) > 7:
        raise SapitError(
            f"Write generators as octal text, such as '171,133'. The number {generator} could "
            f"mean either '{generator}' or '{int(generator):o}'."
        )
    text = str(generator).strip().lower()
    if not re.fullmatch("(0o)?[0-7]+|0b[01]+", text):
        raise SapitError(
            f"Generator {text!r} is not octal: only the digits 0 to 7 may appear, as in 171,133. "
            "Binary is written 0b111,0b101."
        )
    if not (taps := int(text, 2 if text.startswith("0b") else 8)):
        raise SapitError("A generator of 0 taps no bit; remove it.")
    return taps


def _binary_hint(texts: list[str]) -> str:
    """How to write the generators in binary, if they look as though that was meant."""
    if not all(re.fullmatch("[01]+", text) for text in texts) or max(map(len, texts)) < 2:
        return ""
    binary, octal = (",".join(prefix + text for text in texts) for prefix in ("0b", "0o"))
    return f" Binary is written {binary}. If you mean octal, write {octal}."
