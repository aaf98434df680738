"""One step of a trellis, forward or backward, for traced kernels.

A small trellis is a constant of its kernel. Its loops are then unrolled, and its state and branch
metrics stay in registers. Any other is read from tables at run time, by the same source, and one
kernel serves all codes with as many outputs.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import reduce
from types import SimpleNamespace
from typing import Any

from sapit_fec.fec.conv.arithmetic import LogMap, MaxLog, Probability
from sapit_fec.fec.conv.trellis import LISTED_OUTPUTS, Butterflies, Trellis
from sapit_fec.simd.ops import fma, lane_bits
from sapit_fec.simd.tracing import Variable, Vectors, call, each, where
from sapit_fec.simd.vector import Vec

_STATES_IN_REGISTERS = 16


@dataclass(frozen=True)
class Variant:
    """What a trellis kernel is compiled for.

    Attributes:
        unrolled: The trellis, if it is a constant of the kernel.
        weighs: Whether the kernel also finds the likelihood of each sequence.
    """

    arithmetic: MaxLog
    outputs: int
    recursive: bool
    unrolled: Trellis | None
    weighs: bool

    @classmethod
    def of(cls, trellis: Trellis, arithmetic: MaxLog, *, weighs: bool = False) -> "Variant":
        is_small = trellis.states <= _STATES_IN_REGISTERS and trellis.outputs <= LISTED_OUTPUTS
        # Unrolling log-MAP would gain little, since exp and log take its time.
        unrolled = trellis if is_small and not isinstance(arithmetic, LogMap) else None
        return cls(arithmetic, trellis.outputs, trellis.recursive, unrolled, weighs)


class Section:
    """The branches of a step. `scratch` has three vectors for each label."""

    def __init__(self, variant: Variant, tables: Any, scratch: Vectors) -> None:
        self.variant, self.arithmetic = variant, variant.arithmetic
        self.is_unrolled = variant.unrolled is not None
        self.is_listed = variant.outputs <= LISTED_OUTPUTS
        self._tables: Any = tables
        if variant.unrolled is not None:
            self._tables = Butterflies._make(
                t.ravel().tolist() for t in variant.unrolled.butterflies
            )
            self._groups = len(self._tables.group_starts) - 1
            self.states = variant.unrolled.states
        else:
            self._groups = tables.group_labels.length()
            self.states = 2 * tables.members.length()
        self._half = self.states >> 1
        self.labels = 1 << variant.outputs if self.is_listed else tables.labels.length()
        self._gamma, self._mass = scratch, scratch[self.labels :]

    def cell(self, *, rolled: bool) -> Any:
        """An empty sum. Only one that a run-time loop adds to has to start from a number."""
        if rolled:
            return Variable(self.arithmetic.constant(self.arithmetic.bottom))
        return SimpleNamespace(value=None)

    def has_one(self, label: Any, output: int) -> Any:
        """Whether a label sends a 1 on an output."""
        if self.is_listed:
            return bool(label >> output & 1)
        return self._tables.labels[label * self.variant.outputs + output] != 0

    def factors(self, weights: list[tuple[Vec, Vec]], label: Any) -> list[Vec]:
        """The metrics of a label's coded bits."""
        return [where(self.has_one(label, i), one, zero) for i, (zero, one) in enumerate(weights)]

    def forward(
        self, prepared: list[Vec], alpha: "Metrics", *, place: Any = None, choices: Any = None
    ) -> None:
        """Advance alpha. `choices(state, lanes)` is told the lanes that came from an odd state."""
        arithmetic, half = self.arithmetic, self._half
        gamma, late = self._branch_metrics(prepared, alpha)
        old, new = alpha.turn(place)
        level = self.cell(rolled=not self.is_unrolled)
        for corners, members in self._butterflies():
            g00, g10, g01, g11 = (gamma[corner >> 1] for corner in corners)
            for j in members:
                even, odd = old[2 * j], old[2 * j + 1]
                low = self._merge(even, g00, odd, g10, late)
                high = self._merge(even, g01, odd, g11, late)
                if choices:
                    choices(j, call(lane_bits, low > arithmetic.add_product(None, even, g00)))
                    choices(
                        j + half, call(lane_bits, high > arithmetic.add_product(None, even, g01))
                    )
                new[j], new[j + half] = low, high
                level.value = arithmetic.gather(level.value, arithmetic.gather(low, high))
        alpha.level.value = level.value

    def backward(self, prepared: list[Vec], beta: "Metrics", alpha: Vectors | None = None) -> Any:
        """Take beta a step back. Given alpha, returns the sum of alpha beta for each label.

        Labels are split by their information bit unless that is their first coded bit.
        """
        arithmetic, half, rolled = self.arithmetic, self._half, not self.is_unrolled
        gamma, late = self._branch_metrics(prepared, beta)
        old, new = beta.turn()
        level, mass = self.cell(rolled=rolled), None if alpha is None else self._no_mass()
        for corners, members in self._butterflies():
            g00, g10, g01, g11 = (gamma[corner >> 1] for corner in corners)
            sums = [self.cell(rolled=rolled) for _ in corners]
            for j in members:
                low, high = old[j], old[j + half]
                even = self._merge(low, g00, high, g01, late)
                odd = self._merge(low, g10, high, g11, late)
                new[2 * j], new[2 * j + 1] = even, odd
                level.value = arithmetic.gather(level.value, arithmetic.gather(even, odd))
                if alpha is not None:
                    before = alpha[2 * j], alpha[2 * j + 1]
                    for i, total in enumerate(sums):
                        after = high if i >> 1 else low
                        total.value = arithmetic.add_product(total.value, before[i & 1], after)
            if mass is not None:
                for corner, total in zip(corners, sums, strict=True):
                    slot = corner >> 1 if self.variant.recursive else corner
                    mass[slot] = arithmetic.plus(mass[slot], total.value)
        beta.level.value = level.value
        return mass

    def _butterflies(self) -> Iterator[tuple[list[Any], Iterator[Any]]]:
        """The four branch labels of each group, and its members."""
        _, labels, starts, members = self._tables
        for group in each(0, self._groups):
            corners = [labels[4 * group + corner] for corner in range(4)]
            yield corners, (members[i] for i in each(starts[group], starts[group + 1]))

    def _branch_metrics(self, prepared: list[Vec], metrics: "Metrics") -> tuple[Any, Vec | None]:
        """Gamma, and the rescaling if it is not part of gamma.

        A short step of probabilities would wait for the division, so it rescales its results.
        """
        rescaling = metrics.rescaling()
        is_late = self.is_unrolled and isinstance(self.arithmetic, Probability)
        weights = [self.arithmetic.weights(bit) for bit in prepared]
        gamma: Any = {} if self.is_unrolled else self._gamma
        for label in each(0, self.labels):
            factors = self.factors(weights, label)
            gamma[label] = self.arithmetic.branch(factors, None if is_late else rescaling)
        return gamma, rescaling if is_late else None

    def _no_mass(self) -> Any:
        slots = self.labels if self.variant.recursive else 2 * self.labels
        if self.is_unrolled:
            return [None] * slots
        for slot in each(0, slots):
            self._mass[slot] = self.arithmetic.constant(self.arithmetic.bottom)
        return self._mass

    def _merge(self, a: Vec, gamma_a: Vec, b: Vec, gamma_b: Vec, late: Vec | None) -> Vec:
        """The metric of a state from its two branches."""
        if late is not None:
            return self.arithmetic.add_product(None, call(fma, b, gamma_b, a * gamma_a), late)
        first = self.arithmetic.add_product(None, a, gamma_a)
        return self.arithmetic.add_product(first, b, gamma_b)


