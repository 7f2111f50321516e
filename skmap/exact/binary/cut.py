"""Solves a submodular binary model as a minimum cut. It works on the model's blocks, and packs nothing."""

from collections.abc import Callable
from functools import partial
from typing import Self

import numpy as np

from skmap.exact.binary.edges import (
    BinaryModel,
    Capacities,
    bound_of,
    capacities_of,
    energy_of,
    floor_of,
    flows_of,
    multipliers_of,
)
from skmap.exact.binary.literals import flips_for
from skmap.exact.flow.maximum import MaximumFlow
from skmap.exact.flow.network import MOST_ARCS, Network, edge_flows, fill, lay_out
from skmap.exact.solution import Solution
from skmap.kernels.threads import Threads
from skmap.kernels.work import SCATTERED_VISIT
from skmap.model.base import BaseModel
from skmap.model.blocks import join_factors, sum_unaries
from skmap.model.merging import merge_parallel_edges
from skmap.model.packing import structure_of
from skmap.model.result import Dual

_ROUNDING = 64 * float(np.finfo(float).eps)  # of the energy, as a share of the size of the costs paid
_DRIFT = 1e-9  # the gap that many augmentations may leave, as a share of the energy's rise above the floor
_SAMPLE_SIZE = 1024
_MOST_RESTARTS = 2
_LIMIT = 1e290  # leaves room for sums


def is_binary_pairwise(model: BaseModel) -> bool:
    counts, n_arcs = model._n_labels, sum(len(block.variables) for block in model._factors)
    is_pairwise = not model._terms and n_arcs == 2 * sum(len(block.arity) for block in model._factors)
    return (
        is_pairwise and n_arcs <= MOST_ARCS and 0 < len(counts) < 2**30 and counts.min() == counts.max() == 2
    )


