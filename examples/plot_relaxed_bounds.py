"""
Upper and lower bounds that meet
================================

On a grid with random costs the relaxation is loose: the best labeling stays far above the lower bound,
however long a solver runs. A feasible point of the relaxation shows that no solver is to blame, because
its energy comes down to the bound. This is Figure 1.1 of Savchynskyy and Schmidt, "Getting Feasible
Variable Estimates From Infeasible Ones", on a smaller grid.
"""

import matplotlib.pyplot as plt

from skmap import PrimalDualMAP, SmoothedMAP, SubgradientMAP
from skmap.datasets import make_random_grid

model = make_random_grid((32, 32), n_labels=4, random_state=0)
common = {"tol": 1e-4, "polish": False, "random_state": 0}
solvers = {
    "primal-dual, as published": PrimalDualMAP(scheme="plain", **common),
    "primal-dual, restarted": PrimalDualMAP(**common),
    "diminishing smoothing": SmoothedMAP(method="adsal", **common),
    "subgradient": SubgradientMAP(**common),
}
for solver in solvers.values():
    solver.fit(model)

# %%
# Each solver has two curves: ``relaxed_primal`` from above, and ``lower_bound`` from below.

figure, (bounds, gaps) = plt.subplots(1, 2, figsize=(11, 4.2), layout="constrained")
for name, solver in solvers.items():
    iteration, upper, lower = (solver.history_[key] for key in ("iteration", "relaxed_primal", "lower_bound"))
    (line,) = bounds.plot(iteration, lower)
    bounds.plot(iteration, upper, color=line.get_color())
    gaps.loglog(iteration, (upper - lower) / upper, label=name)

best = min(solver.primal_ for solver in solvers.values())
optimum = max(solver.lower_bound_ for solver in solvers.values())
bounds.axhline(best, color="black", linestyle=":", label="best rounded labeling")
bounds.set(xscale="log", xlim=(10, None), xlabel="iteration", ylabel="energy")
bounds.set_ylim(optimum - 0.7 * (best - optimum), best + 0.3 * (best - optimum))
bounds.legend(loc="lower right")
gaps.set(xlim=(10, None), xlabel="iteration", ylabel="relative relaxed gap")
gaps.legend()
plt.show()
