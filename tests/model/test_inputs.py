"""Input is taken as users bring it, or refused with its cause, and neither it nor the model is harmed."""

import pickle

import numpy as np
import pandas as pd
import pytest
from scipy import sparse

from skmap import GraphicalModel, Oracle, Potts, TruncatedLinear
from skmap.problems import (
    adjacency_matching_model,
    grid_edges,
    grid_model,
    lattice_projections,
    matching_model,
    multicut_model,
    point_matching_model,
    qap_model,
    tomography_model,
)


def read_only(array):
    array.flags.writeable = False
    return array


def unaligned(array):
    return np.frombuffer(b"\0" + array.tobytes(), array.dtype, offset=1).reshape(array.shape)


def as_pandas(array, dtype=None):
    if array.ndim > 2:
        return [as_pandas(layer, dtype) for layer in array]
    return (pd.Series if array.ndim == 1 else pd.DataFrame)(array, np.arange(len(array))[::-1], dtype=dtype)


def as_sparse(kind):
    return lambda array: (kind if array.ndim == 2 else sparse.coo_array)(array)


def as_tuples(array):
    return tuple(map(as_tuples, array)) if array.ndim else array.item()


DTYPES = ["i1", "u1", "i2", "u8", ">i4", "f2", "f4", "f8", ">f8", "g", "O"]
FORMS = {dtype: lambda array, dtype=dtype: array.astype(dtype) for dtype in DTYPES} | {
    "list": np.ndarray.tolist,
    "tuple": as_tuples,
    "rows": list,
    "fortran": np.asfortranarray,
    "strided": lambda array: np.repeat(array[::-1].astype(float), 2, axis=0)[::-2],
    "read-only": lambda array: read_only(array.astype(float)),
    "unaligned": unaligned,
    "masked": np.ma.masked_array,
    "pandas": as_pandas,
    "nullable": lambda array: as_pandas(array, "Int8"),
    "categorical": lambda array: as_pandas(array, "category"),
    "csr": as_sparse(sparse.csr_array),
    "coo": as_sparse(sparse.coo_matrix),
}
# Sums and products of these overflow 8 bits.
COSTS = np.random.default_rng(0).integers(60, 128, (4, 3, 3))
EDGES = np.array([(0, 1), (2, 1), (1, 0), (100, 127)])


def general(form):
    model = GraphicalModel(form(np.full(128, 3)))
    model.add_unaries(form(np.tile(COSTS[0, :2], (64, 1))))
    model.add_unaries(form(COSTS[1]), form(np.array([127, 0, 127])))
    model.add_unaries(form(COSTS[1, 0]), 5)
    model.add_unaries(form(COSTS[1, :1]), [6])
    for costs in (form(COSTS), form(COSTS[0]), TruncatedLinear(2)):
        model.add_pairwise(form(EDGES), costs, form(COSTS[:, 0, 0]))
    model.add_factor(form(np.array([127, 3])), form(COSTS[2]))
    model.add_sum_constraint(form(np.array([9, 127])), form(COSTS.ravel()))
    return model, np.arange(128) % 3


def conditioned(form):
    rows = (form(np.array(row)) for row in ([127, 4], [1, 1]))
    # Older SciPy cannot iterate over a sparse vector.
    variables, labels = (row.toarray() if sparse.issparse(row) else row for row in rows)
    model, labeling = general(np.copy)
    return model.condition(dict(zip(variables, labels, strict=True))), labeling


def grid(form):
    weights = form(COSTS[:3, 0]), form(COSTS[:, 0, :2])
    return grid_model(form(COSTS), form(COSTS[0]), weights), COSTS[..., 0] % 3


def matching(form):
    candidates, pairs = np.array([(0, 127), (1, 0), (2, 100), (2, 0)]), np.array([(0, 1), (1, 0), (2, 0)])
    arguments = map(form, (candidates, COSTS[:, 0, 0], pairs, COSTS[0, 0]))
    return matching_model(*arguments), np.array([127, 0, 100])


