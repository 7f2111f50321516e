"""Finds the right multipliers of a matching's two-sided relaxation, by scaling at a falling temperature."""

from __future__ import annotations

from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from skmap.dual.objective import DualObjective
from skmap.kernels.threads import Threads
from skmap.kernels.work import (
    MODEL_BUILD,
    VISIT,
)
from skmap.model.packing import Packed
from skmap.terms.assignment import UNMATCHED
from skmap.terms.assignment.oracle import claims_of
from skmap.terms.assignment.scaling import Masses, mass_of, rescale, write_entry_masses
from skmap.terms.assignment.two_sided import TwoSided, has_room, table_sizes
from skmap.tightening.separator import Separator

if TYPE_CHECKING:
    from skmap.terms.assignment.term import Assignment

_FIRST_TEMPERATURE, _LAST_TEMPERATURE = 0.04, 1e-5  # in typical costs
_COOLING_RATE = 0.7  # halving loses a few thousandths of the bound
# It cools once a pass lifts the bound by less than this, per variable and unit of temperature.
_SETTLED_GAIN = 0.02
_PASSES_PER_STAGE, _MOST_PASSES = 20, 2400  # a stage must outweigh turning multipliers into masses
_WORK_PER_CALL, _LONGEST_STAGE = 6e7, 3e8  # the clock is seen only between calls
_PASSES_TO_BEGIN = 6  # the work of turning multipliers into masses and back
_MOST_CHEAP_WORK = 4e6  # of one pass


class MatchingSeparator(Separator):
    """It keeps multipliers of its own, and shows them once their bound has passed the solver's."""

    converges = True

    def __init__(self, packed: Packed, term: Assignment) -> None:
        super().__init__(packed)
        self._term = term
        self._pass_work = _pass_work(packed)
        self._passes_left = _MOST_PASSES if packed.graph.n_edges and has_room(packed) else 0
        self._temperature, self._bound = _FIRST_TEMPERATURE * packed.scale.typical, -np.inf
        self.is_cheap = self._passes_left > 0 and self._pass_work <= _MOST_CHEAP_WORK

    @cached_property
    def _ascent(self) -> _SmoothAscent:
        return _SmoothAscent(self.packed, self._term)

    def separate(
        self, relaxation: Packed, multipliers: np.ndarray, least: float
    ) -> tuple[Packed, np.ndarray] | None:
        self.work = 0.0
        if self._passes_left <= 0 or not self._ascent.sides.count:
            return None
        ascent = self._ascent
        ascent.adopt_other_terms(multipliers)
        while self._passes_left > 0 and self.work < _WORK_PER_CALL:
            self._run_stage()
        self.has_more = self._passes_left > 0
        if self._bound <= DualObjective(relaxation, Threads(1))(multipliers):
            return None
        return ascent.objective.relaxation, ascent.multipliers.copy()

    def _run_stage(self) -> None:
        ascent, before = self._ascent, self._bound
        n_passes = min(_PASSES_PER_STAGE, 2 + 2 * int(_LONGEST_STAGE / self._pass_work / 2))
        is_in_range = ascent.iterate(self._temperature, n_passes)
        self._bound = ascent.objective(ascent.multipliers)
        self.work += MODEL_BUILD + (_PASSES_TO_BEGIN + n_passes) * self._pass_work
        if self._bound - before < _SETTLED_GAIN * self._temperature * n_passes * self.packed.n_variables:
            self._temperature *= _COOLING_RATE
        is_cold = self._temperature < _LAST_TEMPERATURE * self.packed.scale.typical
        self._passes_left = self._passes_left - n_passes if is_in_range and not is_cold else 0


def _pass_work(packed: Packed) -> float:
    """An estimate that does not need the constraints: tables without negative costs take part in full."""
    graph = packed.graph
    has_rewards = packed.scale.form_low[graph.form[: graph.n_edges]] < 0
    density = np.count_nonzero(graph.tables) / max(len(graph.tables), 1)
    n_members = 2 * table_sizes(packed) @ np.where(has_rewards, density, 1.0)
    return 2 * packed.pass_work + VISIT * float(n_members)


class _SmoothAscent:
    """Both sides' multipliers turn into masses for some passes, and the scalings turn back into them."""

    def __init__(self, packed: Packed, term: Assignment) -> None:
        self.sides, self._term, self._claims = TwoSided(packed, term), term, claims_of(term)
        self.multipliers = np.zeros(packed.n_multipliers)
        edge_slots = range(2 * packed.graph.n_edges)
        self._on_edges = packed.multiplier_range(edge_slots)
        self._on_term = packed.term_multipliers(packed.terms.index(term))
        self._is_dead = packed.graph.unaries[packed.slot_labels(edge_slots)] == np.inf
        self._prices = np.zeros(term.n_targets)
        self._least_right_multipliers = np.where(self.sides.constraints.is_equality, -np.inf, 0.0)
        self._set_right_multipliers(np.zeros(self.sides.count))

    def adopt_other_terms(self, multipliers: np.ndarray) -> None:
        """The multipliers of whatever else the model holds stay as the solver has them."""
        own, self.multipliers = self.multipliers, multipliers.copy()
        for part in (self._on_edges, self._on_term):
            self.multipliers[part] = own[part]

    def iterate(self, temperature: float, n_passes: int) -> bool:
        """Returns False, and changes nothing, if the masses leave the range of floats."""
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
        self._set_right_multipliers(
            np.maximum(self._right_multipliers - on_slacks, self._least_right_multipliers)
        )
        return True

    def _set_right_multipliers(self, right_multipliers: np.ndarray) -> None:
        self._right_multipliers, self.objective = (
            right_multipliers,
            DualObjective(self.sides.relaxation(right_multipliers), Threads(1)),
        )

    def _masses(self, temperature: float) -> Masses:
        graph, owners = self.objective.relaxation.graph, self._claims.owners
        costs = self.objective.node_costs(self.multipliers)
        labels = mass_of(costs - np.minimum.reduceat(costs, graph.label_start[:-1])[owners], temperature)
        multipliers = np.where(self._is_dead, -np.inf, self.multipliers[self._on_edges])
        entries, n_targets = np.empty(graph.table_start[graph.n_edges]), len(self._prices)
        write_entry_masses(graph, multipliers, temperature, entries)
        return Masses(
            labels=labels / np.bincount(owners, labels)[owners],
            entries=entries,
            scalings=np.ones(len(multipliers)),
            slacks=np.where(
                self._least_right_multipliers == 0, mass_of(np.abs(self._right_multipliers), temperature), 0.0
            ),
            vacancies=np.zeros(n_targets) if self._term.takes_all else mass_of(self._prices, temperature),
            slack_scalings=np.ones(len(self._right_multipliers)),
            vacancy_scalings=np.ones(n_targets),
            sums=np.empty(len(multipliers)),
            totals=np.empty(n_targets),
        )
