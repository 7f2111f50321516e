"""Annealing in Python on the whole energy, for the terms that offer no counters."""

from collections.abc import Callable, Iterator
from functools import partial

import numpy as np

from skmap.kernels.arrays import concatenated_ranges
from skmap.kernels.randomness import log_uniform
from skmap.kernels.work import KERNEL_CALL
from skmap.model.term import Term
from skmap.search.base import Resources
from skmap.search.composed.annealing import ChainAnnealing
from skmap.search.landscape import conditional_costs

_TRIALS_PER_VARIABLE, _MOST_TRIALS = 6, 300  # in one cooling; few, since each evaluates the whole energy
_HEAT = 4  # times that of the chains, which have far more trials in which to leave a local minimum
_PENALTY_GROWTH = 1.1  # per trial, up or down, so that the walk keeps crossing into what is forbidden


class Walk:
    """Moves come from the terms themselves, from their oracles, and from ejection chains."""

    def __init__(self, resources: Resources, terms: list[Term], chains: ChainAnnealing) -> None:
        self._resources, self._chains, labels = resources, chains, resources.incumbent.labels
        assert labels is not None
        oracles = [term.subproblems(resources.packed) for term in terms]
        self._oracles = [oracle for oracle in oracles if oracle.count]
        self._others = [term for term, oracle in zip(terms, oracles, strict=True) if not oracle.count]
        own_moves = [partial(term.random_move, rng=resources.rng) for term in terms]
        self._moves: list[Callable[[np.ndarray], np.ndarray | None]] = [
            move for move in own_moves if move(labels) is not None
        ]
        # A term has moves of its own only if no others can satisfy it.
        self.has_own_moves = bool(self._moves)
        self._moves += [] if self._moves else [chains.random_move]
        self._moves += [self._oracle_move] if self._oracles else []
        self._variables = np.concatenate([np.zeros(0, np.int32), *(o.variables for o in self._oracles)])
        self._factors = [(oracle, index) for oracle in self._oracles for index in range(oracle.count)]
        sizes = [np.diff(oracle.start) for oracle in self._oracles]
        self._factor_of = np.repeat(np.arange(len(self._factors)), np.concatenate([np.zeros(0, int), *sizes]))
        self._temperature, self._work = 0.0, 0.0
        self._last: np.ndarray | None = None

    def cool(self) -> Iterator[float]:
        """One cooling from the best labeling. Yields the work of each trial."""
        incumbent, rng, unit = self._resources.incumbent, self._resources.rng, self._chains.unit
        labels = incumbent.labels if self._last is None or incumbent.energy < np.inf else self._last
        assert labels is not None
        own_costs = self._own_costs(labels, np.arange(len(self._factors)), np.zeros(len(self._factors)))
        (violations, cost), penalty = self._totals(labels, own_costs), unit
        n_trials = min(_TRIALS_PER_VARIABLE * len(labels), _MOST_TRIALS)
        for temperature in _HEAT * self._chains.draw_heat() * np.linspace(1, 0, n_trials):
            self._temperature = temperature
            moved = self._moves[rng.integers(len(self._moves))](labels)
            if moved is not None and (changed := moved != labels).any():
                new_costs = self._own_costs(
                    moved, np.unique(self._factor_of[changed[self._variables]]), own_costs
                )
                new_violations, new_cost = self._totals(moved, new_costs)
                if not new_violations and (new_cost < cost or violations):
                    incumbent.offer(moved)
                if (
                    new_cost - cost + penalty * (new_violations - violations)
                    <= self._temperature * rng.exponential()
                ):
                    labels, own_costs, violations, cost = moved, new_costs, new_violations, new_cost
            penalty = min(
                penalty * _PENALTY_GROWTH ** (1 if violations else -1), self._chains.landscape.penalty
            )
            work, self._work, self._last = self._work, 0.0, labels
            yield work + 2 * self._chains.load_work

    def _own_costs(self, labels: np.ndarray, touched: np.ndarray, earlier: np.ndarray) -> np.ndarray:
        own_costs = earlier.copy()
        for factor in touched:
            oracle, index = self._factors[factor]
            own_costs[factor] = oracle.own_cost(index, labels[oracle.variables[oracle.members(index)]])
        self._work += KERNEL_CALL * len(touched)
        return own_costs

    def _totals(self, labels: np.ndarray, own_costs: np.ndarray) -> tuple[float, float]:
        """The violations, and the cost up to a constant."""
        violations, cost = self._chains.load(labels)
        costs = np.append(own_costs, [term.energy(labels) for term in self._others])
        is_dead = (
            self._resources.packed.graph.unaries[self._resources.packed.graph.label_start[:-1] + labels]
            == np.inf
        )
        return violations + (costs == np.inf).sum() + is_dead.sum(), cost + float(costs[costs < np.inf].sum())

    def _oracle_move(self, labels: np.ndarray) -> np.ndarray | None:
        """One factor's best labels for some of its members, given the rest. One of them must change."""
        rng, packed = self._resources.rng, self._resources.packed
        oracle, index = self._factors[rng.integers(len(self._factors))]
        variables = oracle.variables[oracle.members(index)]
        if not len(variables):
            return None
        self._work += packed.pass_work + oracle.work / oracle.count
        chosen, own_cost = oracle.minimize_one(index, self._member_costs(labels, variables))
        moved = labels.copy()
        moved[variables] = chosen
        return moved if own_cost < np.inf else None

    def _member_costs(self, labels: np.ndarray, variables: np.ndarray) -> np.ndarray:
        rng, graph = self._resources.rng, self._resources.packed.graph
        counts = graph.n_labels[variables]
        positions = concatenated_ranges(graph.label_start[variables], counts)
        costs = conditional_costs(graph, self._chains.landscape, labels)[positions]
        costs -= self._temperature * rng.gumbel(size=len(costs))
        rank = np.repeat(rng.permutation(len(variables)), counts)
        is_present = positions == np.repeat(graph.label_start[variables] + labels[variables], counts)
        is_fixed = rank >= log_uniform(rng, 1, len(variables) + 1)
        return np.where(np.where(is_present, rank == 0, is_fixed), np.inf, costs)
