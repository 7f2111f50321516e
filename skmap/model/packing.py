"""Packs a model's blocks into the flat arrays that solvers work on."""

import zlib
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from skmap.kernels.arrays import concatenated_ranges, starts_of
from skmap.kernels.envelopes import serial_share
from skmap.kernels.graph import TABLE, Graph, write_costs
from skmap.kernels.interpreter import run_kernel
from skmap.kernels.messages import Workspace, workspace_sizes
from skmap.kernels.work import SERIAL_ENVELOPE, VISIT
from skmap.model.blocks import Factors, Unaries, edges_first, family_of, join_factors, sum_unaries
from skmap.model.indexing import index_graph
from skmap.model.merging import merge_parallel_edges
from skmap.model.ordering import Ordering, order_variables
from skmap.model.propagation import without_unsupported_labels
from skmap.model.scale import CostScale, measure_costs
from skmap.model.term import Offer, Term

_HUGE = 100  # times a typical cost for each term


class Tightening(NamedTuple):
    """A recipe for a tighter relaxation. It may add auxiliary variables and factors, and raises no energy."""

    kind: str
    arrays: dict[str, np.ndarray]


@dataclass(frozen=True, eq=False)
class Packed:
    """A model, or a tightened relaxation of one, without its constant. Its arrays never change."""

    graph: Graph
    terms: tuple[Term, ...] = ()
    tightening: Tightening | None = None  # if set, the model's own variables come first
    least_ceiling: float = 0.0  # see `CostScale.ceiling`

    @property
    def n_variables(self) -> int:
        return len(self.graph.n_labels)

    @property
    def n_factors(self) -> int:
        return len(self.graph.form)

    @property
    def n_multipliers(self) -> int:
        return int(self.graph.slot_start[-1])

    @property
    def edges(self) -> np.ndarray:
        return self.graph.slot_variable[: 2 * self.graph.n_edges].reshape(-1, 2)

    @cached_property
    def term_slots(self) -> list[range]:
        """The slots of each global term."""
        first = self.graph.scope_start[-1] + starts_of(np.array([len(t.variables) for t in self.terms], int))
        return [range(start, stop) for start, stop in pairwise(first)]

    @cached_property
    def scale(self) -> CostScale:
        return measure_costs(self.graph, [term.cost_range(self) for term in self.terms], self.least_ceiling)

    @cached_property
    def usual_rise(self) -> float:
        """A typical cost for each term."""
        return self.scale.typical * (self.n_variables + self.n_factors)

    @property
    def huge_rise(self) -> float:
        """Ordinary costs cannot explain a larger difference of energies."""
        return _HUGE * self.usual_rise

    @property
    def has_dead_variable(self) -> bool:
        """Whether some variable has no live label, so that no labeling is feasible."""
        unaries, first = self.graph.unaries, self.graph.label_start[:-1]
        return self.scale.forbids and bool((np.minimum.reduceat(unaries, first) == np.inf).any())

    @cached_property
    def most_labels(self) -> int:
        return int(self.graph.n_labels.max(initial=1))

    @cached_property
    def pass_work(self) -> float:
        """The work of one message from every factor. `skmap.kernels.work` has the unit."""
        graph = self.graph
        entries = np.diff(graph.table_start)[graph.form].sum() if len(graph.tables) else 0
        visits = VISIT * (self.n_variables + len(graph.slot_variable))
        return float(entries + self.n_multipliers * (1 + serial_share(graph) * SERIAL_ENVELOPE) + visits)

    @cached_property
    def structure(self) -> int:
        return structure_of(self.graph.n_labels, self.graph.slot_variable, self.n_factors)

    @cached_property
    def ordering(self) -> Ordering:
        return order_variables(self.graph, self.pass_work)

    @cached_property
    def _workspace_sizes(self) -> tuple[int, ...]:
        return workspace_sizes(self.graph)

    def terms_offer(self, offer: Offer) -> bool:
        return not any(term.lacking(offer) for term in self.terms)

    def workspace(self) -> Workspace:
        """Fresh scratch arrays for one thread's messages."""
        return Workspace(*(np.zeros(size) for size in self._workspace_sizes))

    def slot_labels(self, slots: range) -> np.ndarray:
        """For each multiplier of these slots, the position of its label among the unaries."""
        variables = self.graph.slot_variable[slots.start : slots.stop]
        return concatenated_ranges(self.graph.label_start[variables], self.graph.n_labels[variables])

    def multiplier_range(self, slots: range) -> slice:
        return slice(self.graph.slot_start[slots.start], self.graph.slot_start[slots.stop])

    def term_multipliers(self, index: int) -> slice:
        """Where the multipliers of ``terms[index]`` lie. Tightening keeps the terms in their order."""
        return self.multiplier_range(self.term_slots[index])

    def pruned(self) -> "Packed":
        """The same energies, with every label dead that some factor forbids outright."""
        if not self.scale.forbids:
            return self
        return replace(self, graph=self.graph._replace(unaries=without_unsupported_labels(self.graph)))

    def costs_at(self, labels: np.ndarray) -> np.ndarray:
        """Each variable's unary cost, then each factor's cost. Global terms are left out."""
        costs = np.empty(self.n_variables + self.n_factors)
        run_kernel(write_costs, 4 * len(costs), self.graph, labels, costs)
        return costs

    def energy(self, labels: np.ndarray) -> float:
        """The energy of an int32 label per variable."""
        with np.errstate(over="ignore"):
            return float(self.costs_at(labels).sum()) + sum(term.energy(labels) for term in self.terms)

    def factors(self) -> Factors:
        """The factors as a block, from which `pack` can make a changed model."""
        graph = self.graph
        scopes = graph.slot_variable[: graph.scope_start[-1]]
        forms = graph.kind, graph.truncation, np.diff(graph.table_start), graph.tables
        return Factors(np.diff(graph.scope_start), scopes, graph.form, graph.weight, *forms)

    def table(self, factor: int) -> np.ndarray:
        """One factor's weighted costs, with an axis per variable."""
        graph = self.graph
        shape = graph.n_labels[graph.slot_variable[graph.scope_start[factor] : graph.scope_start[factor + 1]]]
        form = graph.form[factor]
        if graph.kind[form] != TABLE:
            return graph.weight[factor] * family_of(graph.kind[form], graph.truncation[form]).table(*shape)
        entries = graph.tables[graph.table_start[form] : graph.table_start[form + 1]]
        return graph.weight[factor] * entries.reshape(shape)


