"""The ``.npz`` files. Those in ``data`` stay for good: every later version must read them."""

import dataclasses
import io
import json
from pathlib import Path

import numpy as np
import pytest

from skmap import Dual, DualAscentMAP, MAPResult, read_model, read_result, write_result
from skmap.model.packing import Tightening
from skmap.problems import multicut_model
from tests.io.samples import MODELS, assert_same_energies, read, spread, written

DATA = Path(__file__).parent / "data"
COLUMNS = {"iteration": [1, 7], "time": [0.1, 0.2], "lower_bound": [-3.0, -1.5], "primal": [np.inf, 2.0]}
RESULT = MAPResult(
    labels=np.array([[0, 2], [1, 1]]),
    primal=2.0,
    lower_bound=-1.5,
    status="stalled",
    n_iter=7,
    history={
        k: np.array(v) for k, v in (COLUMNS | {"relaxed_primal": [1.0, 0.5], "phase": ["a", "b"]}).items()
    },
    relaxed_primal=0.5,
    marginals=np.full((2, 2, 3), 1 / 3),
    dual=Dual(spread(24), Tightening("cycles", {"nodes": np.int32([[0, 1, 2]])}), 4_000_000_000),
)


def encoded(result, format="npz"):
    stream = io.BytesIO()
    write_result(result, stream, format)
    return stream.getvalue()


def changed(content, changes):
    """An archive with some arrays replaced; None removes one."""
    arrays, stream = dict(np.load(io.BytesIO(content))) | changes, io.BytesIO()
    np.savez(stream, **{name: array for name, array in arrays.items() if array is not None})
    return io.BytesIO(stream.getvalue())


@pytest.mark.parametrize("name", ["sums", "named", *(name for name in MODELS if "extended" in name)])
def test_models_of_version_1(name):
    assert_same_energies(read_model(DATA / f"{name}_v1.npz"), MODELS[name](), 1e-14)


def test_a_result_of_version_1():
    np.testing.assert_equal(
        dataclasses.asdict(read_result(DATA / "result_v1.npz")), dataclasses.asdict(RESULT)
    )


@pytest.mark.parametrize(
    "changes", [{}, {"marginals": None, "primal": np.inf, "dual": Dual(np.empty(0), None, 0)}]
)
def test_a_result_comes_back_whole(changes):
    result = dataclasses.replace(RESULT, **changes)
    found = read_result(io.BytesIO(encoded(result)))
    np.testing.assert_equal(dataclasses.asdict(found), dataclasses.asdict(result))


def test_a_fit_with_a_tightened_dual_comes_back_whole():
    result = DualAscentMAP().fit(multicut_model([(0, 1), (1, 2), (0, 2)], [5, 1, -3])).results_[0]
    assert result.dual.tightening is not None
    found = read_result(io.BytesIO(encoded(result)))
    np.testing.assert_equal(dataclasses.asdict(found), dataclasses.asdict(result))


def test_labelings_for_other_programs():
    assert encoded(RESULT, "uai") == b"MPE\n4 0 2 1 1\n"
    assert json.loads(encoded(dataclasses.replace(RESULT, primal=np.inf), "json")) == {
        "energy": None,
        "lower_bound": -1.5,
        "gap": None,
        "status": "stalled",
        "n_iter": 7,
        "labels": [[0, 2], [1, 1]],
    }


def test_a_message_needs_no_new_version():
    content = encoded(dataclasses.replace(RESULT, message="At most 3.5 above the optimum."))
    assert read_result(io.BytesIO(content)).message == "At most 3.5 above the optimum."
    assert np.load(io.BytesIO(content))["skmap_version"] == 1


def test_a_labeling_as_a_table(tmp_path):
    assert encoded(RESULT, "csv") == b"variable,label\n0,0\n1,2\n2,1\n3,1\n"
    named = dataclasses.replace(RESULT, labels=np.array(["sky", "sea, deep"]))
    assert encoded(named, "csv") == b'variable,label\n0,sky\n1,"sea, deep"\n'
    write_result(named, tmp_path / "labels.tsv")
    assert (tmp_path / "labels.tsv").read_text() == "variable\tlabel\n0\tsky\n1\tsea, deep\n"


def test_shared_tables_and_formulas_stay_shared():
    model = MODELS["plain"]()
    np.testing.assert_equal(read(written(model, "npz"))._pack().graph, model._pack().graph)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"skmap_version": 3, "problem": None}, "format version 3.*upgrade skmap"),
        ({"skmap_content": None}, "skmap did not write"),
        ({"skmap_content": "result"}, "use read_result"),
        ({"constant": np.array(print, object)}, "neither numbers nor text"),
        ({"factors.tables": None}, "'factors.tables' is missing"),
        ({"factors.form": [0, 1, 2, 3, 3, 5]}, "factors.form holds 5"),
        ({"factors.form": [0, 1, 3, 3, 3, 4]}, "does not fit its variables"),
        ({"factors.variables": [1, 0, 1, 2, 2, 0, 3, 0, 1, 3, 4, 3, 2]}, "different shapes"),
        ({"factors.weight": [-1, 1, 1, 1, 1, 1]}, "a weight"),
        ({"factors.truncation": [1, 9, 1, 1, 1]}, "a truncation"),
        ({"sums.variables": [0, 1, 5, 3]}, "numbered from 0 to 4"),
    ],
)
def test_inconsistent_models_are_refused(changes, message):
    with pytest.raises(ValueError, match=message):
        read_model(changed(written(MODELS["sums"](), "npz"), changes))


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"skmap_version": 2}, "upgrade skmap"),
        ({"status": "great"}, "no status 'great'"),
        ({"primal": np.nan}, "NaN"),
        ({"dual.multipliers": [np.inf]}, "not finite"),
        ({"history.time": [1.0]}, "differ in length"),
        ({"history.primal": None}, "lacks a column"),
    ],
)
def test_inconsistent_results_are_refused(changes, message):
    with pytest.raises(ValueError, match=message):
        read_result(changed(encoded(RESULT), changes))