class Metrics:
    """The state metrics that a recursion carries, in registers or in `buffer`.

    They are rescaled through the next step's branch metrics. Where that is a large part of a
    step and the arithmetic allows it, they are rescaled only by `rest`.

    Attributes:
        removed: The logarithm of all that rescaling took out, if the kernel weighs.
    """

    def __init__(self, section: Section, buffer: Vectors) -> None:
        self._section, self._buffer, self._at = section, buffer, Variable(0)
        arithmetic = self._arithmetic = section.arithmetic
        self._drifts = arithmetic.drifts and section.is_unrolled and not section.variant.weighs
        self._registers = _Registers(section) if section.is_unrolled else None
        self.level = section.cell(rolled=True)
        self.removed = Variable(arithmetic.constant(0))

    @property
    def now(self) -> Any:
        return self._registers or self._buffer[self._at.value :]

    def begin(self, source: Any) -> None:
        """Start from given metrics."""
        self._at.value = 0
        level, now = self._section.cell(rolled=not self._registers), self.now
        for state in each(0, self._section.states):
            now[state] = metric = source[state]
            level.value = self._arithmetic.gather(level.value, metric)
        self.level.value = level.value

    def rescaling(self) -> Vec | None:
        """The factor for the next step's branch metrics."""
        if self._drifts:
            return None
        factor = self._arithmetic.rescaling(self.level.value)
        if self._section.variant.weighs:
            self.removed.value -= self._arithmetic.logarithm(factor)
        return factor

    def turn(self, place: Any = None) -> tuple[Any, Any]:
        """Where a step reads and where it writes.

        Steps that count up a `place` from `begin` on leave what they read there in `buffer`.
        """
        states, old = self._section.states, self.now
        if self._registers:
            old = [old[state] for state in range(states)]
            for state in range(0 if place is None else states):
                self._buffer[place * states + state] = old[state]
        else:
            self._at.value = states - self._at.value if place is None else (place + 1) * states
        return old, self.now

    def rest(self) -> None:
        """End a segment."""
        if self._drifts:
            now, states = self.now, range(self._section.states)
            best = reduce(self._arithmetic.gather, (now[state] for state in states))
            for state in states:
                now[state] -= best