def pack(
    n_labels: np.ndarray, unaries: Sequence[Unaries], factors: Sequence[Factors], terms: Sequence[Term] = ()
) -> Packed:
    """Join blocks. Edges come first, and parallel ones are merged; otherwise the order is kept."""
    joined, n_edges = edges_first(join_factors(factors))
    costs = sum_unaries(unaries, n_labels)
    kinds = dict.fromkeys(type(term) for term in terms)
    terms = [merged for kind in kinds for merged in kind.join([t for t in terms if type(t) is kind])]

    def indexed(factors: Factors, n_edges: int) -> tuple[Graph, bool]:
        scopes = [factors.variables, *(term.variables for term in terms)]
        return index_graph(n_labels, costs, factors, n_edges, np.concatenate(scopes) if terms else scopes[0])

    graph, has_parallel_edges = indexed(joined, n_edges)
    if has_parallel_edges:
        graph, _ = indexed(*merge_parallel_edges(joined, n_edges, graph.n_labels))
    return Packed(graph, tuple(terms))


def structure_of(n_labels: np.ndarray, slot_variable: np.ndarray, n_factors: int) -> int:
    """A checksum of the layout of the multipliers. Costs do not enter."""
    return zlib.crc32(slot_variable.data, zlib.crc32(n_labels.data, n_factors))