class Cut:
    """Label 0 lies on the side of the source, unless its variable is flipped."""

    def __init__(
        self,
        model: BinaryModel,
        structure: int,
        network: Network,
        flips: np.ndarray | None,
        threads: Threads,
    ) -> None:
        self._model, self._structure, self._flips, self._threads = model, structure, flips, threads
        self._network = network
        self._labels = np.zeros(model.n_variables, np.int8)
        self._energy = self._size = np.inf
        self._best_bound = -np.inf
        self.work, self.check_work = 0.0, float(SCATTERED_VISIT * (model.n_variables + model.n_edges))

    @classmethod
    def of(cls, model: BaseModel, previous: Dual | None, threads: Threads) -> Self | None:
        """None unless the binary pairwise model is submodular, perhaps once some labels are swapped."""
        edges, n_variables = join_factors(model._factors), model.n_variables
        network, has_parallel_edges = lay_out(edges.variables, n_variables)
        if has_parallel_edges:
            with np.errstate(over="ignore"):
                edges, _ = merge_parallel_edges(edges, len(edges.form), model._n_labels)
            network, _ = lay_out(edges.variables, n_variables)
        binary = BinaryModel.of(sum_unaries(model._unaries, model._n_labels), edges)
        capacities, flips = capacities_of(binary), None
        if np.isnan(capacities.excess.min()):
            return None
        if (
            capacities.wants is not None
            and (flips := flips_for(binary.ends, capacities.wants, n_variables)) is None
        ):
            return None
        structure = structure_of(model._n_labels, binary.ends, binary.n_edges)
        cut = cls(binary, structure, network, flips, threads)
        cut._begin(capacities, cut._flows_from(previous))
        return cut

    def solve(self, must_stop: Callable[[], bool] = bool) -> Solution | None:
        """The optimum, or the best so far once it must stop; None if the flow proves nothing."""
        for n_restarts in range(_MOST_RESTARTS + 1):
            for work in self._flow.rounds():
                self.work += work
                if must_stop():
                    return self._finish()
            if self.is_closed(solution := self._finish()) or self._is_only_drift(solution):
                return solution
            del solution
            if n_restarts == _MOST_RESTARTS or not self._restart_within_reach():
                break
        return None

    def offer(self, labels: np.ndarray) -> None:
        """Keep these int8 labels if they are the best yet."""
        energy, size = energy_of(self._model, labels)
        if not energy > self._energy:
            self._labels, self._energy, self._size = labels, energy, size

    def progress(self) -> tuple[np.ndarray, float, float]:
        """The best labels so far, their energy, and the best bound."""
        self._best_bound = max(self._best_bound, self._evaluate(self._labels_now(), self._flows()))
        return self._labels, self._energy, min(self._best_bound, self._energy)

    def is_closed(self, solution: Solution) -> bool:
        """Whether no more than the energy's own rounding error is left of the gap."""
        return self._size < _LIMIT and solution.energy - solution.bound <= _ROUNDING * self._size

    def _is_only_drift(self, solution: Solution) -> bool:
        """Neither a constant nor a huge cost that must be paid widens this tolerance."""
        if not self._size < _LIMIT:
            return False
        excess, forward, backward, _ = capacities_of(self._model)
        sample = np.abs(
            np.concatenate([each[:: len(each) // _SAMPLE_SIZE + 1] for each in (excess, forward, backward)])
        )
        sample = sample[(sample > 0) & (sample < np.inf)]
        usual_rise = float(np.median(sample)) * (len(excess) + len(forward)) if len(sample) else 0.0
        rise = min(solution.energy - floor_of(self._model), usual_rise, self._size)
        return solution.energy - solution.bound <= _DRIFT * rise + _ROUNDING * self._size

    def _finish(self) -> Solution:
        """The network is let go first, which leaves its memory to the evaluation."""
        labels, flows = self._labels_now(), self._flows()
        del self._network, self._flow, self._forward, self._backward
        bound = self._evaluate(labels, flows)
        dual = Dual._deferred(_deferred_multipliers(self._model, flows), self._structure)
        return Solution(self._labels, self._energy, bound, dual, "dual", self.work + self.check_work)

    def _evaluate(self, labels: np.ndarray, flows: np.ndarray) -> float:
        """Keep the labels if they are the best yet, and return the flows' bound."""
        self.offer(labels)
        return min(bound_of(self._model, flows), self._energy)

    def _restart_within_reach(self) -> bool:
        """Begin anew, with no cost far above the best labeling's: a huge one swallows the digits of a flow.

        Returns False if there is no labeling to go by.
        """
        rise = self._energy - floor_of(self._model)
        if not rise < _LIMIT:
            return False
        self._model = self._model._replace(ceiling=2 * max(rise, 0.0))
        self._network, _ = lay_out(self._model.ends, self._model.n_variables)
        self._begin(capacities_of(self._model), None)
        return True

    def _begin(self, capacities: Capacities, flows: np.ndarray | None) -> None:
        excess, forward, backward, _ = capacities
        if self._flips is not None:
            excess, is_reversed = np.where(self._flips, -excess, excess), self._is_reversed()
            forward, backward = (
                np.where(is_reversed, backward, forward),
                np.where(is_reversed, forward, backward),
            )
        self._network = fill(self._network, excess, forward, backward, self._threads, flows)
        self._forward, self._backward = forward, backward
        self._flow = MaximumFlow(self._network, self._threads)

    def _flows_from(self, previous: Dual | None) -> np.ndarray | None:
        if previous is None or previous.structure != self._structure or previous.tightening is not None:
            return None
        multipliers = np.asarray(previous.multipliers)
        if multipliers.shape != (4 * self._model.n_edges,):
            return None
        flows = flows_of(self._model, multipliers)
        return self._turned(flows) if np.isfinite(flows).all() else None

    def _flows(self) -> np.ndarray:
        return self._turned(edge_flows(self._network, self._forward, self._backward, self._threads))

    def _turned(self, flows: np.ndarray) -> np.ndarray:
        """From the network's terms to the model's, or back."""
        return flows if self._flips is None else np.where(self._is_reversed(), -flows, flows)

    def _is_reversed(self) -> np.ndarray:
        assert self._flips is not None
        return self._flips[self._model.ends[::2]]

    def _labels_now(self) -> np.ndarray:
        at_sink = self._flow.sides < 0
        return (at_sink if self._flips is None else at_sink ^ self._flips).view(np.int8)


def _deferred_multipliers(model: BinaryModel, flows: np.ndarray) -> Callable[[], np.ndarray]:
    """They take four times the memory of the flows, of which most are often 0."""
    is_used = flows != 0
    if np.count_nonzero(is_used) > len(flows) // 8:
        return partial(multipliers_of, model, flows)
    used = flows[is_used]

    def write() -> np.ndarray:
        flows = np.zeros(len(is_used))
        flows[is_used] = used
        return multipliers_of(model, flows)

    return write
