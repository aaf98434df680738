"""Warnings about stop rules that can never act.

`Unused(names, applies, reason)` stands for the warning "NAME has no effect REASON". `warn_unused`
gives it for a name that the user set, if `applies` is true at every point.

docs/glossary.md defines stop rule, point, block and stream.
"""

from collections.abc import Iterator, Sequence

from sapit_fec.base.unused import Unused, given_names, warn_unused
from sapit_fec.experiments.describe.stopping import StopRule
from sapit_fec.experiments.run.points import Point


def warn_of_unused_stop_rules(points: Sequence[Point]) -> None:
    """Warn of each rule that has no effect on any of the points that share it."""
    by_stop: dict[StopRule, list[list[Unused]]] = {}
    for point in points:
        by_stop.setdefault(point.sweep.stop, []).append(list(_unused_rules(point)))
    for stop, cases in by_stop.items():
        given = given_names(vars(stop))
        warn_unused(*((given, rules) for rules in cases))


def _unused_rules(point: Point) -> Iterator[Unused]:
    # The stream with the fewest frames in a block is the last to reach a limit on frames.
    stop, frames_per_block = point.sweep.stop, min(s.frames for s in point.sizes.values())
    blocks, rule = stop.block_limit(frames_per_block)  # `rule` is "max_frames" or "max_blocks".
    frames, errors = blocks * frames_per_block, stop.min_errors or 0
    cause = f"because {rule} ends a point after {frames:,} frame{'s' * (frames != 1)}. Raise {rule}"
    yield Unused(["min_errors"], errors > frames, f"{cause} to reach {errors:,} frame errors")
    yield Unused(["max_frames"], (stop.max_frames or 0) > frames, f"{cause}, or leave it out")
    yield Unused(["max_blocks"], (stop.max_blocks or 0) > blocks, f"{cause}, or leave it out")
    targets = ["target_ber", "target_fer"]
    zero = [name for name in targets if getattr(stop, name) == 0]
    yield Unused(zero, True, "because no error rate is below 0. Give a small rate, such as 1e-6")
    reason = f"because it ends a sweep, and there is one point. Sweep {point.sweep.axis}"
    # A sweep has one setup for each of its points.
    yield Unused(targets, len(point.sweep.setups) == 1, reason)
