"""Records: the counts of consecutive blocks, and how they merge.

Block i of a setup and a seed is the same wherever and whenever it runs. Records of one setup,
stream and seed therefore add up if their blocks do not overlap, and repeat each other if they do.

docs/glossary.md defines block, stream and hash; docs/development.md defines setup.
"""

from bisect import bisect_right
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

from sapit_fec import __version__
from sapit_fec.experiments.store.counts import Counts
from sapit_fec.experiments.store.results import Result, Subject


@dataclass(frozen=True)
class Record:
    """One row of a result file: the counts of blocks `first_block` to `end - 1`.

    Attributes:
        subject: What was simulated: the hash, the stream, the label and the settings.
        message: What the receiver reported, if it diverged in one of the blocks.
        version: The release of sapit-fec that wrote the row.
    """

    subject: Subject
    seed: int
    first_block: int
    counts: Counts
    message: str = ""
    version: str = __version__

    @property
    def end(self) -> int:
        return self.first_block + self.counts.blocks

    @property
    def series(self) -> tuple[str, str, int]:
        """The hash, the stream and the seed. Blocks are numbered within one such series."""
        return self.subject.hash, self.subject.stream, self.seed


def by_series(records: Iterable[Record]) -> dict[tuple[str, str, int], list[Record]]:
    series: dict[tuple[str, str, int], list[Record]] = {}
    for record in records:
        series.setdefault(record.series, []).append(record)
    return series


def distinct(records: Iterable[Record]) -> list[Record]:
    """The records that cover the most blocks while counting none twice."""
    return [record for series in by_series(records).values() for record in _widest_cover(series)]


def from_start(series: Sequence[Record]) -> list[Record]:
    """The longest chain of one series' records that starts at block 0 and has no gap."""
    ending_at: dict[int, Record | None] = {0: None}
    for record in sorted(series, key=lambda record: record.first_block):
        if record.first_block in ending_at:
            ending_at.setdefault(record.end, record)
    chain = []
    last = ending_at[max(ending_at)]
    while last is not None:
        chain.append(last)
        last = ending_at[last.first_block]
    return chain[::-1]


def pool(records: Iterable[Record]) -> list[Result]:
    """One result for each setup and stream, over all seeds."""
    groups: dict[tuple[str, str], list[Record]] = {}
    for record in distinct(records):
        groups.setdefault(record.series[:2], []).append(record)
    return [_total(group) for group in groups.values()]


def _total(group: Sequence[Record]) -> Result:
    labelled = [record for record in group if record.subject.label] or group
    return Result(
        **vars(labelled[-1].subject),
        **vars(sum((record.counts for record in group), Counts())),
        seeds=tuple(sorted({record.seed for record in group})),
        message=next((record.message for record in group if record.message), ""),
    )


def _widest_cover(series: Sequence[Record]) -> list[Record]:
    """Weighted interval scheduling: `best[i]` is the most that the first i records can cover."""
    ordered = sorted(series, key=lambda record: record.end)
    ends = [record.end for record in ordered]
    before = [bisect_right(ends, record.first_block) for record in ordered]
    best = [0]
    for record, earlier in zip(ordered, before, strict=True):
        best.append(max(best[-1], best[earlier] + record.counts.blocks))
    chosen = []
    index = len(ordered)
    while index:
        if best[index] == best[index - 1]:
            index -= 1
        else:
            chosen.append(ordered[index - 1])
            index = before[index - 1]
    return chosen[::-1]
