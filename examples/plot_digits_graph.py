"""
A classifier and an MRF on a graph of digits
============================================

Only 150 of scikit-learn's 1,797 handwritten digits keep their labels. A classifier learns from
those, and an MRF on the graph of nearest neighbours lets similar digits correct each other.
Cross-validation tunes the smoothness; the other 1,647 labels serve only for the final score.
"""

import matplotlib.pyplot as plt
import numpy as np
from sklearn.datasets import load_digits
from sklearn.linear_model import LogisticRegression
from sklearn.model_selection import GridSearchCV
from sklearn.neighbors import kneighbors_graph
from sklearn.pipeline import Pipeline

from skmap import DualAscentMAP
from skmap.model_selection import NodeKFold
from skmap.pipeline import ClassifierMRF, GraphNodes
from skmap.plot import plot_search

digits = load_digits()
features, truth = digits.data / 16, digits.target
nodes = GraphNodes(features, kneighbors_graph(features, n_neighbors=5))

held_out = np.random.default_rng(0).permutation(len(truth)) >= 150
y = np.where(held_out, -1, truth)  # -1 marks a node without a label

pipeline = Pipeline(
    [("mrf", ClassifierMRF(LogisticRegression())), ("solver", DualAscentMAP(tol=1e-3, random_state=0))]
)
# Each fit sees the whole graph and 100 labels, and is scored on the other 50.
grid = {"mrf__smoothness": [0.03, 0.1, 0.3, 1, 3, 10, 30]}
search = GridSearchCV(pipeline, grid, cv=NodeKFold(3)).fit(nodes, y)

alone = search.best_estimator_["mrf"].classifier_.predict(features)
smoothed = search.predict(nodes)
accuracy_alone, accuracy = ((labels == truth)[held_out].mean() for labels in (alone, smoothed))
print(f"Held-out accuracy: {accuracy_alone:.1%} alone, {accuracy:.1%} with {search.best_params_}")
assert accuracy > accuracy_alone

_, (left, right) = plt.subplots(1, 2, figsize=(10, 3.8), layout="constrained")
plot_search(search, ax=left).set(ylabel="accuracy", title="Cross-validation")
for shift, labels, name in ((-0.2, alone, "classifier alone"), (0.2, smoothed, "with the MRF")):
    errors = np.bincount(truth[held_out & (labels != truth)], minlength=10)
    right.bar(np.arange(10) + shift, errors, width=0.4, label=name)
right.set(xticks=range(10), xlabel="digit", ylabel="errors", title="Held-out digits")
right.margins(y=0.25)
right.legend(loc="upper left", ncols=2)
plt.show()
