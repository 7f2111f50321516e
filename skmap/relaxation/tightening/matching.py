"""Finds the tolls of a matching's two-sided relaxation, by scaling at a falling temperature."""

from functools import cached_property

import numpy as np

from skmap.kernels.threads import Threads
from skmap.model.assignment import UNMATCHED, Assignment
from skmap.model.packing import Packed
from skmap.oracles.assignment import claims_of
from skmap.relaxation.bound import DualObjective
from skmap.relaxation.tightening.scaling import Masses, mass_of, rescale, write_entry_masses
from skmap.relaxation.tightening.separator import Separator
from skmap.relaxation.tightening.two_sided import TwoSided, assignment_in, has_room, table_sizes

# In typical costs, last to first. Each is 0.7 times the one before.
_TEMPERATURES = np.geomspace(1e-5, 0.03, 23)
_PASSES_PER_TEMPERATURE = 30
_WORK_PER_CALL, _STAGE_OVERHEAD, _PASSES_TO_BEGIN = 2e8, 1e6, 6
_MEMBER_WORK = 10
_MOST_CHEAP_WORK = 4e6  # of one pass


class MatchingSeparator(Separator):
    """It keeps multipliers of its own, and shows them once their bound has passed the solver's."""

    def __init__(self, packed: Packed) -> None:
        super().__init__(packed)
        temperatures = (
            packed.scale.typical * _TEMPERATURES if packed.graph.n_edges and has_room(packed) else []
        )
        self._stages = [(temperature, _PASSES_PER_TEMPERATURE) for temperature in temperatures]
        self._pass_work = _pass_work(packed)
        self.is_cheap = bool(self._stages) and self._pass_work <= _MOST_CHEAP_WORK

    @cached_property
    def _ascent(self) -> "_SmoothAscent":
        term = assignment_in(self.packed)
        assert term is not None
        return _SmoothAscent(self.packed, term)

    def separate(
        self, relaxation: Packed, multipliers: np.ndarray, least: float
    ) -> tuple[Packed, np.ndarray] | None:
        self.work, self.has_more = 0.0, False
        if not self._stages or not self._ascent.sides.count:
            return None
        ascent = self._ascent
        ascent.adopt_other_terms(multipliers)
        while self._stages and self.work < _WORK_PER_CALL:
            temperature, wanted = self._stages.pop()
            n_passes = min(wanted, 2 + 2 * int(_WORK_PER_CALL / self._pass_work / 2))
            if n_passes < wanted:
                self._stages.append((temperature, wanted - n_passes))
            if not ascent.iterate(temperature, n_passes):
                self._stages = []
            self.work += _STAGE_OVERHEAD + (_PASSES_TO_BEGIN + n_passes) * self._pass_work
        self.has_more = bool(self._stages)
        if ascent.objective(ascent.multipliers) <= DualObjective(relaxation, Threads(1))(multipliers):
            return None
        return ascent.objective.relaxation, ascent.multipliers.copy()


def _pass_work(packed: Packed) -> float:
    """An estimate that does not need the constraints: tables without negative costs take part in full."""
    graph = packed.graph
    has_rewards = packed.scale.form_low[graph.form[: graph.n_edges]] < 0
    density = np.count_nonzero(graph.tables) / max(len(graph.tables), 1)
    n_members = 2 * table_sizes(packed) @ np.where(has_rewards, density, 1.0)
    return 2 * packed.pass_work + _MEMBER_WORK * float(n_members)


class _SmoothAscent:
    """Tolls and multipliers. They turn into masses for some passes, and the scalings turn back into them."""

    def __init__(self, packed: Packed, term: Assignment) -> None:
        self.sides, self._term, self._claims = TwoSided(packed), term, claims_of(term)
        self.multipliers = np.zeros(packed.n_multipliers)
        edge_slots = range(2 * packed.graph.n_edges)
        self._on_edges = packed.multiplier_range(edge_slots)
        self._on_term = packed.multiplier_range(packed.term_slots[packed.terms.index(term)])
        self._is_dead = packed.graph.unaries[packed.slot_labels(edge_slots)] == np.inf
        self._prices = np.zeros(term.n_targets)
        self._set_tolls(np.zeros(self.sides.count))

    def adopt_other_terms(self, multipliers: np.ndarray) -> None:
        """The multipliers of whatever else the model holds stay as the solver has them."""
        own, self.multipliers = self.multipliers, multipliers.copy()
        for part in (self._on_edges, self._on_term):
            self.multipliers[part] = own[part]

    def iterate(self, temperature: float, n_passes: int) -> bool:
        """Returns False, and changes nothing, if the masses leave their range, as where no matching exists."""
        masses = self._masses(temperature)
        rescale(self.objective.relaxation.graph, self._claims, self.sides.constraints, masses, n_passes)
        scalings = masses.scalings, masses.slack_scalings, masses.vacancy_scalings
        if not all(((0 < part) & (part < np.inf)).all() for part in scalings):
            return False
        on_edges, on_slacks, on_vacancies = (temperature * np.log(part) for part in scalings)
        self._prices -= on_vacancies
        self.multipliers[self._on_edges] += on_edges
        self.multipliers[self._on_term] = np.where(
            self._term.targets == UNMATCHED, 0, self._prices[self._term.targets]
        )
        self._set_tolls(np.maximum(self._tolls - on_slacks, 0.0))
        return True

    def _set_tolls(self, tolls: np.ndarray) -> None:
        self._tolls, self.objective = tolls, DualObjective(self.sides.relaxation(tolls), Threads(1))

    def _masses(self, temperature: float) -> Masses:
        graph, owners = self.objective.relaxation.graph, self._claims.owners
        costs = self.objective.node_costs(self.multipliers)
        labels = mass_of(costs - np.minimum.reduceat(costs, graph.label_start[:-1])[owners], temperature)
        refunds = np.where(self._is_dead, -np.inf, self.multipliers[self._on_edges])
        entries, n_targets = np.empty(graph.table_start[graph.n_edges]), len(self._prices)
        write_entry_masses(graph, refunds, temperature, entries)
        return Masses(
            labels=labels / np.bincount(owners, labels)[owners],
            entries=entries,
            scalings=np.ones(len(refunds)),
            slacks=mass_of(self._tolls, temperature),
            vacancies=np.zeros(n_targets) if self._term.takes_all else mass_of(self._prices, temperature),
            slack_scalings=np.ones(len(self._tolls)),
            vacancy_scalings=np.ones(n_targets),
            sums=np.empty(len(refunds)),
            totals=np.empty(n_targets),
        )
