import itertools
import pickle

import numpy as np
import pytest
from matching_truth import qap_energy, varied_matching
from scipy import sparse

from skmap import DualAscentMAP
from skmap.datasets import make_matching, make_qap
from skmap.problems import adjacency_matching_model, matching_model, point_matching_model, qap_model


@pytest.mark.parametrize("seed", range(4))
def test_energy_of_any_labeling(seed):
    problem, rng = varied_matching(seed), np.random.default_rng(seed)
    model = pickle.loads(pickle.dumps(matching_model(**problem.to_model()._arguments())))
    arbitrary = rng.integers(-1, problem.shape[1], (100, problem.shape[0]))
    for labels in [*problem.labelings()[::3], *arbitrary]:
        assert model.energy(labels) == pytest.approx(problem.energy(labels))


@pytest.mark.parametrize("symmetric", [(), (0,), (1,), (0, 1)])
@pytest.mark.parametrize("n_locations", [4, 5])
def test_qap_energy(symmetric, n_locations):
    rng = np.random.default_rng(0)
    matrices = [rng.integers(-2, 4, (n, n)) for n in (4, n_locations)]
    flow, distance = (m + m.T if side in symmetric else m for side, m in enumerate(matrices))
    linear = rng.normal(size=(4, n_locations))
    model = qap_model(**qap_model(flow, distance, linear)._arguments())
    for labels in itertools.permutations(range(n_locations), 4):
        expected = qap_energy(flow, distance, labels) + linear[range(4), labels].sum()
        assert model.energy(labels) == pytest.approx(expected)
    assert model.energy([0, 1, 2, 2]) == model.energy([0, 1, 2, -1]) == np.inf


def test_memory_is_linear():
    assert len(make_qap(30, random_state=0)._pack().graph.tables) == 30 * 30
    packed = make_matching(500, n_candidates=5, random_state=0)[0]._pack()
    assert packed.n_multipliers + len(packed.graph.tables) < 500 * 5 * (36 + 12)
    far_apart = matching_model([(0, 2_000_000_000), (1, 7)], [-1, -1], [(0, 1)], [-1])
    assert DualAscentMAP().fit(far_apart).labels_.tolist() == [2_000_000_000, 7]


def test_condition_takes_right_nodes():
    model = matching_model([(0, 5), (0, 2), (1, 5)], [-3, -1, -1], [], [])
    assert DualAscentMAP().fit_predict(model).tolist() == [5, -1]
    assert DualAscentMAP().fit_predict(model.condition({1: 5})).tolist() == [2, 5]
    assert DualAscentMAP().fit_predict(model.condition({0: -1})).tolist() == [-1, 5]
    with pytest.raises(ValueError, match=r"\(1, 2\) is not a candidate"):
        model.condition({1: 2})
    with pytest.raises(ValueError, match="cannot stay unmatched"):
        make_qap(3).condition({0: -1})


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"candidates": [(0, 1), (0, 1)]}, r"lists \(0, 1\) twice"),
        ({"candidates": [(0, 1), (-1, 1)]}, r"candidates\[1\]"),
        ({"candidates": [0, 1]}, "two columns"),
        ({"shape": (2, 1)}, r"candidates\[0\]"),
        ({"shape": 3}, "n_left, n_right"),
        ({"costs": [1]}, "2 candidates"),
        ({"costs": [1, np.nan]}, "NaN"),
        ({"pairs": [(0, 2)]}, r"pairs\[0\]"),
        ({"pair_costs": [1, 2]}, "1 pairs"),
        ({"complete": "yes"}, "True or False"),
    ],
)
def test_bad_matchings(change, message):
    good = {"candidates": [(0, 1), (1, 0)], "costs": [1, 2], "pairs": [(0, 1)], "pair_costs": [3]}
    with pytest.raises(ValueError, match=message):
        matching_model(**good | change)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: qap_model(np.ones((2, 3)), np.eye(3)), "square"),
        (lambda: qap_model(np.eye(3), np.eye(2)), "only 2 locations"),
        (lambda: qap_model(np.eye(2), np.eye(2), [1, 2]), "linear has shape"),
        (lambda: qap_model(np.full((2, 2), 1e200), np.full((2, 2), -1e200)), "overflow"),
        (lambda: make_qap(3).energy([0, 1, 3]), "numbered from 0 to 2"),
        (lambda: point_matching_model(np.eye(2), np.eye(3)), "shapes"),
        (lambda: point_matching_model(np.eye(2), np.eye(2), tolerance=0), "positive"),
        (lambda: point_matching_model(np.eye(2), np.eye(2), compare="angle"), "offset"),
        (lambda: point_matching_model(np.eye(2), np.eye(2), [(0, 2)]), r"candidates\[0\]"),
        (lambda: adjacency_matching_model(np.ones((2, 3)), np.eye(2)), "square"),
        (lambda: adjacency_matching_model(np.eye(2), np.eye(2), costs=[1, 2]), "without candidates"),
    ],
)
def test_other_bad_input(call, message):
    with pytest.raises(ValueError, match=message):
        call()


@pytest.mark.parametrize("convert", [np.asarray, sparse.coo_matrix, sparse.csr_array])
def test_adjacency_energy(convert):
    rng = np.random.default_rng(0)
    left, right, costs = rng.integers(-1, 3, (3, 3)), rng.integers(-1, 3, (4, 4)), rng.normal(size=(3, 4))
    model = adjacency_matching_model(convert(left), convert(right), costs=costs)
    for labels in itertools.permutations(range(4), 3):
        expected = costs[range(3), labels].sum() - qap_energy(left, right, labels)
        assert model.energy(labels) == pytest.approx(expected)


@pytest.mark.parametrize(("compare", "turn"), [("distance", [[0, 1], [-1, 0]]), ("offset", np.eye(2))])
def test_moved_points_are_recognised(compare, turn):
    rng = np.random.default_rng(0)
    left, order = rng.random((12, 2)), rng.permutation(12)
    model = point_matching_model(left, (left @ turn + 5)[order], compare=compare)
    assert DualAscentMAP(random_state=0).fit_predict(model).tolist() == np.argsort(order).tolist()


def test_generated_truth_is_nearly_the_optimum():
    model, truth = make_matching(60, n_candidates=4, noise=0.03, random_state=0)
    assert DualAscentMAP(random_state=0).fit(model).score(model, truth) > 0.9
    assert model.energy(truth) == make_matching(60, n_candidates=4, noise=0.03, random_state=0)[0].energy(
        truth
    )
