"""The search for partitions: contraction, Kernighan-Lin with joins, annealing, and fusion of them all."""

from __future__ import annotations

from collections.abc import Iterator
from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from skmap.dual.points import DualPoint
from skmap.kernels.work import (
    PYTHON_STEP,
    SCATTERED_VISIT,
    VISIT,
)
from skmap.search.base import Resources, Search
from skmap.terms.partition.search.contraction import CONTRACTION_WORK, contract
from skmap.terms.partition.search.graph import SignedGraph, crossed
from skmap.terms.partition.search.levels import LEVELS_WORK, move_parts
from skmap.terms.partition.search.moves import anneal, kernighan_lin
from skmap.terms.partition.separator import links_of
from skmap.tightening.sweep import TriangleSweep, cut_costs

if TYPE_CHECKING:
    from skmap.terms.partition.term import Partition

_ARRAY_WORK = 2 * SCATTERED_VISIT  # of the array code in one pass, per edge
_WORK_PER_CALL = 100_000_000  # the clock is seen only between calls
_MOST_PASSES = 30  # of Kernighan-Lin for one proposal, so that none can take the whole budget
_MOST_CLIMBS = 3  # through the levels of parts, for one proposal
_ANNEALING_SWEEPS = 30, 300  # small graphs can afford to cool slowly
# About a tenth of a second, and about three seconds.
_LEAST_FINISH_WORK, _MOST_FINISH_WORK = 300_000_000, 10_000_000_000


