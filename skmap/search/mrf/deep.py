"""Searches by block moves of random shapes and sizes: on the best labeling, and from perturbed copies."""

from collections.abc import Iterator

import numpy as np

from skmap.dual.points import DualPoint
from skmap.kernels.randomness import log_uniform
from skmap.kernels.work import MODEL_BUILD
from skmap.search.base import Resources
from skmap.search.landscape import Landscape
from skmap.search.mrf.blocks import BlockMoves
from skmap.search.mrf.coarsening import coarsen, find_clusters
from skmap.search.mrf.current import CurrentLabeling
from skmap.search.rounding import reduced_costs

_PATIENCE = 3  # sweeps in a row without a change end a descent
_MOST_SWEEPS = 20  # of one descent, since moves among equal labelings need not end
_KICKS = 0.5, 5.0  # in typical costs


class DeepSearch:
    def __init__(self, resources: Resources, landscape: Landscape, current: CurrentLabeling) -> None:
        self._resources, self._landscape, self._current = resources, landscape, current
        self._blocks = BlockMoves(resources.packed.graph, landscape, resources.rng)
        self._multipliers: np.ndarray | None = None
        self._excess = np.empty(0)
        graph = resources.packed.graph
        is_whole = np.maximum.reduceat(graph.unaries, graph.label_start[:-1]) < np.inf
        self._is_binary = (graph.n_labels == 2) & is_whole

    def refine(self, dual: DualPoint) -> Iterator[float]:
        labels = self._current.labels.copy()
        yield from self._sweep(labels, dual)
        yield self._current.fuse(labels)

    def kick(self, labels: np.ndarray, dual: DualPoint) -> Iterator[float]:
        """Move ``labels`` to the best of perturbed unaries, and descend from there on the true ones."""
        rng, unaries = self._resources.rng, self._landscape.unaries
        strength = self._resources.packed.scale.typical * log_uniform(rng, *_KICKS)
        yield from self._sweep(labels, dual, unaries + strength * rng.random(len(unaries)))
        n_idle = 0
        for _ in range(_MOST_SWEEPS):
            before = labels.copy()
            yield from self._sweep(labels, dual)
            n_idle = n_idle + 1 if (labels == before).all() else 0
            if n_idle == _PATIENCE or (labels == self._current.labels).all():
                break

    def cross(self, parents: list[np.ndarray]) -> Iterator[float]:
        """Search among the labelings that are pieced together from the current labeling and ``parents``."""
        packed, best = self._resources.packed, self._current.labels
        # Flipping every binary variable splits no cluster, and frees those on which all parents agree.
        flipped = np.where(self._is_binary, 1 - best, best)
        clusters = find_clusters(packed.graph, [best, *parents, flipped])
        coarse = coarsen(packed.graph, self._landscape, clusters)
        yield 400 * (packed.n_variables + packed.n_factors) + MODEL_BUILD
        landscape = Landscape(coarse.graph.unaries, np.zeros(coarse.n_factors), np.inf)
        blocks, groups = (
            BlockMoves(coarse.graph, landscape, self._resources.rng),
            np.zeros_like(clusters.n_groups),
        )
        choices = blocks.likely_labels(groups, np.zeros_like(landscape.unaries), 1.0, len(parents) + 2)
        yield from blocks.sweep(groups, choices, *self._block_shape())
        yield self._current.absorb(clusters.expand(groups))

    def _block_shape(self) -> tuple[int, float]:
        rng = self._resources.rng
        return int(log_uniform(rng, 150, 1500)), log_uniform(rng, 2**10, 2**15)

    def _sweep(
        self, labels: np.ndarray, dual: DualPoint, unaries: np.ndarray | None = None
    ) -> Iterator[float]:
        resources, rng = self._resources, self._resources.rng
        if dual.multipliers is not self._multipliers:
            self._multipliers, self._excess = dual.multipliers, reduced_costs(*dual, resources.threads)
            yield 2 * dual.objective.relaxation.pass_work
        margin, most = (
            resources.packed.scale.typical * log_uniform(rng, 0.05, 5),
            int(log_uniform(rng, 3, 12)),
        )
        choices = self._blocks.likely_labels(labels, self._excess, margin, most)
        yield from self._blocks.sweep(labels, choices, *self._block_shape(), unaries)
