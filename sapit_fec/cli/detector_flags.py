"""The flags shared by `se`, `rate`, `design` and `exit link`, which may measure the detector.

`se` is state evolution. To measure the detector is to find its transfer function by simulation.
Each `unused_*` function returns a rule for `warn_unused_flags`: some flags, the condition under
which they have no effect, and the end of the sentence "--flag has no effect ...".

docs/glossary.md defines detector and draw.
"""

from collections.abc import Iterator
from contextlib import ExitStack, closing, contextmanager
from functools import cache
from types import SimpleNamespace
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
    if workers is not None:
        check_int("--workers", workers, 1)
    with ExitStack() as stack:
        # The caches start the workers, and print a repeated message, only once.
        started_map = cache(lambda: _start_workers(workers, stack))
        executor = SimpleNamespace(map=lambda function, items: started_map()(function, items))
        yield Measurement(**settings, executor=executor, progress=cache(note))


def _start_workers(requested: int | None, stack: ExitStack) -> Any:
    """Return a `map` that runs on worker processes, which end with `stack`."""
    from sapit_fec.experiments.run.pools import ProcessPool
    from sapit_fec.experiments.run.resources import choose_workers

    count = choose_workers(requested, _TASK_BYTES)
    return map if count <= 1 else stack.enter_context(closing(ProcessPool(count))).map
