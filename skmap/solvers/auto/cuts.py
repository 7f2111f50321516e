"""Solves what is undecided of a multicut problem by cutting planes."""

import numpy as np
from scipy import sparse

from skmap.model.packing import Packed
from skmap.model.partition import CUT, JOINED, Partition, pair_keys, pairs_of
from skmap.relaxation.reduction.components import number_components
from skmap.solvers.auto.cycles import CycleFinder
from skmap.solvers.auto.highs import Answer, Program, Rows

# Linear programs give way to integer ones once a round gains less than this share of the gap.
_LEAST_GAIN = 0.02
_MOST_IDLE_ROUNDS = 3


class CuttingPlanes:
    """Contracts the edges that ``live`` keeps uncut, and adds violated cycles round by round.

    ``live`` has a row for each edge, and allows an optimal labeling and ``labels``.
    """

    def __init__(self, packed: Packed, term: Partition, live: np.ndarray, labels: np.ndarray | None) -> None:
        self._term = term
        unaries = packed.graph.unaries.reshape(-1, 2)
        self._nodes = term.clusters(live[:, CUT].astype(np.int32))
        self._n_nodes = int(self._nodes.max()) + 1
        ends = self._nodes[term.edges]
        is_inner = ends[:, 0] == ends[:, 1]
        keys, first, merged = np.unique(pair_keys(ends[~is_inner]), return_index=True, return_inverse=True)
        edges = pairs_of(keys)
        joined, cut = (np.bincount(merged, unaries[~is_inner, side], len(keys)) for side in (JOINED, CUT))
        is_free = np.bincount(merged, ~live[~is_inner, JOINED], len(keys)) == 0
        attracts = is_free & (cut > joined)
        # Some optimum cuts every edge whose ends no attractive path connects.
        _, islands = number_components(self._n_nodes, *edges[attracts].T)
        stays = islands[edges[:, 0]] == islands[edges[:, 1]]
        self._offset = float(unaries[is_inner, JOINED].sum() + np.where(is_free & stays, joined, cut).sum())
        self._edges, self._attracts, self._is_free = edges[stays], attracts[stays], is_free[stays]
        self._costs = (cut - joined)[is_free & stays]
        self._known = None if labels is None else labels[~is_inner][first][is_free & stays]
        self._finder = CycleFinder(self._n_nodes, self._edges, self._attracts)
        self._cut = (~self._attracts).astype(float)
        self._cycles, self._idle_rounds = self._finder.violated(self._cut), np.zeros(0, int)
        self.bound = self._offset + float(np.minimum(self._costs, 0.0).sum())
        self.is_integer = False
        self.is_done = not self._cycles.shape[0]

    def program(self) -> Program:
        free = self._cycles[:, self._is_free].tocoo()
        low = -(self._cycles @ (~self._is_free).astype(float))
        is_whole = np.full(len(self._costs), self.is_integer)
        rows = [Rows(free, low, np.full(len(low), np.inf))]
        return Program(
            self._costs, rows, is_whole, len(self._costs), self._known if self.is_integer else None
        )

    def learn(self, answer: Answer, gap: float) -> None:
        """Take the answer to `program`, and prepare the next round."""
        gain = self._offset + answer.bound - self.bound
        self.bound = max(self.bound, self._offset + answer.bound)
        if answer.point is None:
            self.is_done = True
            return
        self._cut[self._is_free] = answer.point.round() if self.is_integer else answer.point
        fresh = self._finder.violated(self._cut)
        is_whole = np.abs(self._cut - self._cut.round()).max() < 1e-9
        self.is_done = not fresh.shape[0] and bool(is_whole)
        if not self.is_integer and gain > 0:
            self._drop_idle_cycles()
        self.is_integer |= not fresh.shape[0] or (0 < gain < _LEAST_GAIN * gap and not is_whole)
        self._cycles = sparse.vstack([self._cycles, fresh], format="csr")

    def labels(self) -> np.ndarray:
        """The partition that the last answer's uncut attractive edges form."""
        _, clusters = number_components(self._n_nodes, *self._edges[self._attracts & (self._cut < 0.5)].T)
        return self._term.labels(clusters[self._nodes])

    def _drop_idle_cycles(self) -> None:
        idle_rounds = np.pad(self._idle_rounds, (0, self._cycles.shape[0] - len(self._idle_rounds)))
        idle_rounds = np.where(self._cycles @ self._cut > 1e-6, idle_rounds + 1, 0)
        stays = idle_rounds < _MOST_IDLE_ROUNDS
        self._cycles, self._idle_rounds = self._cycles[stays], idle_rounds[stays]