def tomography(form):
    image, rays = np.full((2, 2), 60), np.array([[1, 1, 0, 0], [0, 1, 0, 1]])
    image[1, 0] = 127
    return tomography_model(form(rays), form(rays @ image.ravel()), form(np.array([2, 2])), 128), image


BUILDERS = {
    "general": general,
    "conditioned": conditioned,
    "grid": grid,
    "matching": matching,
    "qap": lambda form: (qap_model(*map(form, COSTS[:3])), np.array([2, 0, 1])),
    "points": lambda form: (point_matching_model(form(COSTS[:, 0]), form(COSTS[:, 1])), np.arange(4)),
    "adjacency": lambda form: (adjacency_matching_model(form(COSTS[0]), form(COSTS[1])), np.arange(3)),
    "multicut": lambda form: (multicut_model(np.array(EDGES), form(COSTS[:, 0, 0])), np.arange(128)),
    "tomography": tomography,
}


@pytest.mark.parametrize("name", FORMS)
@pytest.mark.parametrize("builder", BUILDERS)
def test_every_form_gives_the_same_model_and_stays_untouched(builder, name):
    given = []

    def form(array):
        value = FORMS[name](array.copy())
        given.append((value, repr(value)))
        return value

    (model, labels), (expected, _) = BUILDERS[builder](form), BUILDERS[builder](np.copy)
    assert model.energy(form(labels)) == expected.energy(labels) < np.inf
    for found, wanted in zip(model._pack().graph, expected._pack().graph, strict=True):
        np.testing.assert_array_equal(found, wanted, strict=True)
        assert np.ndim(found) == 0 or found.flags.carray
    assert all(repr(value) == before for value, before in given)


@pytest.mark.parametrize("dtype", [np.int32, np.int64, np.float64])
@pytest.mark.parametrize("builder", BUILDERS)
def test_a_model_copies_what_it_is_given(builder, dtype):
    given = []
    model, labels = BUILDERS[builder](lambda array: given.append(array.astype(dtype)) or given[-1])
    before = pickle.dumps(model)
    for array in given:
        array[...] = 0
    assert pickle.dumps(model) == before
    assert model.energy(labels) == BUILDERS[builder](np.copy)[0].energy(labels)


def test_edges_and_weights_may_come_from_a_dict_or_a_zip():
    weights, model = {(0, 1): 1.0, (2, 1): 10.0}, GraphicalModel(2, 3)
    model.add_pairwise(weights.keys(), Potts(), weights.values())
    model.add_pairwise(zip([0], [1], strict=True), Potts(), 100)
    model.add_sum_constraint((v for v in (0, 2)), 1)
    assert (model.energy([0, 1, 1]), model.energy([1, 1, 0]), model.energy([1, 1, 1])) == (101, 10, np.inf)
    assert model.condition(pd.Series({2: 0})).energy([0, 1, 1]) == np.inf


def test_ragged_costs_may_be_any_sequence_of_rows():
    rows = [[1, 2], np.array([10, 20, 30], np.uint8)]
    for costs in (rows, tuple(rows), pd.Series(rows, index=[7, 3]), np.array(rows, object)):
        model = GraphicalModel([2, 3])
        model.add_unaries(costs)
        assert model.energy([1, 2]) == 32
    model.add_pairwise([(0, 1), (1, 0)], [sparse.eye_array(2, 3, k=1), sparse.eye_array(3, 2, k=-1)])
    assert model.energy([1, 2]) == 34


def test_unsorted_sparse_input_stays_unsorted():
    rays = sparse.csr_array(([1, 1], [3, 0], [0, 2]), shape=(1, 4))
    costs = sparse.coo_array(([1, 2, 4], ([1, 0, 1], [0, 2, 0])), shape=(3, 3))
    assert tomography_model(rays, [2], (2, 2), 2).energy([[1, 0], [0, 1]]) == 4
    assert multicut_model(costs).energy([0, 1, 0]) == 5
    assert (rays.indices.tolist(), costs.data.tolist()) == ([3, 0], [1, 2, 4])


