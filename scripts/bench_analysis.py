"""Time the predictions. Kernels are compiled first, but each run builds its own MMSE tables."""

import time
from collections.abc import Callable
from dataclasses import replace

from sapit_fec.analysis.evolution.rates import achievable_rates
from sapit_fec.analysis.evolution.state import state_evolution
from sapit_fec.analysis.scalar import mmse
from sapit_fec.link.settings import Link

UNCODED = Link(power_dbm=12, direct=False, tx_code="none", ris_code="none")

CASES: dict[str, Callable[[], object]] = {
    "uncoded state evolution": lambda: state_evolution(UNCODED),
    "the same with 1024-QAM": lambda: state_evolution(replace(UNCODED, tx_mod="1024qam")),
    "coded state evolution": lambda: state_evolution(Link(power_dbm=6)),
    "rate point": lambda: achievable_rates(Link(slots=1, tx_mod="16qam", ris_elements=800)),
}


def seconds(work: Callable[[], object]) -> float:
    # Include the time to build the tables.
    mmse._awgn_curves.cache_clear()
    mmse._rayleigh_curves.cache_clear()
    start = time.perf_counter()
    work()
    return time.perf_counter() - start


if __name__ == "__main__":
    for name, work in CASES.items():
        work()
        print(f"{name:26} {sorted(seconds(work) for _ in range(3))[1]:.3f} s")
