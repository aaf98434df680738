"""One trellis section: a single step of the BCJR or Viterbi recursions, for traced kernels.

The algorithm is that of Bahl, Cocke, Jelinek and Raviv, "Optimal decoding of linear codes for
minimizing symbol error rate", 1974. For a branch from state s to state s' at step t,

    gamma_t(s, s')  = product over the branch's coded bits c of P(c)     the branch metric
    alpha_{t+1}(s') = sum over s of alpha_t(s) gamma_t(s, s')            the forward recursion
    beta_t(s)       = sum over s' of gamma_t(s, s') beta_{t+1}(s')       the backward recursion

and the posterior probability of the branch is proportional to alpha_t(s) gamma_t(s, s')
beta_{t+1}(s'). Sums and products are those of `arithmetic.py`. With the maximum as the sum, the
forward recursion is the add-compare-select step of the Viterbi algorithm.

Every metric is one SIMD vector, whose lanes belong to different frames, or to windows, which are
pieces of a frame (`lane_layout.py`). A row is one such vector in a buffer. States never share a
vector, so no operation here crosses lanes. A branch's label is the tuple of its coded bits. Gamma
depends only on the label, so it is computed once for each label.

With S states, butterfly j joins the even state 2j and the odd state 2j + 1 to the low state j and
the high state j + S/2. Butterflies whose four branches have the same labels and information bits
form a group, and are its members (`Butterflies` in `trellis.py`).

A small trellis is a compile-time constant of its kernel. The loops over it are then unrolled, and
its metrics stay in registers. A larger one is read from tables at run time, by the same source, so
one kernel handles all such codes that have the same `KernelVariant`.

The kernels are traced (`simd/tracing.py`): their Python source runs once, to generate machine code.
`runtime_range`, `when`, `where`, `Variable` and `call` generate a loop, an if, a choice, a variable
and an operation. Arrays are indexed by one flat offset, and `.length(axis)` is their shape.

docs/glossary.md defines kernel, frame and lane.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import reduce
from types import SimpleNamespace
from typing import Any, Self

from sapit_fec.fec.conv.arithmetic import LogMap, Probability, Semiring
from sapit_fec.fec.conv.trellis import ENUMERATED_OUTPUTS, Butterflies, Trellis
from sapit_fec.simd.ops import fma, lane_bits
from sapit_fec.simd.tracing import Variable, VectorRows, call, maybe_unrolled, where
from sapit_fec.simd.vector import Vec

_STATES_IN_REGISTERS = 16


@dataclass(frozen=True)
class KernelVariant:
    """The compile-time constants of a trellis kernel.

    Attributes:
        arithmetic: What sum and product mean, and the number format.
        outputs: The coded bits of each step.
        unrolled: The trellis if the kernel is unrolled for it, or None if it reads tables.
        likelihoods: Whether the kernel also finds the likelihood of each end state, which exact
            tail-biting decoding needs.
    """

    arithmetic: Semiring
    outputs: int
    recursive: bool
    unrolled: Trellis | None
    likelihoods: bool

    @classmethod
    def of(cls, trellis: Trellis, arithmetic: Semiring, *, likelihoods: bool = False) -> Self:
        is_small = trellis.states <= _STATES_IN_REGISTERS and trellis.outputs <= ENUMERATED_OUTPUTS
        # Unrolling log-MAP would gain little, since exp and log take most of its time.
        unrolled = trellis if is_small and not isinstance(arithmetic, LogMap) else None
        return cls(arithmetic, trellis.outputs, trellis.recursive, unrolled, likelihoods)


class TrellisSection:
    """Generates the instructions of one trellis step.

    Args:
        tables: The trellis's `Butterflies`, as run-time arrays. An unrolled kernel ignores them.
        scratch: Three rows for each label, which only a kernel that reads tables uses. The branch
            metrics come first, and then the label sums of `backward`.

    Attributes:
        states, labels: Their numbers, which may be run-time values.
        is_enumerated: Whether label i is simply the bits of i, so that no table is needed.
    """

    def __init__(self, variant: KernelVariant, tables: Any, scratch: VectorRows) -> None:
        self.variant, self.arithmetic = variant, variant.arithmetic
        self.is_unrolled = variant.unrolled is not None
        self.is_enumerated = variant.outputs <= ENUMERATED_OUTPUTS
        self._tables: Any = tables
        if variant.unrolled is not None:
            constants = (table.ravel().tolist() for table in variant.unrolled.butterflies)
            self._tables = Butterflies._make(constants)
            self._groups = len(self._tables.group_starts) - 1
            self.states = variant.unrolled.states
        else:
            self._groups = tables.group_labels.length()
            self.states = 2 * tables.members.length()
        self._half = self.states >> 1
        self.labels = 1 << variant.outputs if self.is_enumerated else tables.labels.length()
        self._gamma, self._label_sums = scratch, scratch[self.labels :]

    def accumulator(self, *, unrolled: bool) -> Any:
        """An empty sum, whose `value` the caller adds to in a loop.

        In an unrolled loop it starts as None, which saves the first addition. In a run-time loop
        it must be a variable of the kernel, and starts at `arithmetic.floor`, the metric of an
        impossible state.
        """
        if unrolled:
            return SimpleNamespace(value=None)
        return Variable(self.arithmetic.constant(self.arithmetic.floor))

    def label_bit(self, label: Any, output: int) -> Any:
        """Whether the label's coded bit number `output` is 1."""
        if self.is_enumerated:
            return bool(label >> output & 1)
        return self._tables.labels[label * self.variant.outputs + output] != 0

    def factors(self, metrics: list[tuple[Vec, Vec]], label: Any) -> list[Vec]:
        """The factors of a label's gamma, given each output's metrics of being 0 and being 1."""
        return [where(self.label_bit(label, i), one, zero) for i, (zero, one) in enumerate(metrics)]

    def forward(
        self, inputs: list[Vec], alpha: "StateMetrics", *, slot: Any = None, record: Any = None
    ) -> None:
        """Compute alpha_{t+1} from alpha_t, in place.

        Args:
            inputs: The LLR of each coded bit of step t, after `arithmetic.prepare`.
            slot: Where to keep alpha_t for the backward recursion; see `StateMetrics.advance`.
            record: For Viterbi decoding. `record(state, mask)` is called for each new state, with
                a mask of the lanes in which its survivor comes from the odd predecessor.
        """
        arithmetic, half = self.arithmetic, self._half
        gamma, normaliser = self._branch_metrics(inputs, alpha)
        old, new = alpha.advance(slot)
        norm = self.accumulator(unrolled=self.is_unrolled)
        for branches, members in self._butterfly_groups():
            # gXY is gamma from the even (X = 0) or odd state to the low (Y = 0) or high state.
            g00, g10, g01, g11 = (gamma[branch >> 1] for branch in branches)
            for j in members:
                even, odd = old[2 * j], old[2 * j + 1]
                low = self._combine(even, g00, odd, g10, normaliser)
                high = self._combine(even, g01, odd, g11, normaliser)
                if record:
                    record(j, self._beats(low, even, g00))
                    record(j + half, self._beats(high, even, g01))
                new[j], new[j + half] = low, high
                norm.value = arithmetic.add_to_norm(norm.value, arithmetic.add_to_norm(low, high))
        alpha.norm.value = norm.value

    def backward(self, inputs: list[Vec], beta: "StateMetrics", alpha: Any = None) -> Any:
        """Compute beta_t from beta_{t+1}, in place.

        Given the rows of alpha_t, it also returns the label sums: for each label, the sum of
        alpha_t(s) beta_{t+1}(s') over the branches that carry it. Gamma is left out, so that
        `StepLlrs` can omit any one bit's input. A recursive code's sums are indexed by the label,
        whose first bit is the information bit. Others are indexed by 2 * label + information bit.
        """
        arithmetic, half = self.arithmetic, self._half
        gamma, normaliser = self._branch_metrics(inputs, beta)
        old, new = beta.advance()
        norm = self.accumulator(unrolled=self.is_unrolled)
        label_sums = None if alpha is None else self._empty_label_sums()
        for branches, members in self._butterfly_groups():
            g00, g10, g01, g11 = (gamma[branch >> 1] for branch in branches)
            sums = [self.accumulator(unrolled=self.is_unrolled) for _ in branches]
            for j in members:
                low, high = old[j], old[j + half]
                even = self._combine(low, g00, high, g01, normaliser)
                odd = self._combine(low, g10, high, g11, normaliser)
                new[2 * j], new[2 * j + 1] = even, odd
                norm.value = arithmetic.add_to_norm(norm.value, arithmetic.add_to_norm(even, odd))
                if alpha is not None:
                    before = alpha[2 * j], alpha[2 * j + 1]
                    # The branches are in the order of g00, g10, g01, g11: bit 0 of i chooses even
                    # or odd, and bit 1 low or high.
                    for i, total in enumerate(sums):
                        after = high if i >> 1 else low
                        total.value = arithmetic.add_product(total.value, before[i & 1], after)
            if label_sums is not None:
                for branch, total in zip(branches, sums, strict=True):
                    index = branch >> 1 if self.variant.recursive else branch
                    label_sums[index] = arithmetic.plus(label_sums[index], total.value)
        beta.norm.value = norm.value
        return label_sums

    def _butterfly_groups(self) -> Iterator[tuple[list[Any], Iterator[Any]]]:
        """For each group of `Butterflies`, yield its four branches and its butterflies.

        A branch is given as 2 * label + information bit.
        """
        _, labels, starts, members = self._tables
        for group in maybe_unrolled(0, self._groups):
            branches = [labels[4 * group + i] for i in range(4)]
            yield branches, (members[i] for i in maybe_unrolled(starts[group], starts[group + 1]))

    def _branch_metrics(self, inputs: list[Vec], metrics: "StateMetrics") -> tuple[Any, Vec | None]:
        """Gamma for each label, and the normaliser if it has not been multiplied into gamma.

        The normaliser of probabilities takes a division, for which a short unrolled step would
        have to wait. That step applies it last instead, to the new state metrics.
        """
        normaliser = metrics.normaliser()
        is_late = self.is_unrolled and isinstance(self.arithmetic, Probability)
        bit_metrics = [self.arithmetic.bit_metrics(bit) for bit in inputs]
        gamma: Any = {} if self.is_unrolled else self._gamma
        for label in maybe_unrolled(0, self.labels):
            factors = self.factors(bit_metrics, label)
            gamma[label] = self.arithmetic.branch_metric(factors, None if is_late else normaliser)
        return gamma, normaliser if is_late else None

    def _empty_label_sums(self) -> Any:
        count = self.labels if self.variant.recursive else 2 * self.labels
        if self.is_unrolled:
            return [None] * count
        for index in maybe_unrolled(0, count):
            self._label_sums[index] = self.arithmetic.constant(self.arithmetic.floor)
        return self._label_sums

    def _combine(self, a: Vec, gamma_a: Vec, b: Vec, gamma_b: Vec, normaliser: Vec | None) -> Vec:
        """A new state metric from its two branches: a gamma_a + b gamma_b, times any normaliser.

        `add_product(None, x, y)` is just the product of x and y, kept at or above the floor.
        """
        if normaliser is not None:
            return self.arithmetic.add_product(None, call(fma, b, gamma_b, a * gamma_a), normaliser)
        first = self.arithmetic.add_product(None, a, gamma_a)
        return self.arithmetic.add_product(first, b, gamma_b)

    def _beats(self, survivor: Vec, metric: Vec, gamma: Vec) -> Any:
        """A mask of the lanes in which the survivor is better than the path `metric` * `gamma`."""
        return call(lane_bits, survivor > self.arithmetic.add_product(None, metric, gamma))