SQUARE, NAN = np.zeros((2, 2)), np.nan
REFUSED_CALLS = [
    ("add_pairwise", ([(0, 1), (0, 5)], Potts()), r"edge 1 is \(0, 5\)"),
    ("add_pairwise", ([(0, -1)], Potts()), r"edge 0 is \(0, -1\)"),
    ("add_pairwise", ([(0, 2**32 + 1)], Potts()), "numbered from 0 to 2"),
    ("add_pairwise", ([(1, 1)], Potts()), "self-loop"),
    ("add_pairwise", ([(0, 1.5)], Potts()), r"edges\[0, 1\] is 1.5"),
    ("add_pairwise", ([(0, NAN)], Potts()), r"edges\[0, 1\] is nan"),
    ("add_pairwise", ([(0, 1, 2)], Potts()), r"shape \(m, 2\)"),
    ("add_pairwise", ([("0", "1")], Potts()), "real numbers"),
    ("add_pairwise", ([(0, 1)], Potts), "brackets"),
    ("add_pairwise", ([(0, 1)], "potts"), "real numbers"),
    ("add_pairwise", ([(0, 1)], None), "costs has shape"),
    ("add_pairwise", ([(0, 1), (1, 2)], SQUARE), r"edge 1 \(1, 2\) need \(2, 3\)"),
    ("add_pairwise", ([(2, 1)], [np.zeros((2, 3))]), r"edge 0 \(2, 1\) has shape \(2, 3\)"),
    ("add_pairwise", ([(0, 1)], [SQUARE, SQUARE]), "2 entries"),
    ("add_pairwise", ([(0, 1), (1, 0)], [SQUARE, SQUARE + NAN]), r"edge 1 \(1, 0\) is NaN"),
    ("add_pairwise", ([(0, 1)], SQUARE - np.inf), r"costs\[0, 0\] is -inf"),
    ("add_pairwise", ([(0, 1)], SQUARE + 1j), "real numbers"),
    ("add_pairwise", ([(0, 1)], SQUARE + np.inf, -1), "gives -inf"),
    ("add_pairwise", ([(0, 1)], [SQUARE - 1], np.inf), "gives -inf"),
    ("add_pairwise", ([(0, 1)], Potts(), [NAN]), r"weights\[0\] is NaN"),
    ("add_pairwise", ([(0, 1)], Potts(), [1, 2]), "weights has shape"),
    ("add_pairwise", ([(0, 1)], Potts(), iter([1])), "iterator"),
    ("add_unaries", (np.zeros((3, 2)),), "variable 2"),
    ("add_unaries", ([[0, 0], [0, None], [0, 0, 0]],), "variable 1 is NaN"),
    ("add_unaries", (SQUARE, [0, 3]), r"variables\[1\] is 3"),
    ("add_unaries", (SQUARE, [True, True, False]), "mask"),
    ("add_unaries", (np.ma.masked_equal([[0, 1], [2, 3]], 3), [0, 1]), "masked"),
    ("add_unaries", ([np.ma.masked_equal([0, 1], 1)] * 2, [0, 1]), "masked"),
    ("add_unaries", (pd.Series([1, None], dtype="Int64"), 0), "NaN|numbers"),
    ("add_unaries", ({0: 1.0, 1: 2.0}, 0), "numbers"),
    ("add_unaries", ([10**400, 0], 0), "numbers"),
    ("add_factor", ([0, 1, 0], np.zeros((2, 2, 2))), "variable 0 appears twice"),
    ("add_factor", ([2, 0], np.zeros((2, 3))), r"need \(3, 2\)"),
    ("add_factor", ([0, 1], [[0, 0], [NAN, 0]]), r"table\[1, 0\] is NaN"),
    ("add_factor", ([0, 1], [[0, 0], [0]]), "rectangular"),
    ("add_constant", (NAN,), "NaN"),
    ("add_constant", ([1, 2],), "one number"),
    ("add_sum_constraint", ([0, 0], 1), "twice"),
    ("add_sum_constraint", ([0, 1], 1.5), "whole"),
    ("add_sum_constraint", ([0, 1], [0, NAN]), r"total\[1\] is NaN"),
    ("add_oracle_factor", ([0, 1], len), "no method 'minimize'"),
    ("add_oracle_factor", ([0, 1], Oracle), "instance"),
    ("energy", ([0, 0],), "3 variables"),
    ("energy", ([0, 2, 0],), "variable 1 has labels 0 to 1, got 2"),
    ("energy", ([0, 0, -1],), "got -1"),
    ("energy", ([0, 0, 0.5],), "whole"),
    ("condition", ([0, 1],), "dict"),
    ("condition", ({3: 0},), "is 3"),
    ("condition", ({-1: 0},), "is -1"),
    ("condition", ({0: 2},), "got 2"),
    ("condition", ({0: [0, 1]},), "one label"),
    ("condition", ({(0, 1): 0},), "flat list"),
]


