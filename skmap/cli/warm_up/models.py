"""Models that are hard enough to reach a solver's later methods, and too large to be solved uncompiled."""

from collections.abc import Sequence

import numpy as np

import skmap
from skmap import datasets, problems


def _rng() -> np.random.Generator:
    return np.random.default_rng(0)


def grid(side: int, n_labels: int, spread: float = 0.0) -> skmap.GraphicalModel:
    """A truncated distance. A ``spread`` of the costs over many digits calls for double precision."""
    unaries = _rng().random((side, side, n_labels))
    unaries[0, 0, 0] += spread
    return problems.grid_model(unaries, skmap.TruncatedLinear(2), 0.2)


def tables(side: int, n_labels: int) -> skmap.GraphicalModel:
    return datasets.make_random_grid(side, n_labels, random_state=0)


def higher_order(n_variables: int = 200) -> skmap.GraphicalModel:
    """With forbidden entries, and some factors twice on the same variables."""
    rng = _rng()
    model = skmap.GraphicalModel(rng.integers(2, 5, n_variables))
    scopes = [rng.choice(n_variables, arity, replace=False) for arity in rng.integers(1, 4, 3 * n_variables)]
    for scope in 2 * scopes:
        table = rng.normal(size=model.n_labels[scope])
        model.add_factor(scope, np.where(rng.random(table.shape) < 0.03 * (len(scope) > 1), np.inf, table))
    return model


def colouring() -> skmap.GraphicalModel:
    model = skmap.GraphicalModel(4, 60)
    model.add_pairwise(np.argwhere(np.triu(_rng().random((60, 60)) < 0.2, 1)), np.eye(4))
    return model


def binary(side: int, repulsive: float, *, is_grid: bool = True) -> skmap.GraphicalModel:
    """Submodular if no share of the edges is ``repulsive``."""
    rng, edges = _rng(), problems.grid_edges((side, side))
    weights = rng.random(len(edges)) * np.where(rng.random(len(edges)) < repulsive, -1, 1)
    unaries = rng.random((side, side, 2))
    if is_grid:
        return problems.grid_model(unaries, skmap.Potts(), weights)
    model = skmap.GraphicalModel(2, side**2)
    model.add_unaries(unaries.reshape(-1, 2))
    model.add_pairwise(rng.permutation(side**2)[edges], 1 - np.eye(2), weights)
    return model


def strip(length: int, width: int) -> skmap.GraphicalModel:
    """A chain, or a thin grid."""
    return datasets.make_random_grid((length, width), 5, random_state=0)


def with_sums() -> skmap.GraphicalModel:
    model = tables(6, 3)
    for row in np.arange(36).reshape(9, 4):
        model.add_sum_constraint(row, 4 if row[0] % 8 else _rng().random(7))
    return model


def with_label_costs(*, has_edges: bool) -> skmap.GraphicalModel:
    model = grid(12, 8) if has_edges else skmap.GraphicalModel(30, 100)
    if not has_edges:
        model.add_unaries(_rng().random((100, 30)))
    model.add_label_costs(3.0)
    return model


class _Agreement(skmap.Oracle):
    """Forbids its variables to differ."""

    def minimize(self, costs: Sequence[np.ndarray]) -> tuple[np.ndarray, float]:
        totals = np.sum(costs, axis=0)
        return np.full(len(costs), totals.argmin()), 0.0 if totals.min() < np.inf else np.inf

    def evaluate(self, labels: np.ndarray) -> float:
        return np.inf if np.ptp(labels) else 0.0


def with_oracle() -> skmap.GraphicalModel:
    model = tables(5, 3)
    model.add_oracle_factor([0, 7, 13, 24], _Agreement())
    return model


def with_several_terms() -> skmap.GraphicalModel:
    model = datasets.make_qap(7, random_state=0)
    model.add_sum_constraint([0, 2, 5], 8)
    return model


def matching(n_points: int, n_outliers: int) -> skmap.GraphicalModel:
    return datasets.make_matching(n_points, n_outliers=n_outliers, noise=0.3, random_state=0)[0]


def multicut(n_nodes: int) -> skmap.GraphicalModel:
    return datasets.make_multicut(n_nodes, noise=2.0, random_state=0)[0]


def tomography() -> skmap.GraphicalModel:
    return datasets.make_tomography(12, 3, random_state=0)[0]
