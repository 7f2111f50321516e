"""
A knapsack as an oracle
=======================

A nature reserve should hold valuable plots, have a short fence, and stay within a budget. The budget
is one factor on all plots, far too large for a table. Dynamic programming minimises it, and that is
all that `skmap.FrankWolfeMAP` needs. Min-marginals admit `skmap.DualAscentMAP` too.
"""

import matplotlib.pyplot as plt
import numpy as np
from scipy.ndimage import gaussian_filter

from skmap import DualAscentMAP, FrankWolfeMAP, Oracle, Potts
from skmap.plot import plot_bounds
from skmap.problems import grid_model


class Knapsack(Oracle):
    """Forbids that the prices of the items with label 1 add up to more than the budget."""

    def __init__(self, prices, budget):
        self.prices, self.budget = np.asarray(prices), budget

    def evaluate(self, labels):
        return 0.0 if self.prices @ labels <= self.budget else np.inf

    def minimize(self, costs):
        least = self._least_costs(costs, self.prices)
        labels, left = np.zeros(len(costs), int), self.budget
        for item in reversed(range(len(costs))):
            if least[item + 1, left] < least[item, left] + costs[item][0]:
                labels[item], left = 1, left - self.prices[item]
        # The factor's own cost, without the given ones.
        return labels, 0.0 if least[-1, -1] < np.inf else np.inf

    def min_marginals(self, costs):
        before = self._least_costs(costs, self.prices)[:-1]
        after = self._least_costs(costs[::-1], self.prices[::-1])[-2::-1]
        marginals = np.array(costs)
        for item, price in enumerate(self.prices):
            for label, left in enumerate((self.budget, self.budget - price)):
                spent = np.arange(left + 1)
                marginals[item, label] += (before[item, spent] + after[item, left - spent]).min(
                    initial=np.inf
                )
        return marginals

    def _least_costs(self, costs, prices):
        """Entry ``[n, b]`` is the least cost of the first ``n`` items with a budget of ``b``."""
        least = np.zeros((len(costs) + 1, self.budget + 1))
        for row, next_row, (leave, take), price in zip(least[:-1], least[1:], costs, prices, strict=True):
            next_row[:] = row + leave
            next_row[price:] = np.minimum(next_row[price:], row[:-price] + take)
        return least


rng = np.random.default_rng(3)
values = np.exp(4 * gaussian_filter(rng.normal(size=(12, 12)), 1.2))
prices = rng.integers(1, 6, values.shape)

model = grid_model(np.stack([np.zeros_like(values), -values], axis=-1), Potts(), weights=0.5)
model.add_oracle_factor(range(values.size), Knapsack(prices.ravel(), budget=80))

fits = {kind.__name__: kind(max_time=2, random_state=0).fit(model) for kind in (FrankWolfeMAP, DualAscentMAP)}
for name, fit in fits.items():
    price = (prices * fit.labels_).sum()
    print(f"{name}: energy {fit.primal_:.2f}, bound {fit.lower_bound_:.2f}, price {price}")
reserve = min(fits.values(), key=lambda fit: fit.primal_).labels_

_, (land, convergence) = plt.subplots(1, 2, figsize=(10, 4), layout="constrained")
plt.colorbar(land.imshow(values / prices, cmap="Greens"), label="value per price")
land.plot(*np.nonzero(reserve)[::-1], "o", color="tab:orange")
land.set(title="The chosen plots", xticks=[], yticks=[])
plot_bounds(fits, convergence)
plt.show()
