"""
The proximal weight
===================

With a small weight the multipliers creep. With a large one, each proximal problem takes long to
solve. This repeats Figure 4 of Swoboda and Kolmogorov on a phantom, with their schedule, beside the
default, which adapts the weight as it goes.
"""

import warnings

import matplotlib.pyplot as plt

from skmap import FrankWolfeMAP
from skmap.datasets import make_tomography

# Only the bound matters here, so no image is searched for.
warnings.filterwarnings("ignore", ".*found no feasible labeling")

model, _ = make_tomography(32, 4)
common = {"max_time": 0.7, "tol": 0, "polish": False, "random_state": 0}
solvers = {
    f"weight {weight:g}": FrankWolfeMAP(schedule="paper", proximal_weight=weight, **common)
    for weight in (0.01, 0.1, 1, 10, 100)
}
solvers["default"] = FrankWolfeMAP(**common)

_, ax = plt.subplots(figsize=(7, 4), layout="constrained")
for name, solver in solvers.items():
    history = solver.fit(model).history_
    print(f"{name}: bound {solver.lower_bound_:.2f} after {solver.n_iter_} iterations")
    ax.plot(history["time"], history["lower_bound"], label=name, color="black" if name == "default" else None)
ax.set(xlabel="seconds", ylabel="lower bound", ylim=(0, 1.05 * max(s.lower_bound_ for s in solvers.values())))
ax.legend(loc="upper left", bbox_to_anchor=(1, 1))
plt.show()
