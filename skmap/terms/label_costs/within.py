"""Solves the tables alone, once the set of labels is chosen. That needs multipliers of its own."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from skmap.dual.objective import DualObjective
from skmap.dual.points import DualPoint, Start
from skmap.dual.sweep import GeneralSweep
from skmap.model.incumbent import Incumbent
from skmap.model.packing import Packed
from skmap.search.base import Resources
from skmap.search.mrf.search import MRFSearch

_SWEEPS, _MOMENTUM = 4, 0.8  # between two roundings; the momentum is `DualAscentMAP`'s
_WORTHWHILE_SHARE = 0.01  # of the gap, which those sweeps must close to earn more


def solve_within(resources: Resources, penalties: np.ndarray, dual: DualPoint) -> Iterator[float]:
    """Minimise the tables, with ``penalties`` on the unaries. Yields the work of each step."""
    packed, threads = _tables_of(resources.packed, penalties), resources.threads
    incumbent, objective = Incumbent(packed, tol=1e-7), DualObjective(packed, threads)
    assert resources.incumbent.labels is not None
    incumbent.offer(resources.incumbent.labels)
    search = MRFSearch(replace(resources, packed=packed, incumbent=incumbent))
    is_plain = dual.objective.relaxation.tightening is None
    start = Start(packed, dual.multipliers[: packed.n_multipliers] if is_plain else None)
    sweep, is_rising = GeneralSweep(start, "srmp", threads, _MOMENTUM), True
    while not incumbent.is_optimal():
        work, candidates = _SWEEPS * sweep.work, []
        if is_rising:
            sweep.iterate(_SWEEPS)
            dual, before = DualPoint(objective, sweep.multipliers()), incumbent.bound
            incumbent.raise_bound(objective(dual.multipliers), "dual")
            is_rising = incumbent.bound - before > _WORTHWHILE_SHARE * (incumbent.energy - incumbent.bound)
            candidates.append(search.round(dual))
        search.improve(candidates, dual, work / 2)
        assert incumbent.labels is not None
        resources.incumbent.offer(incumbent.labels)
        yield work / 2 + len(candidates) * (work + search.round_work)


def _tables_of(packed: Packed, penalties: np.ndarray) -> Packed:
    graph, n_slots = packed.graph, packed.graph.scope_start[-1]
    graph = graph._replace(
        unaries=graph.unaries + penalties,
        slot_variable=graph.slot_variable[:n_slots],
        slot_start=graph.slot_start[: n_slots + 1],
    )
    return replace(packed, graph=graph, terms=())
