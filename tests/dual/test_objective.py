"""The dual objective's shortcuts against its definition."""

import numpy as np
import pytest

from skmap import GraphicalModel, Potts, TruncatedLinear, TruncatedQuadratic
from skmap.dual.objective import DualObjective
from skmap.kernels.threads import Threads

FAMILIES = [Potts(), *map(TruncatedLinear, (0.5, 2, 2.5, 4, 5)), *map(TruncatedQuadratic, (3, 9, 16, 17))]


def one_edge(n_labels, family):
    model = GraphicalModel(n_labels, 2)
    model.add_pairwise([(0, 1)], family, 0.3)
    return DualObjective(model._pack(), Threads())


@pytest.mark.parametrize("family", FAMILIES, ids=str)
@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_a_family_has_the_minimum_of_its_table(family, dtype):
    rng = np.random.default_rng(0)
    for n_labels in (2, 3, 4, 5, 8, 9, 17):
        objective = one_edge(n_labels, family)
        for first, second in rng.normal(size=(20, 2, n_labels)).astype(dtype).astype(float):
            edge = 0.3 * family.table(n_labels) - first[:, None] - second
            expected = first.min() + second.min() + edge.min()
            assert objective(np.r_[first, second].astype(dtype)) == pytest.approx(expected, abs=1e-12)


@pytest.mark.parametrize("broken", [np.nan, np.inf, -np.inf])
def test_multipliers_that_are_not_finite_prove_nothing(broken):
    objective = one_edge(5, Potts())
    for at in range(10):
        with pytest.raises(FloatingPointError, match="not finite"):
            objective(np.where(np.arange(10) == at, broken, 0.0))
