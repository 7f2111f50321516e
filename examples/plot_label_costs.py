"""
Fitting lines with label costs
==============================

Each label is a line through two random points, and one more label stands for outliers. A point pays its
squared distance from its line. Without label costs nearly every line finds some points. With them a line
is used only if it explains enough, so the number of lines need not be known.
"""

import matplotlib.pyplot as plt
import numpy as np

from skmap import AutoMAP, GraphicalModel

rng = np.random.default_rng(0)
ends, along = rng.random((4, 2, 1, 2)), rng.random((4, 50, 1))
on_lines = (along * ends[:, 0] + (1 - along) * ends[:, 1]).reshape(-1, 2)
points = np.vstack([on_lines + rng.normal(0, 0.005, on_lines.shape), rng.random((40, 2))])

first, second = points[rng.permutation(len(points))].reshape(2, -1, 2)
normals = (second - first)[:, ::-1] * [1, -1]
normals /= np.linalg.norm(normals, axis=1, keepdims=True)
distances = points @ normals.T - (first * normals).sum(axis=1)
outlier = len(normals)

model = GraphicalModel(n_labels=outlier + 1, n_variables=len(points))
model.add_unaries(np.column_stack([(distances / 0.01) ** 2, np.full(len(points), 4.0)]))
without = AutoMAP().fit(model)
model.add_label_costs(np.append(np.full(outlier, 40.0), 0.0))
with_costs = AutoMAP(random_state=0).fit(model)

_, axes = plt.subplots(1, 2, figsize=(9, 4.5), layout="constrained")
for ax, fit, title in zip(axes, (without, with_costs), ("No label costs", "Label costs"), strict=True):
    on_line = fit.labels_ != outlier
    lines, colours = np.unique(fit.labels_[on_line], return_inverse=True)
    ax.scatter(*points[on_line].T, c=colours % 10, cmap="tab10", vmin=0, vmax=10, s=14)
    ax.scatter(*points[~on_line].T, c="lightgrey", marker="x", s=14)
    ax.set(title=f"{title}: {len(lines)} lines, {fit.status_}", xticks=[], yticks=[], aspect="equal")
plt.show()
