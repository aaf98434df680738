"""The options of a detector's measurement. No numerical library is imported, so --help is fast.

To measure a detector is to find its transfer function by simulation. The alternative is the paper's
theory, which covers only the receiver "amp" (approximate message passing).

docs/glossary.md defines detector, draw, channel file and "the paper".
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

from sapit_fec.base.arguments import with_keyword_check
from sapit_fec.base.errors import SapitError
from sapit_fec.base.settings import check_settings, setting

MAX_DEFAULT_DRAWS = 64
MAX_DRAWS = 10_000


@with_keyword_check
@dataclass(frozen=True, kw_only=True)
class Measurement:
    """Whether an analysis takes the detector from theory or measures it, and how.

    It applies to state evolution, EXIT charts, achievable rates and code design.

    Attributes:
        detector: "theory" is the paper's large-system analysis of the receiver "amp" on i.i.d.
            channels. "measured" runs the real detector. "auto" takes the theory where it applies.
        draws: The channel draws to measure on. By default small antenna arrays get more than large
            ones, and every draw of a channel file is used, up to 64.
        executor: Runs the draws in parallel: anything with the `map` of a
            `concurrent.futures.Executor`. The result does not depend on it.
        progress: A function that is called with a line of text at each stage.

    >>> import sapit_fec as sf
    >>> link = sf.Link(subblocks=20, power_dbm=9)
    >>> evolution = sf.state_evolution(link, measurement=Measurement(detector="measured", draws=1))
    >>> evolution.final.ber_tx
    0.0
    """

    detector: str = setting(
        "auto",
        "The paper's theory, or the real detector; auto measures where the theory does not apply.",
        choices=("auto", "theory", "measured"),
    )
    draws: int | None = setting(
        None,
        "Channel draws to measure on. Default: 4 to 64 by array size, or a file's draws up to 64.",
        kind="int",
        low=1,
        high=MAX_DRAWS,
    )
    executor: Any = field(default=None, repr=False)
    progress: Callable[[str], None] | None = field(default=None, repr=False)

    def __post_init__(self) -> None:
        check_settings(self)
        if self.executor is not None and not hasattr(self.executor, "map"):
            raise SapitError(
                "executor needs a method map, as concurrent.futures.ProcessPoolExecutor has; got "
                f"{self.executor!r}."
            )
        if self.progress is not None and not callable(self.progress):
            raise SapitError(f"progress must be a function of a message; got {self.progress!r}.")
        if self.detector == "theory" and self.draws is not None:
            raise SapitError("draws applies only to a measured detector, not to the theory.")
