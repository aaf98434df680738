"""Code design for a measured detector: simulated annealing of both base graphs.

On a correlated channel the detector's EXIT curve starts low and rises steeply. A decoder must then
return useful extrinsic information long before it can decode, which needs checks of low degree and
columns of degree 1 or 2. So no degree distribution is fixed in advance. Simulated annealing (S.
Kirkpatrick, C. D. Gelatt and M. P. Vecchi, Science, 1983) adds, removes and moves edges. The cost
that it minimises is mainly the number of iterations to decode; see `CoupledAnalysis.cost` in
`coupled.py`. The parity part stays lower triangular, so every graph has full rank and encodes by
back-substitution.

docs/link.md describes the SAPIT link, its Tx and RIS streams, and its notation. docs/glossary.md
defines measured detector.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache

import numpy as np

from sapit_fec.analysis.design.coupled import CoupledAnalysis, Graphs, Schedule, complement_table
from sapit_fec.analysis.design.splits import BaseMatrices, RateSplit
from sapit_fec.analysis.detector.grid import RIS_LEVELS, TX_LEVELS, measure_grid
from sapit_fec.analysis.detector.plan import MeasurementPlan
from sapit_fec.analysis.scalar.quadrature import Floats
from sapit_fec.base.errors import SapitError
from sapit_fec.fec.ldpc.lifting import Edges, Layout, choose_shifts

# The detector is measured at two powers this far apart. The annealing works in that window.
_WINDOW_DB = 1.0
_MAX_ROUNDS = 8
# The search for the lowest offset (see `_Chain`) gives up beyond this one.
_MAX_OFFSET = 100.0
# The moves that a chain tries, which are divided among the stages of the temperature.
_TRIALS = 6000
_STAGES = 30
# The initial temperature: a move that raises the cost by this fraction is accepted with probability
# 1/e. It falls linearly to 0 over the stages.
_TEMPERATURE = 0.004
# EXIT analysis is optimistic near convergence, because it assumes independent messages. In a real
# loop wrong decisions reinforce each other, and some time slots converge slowly. As a margin, the
# fraction _STUCK_FRACTION * I_A^2 of a stream's bits, where I_A is the information of that stream's
# priors, gets only the detector's output without priors. The test for an error floor uses the
# fraction _STUCK_AT_FLOOR.
_STUCK_FRACTION = 0.15
_STUCK_AT_FLOOR = 0.25
# The analysis is also optimistic for checks of high degree. So their degree is limited to this
# multiple of the check degree of a repeat-accumulate code of the same rate.
_MAX_CHECK_FACTOR = 2.5
# Information bits of degree 2 would close cycles that give codewords of low weight.
_MIN_DEGREE = 3
# There is one chain for each of these: the initial fraction of message columns with a high degree.
_HIGH_DEGREE_FRACTIONS = (0.0, 0.2)


@dataclass(frozen=True)
class _Chain:
    """One Markov chain of the annealing.

    `tables` describe the detector's output at the two ends of a window of power, as
    `complement_table` in `coupled.py` returns it. Their first three axes are the stream, the Tx
    priors and the RIS priors, so [:, 0, 0] is without priors and [:, -1, -1] with perfect ones. An
    offset is a power in units of that window: 0 at its lower end, and 1 at its upper end.
    """

    graphs: Graphs
    layouts: tuple[Layout, Layout]
    tables: tuple[Floats, Floats]
    schedule: Schedule
    seed: tuple[int, ...]

    def analysis(self, offset: float) -> CoupledAnalysis:
        """The analysis at `offset`.

        The detector is not measured above the window, so there an extra Gaussian LLR takes the
        place of more power. That is only a guide for graphs that do not yet decode in the window.
        """
        low, high = self.tables
        table = low + min(offset, 1) * (high - low)
        i_a = np.array(np.meshgrid(TX_LEVELS, RIS_LEVELS, indexing="ij"))[..., None, None]
        table += _STUCK_FRACTION * i_a**2 * (table[:, :1, :1] - table)
        floor_table = low[:, -1, -1] + _STUCK_AT_FLOOR * (low[:, 0, 0] - low[:, -1, -1])
        return CoupledAnalysis(table, floor_table, self.schedule, max(offset - 1.0, 0.0))

    def lowest_offset(self, graphs: Graphs) -> float:
        """The lowest offset at which these graphs decode within the schedule."""
        low, high = 0.0, 1.0
        while high < _MAX_OFFSET and self.analysis(high).cost(graphs) == np.inf:
            low, high = high, 2 * high
        # Bisect to 1/256 of that bracket.
        for _ in range(8):
            middle = (low + high) / 2
            decodes = self.analysis(middle).cost(graphs) < np.inf
            low, high = (low, middle) if decodes else (middle, high)
        return high


def anneal_pair(
    plan: MeasurementPlan,
    split: RateSplit,
    bp_iterations: int,
    limit_dbm: float,
    rng: np.random.Generator,
) -> BaseMatrices:
    """Design codes of the sizes in `split`, which decode within the limits on iterations.

    `split` is one way to divide the sum rate between the streams; see `splits.py`. Each round
    anneals within one window of power, and the next continues from its best graphs. The window
    starts at `limit_dbm`, the lowest power for ideal codes, and moves up until graphs decode within
    it.
    """
    layouts, options = split.layouts, plan.options
    # Separate decoding counts as 0 turbo iterations, since the detector gets no feedback.
    schedule = Schedule.of(options.turbo_iterations * (options.decoding == "joint"), bp_iterations)

    @cache
    def table(window: int) -> Floats:
        return complement_table(measure_grid(plan, limit_dbm + window * _WINDOW_DB, "gaussian"))

    starts = [
        (_first_graph(layouts[0], fraction, rng), _first_graph(layouts[1], fraction, rng))
        for fraction in _HIGH_DEGREE_FRACTIONS
    ]
    window = 0
    for round_ in range(1, _MAX_ROUNDS + 1):
        tables = table(window), table(window + 1)
        chains = [
            _Chain(graphs, layouts, tables, schedule, (plan.seed, round_, number))
            for number, graphs in enumerate(starts)
        ]
        found = plan.map_tasks(f"Searching the base graphs, round {round_}", _anneal, chains)
        offset, graphs = min(found, key=lambda result: result[0])
        # The first round starts from unoptimised graphs, so a second one always follows.
        if offset <= 1 and round_ > 1:
            # These graphs have no dual-diagonal part (core), whose shifts would be fixed.
            tx = choose_shifts(layouts[0], graphs[0], rng, has_core=False)
            ris = choose_shifts(layouts[1], graphs[1], rng, has_core=False)
            power_dbm = limit_dbm + (window + offset) * _WINDOW_DB
            return BaseMatrices((tx, ris), layouts, power_dbm, split.path)
        starts = [graphs] * len(starts)
        # Move up to the window in which the graphs decode, but by at most 3. If the first round
        # misses its window by up to 0.2, the second gets another try in the same one.
        window += min(int(offset), 3) if round_ > 1 or offset > 1.2 else 0
    raise SapitError(
        f"No power up to {limit_dbm + window * _WINDOW_DB:.1f} dBm lets LDPC codes of these rates "
        f"decode with {plan.name}. Lower the rates or allow more iterations."
    )


def _first_graph(layout: Layout, high_fraction: float, rng: np.random.Generator) -> Edges:
    """A repeat-accumulate code, whose message columns join the rows with the fewest edges."""
    rows, message = layout.rows, layout.columns - layout.rows
    edges = np.eye(rows, layout.columns, message, bool)
    edges[1:, message:-1] |= np.eye(rows - 1, dtype=bool)
    for column in range(message):
        # The first `high_fraction` of the columns get a high degree. Noise varies the rows.
        degree = min(layout.max_degree, 10) if column < high_fraction * message else 3
        edges[np.argsort(edges.sum(axis=1) + 2 * rng.random(rows))[:degree], column] = True
    return edges


def _anneal(chain: _Chain) -> tuple[float, Graphs]:
    """Run one chain. Return the lowest offset at which its last graphs decode, and those graphs.

    Each stage works just above the threshold, where the cost is still finite.
    """
    rng, graphs = np.random.default_rng(chain.seed), chain.graphs
    movers = [_mover(layout, rng) for layout in chain.layouts]
    for stage in range(_STAGES):
        analysis = chain.analysis(chain.lowest_offset(graphs) + 0.01)
        cost, temperature = analysis.cost(graphs), _TEMPERATURE * (1 - (stage + 1) / _STAGES)
        for _ in range(_TRIALS // _STAGES):
            stream_id = rng.integers(2)
            moved = movers[stream_id](graphs[stream_id])
            trial = (graphs[0], moved) if stream_id else (moved, graphs[1])
            # The Metropolis rule: a rise in cost is accepted up to an exponential random amount.
            bound = cost * (1 + temperature * rng.exponential())
            if (needed := analysis.cost(trial, bound)) < bound:
                graphs, cost = trial, needed
    return chain.lowest_offset(graphs), graphs


def _mover(layout: Layout, rng: np.random.Generator) -> Callable[[Edges], Edges]:
    """A function that returns a random valid neighbour of a base graph.

    A move removes an edge, adds one, moves one within its row or column, or swaps the rows of two.
    """
    message = layout.columns - layout.rows
    # A move may change the message columns, and the parity part below its diagonal.
    movable = np.tri(layout.rows, layout.columns, message - 1, dtype=bool)
    max_check_degree = _MAX_CHECK_FACTOR * (2 + _MIN_DEGREE * message / layout.rows)

    def is_valid(edges: Edges) -> bool:
        degrees, checks = edges.sum(axis=0), edges.sum(axis=1)
        is_within = degrees[:message].min() >= _MIN_DEGREE and degrees.max() <= layout.max_degree
        return bool(is_within and checks.min() >= 2 and checks.max() <= max_check_degree)

    def move(edges: Edges) -> Edges:
        entries = np.argwhere(edges & movable)
        while True:
            (row, column), (other_row, other_column) = entries[rng.integers(len(entries), size=2)]
            any_row, any_column = rng.integers(edges.shape)
            dropped, added = [
                ([(row, column)], []),
                ([], [(any_row, any_column)]),
                ([], [(other_row, column)]),
                ([(row, column)], [(any_row, column)]),
                ([(row, column)], [(other_row, column)]),
                ([(row, column)], [(row, any_column)]),
                ([(row, column)], [(row, other_column)]),
                (
                    [(row, column), (other_row, other_column)],
                    [(other_row, column), (row, other_column)],
                ),
            ][rng.integers(8)]
            if all(movable[entry] and not edges[entry] for entry in added):
                trial = edges.copy()
                for entry in dropped + added:
                    trial[entry] = not trial[entry]
                if is_valid(trial):
                    return trial

    return move