class MulticutSearch(Search):
    def __init__(self, resources: Resources, partition: Partition) -> None:
        super().__init__(resources)
        packed, self._partition = resources.packed, partition
        self.suffices = not packed.n_factors
        # Nodes without edges play no part, and there may be very many.
        has_edges = np.bincount(partition.edges.ravel(), minlength=partition.n_nodes) > 0
        self._own_number = np.cumsum(has_edges, dtype=np.int32) - 1
        unaries, self._ceiling = packed.graph.unaries.reshape(-1, 2), packed.scale.ceiling
        with np.errstate(invalid="ignore", over="ignore"):
            costs = np.clip(unaries[:, 1] - unaries[:, 0], -self._ceiling, self._ceiling)
        if packed.scale.forbids:
            costs = np.nan_to_num(costs) * np.where(np.isinf(unaries).any(axis=1), 64, 1)
        self._graph = SignedGraph.of(self._own_number.take(partition.edges), costs, int(has_edges.sum()))
        self._least_gain = 1e-9 * packed.scale.typical
        self._credit = 0.0
        self._n_proposals, self._has_opened = 0, False
        self.round_work = CONTRACTION_WORK * len(costs) + 3 * PYTHON_STEP

    def opening(self) -> Iterator[float]:
        """Greedy contraction and one climb come soonest. Then follow more climbs, and Kernighan-Lin."""
        graph, credit = self._graph, self._credit
        clusters = self._contracted(graph, graph.costs)
        for improved in (partial(self._climbed, most=1), self._climbed, self._refined):
            clusters = improved(graph, clusters)
            self.resources.incumbent.offer(self._labels(clusters))
            self._has_opened = True
            yield credit - self._credit
            credit = self._credit

    def round(self, dual: DualPoint) -> np.ndarray:
        return self._labels(contract(*self._reparametrised(dual), self._graph.n_nodes))

    def admit(self, labels: np.ndarray) -> np.ndarray:
        return self._labels(self._clusters(labels))

    def improve(self, candidates: list[np.ndarray], dual: DualPoint, work: float) -> None:
        self._credit += work
        if not self._n_proposals:
            self._n_proposals += 1
            # Contractions with and without multipliers err in different places, so they fuse well.
            if self._has_opened and candidates:
                self._fuse(self._clusters(candidates[-1]))
                candidates = []
            elif not self._has_opened:
                self._fuse(self._contracted(self._graph, self._graph.costs))
        if candidates and self._credit > 0:
            self._fuse(self._clusters(candidates[-1]))
        self._explore(dual)

    def finish(self, dual: DualPoint, solver_work: float) -> None:
        self._credit = 0.0
        budget = max(0.5 * solver_work, min(_LEAST_FINISH_WORK, 200 * self.round_work))
        self.improve([self.round(dual)], dual, min(budget, _MOST_FINISH_WORK))

    def _explore(self, dual: DualPoint) -> None:
        """Spend the credit on random proposals, of each kind in turn."""
        graph, rng, reparametrised = self._graph, self.resources.rng, None
        while self._credit > 0 and not self._must_stop():
            self._n_proposals += 1
            if self._n_proposals % 2:
                self._fuse(self._annealed(graph, self._best()))
            else:
                ends, weights = reparametrised = reparametrised or self._reparametrised(dual)
                noise = rng.normal(
                    0, self.resources.packed.scale.typical * 10 ** rng.uniform(-2.5, 0), len(weights)
                )
                self._credit -= CONTRACTION_WORK * len(weights)
                self._fuse(contract(ends, weights + noise, graph.n_nodes))

    def _fuse(self, proposal: np.ndarray) -> None:
        """Refine a proposal, and offer the best mix of it and the incumbent that can be found."""
        graph, best = self._graph, self._best()
        proposal = self._refined(graph, proposal)
        mixed = crossed(graph, best, proposal)
        # What neither of them cuts becomes one node, so that single moves shift whole parts.
        parts = graph.pieces(graph.cuts(best) | graph.cuts(proposal))
        coarse = SignedGraph.of(*graph.quotient(parts), int(parts.max(initial=-1)) + 1)
        start = np.empty(coarse.n_nodes, np.int32)
        start[parts] = mixed
        for other in (start, self._annealed(coarse, start)):
            start = crossed(coarse, start, self._refined(coarse, other))
        mixed = start[parts]
        self._credit -= 6 * (_ARRAY_WORK * len(graph.ends) + 3 * PYTHON_STEP)
        if graph.energy(mixed) < graph.energy(best) - self._least_gain:
            mixed = self._refined(graph, mixed)
        self.resources.incumbent.offer(self._labels(mixed))

    def _refined(self, graph: SignedGraph, clusters: np.ndarray) -> np.ndarray:
        """Moves of parts, and then Kernighan-Lin with joins until no cluster changes."""
        cuts = graph.cuts(self._climbed(graph, clusters))
        clusters = graph.pieces(cuts)
        is_active = np.ones(clusters.max(initial=-1) + 1, bool)
        for _ in range(_MOST_PASSES):
            if not is_active.any() or self.resources.clock.expired():
                break
            self._credit -= kernighan_lin(graph, clusters, is_active, self._least_gain)
            clusters = graph.pieces(graph.cuts(clusters))
            ends, costs = graph.quotient(clusters)
            clusters = contract(ends, costs - self._least_gain, graph.n_nodes)[clusters]
            before, cuts = cuts, graph.cuts(clusters)
            is_active = np.zeros(clusters.max() + 1, bool)
            is_active[clusters[graph.ends.compress(cuts != before, axis=0)]] = True
            self._credit -= 2 * _ARRAY_WORK * len(graph.ends) + 3 * PYTHON_STEP
        return clusters

    def _climbed(self, graph: SignedGraph, clusters: np.ndarray, most: int = _MOST_CLIMBS) -> np.ndarray:
        """Move parts of all sizes, again and again while that gains."""
        for _ in range(most):
            clusters, gain = move_parts(graph, clusters, self._least_gain, self.resources.rng)
            self._credit -= LEVELS_WORK * len(graph.ends) + 2 * PYTHON_STEP
            if not gain or self.resources.clock.expired():
                break
        return clusters

    def _annealed(self, graph: SignedGraph, clusters: np.ndarray) -> np.ndarray:
        """Heat a partition to a random temperature, and let it cool."""
        rng, clusters = self.resources.rng, graph.pieces(graph.cuts(clusters))
        sizes = np.minimum(np.abs(graph.costs), self.resources.packed.scale.ordinary)
        # The spread of a node's pull towards a cluster, if the signs of its edges were random.
        spread = sizes.mean() * np.sqrt(2 * len(sizes) / graph.n_nodes) if len(sizes) else 0.0
        sweep_work = 2 * VISIT * (len(graph.ends) + 3 * graph.n_nodes) + 1
        n_sweeps = int(np.clip(_WORK_PER_CALL / 4 / sweep_work, *_ANNEALING_SWEEPS))
        n_sweeps = min(n_sweeps, 10 * graph.n_nodes)
        temperatures = spread * 10 ** rng.uniform(-1.2, -0.3) * np.linspace(1, 0, n_sweeps)
        per_call = max(_WORK_PER_CALL // sweep_work, 1)
        for first in range(0, n_sweeps, per_call):
            if not self.resources.clock.expired():
                anneal(graph, clusters, temperatures[first : first + per_call], rng)
        self._credit -= n_sweeps * sweep_work + 3 * PYTHON_STEP
        return clusters

    def _contracted(self, graph: SignedGraph, weights: np.ndarray) -> np.ndarray:
        self._credit -= CONTRACTION_WORK * len(weights)
        return contract(graph.ends, weights, graph.n_nodes)

    def _reparametrised(self, dual: DualPoint) -> tuple[np.ndarray, np.ndarray]:
        """The relaxation's edges and chords, with their reparametrised costs."""
        relaxation, multipliers = dual.objective.relaxation, dual.multipliers.astype(np.float64)
        own = self._graph.costs
        if not relaxation.n_factors or relaxation.graph.unaries.reshape(-1, 2).min(axis=1).max() == np.inf:
            return self._graph.ends, own
        if TriangleSweep.suits(relaxation, self._ceiling):
            # Some solvers leave all costs in the triangles.
            _, weights = TriangleSweep(relaxation, multipliers, self._ceiling).settled()
        else:
            weights = cut_costs(relaxation, multipliers, self._ceiling)
        # Hard edges must outweigh any sum of the others, and the true costs break ties.
        limit = self._ceiling / (2 * len(weights))
        weights = np.clip(weights, -limit, limit)
        weights[: len(own)] = np.where(np.abs(own) < self._ceiling, weights[: len(own)] + 1e-6 * own, own)
        return self._own_number[links_of(self._partition, relaxation)], weights

    def _best(self) -> np.ndarray:
        labels = self.resources.incumbent.labels
        assert labels is not None
        return self._clusters(labels)

    def _clusters(self, labels: np.ndarray) -> np.ndarray:
        return self._graph.pieces(labels[: len(self._graph.ends)] != 0)

    def _labels(self, clusters: np.ndarray) -> np.ndarray:
        return self._graph.cuts(clusters).astype(np.int32)

    def _must_stop(self) -> bool:
        return self.resources.clock.expired() or self.resources.incumbent.is_optimal()
