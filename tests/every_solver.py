"""Every solver, as the shared suite runs it. A new solver adds a line here."""

from typing import NamedTuple

import pytest

import skmap


class Solver(NamedTuple):
    name: str
    params: dict
    lp_tolerance: float | None = None  # how near it comes to the LP optimum, if it converges to it
    highest_order: int = 3
    tightens: bool = False  # its bound may exceed the LP optimum

    def make(self, **params):
        return getattr(skmap, self.name)(**{"random_state": 0} | self.params | params)


SOLVERS = [
    Solver("AutoMAP", {}, tightens=True),
    Solver("DualAscentMAP", {}),
    Solver("DualAscentMAP", {"schedule": "mplp"}),
    Solver("DualAscentMAP", {"schedule": "diffusion"}),
    Solver("DualAscentMAP", {"tighten": True}, tightens=True),
    Solver("FrankWolfeMAP", {}, 1e-4),
    Solver("FrankWolfeMAP", {"schedule": "paper"}, 1e-2),
    Solver("PrimalDualMAP", {}, 1e-5),
    Solver("PrimalDualMAP", {"scheme": "plain"}, 1e-4),
    Solver("PrimalDualMAP", {"scheme": "simplex", "step": "power"}, 1e-4),
    Solver("SubgradientMAP", {}, 1e-2),
    Solver("SubgradientMAP", {"step": "diminishing", "average": "time"}, 1e-2),
    Solver("SubgradientMAP", {"step": "bundle"}, 1e-2),
    Solver("SmoothedMAP", {"method": "adsal"}, lp_tolerance=1e-3),
    Solver("SmoothedMAP", {"method": "nesterov"}, lp_tolerance=1e-3),
    Solver("LPQPMAP", {"variant": "uniform"}, highest_order=2),
    Solver("LPQPMAP", {"variant": "tree"}, highest_order=2),
]
NEEDS = {solver.name: getattr(skmap, solver.name)._needs.of_terms for solver in SOLVERS}
ON_ORACLES = [
    solver for solver in SOLVERS if solver.name in ("DualAscentMAP", "FrankWolfeMAP", "SubgradientMAP")
]


def each_solver(solvers=SOLVERS):
    ids = ["-".join([solver.name, *map(str, solver.params.values())]) for solver in solvers]
    return pytest.mark.parametrize("solver", solvers, ids=ids)