@pytest.mark.parametrize(("method", "arguments", "cause"), REFUSED_CALLS)
def test_a_refused_call_names_its_cause_and_changes_nothing(method, arguments, cause):
    model = GraphicalModel([2, 2, 3])
    model.add_pairwise([(0, 1)], Potts())
    before = pickle.dumps(model)
    with pytest.raises(ValueError, match=cause):
        getattr(model, method)(*arguments)
    assert pickle.dumps(model) == before


IMAGE, RAYS = np.zeros((2, 3, 2)), np.eye(4)
REFUSED_BUILDS = [
    (GraphicalModel, (3,), "n_variables"),
    (GraphicalModel, ([2, 0],), "variable 1 has 0 labels"),
    (GraphicalModel, ([2, 2**40],), "at most"),
    (GraphicalModel, ([2, 2], 3), "n_labels has shape"),
    (GraphicalModel, (2, -1), "n_variables"),
    (GraphicalModel, (2.5, 2), "whole"),
    (TruncatedLinear, (0,), "positive"),
    (TruncatedLinear, (NAN,), "positive"),
    (grid_edges, (5,), "sides"),
    (grid_edges, ((2, -1),), "side"),
    (grid_model, (SQUARE, Potts()), r"\(H, W, K\)"),
    (grid_model, (np.where(np.arange(12).reshape(2, 3, 2) == 9, NAN, 0), Potts()), r"unaries\[1, 1, 1\]"),
    (grid_model, (IMAGE, np.zeros((3, 3))), "need"),
    (grid_model, (IMAGE, Potts(), np.ones((2, 3))), "7 edges"),
    (grid_model, (IMAGE, Potts(), (np.ones((2, 2)), np.ones((1, 3)))), r"its edges have \(1, 3\)"),
    (grid_model, (IMAGE, Potts(), 1, 8), "2 gives 8"),
    (grid_model(IMAGE, Potts()).energy, (np.zeros((3, 2)),), "the grid has"),
    (grid_model(IMAGE, Potts()).condition, ({(0, -1): 0},), "not a position"),
    (grid_model(IMAGE, Potts()).condition, ({(0, 1): 0, 1: 1},), "twice"),
    (tomography_model, (RAYS, [0] * 4, (2, 3), 2), "6 pixels"),
    (tomography_model, (RAYS, [0] * 3, (2, 2), 2), "4 rays"),
    (tomography_model, (RAYS, [0, 2, 0, 0], (2, 2), 2), "ray 1"),
    (tomography_model, (RAYS / 2, [0] * 4, (2, 2), 2), r"projections\[0, 0\] is 0.5"),
    (tomography_model, (sparse.csr_array(RAYS * (1 + 1j)), [0] * 4, (2, 2), 2), "real numbers"),
    (lattice_projections, ((2, 2), [(0, 0)]), "zeros"),
    (multicut_model, ([(0, 0)], [1]), "self-loop"),
    (multicut_model, ([(0, 1)], [NAN]), "NaN"),
    (matching_model, ([(0, -1)], [1], [], []), r"candidates\[0\]"),
    (qap_model, (SQUARE + NAN, SQUARE), r"flow\[0, 0\]"),
]


@pytest.mark.parametrize(("build", "arguments", "cause"), REFUSED_BUILDS)
def test_a_refused_build_names_its_cause(build, arguments, cause):
    with pytest.raises(ValueError, match=cause):
        build(*arguments)
