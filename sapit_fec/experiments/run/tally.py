"""The running counts of one setup and seed.

Outcomes are added in block order, and only up to the block that meets a stop rule. So the counts
do not depend on how the blocks were split into tasks, or on when the tasks finished.

docs/glossary.md defines stream and stop rule; docs/development.md defines setup, point, block,
task, subject and record.
"""

import math
from collections.abc import Mapping, Sequence

import numpy as np

from sapit_fec.experiments.describe.stopping import StopRule
from sapit_fec.experiments.simulate.simulators import CountArray, Outcome, StreamSize, Task
from sapit_fec.experiments.store.counts import Counts
from sapit_fec.experiments.store.merging import Record
from sapit_fec.experiments.store.results import Result, Subject


class Tally:
    """Counts of the first `position` blocks, continuing from each stream's earlier records.

    If writing the result file was interrupted between two streams' rows, the streams start at
    different blocks. The one behind then catches up before any rule can end the point.
    """

    def __init__(
        self, seed: int, sizes: Mapping[str, StreamSize], earlier: Mapping[str, Sequence[Record]]
    ) -> None:
        self.seed = seed
        self._sizes = sizes
        self._totals = {name: sum((r.counts for r in earlier[name]), Counts()) for name in sizes}
        self._unsaved = dict.fromkeys(sizes, Counts())
        messages = (record.message for records in earlier.values() for record in records)
        # What the receiver reported for the first block in which it diverged.
        self._divergence_message = next(filter(None, messages), "")

    @property
    def position(self) -> int:
        """The number of blocks that every stream has counted."""
        return min(counts.blocks for counts in self._totals.values())

    @property
    def seconds(self) -> float:
        return max(counts.seconds for counts in self._totals.values())

    def limit(self, stop: StopRule) -> float:
        """The block at which the point ends at the latest."""
        return max(self._block_limit(stop)[0], self._furthest)

    def forecast(self, stop: StopRule) -> float:
        """The block at which the point will probably end, time limits aside."""
        if stop.min_errors is None:
            return self.limit(stop)
        needs = [self._blocks_for_errors(name, stop.min_errors) for name in self._sizes]
        return min(max(needs), self.limit(stop))

    def ended_by(self, stop: StopRule) -> str:
        """The name of the rule that ends the point here, or "" if it goes on."""
        if self.position == 0 or self.position < self._furthest:
            return ""
        if min(c.frame_errors for c in self._totals.values()) >= (stop.min_errors or math.inf):
            return "min_errors"
        limit, name = self._block_limit(stop)
        if self.position >= limit:
            return name
        return "max_time" if self.seconds >= (stop.max_time or math.inf) else ""

    def add_outcome(self, task: Task, outcome: Outcome, stop: StopRule) -> None:
        """Count the blocks of the task that starts at `position`, until a stop rule is met."""
        end = int(min(task.end, self.limit(stop), self._end_by_errors(task, outcome, stop)))
        for name, counts in list(self._totals.items()):
            if counts.blocks < end:
                self._add(name, self._count(name, task, outcome, range(counts.blocks, end)))
        counted = (message for block, message in outcome.divergences.items() if block < end)
        self._divergence_message = self._divergence_message or next(counted, "")

    def add_seconds(self, seconds: float) -> None:
        for name in self._sizes:
            self._add(name, Counts(seconds=seconds))

    def take_records(self, subjects: Sequence[Subject]) -> list[Record]:
        """Records of what was counted since the last call."""
        records = []
        for subject in subjects:
            counts = self._unsaved[subject.stream]
            if counts.blocks:
                first = self._totals[subject.stream].blocks - counts.blocks
                message = self._divergence_message if counts.diverged else ""
                records.append(Record(subject, self.seed, first, counts, message))
                self._unsaved[subject.stream] = Counts()
        return records

    def results(self, subjects: Sequence[Subject], ended_by: str = "") -> list[Result]:
        return [
            Result(
                **vars(subject),
                **vars(self._totals[subject.stream]),
                seeds=(self.seed,),
                message=self._divergence_message,
                ended_by=ended_by,
            )
            for subject in subjects
        ]

    @property
    def _furthest(self) -> int:
        return max(counts.blocks for counts in self._totals.values())

    def _block_limit(self, stop: StopRule) -> tuple[float, str]:
        return stop.block_limit(min(size.frames for size in self._sizes.values()))

    def _blocks_for_errors(self, name: str, wanted: int) -> float:
        """Estimate the blocks that a stream needs in all to reach `wanted` frame errors."""
        counts = self._totals[name]
        # One imaginary block in which all frames fail keeps this finite before the first error.
        blocks_per_error = (counts.blocks + 1) / (counts.frame_errors + self._sizes[name].frames)
        return counts.blocks + math.ceil(max(wanted - counts.frame_errors, 0) * blocks_per_error)

    def _end_by_errors(self, task: Task, outcome: Outcome, stop: StopRule) -> float:
        """The number of blocks at which every stream has `min_errors` frame errors.

        It lies beyond the task's end if the task does not bring enough errors.
        """
        if stop.min_errors is None:
            return math.inf
        end = self._furthest
        for name, counts in self._totals.items():
            if (missing := stop.min_errors - counts.frame_errors) > 0:
                running = np.cumsum(
                    outcome.counts[name]["frame_errors"][counts.blocks - task.first :]
                )
                end = max(end, counts.blocks + int(np.searchsorted(running, missing)) + 1)
        return end

    def _count(self, name: str, task: Task, outcome: Outcome, blocks: range) -> Counts:
        part = slice(blocks.start - task.first, blocks.stop - task.first)
        per_block = {field: values[part] for field, values in outcome.counts[name].items()}
        return Counts(
            **{field: int(values.sum()) for field, values in per_block.items()},
            bits=len(blocks) * self._sizes[name].bits,
            frames=len(blocks) * self._sizes[name].frames,
            blocks=len(blocks),
            diverged=sum(block in blocks for block in outcome.divergences),
            bit_errors_sq=_sum_of_squares(per_block["bit_errors"]),
            frame_errors_sq=_sum_of_squares(per_block["frame_errors"]),
            core_seconds=outcome.seconds * len(blocks) / (task.end - task.first),
        )

    def _add(self, name: str, counts: Counts) -> None:
        self._totals[name] += counts
        self._unsaved[name] += counts


def _sum_of_squares(values: CountArray) -> int:
    # The sum of squares is at most the square of the sum. Python's integers take over before that
    # can overflow int64.
    exact = values.astype(object) if int(values.sum()) >= 2**31 else values
    return int(exact @ exact)
