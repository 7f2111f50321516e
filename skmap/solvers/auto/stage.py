"""The work on one model: the user's own, or a simpler one that stands for it."""

from collections.abc import Iterator
from functools import cached_property

import numpy as np

from skmap.dual.points import Start
from skmap.exact.binary.roof_dual import RoofDual, has_roof_dual, roof_dual
from skmap.exact.budget import Budget
from skmap.exact.method import ExactMethod, SolveState
from skmap.exact.presolve import Successor, with_decided
from skmap.exact.solving import exact_method_for
from skmap.solvers.algorithm import Context, Report
from skmap.solvers.auto.bounds import bounding_phases
from skmap.solvers.phases import Phases
from skmap.solvers.run import Run


class Stage:
    def __init__(self, context: Context, start: Start) -> None:
        self.packed, self.incumbent, self._context = context.packed, context.incumbent, context
        self._start, self._run = start, Run(context)

    @cached_property
    def bounding(self) -> Phases:
        start, self._start = self._start, Start(self.packed)  # lets go of the multipliers
        return Phases(bounding_phases(self._context, start))

    @property
    def phase(self) -> str:
        """What the history calls the present work."""
        if self.bounding.present is None:
            return "search"
        is_tightened = self._context.duals.objective.relaxation.tightening is not None
        return (
            "tighten"
            if self.bounding.present.name == "ascent" and is_tightened
            else self.bounding.present.name
        )

    @property
    def is_idle(self) -> bool:
        """Whether neither the bound nor the search has anything left to do."""
        is_over = self.incumbent.is_optimal() or self.incumbent.bound == np.inf
        return is_over or (self.bounding.present is None and not self._context.polish)

    @property
    def gap(self) -> float:
        return self.incumbent.energy - self._context.duals.bound

    @cached_property
    def exact_method(self) -> ExactMethod:
        return exact_method_for(self.packed)

    def state(self) -> SolveState:
        context = self._context
        return SolveState(
            self.packed, self.incumbent, context.duals, self.bounding.present is None, context.threads
        )

    def cut(self, budget: Budget) -> RoofDual | None:
        """On a binary pairwise model, solve the relaxation by a maximum flow, and round that."""
        if not has_roof_dual(self._start.relaxation):
            return None
        if roof := roof_dual(self.packed, self._context.threads, budget):
            report = Report(
                self.packed, roof.multipliers, [roof.labels], is_rounded=bool(roof.is_decided.all())
            )
            self._run.take_bound(report)
            self._run.take_labelings(report, is_last=True)
        return roof

    def decided_by(self, roof: RoofDual) -> Successor | None:
        if self.incumbent.is_optimal() or self.incumbent.bound == np.inf:
            return None
        context = self._context
        return with_decided(
            SolveState(self.packed, self.incumbent, context.duals, False, context.threads), roof
        )

    def opening(self) -> Iterator[float]:
        """The work of each step of a term's search that goes before the bound, which is trivial till then."""
        if self.packed.terms and self._start.multipliers is None and self._context.polish:
            for work in self._run.search.opening():
                if self._context.duals.best is None:
                    self._run.take_bound(Report(self.packed, np.zeros(self.packed.n_multipliers)))
                yield work

    def advance(self, search_work: float) -> float:
        """Take the bound one check further, or if it is final, only search. Returns the work."""
        run, before = self._run, self._run.total_work
        if self.bounding.present is None:
            assert self._context.duals.best is not None
            run.improve([], self._context.duals.best, search_work)
        else:
            run.step_to_check(self.bounding, self._context.clock.expired)
            report = self.bounding.report()
            bound = run.take_bound(report)
            run.take_labelings(report, is_last=self.bounding.review(run.iteration, bound))
        return run.total_work - before

    def offer(self, labels: np.ndarray) -> None:
        self.incumbent.offer(self._run.search.admit(labels))
