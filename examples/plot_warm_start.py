"""
Solving again after a change
============================

In interactive segmentation each stroke changes a few costs. With ``warm_start=True`` the solver
goes on from its last multipliers and labeling, and mends only what the stroke has upset.
"""

import matplotlib.pyplot as plt
import numpy as np
from sklearn.base import clone
from sklearn.datasets import load_sample_image

from skmap import DualAscentMAP, Potts
from skmap.plot import plot_gap, plot_labeling
from skmap.problems import grid_model

photograph = load_sample_image("china.jpg")[::3, ::3] / 255
palette = np.array([(0.9, 0.93, 0.97), (0.5, 0.35, 0.25), (0.2, 0.22, 0.12), (0.65, 0.7, 0.68)])
costs = np.linalg.norm(photograph[:, :, None] - palette, axis=-1)

solver = DualAscentMAP(tol=1e-5, warm_start=True, random_state=0)
before = solver.fit_predict(grid_model(costs, Potts(), 0.5))

# A stroke makes every label but the second dear.
costs[120:126, 150:200, [0, 2, 3]] += 5
changed = grid_model(costs, Potts(), 0.5)
warm, cold = solver.fit(changed), clone(solver).fit(changed)
for name, fit in (("Warm", warm), ("Cold", cold)):
    print(f"{name}: {fit.n_iter_} iterations, energy {fit.primal_:.2f}, {fit.status_}")

_, axes = plt.subplots(1, 3, figsize=(12, 3.4), layout="constrained")
plot_labeling(before, axes[0]).set_title("Before the stroke")
plot_labeling(warm.labels_, axes[1]).set_title("After it")
axes[1].add_patch(plt.Rectangle((149.5, 119.5), 50, 6, fill=False, color="black"))
plot_gap({"warm start": warm, "cold start": cold}, axes[2], x="iteration")
plt.show()