class _Registers:
    def __init__(self, section: Section) -> None:
        self._cells = [section.cell(rolled=True) for _ in range(section.states)]

    def __getitem__(self, state: int) -> Vec:
        return self._cells[state].value

    def __setitem__(self, state: int, metric: Vec) -> None:
        self._cells[state].value = metric


class Posteriors:
    """The LLRs of one step.

    Attributes:
        info: The posterior LLR of the information bit.
        systematic: For a recursive code, its extrinsic LLR.
        doubts: The lanes, as bits, that the arithmetic cannot vouch for.
    """

    def __init__(self, section: Section, mass: Any, prepared: list[Vec], first: Vec) -> None:
        self._section, self._mass = section, mass
        arithmetic = self._arithmetic = section.arithmetic
        self._weights = [arithmetic.weights(bit) for bit in prepared]
        if section.variant.recursive:
            [sides] = self._coded_sides(range(1))
            self.systematic = arithmetic.llr(*sides)
            self.info = arithmetic.add(first, self.systematic)
            zeros, ones = map(arithmetic.times, sides, self._weights[0])
        else:
            zeros, ones = self._info_sides()
            self.info = arithmetic.llr(zeros, ones)
        self.doubts = arithmetic.doubts(zeros, ones, prepared)

    def extrinsic(self, first: int = 0) -> list[Vec]:
        """The extrinsic LLRs of the coded bits from `first` on."""
        outputs = range(first, len(self._weights))
        return [self._arithmetic.llr(*sides) for sides in self._coded_sides(outputs)]

    def _info_sides(self) -> list[Vec]:
        section, arithmetic = self._section, self._arithmetic
        sides = [section.cell(rolled=not section.is_listed) for _ in range(2)]
        for label in each(0, section.labels):
            metric = arithmetic.branch(section.factors(self._weights, label), None)
            for bit, side in enumerate(sides):
                if (mass := self._mass[2 * label + bit]) is not None:
                    side.value = arithmetic.add_product(side.value, mass, metric)
        return [side.value for side in sides]

    def _coded_sides(self, outputs: range) -> list[tuple[Vec, Vec]]:
        """For each output, the weight of its being 0 and being 1, without its own input."""
        section, arithmetic = self._section, self._arithmetic
        sides = [[section.cell(rolled=not section.is_listed) for _ in range(2)] for _ in outputs]
        for label in each(0, section.labels):
            if (mass := self._label_mass(label)) is None:
                continue
            factors = section.factors(self._weights, label)
            for output, (zeros, ones) in zip(outputs, sides, strict=True):
                term = reduce(arithmetic.times, factors[:output] + factors[output + 1 :], mass)
                is_one = section.has_one(label, output)
                total = arithmetic.plus(where(is_one, ones.value, zeros.value), term)
                zeros.value = where(is_one, zeros.value, total)
                ones.value = where(is_one, total, ones.value)
        return [(zeros.value, ones.value) for zeros, ones in sides]

    def _label_mass(self, label: Any) -> Vec | None:
        if self._section.variant.recursive:
            return self._mass[label]
        parts = self._mass[2 * label], self._mass[2 * label + 1]
        return reduce(self._arithmetic.plus, (part for part in parts if part is not None), None)