class StateMetrics:
    """The current alpha or beta: one vector for each state, in registers or in `buffer`.

    To stay in range, the metrics are normalised by a factor that the next step multiplies into its
    branch metrics. In an unrolled max-log kernel that would be a large part of a step, so there
    they are normalised only by `end_segment`, after each segment of steps (`segments.py`).

    Attributes:
        norm: Their maximum, or for probabilities their sum.
        log_scale: The logarithm of the factor that normalisation has divided out so far. Only a
            kernel that finds likelihoods keeps track of it.
    """

    def __init__(self, section: TrellisSection, buffer: VectorRows) -> None:
        self._section, self._buffer, self._row = section, buffer, Variable(0)
        arithmetic = self._arithmetic = section.arithmetic
        can_defer = arithmetic.can_defer_normalising and not section.variant.likelihoods
        self._defers = can_defer and section.is_unrolled
        self._registers = _StateRegisters(section) if section.is_unrolled else None
        self.norm = section.accumulator(unrolled=False)
        self.log_scale = Variable(arithmetic.constant(0))

    @property
    def current(self) -> Any:
        """The metrics, indexed by state."""
        return self._registers or self._buffer[self._row.value :]

    def start_from(self, source: Any) -> None:
        """Start a recursion from the metrics `source[state]`."""
        self._row.value = 0
        norm, current = self._section.accumulator(unrolled=self._section.is_unrolled), self.current
        for state in maybe_unrolled(0, self._section.states):
            current[state] = metric = source[state]
            norm.value = self._arithmetic.add_to_norm(norm.value, metric)
        self.norm.value = norm.value

    def normaliser(self) -> Vec | None:
        """The factor that the next step must apply, or None if normalisation is deferred."""
        if self._defers:
            return None
        factor = self._arithmetic.normaliser(self.norm.value)
        if self._section.variant.likelihoods:
            self.log_scale.value -= self._arithmetic.logarithm(factor)
        return factor

    def advance(self, slot: Any = None) -> tuple[Any, Any]:
        """Begin a step. Returns the old metrics, and where to write the new ones.

        With a `slot`, the old metrics are kept in `buffer` from row slot * states on. The slots
        must count up from 0 after `start_from`. Without one, metrics that are not in registers
        alternate between slots 0 and 1.
        """
        states, old = self._section.states, self.current
        if self._registers:
            old = [old[state] for state in range(states)]
            for state in range(0 if slot is None else states):  # Without a slot, store none.
                self._buffer[slot * states + state] = old[state]
        else:
            self._row.value = states - self._row.value if slot is None else (slot + 1) * states
        return old, self.current

    def end_segment(self) -> None:
        """Carry out any deferred normalisation, by subtracting the largest metric from all."""
        if self._defers:
            current, states = self.current, range(self._section.states)
            best = reduce(self._arithmetic.add_to_norm, (current[state] for state in states))
            for state in states:
                current[state] -= best


