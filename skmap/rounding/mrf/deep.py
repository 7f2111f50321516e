"""Searches by block moves of random shapes and sizes: on the best labeling, and from perturbed copies."""

from collections.abc import Callable, Iterator

import numpy as np

from skmap.rounding.mrf.blocks import BlockMoves
from skmap.rounding.mrf.champion import Champion
from skmap.rounding.mrf.landscape import Landscape, log_uniform
from skmap.rounding.search import Guide, Resources
from skmap.rounding.sequential import reduced_costs

_PATIENCE = 3  # sweeps in a row without a change end a descent
_MOST_SWEEPS = 20


class DeepSearch:
    def __init__(
        self, resources: Resources, landscape: Landscape, champion: Champion, guide: Callable[[], Guide]
    ) -> None:
        self._resources, self._landscape, self._champion, self._guide = resources, landscape, champion, guide
        self._blocks = BlockMoves(resources, landscape)
        self._multipliers: np.ndarray | None = None
        self._excess = np.empty(0)

    def refine(self) -> Iterator[float]:
        labels = self._champion.labels.copy()
        yield from self._sweep(labels)
        yield self._champion.fuse(labels)

    def restart(self) -> Iterator[float]:
        """Solve for perturbed unaries, descend on the true ones, and fuse the result in."""
        rng, labels = self._resources.rng, self._champion.labels.copy()
        strength = self._resources.packed.scale.typical * log_uniform(rng, 0.3, 5)
        yield from self._sweep(
            labels, self._landscape.unaries + strength * rng.random(len(self._landscape.unaries))
        )
        n_idle = 0
        for _ in range(_MOST_SWEEPS):
            before = labels.copy()
            yield from self._sweep(labels)
            n_idle = n_idle + 1 if (labels == before).all() else 0
            if n_idle == _PATIENCE or (labels == self._champion.labels).all():
                break
        yield self._champion.fuse(labels)
        fused = self._champion.labels.copy()
        yield from self._blocks.sweep(fused, self._blocks.either_label(fused, labels), 2000, 2**13)
        yield self._champion.fuse(fused)

    def _sweep(self, labels: np.ndarray, unaries: np.ndarray | None = None) -> Iterator[float]:
        resources, rng, guide = self._resources, self._resources.rng, self._guide()
        if guide.multipliers is not self._multipliers:
            self._multipliers, self._excess = guide.multipliers, reduced_costs(*guide, resources.threads)
            yield 2 * guide.objective.relaxation.pass_work
        margin, most = (
            resources.packed.scale.typical * log_uniform(rng, 0.05, 5),
            int(log_uniform(rng, 3, 12)),
        )
        choices = self._blocks.likely_labels(labels, self._excess, margin, most)
        block_size, max_table = int(log_uniform(rng, 100, 1500)), log_uniform(rng, 2**10, 2**15)
        yield from self._blocks.sweep(labels, choices, block_size, max_table, unaries)
