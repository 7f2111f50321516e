"""
Grid search over proximal weights
=================================

The proximal weight decides how far each step of ``FrankWolfeMAP`` may go. Too small a weight
crawls, and too large a one wanders. A grid search finds the one that gives the highest bound within
a budget, here on three frustrated grids.
"""

import warnings

import matplotlib.pyplot as plt
import numpy as np
from sklearn.exceptions import ConvergenceWarning
from sklearn.model_selection import GridSearchCV

from skmap import FrankWolfeMAP
from skmap.model_selection import SameInstances
from skmap.plot import plot_bounds, plot_search
from skmap.problems import grid_model

# The budget is meant to run out.
warnings.simplefilter("ignore", ConvergenceWarning)

rng = np.random.default_rng(0)
models = [grid_model(rng.random((15, 15, 5)), rng.random((420, 5, 5))) for _ in range(3)]

weights = [*np.logspace(-3, 1, 9), "auto"]
search = GridSearchCV(
    FrankWolfeMAP(max_iter=50, random_state=0), {"proximal_weight": weights}, cv=SameInstances()
).fit(models)
print(f"Best weight: {search.best_params_['proximal_weight']:.4}, mean bound {search.best_score_:.3f}")

_, (left, right) = plt.subplots(1, 2, figsize=(10, 3.8), layout="constrained")
plot_search(search, ax=left).set(ylabel="mean lower bound", title="After 50 iterations")
best = search.best_estimator_.results_[0]
plot_bounds(best, ax=right, x="iteration").set_title("The best weight on the first model")
plt.show()
