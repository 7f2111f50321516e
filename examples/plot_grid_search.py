"""
Grid search over proximal weights
=================================

The proximal weight decides how far each step of ``FrankWolfeMAP`` may go. Too small a weight
crawls, and too large a one wanders. A grid search finds the one whose bound rises soonest, here on
three frustrated grids. ``convergence_scorer`` counts work, so every machine finds the same one.
"""

import warnings

import matplotlib.pyplot as plt
import numpy as np
from sklearn.exceptions import ConvergenceWarning
from sklearn.model_selection import GridSearchCV

from skmap import FrankWolfeMAP
from skmap.metrics import convergence_scorer
from skmap.model_selection import SameInstances
from skmap.plot import plot_bounds, plot_search
from skmap.problems import grid_model

# Poor weights run out of iterations.
warnings.simplefilter("ignore", ConvergenceWarning)

rng = np.random.default_rng(0)
models = [grid_model(rng.random((15, 15, 5)), rng.random((420, 5, 5))) for _ in range(3)]

solver = FrankWolfeMAP(max_iter=200, random_state=0)
grid = {"proximal_weight": [*np.logspace(-3, 0, 7), "auto"]}
search = GridSearchCV(solver, grid, cv=SameInstances(), scoring=convergence_scorer).fit(models)
print(f"Best weight: {search.best_params_['proximal_weight']:.4}")

_, (left, right) = plt.subplots(1, 2, figsize=(10, 3.8), layout="constrained")
plot_search(search, ax=left).set(ylabel="convergence score", title="Higher is sooner")
best = search.best_estimator_.results_[0]
plot_bounds(best, ax=right, x="work").set_title("The best weight on the first model")
plt.show()
