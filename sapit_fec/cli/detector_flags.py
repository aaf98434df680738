"""The flags shared by `se`, `rate`, `design` and `exit link`, which may measure the detector.

`se` is state evolution. To measure the detector is to find its transfer function by simulation.
Each `unused_*` function returns a rule for `warn_unused_flags`: some flags, the condition under
which they have no effect, and the end of the sentence "--flag has no effect ...".

docs/glossary.md defines detector and draw.
"""

from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack, contextmanager
from functools import cache, cached_property
from typing import Any

from sapit_fec.analysis.detector.options import Measurement
from sapit_fec.base.errors import check_int
from sapit_fec.base.settings import declared
from sapit_fec.base.unused import Unused
from sapit_fec.cli.flags import Flag, Group
from sapit_fec.cli.output import note
from sapit_fec.link.settings import Link

DETECTOR_FLAGS = Group(
    "Measuring the detector",
    (
        # These two take their help and their types from the fields of `Measurement`.
        *(Flag.of(declared(Measurement)[name]) for name in ("detector", "draws")),
        Flag("workers", "Local processes that measure. Default: one for each core.", "int"),
    ),
)

_TASK_BYTES = 300_000_000  # The memory to allow for each worker.


def unused_workers(is_measured: bool) -> Unused:
    return Unused(["--workers"], not is_measured, "unless the detector is measured")


def unused_power(is_searched: bool) -> Unused:
    reason = "on the result, since the command searches for the power"
    return Unused(["--power-dbm", "--snr-db"], is_searched, reason)


def unused_decoding(link: Link) -> Unused:
    return Unused(["--decoding"], link.is_uncoded, "on a link without codes")


@contextmanager
def measuring(workers: int | None = None, **settings: Any) -> Iterator[Measurement]:
    """The `Measurement` of the flags. Workers start only if there is something to measure."""
    with ExitStack() as stack:
        pool = _LazyPool(None if workers is None else check_int("--workers", workers, 1), stack)
        # The cache prints a repeated message only once.
        yield Measurement(**settings, executor=pool, progress=cache(note))


class _LazyPool:
    """An executor that starts its worker processes at the first call of `map`."""

    def __init__(self, count: int | None, stack: ExitStack) -> None:
        self._count, self._stack = count, stack

    def map(self, function: Callable[[Any], Any], items: Iterable[Any]) -> Iterator[Any]:
        return self._map(function, items)

    @cached_property
    def _map(self) -> Any:
        from sapit_fec.experiments.run.pools import ProcessPool
        from sapit_fec.experiments.run.resources import choose_workers

        count = choose_workers(self._count, _TASK_BYTES)
        if count <= 1:
            return map
        pool = ProcessPool(count)
        self._stack.callback(pool.close)
        return pool.map