class _StateRegisters:
    """One kernel variable for each state, indexed like the rows of a buffer."""

    def __init__(self, section: TrellisSection) -> None:
        self._variables = [section.accumulator(unrolled=False) for _ in range(section.states)]

    def __getitem__(self, state: int) -> Vec:
        return self._variables[state].value

    def __setitem__(self, state: int, metric: Vec) -> None:
        self._variables[state].value = metric


class StepLlrs:
    """The output LLRs of one step, from the label sums of `TrellisSection.backward`.

    The posterior LLR of a bit is ln(S_0 / S_1), where S_b adds up label sum times gamma over the
    labels on which the bit is b. Its extrinsic LLR leaves the bit's own factor out of gamma, so
    no subtraction is needed.

    Args:
        sums: The label sums. None marks a label that no branch carries.
        inputs: The LLR of each coded bit, after `arithmetic.prepare`.
        llr0: The LLR of the first coded bit, before `arithmetic.prepare`.

    Attributes:
        info: The posterior LLR of the information bit.
        systematic: The extrinsic LLR of that bit. Only a recursive code has this attribute.
        unreliable: A mask of the lanes whose LLRs may be wrong through underflow, saturation or a
            tie.
    """

    def __init__(self, section: TrellisSection, sums: Any, inputs: list[Vec], llr0: Vec) -> None:
        self._section, self._label_sums = section, sums
        arithmetic = self._arithmetic = section.arithmetic
        self._bit_metrics = [arithmetic.bit_metrics(bit) for bit in inputs]
        if section.variant.recursive:
            [totals] = self._extrinsic_totals(range(1))
            self.systematic = arithmetic.llr(*totals)
            self.info = arithmetic.add_llrs(llr0, self.systematic)
            zeros, ones = map(arithmetic.times, totals, self._bit_metrics[0])
        else:
            zeros, ones = self._info_totals()
            self.info = arithmetic.llr(zeros, ones)
        self.unreliable = arithmetic.unreliable_lanes(zeros, ones, inputs)

    def extrinsic(self, first: int = 0) -> list[Vec]:
        """The extrinsic LLRs of the step's coded bits, from number `first` on."""
        outputs = range(first, len(self._bit_metrics))
        return [self._arithmetic.llr(*totals) for totals in self._extrinsic_totals(outputs)]

    def _info_totals(self) -> list[Vec]:
        """S_0 and S_1 for the information bit of a feed-forward code."""
        section, arithmetic, totals = self._section, self._arithmetic, self._empty_totals()
        for label in maybe_unrolled(0, section.labels):
            gamma = arithmetic.branch_metric(section.factors(self._bit_metrics, label), None)
            for bit, total in enumerate(totals):
                if (label_sum := self._label_sums[2 * label + bit]) is not None:
                    total.value = arithmetic.add_product(total.value, label_sum, gamma)
        return [total.value for total in totals]

    def _extrinsic_totals(self, outputs: range) -> list[tuple[Vec, Vec]]:
        """S_0 and S_1 for each of these coded bits, without the bit's own factor."""
        section, arithmetic = self._section, self._arithmetic
        totals = [self._empty_totals() for _ in outputs]
        for label in maybe_unrolled(0, section.labels):
            if (label_sum := self._label_sum(label)) is None:
                continue
            factors = section.factors(self._bit_metrics, label)
            for output, (zeros, ones) in zip(outputs, totals, strict=True):
                term = reduce(arithmetic.times, factors[:output] + factors[output + 1 :], label_sum)
                is_one = section.label_bit(label, output)
                total = arithmetic.plus(where(is_one, ones.value, zeros.value), term)
                zeros.value = where(is_one, zeros.value, total)
                ones.value = where(is_one, total, ones.value)
        return [(zeros.value, ones.value) for zeros, ones in totals]

    def _empty_totals(self) -> list[Any]:
        return [self._section.accumulator(unrolled=self._section.is_enumerated) for _ in range(2)]

    def _label_sum(self, label: Any) -> Vec | None:
        """The sum of a label over both values of the information bit."""
        if self._section.variant.recursive:
            return self._label_sums[label]
        parts = self._label_sums[2 * label], self._label_sums[2 * label + 1]
        return reduce(self._arithmetic.plus, (part for part in parts if part is not None), None)
