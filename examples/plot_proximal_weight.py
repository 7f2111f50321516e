"""
The proximal weight
===================

With a small weight the multipliers creep. With a large one, each proximal problem takes long to
solve. This repeats Figure 4 of Swoboda and Kolmogorov on a phantom, with their schedule, beside the
default, which adapts the weight as it goes. The legend has each one's ``convergence_scorer``.
"""

import warnings

import matplotlib.pyplot as plt
from sklearn.exceptions import ConvergenceWarning

from skmap import FrankWolfeMAP
from skmap.datasets import make_tomography
from skmap.metrics import convergence_scorer

# Only the bound matters here, so no image is searched for, and the iterations are meant to run out.
warnings.simplefilter("ignore", ConvergenceWarning)

model, _ = make_tomography(32, 4)
common = {"max_iter": 300, "tol": 0, "polish": False, "random_state": 0}
solvers = {
    f"weight {weight:g}": FrankWolfeMAP(schedule="paper", proximal_weight=weight, **common)
    for weight in (0.01, 0.1, 1, 10, 100)
}
solvers["default"] = FrankWolfeMAP(**common)

_, ax = plt.subplots(figsize=(7, 4), layout="constrained")
for name, solver in solvers.items():
    history = solver.fit(model).history_
    print(f"{name}: bound {solver.lower_bound_:.2f} after {solver.n_iter_} iterations")
    label, colour = f"{name}: {convergence_scorer(solver, model):.4f}", "black" if name == "default" else None
    ax.semilogx(history["work"], history["lower_bound"], label=label, color=colour)
highest = max(solver.lower_bound_ for solver in solvers.values())
ax.set(xlabel="counted work", ylabel="lower bound", ylim=(0, 1.05 * highest))
ax.legend(loc="upper left", bbox_to_anchor=(1, 1))
plt.show()
