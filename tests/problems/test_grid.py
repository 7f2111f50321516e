"""Grid models: their edges, weights and positions."""

import numpy as np
import pytest

from skmap import Potts, TruncatedLinear
from skmap.problems import grid_edges, grid_model


@pytest.mark.parametrize(("shape", "connectivity"), [((3, 4), 1), ((3, 4), 2), ((1, 5), 2), ((2, 3, 3), 3)])
def test_grid_edges_join_the_neighbours_once(shape, connectivity):
    cells = np.indices(shape).reshape(len(shape), -1).T
    steps = np.abs(cells[:, None] - cells)
    expected = np.argwhere(np.triu((steps.max(axis=2) == 1) & (steps.sum(axis=2) <= connectivity)))
    assert sorted(grid_edges(shape, connectivity).tolist()) == expected.tolist()


@pytest.mark.parametrize("shape", [(3, 4), (2, 3, 4)])
def test_grid_weights_by_direction_and_by_edge(shape):
    rng = np.random.default_rng(0)
    unaries, labels = rng.random((*shape, 3)), rng.integers(3, size=shape)
    jumps = [np.abs(np.diff(labels, axis=axis)) for axis in range(len(shape))]
    weights = [rng.random(jump.shape) for jump in jumps]
    expected = np.take_along_axis(unaries, labels[..., None], -1).sum()
    expected += sum((weight * jump).sum() for weight, jump in zip(weights, jumps, strict=True))
    for given in (tuple(weights), weights, np.concatenate([weight.ravel() for weight in weights])):
        assert grid_model(unaries, TruncatedLinear(9), given).energy(labels) == pytest.approx(expected)


def test_a_list_of_weights_is_per_edge_even_if_there_are_as_many_directions():
    unaries, labels = np.zeros((1, 3, 2)), [[0, 1, 1]]
    assert grid_model(unaries, Potts(), [5, 7]).energy(labels) == 5
    assert grid_model(unaries, Potts(), (5, 7)).energy(labels) == 7


def test_a_grid_is_conditioned_by_position_or_by_number():
    model = grid_model(np.zeros((2, 3, 2)), Potts()).condition({(1, 0): 1, 2: 1})
    assert model.energy([[0, 0, 1], [1, 0, 0]]) == 4
    assert model.energy([[0, 0, 1], [0, 0, 0]]) == model.energy([[0, 0, 0], [1, 0, 0]]) == np.inf
