"""What ``add_label_costs`` takes and refuses, and label costs in files."""

import io

import numpy as np
import pytest

import skmap
from skmap.problems import grid_model


def test_each_label_in_use_is_paid_once_in_each_call():
    model = skmap.GraphicalModel([3, 3, 2, 3])
    model.add_label_costs([1, 10, 100])
    model.add_label_costs(0.25, variables=[2, 0])
    model.add_label_costs([1000, np.inf, 7], variables=[2])
    assert [model.energy(x) for x in ([0, 0, 0, 0], [2, 1, 0, 2], [0, 0, 1, 0])] == [1001.25, 1111.5, np.inf]
    assert repr(model) == "<GraphicalModel: 4 variables, 2 to 3 labels, 3 label costs>"


def test_what_costs_nothing_adds_no_term():
    model = skmap.GraphicalModel(3, 2)
    model.add_label_costs(0)
    model.add_label_costs([1, 2, 3], variables=[])
    model.add_label_costs([np.inf, 0, np.inf])
    assert skmap.SmoothedMAP().fit_predict(model).tolist() == [1, 1]


def test_the_model_copies_the_costs():
    model, costs = skmap.GraphicalModel(2, 1), np.array([np.inf, 2.0])
    model.add_label_costs(costs)
    assert costs[0] == np.inf
    costs[1] = 5
    assert model.energy([1]) == 2


@pytest.mark.parametrize(
    ("costs", "variables", "message"),
    [
        ([1, -2, 3], None, r"costs\[1\] is negative \(-2.0\); a label cost is at least 0"),
        (-np.inf, None, "costs is negative"),
        ([np.inf, 2, np.nan], None, r"costs\[2\] is NaN"),
        ([1, 2], None, r"shape \(2,\); give one number, or one for each of 3 labels"),
        ([1, 2, 3, 4], None, r"shape \(4,\)"),
        (np.ones((4, 3)), None, r"shape \(4, 3\)"),
        ("high", None, "real numbers"),
        (1, [0, 4], "numbered from 0 to 3"),
        (1, [2, 2], "variable 2 appears twice"),
    ],
)
def test_a_refusal_names_its_cause_and_changes_nothing(costs, variables, message):
    model = skmap.GraphicalModel(3, 4)
    with pytest.raises(ValueError, match=message):
        model.add_label_costs(costs, variables)
    assert (model.energy([0, 1, 2, 0]), repr(model)) == (0, repr(skmap.GraphicalModel(3, 4)))


def arrays_of(model):
    stream = io.BytesIO()
    skmap.write_model(model, stream, format="npz")
    return dict(np.load(io.BytesIO(stream.getvalue())))


def read(arrays):
    stream = io.BytesIO()
    np.savez(stream, **arrays)
    return skmap.read_model(io.BytesIO(stream.getvalue()))


def test_only_a_model_with_label_costs_needs_version_2():
    model = grid_model(np.zeros((2, 2, 3)), skmap.Potts())
    model.add_sum_constraint([0, 1], 2)
    assert arrays_of(model)["skmap_version"] == 1
    model.add_label_costs([1, 10, np.inf])
    assert arrays_of(model)["skmap_version"] == 2
    assert [read(arrays_of(model)).energy([[1, 1], [1, label]]) for label in range(3)] == [13, 10, np.inf]


@pytest.mark.parametrize(
    ("name", "array", "message"),
    [
        ("label_costs.costs", [1.0, 2.0], "do not fit their variables"),
        ("label_costs.costs", [1.0, -2.0, 3.0], "negative or not finite"),
        ("label_costs.costs", [1.0, np.nan, 3.0], "negative or not finite"),
        ("label_costs.variables", [0, 9], "numbered from 0 to 1"),
        ("label_costs.arity", [3], "incomplete"),
        ("cliques.arity", [2], "unknown kind 'cliques'; upgrade skmap"),
    ],
)
def test_an_inconsistent_file_is_refused(name, array, message):
    model = skmap.GraphicalModel(3, 2)
    model.add_label_costs(1)
    with pytest.raises(ValueError, match=message):
        read(arrays_of(model) | {name: array})


@pytest.mark.parametrize("format", ["uai", "tomography"])
def test_other_formats_say_that_they_cannot_hold_them(format):
    model = skmap.GraphicalModel(3, 2)
    model.add_label_costs(1)
    with pytest.raises(ValueError, match="label costs"):
        skmap.write_model(model, io.BytesIO(), format=format)
