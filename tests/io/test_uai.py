import io
import itertools

import numpy as np
import pytest

from skmap import GraphicalModel, Potts, TruncatedLinear, TruncatedQuadratic, read_model
from skmap.io.tables import _first_equal
from skmap.kernels.graph import LINEAR, QUADRATIC, TABLE
from tests.io.samples import SAMPLES, assert_is_sample, assert_same_energies, read, spread, written

ONE_TABLE = "MARKOV 1 2 1 1 0 2 0.5 4"


@pytest.mark.parametrize(
    ("name", "values", "energy"),
    [("m.uai", None, -np.log(4)), ("m.LG", None, -4), ("m.lg", "energy", 4), ("m.uai", "log", -4)],
)
def test_values_follow_the_option_and_then_the_name(name, values, energy, tmp_path):
    (tmp_path / name).write_text(ONE_TABLE)
    assert read_model(tmp_path / name, values=values).energy([1]) == pytest.approx(energy)


def test_bayes_constants_and_repeated_scopes():
    assert_is_sample(read(SAMPLES["uai"].text.replace("MARKOV", "BAYES")), "uai")
    model = read("MARKOV 2 2 1 5 1 0 0 2 0 1 1 0 2 1 0  2 1 2  1 10  2 3 4  2 5 6  2 7 8", values="energy")
    assert [model.energy([0, 0]), model.energy([1, 0])] == [26, 30]


CHILD_GIVEN_PARENTS = np.array([[[0.1, 0.9], [0.35, 0.65], [0.2, 0.8]], [[0.6, 0.4], [1 / 3, 2 / 3], [1, 0]]])
AXES = {"standard": (0, 1, 2), "pgmpy": (2, 1, 0), "pyagrum": (1, 0, 2)}


def network(table_order, decimals=17, scale=1):
    entries = " ".join(
        map(str, scale * CHILD_GIVEN_PARENTS.transpose(AXES[table_order]).round(decimals).ravel())
    )
    return f"BAYES\n3\n2 3 2\n3\n1 0\n1 1\n3 0 1 2\n2\n.5 .5\n3\n.2 .3 .5\n12\n{entries}\n"


@pytest.mark.parametrize("table_order", AXES)
def test_each_order_of_conditional_tables(table_order):
    model = read(network(table_order), table_order=table_order)
    for a, b, c in np.ndindex(2, 3, 2):
        probability = 0.5 * [0.2, 0.3, 0.5][b] * CHILD_GIVEN_PARENTS[a, b, c]
        assert np.exp(-model.energy([a, b, c])) == pytest.approx(probability)


@pytest.mark.parametrize("decimals", [1, 2, 17])
def test_the_order_of_pgmpy_is_noticed(decimals):
    with pytest.raises(ValueError, match=r"line 13: .* table 2 .* pgmpy .* set table_order"):
        read(network("pgmpy", decimals))
    assert read(network("pgmpy", decimals), table_order="standard").n_variables == 3
    assert read(network("standard", decimals)).energy([1, 2, 0]) == pytest.approx(-np.log(0.25))


def test_tables_that_sum_to_one_in_no_order_are_taken_as_they_stand():
    assert read(network("standard", scale=2)).energy([1, 2, 0]) == pytest.approx(-np.log(0.5))


def test_a_table_order_must_exist_and_apply():
    with pytest.raises(ValueError, match="table_order must be"):
        read(ONE_TABLE, table_order="fortran")
    with pytest.raises(ValueError, match="only to BAYES"):
        read(ONE_TABLE, table_order="pyagrum")


def test_a_logarithm_of_minus_infinity_forbids():
    assert read("MARKOV 1 2 1 1 0 2 -inf -5520", values="log").energy([0]) == np.inf


@pytest.mark.parametrize(
    ("evidence", "fixed"),
    [
        ("0", {}),
        ("1 0", {}),
        ("1 1 2", {1: 2}),
        ("1\r\n1 1 2", {1: 2}),
        ("2 0 1 2 1", {0: 1, 2: 1}),
        ("2\n0 1\n2 1", {0: 1, 2: 1}),
        ("2 1 0 2 1", {1: 0, 2: 1}),
        ("1\n2 1 0 2 1\n", {1: 0, 2: 1}),
    ],
)
def test_both_styles_of_evidence(evidence, fixed):
    text, ranges, energy = SAMPLES["uai"]
    for model in (read(text, evidence=io.StringIO(evidence)), read(text, evidence=fixed)):
        for labels in itertools.product(*ranges):
            agrees = all(labels[variable] == label for variable, label in fixed.items())
            assert model.energy(labels) == pytest.approx(energy(labels) if agrees else np.inf)


@pytest.mark.parametrize(
    ("evidence", "message"),
    [
        ("", "cut short"),
        ("2 1 0 2", "cut short"),
        ("2\n1 1 0\n1 2 1", "2 samples"),
        ("2\n0\n1 2 1\n", "2 samples.*each on one line"),
        ("2\n1 1 0\n0\n", "2 samples"),
        ("4\r\n0\r\n2 0 1 1 1\r\n0\r\n0", "4 samples"),
        ("2\n1 0\n1 2", "line 3: variable 1 is observed as both 0 and 2"),
        ("2\n1 0\n0 2", "line 3: .*variable 0 has labels 0 to 1"),
        ("1 3 0", "line 1: the evidence does not fit"),
        ("1 1 0.5", "whole number"),
    ],
)
def test_bad_evidence(evidence, message):
    with pytest.raises(ValueError, match=message):
        read(SAMPLES["uai"].text, evidence=io.StringIO(evidence))


def chain_of(tables):
    model = GraphicalModel(len(tables[0]), len(tables) + 1)
    model.add_pairwise([(i, i + 1) for i in range(len(tables))], tables)
    found = read(written(model, "uai", values="energy"), values="energy")
    assert_same_energies(found, model)
    return found._pack().graph


@pytest.mark.parametrize(
    ("family", "kind"),
    [(Potts(), LINEAR), (TruncatedLinear(2.5), LINEAR), (TruncatedQuadratic(np.inf), QUADRATIC)],
)
def test_multiples_of_a_family_need_no_table(family, kind):
    graph = chain_of([weight * family.table(4) for weight in (2, 0.5, 3)])
    assert (graph.kind.tolist(), len(graph.tables)) == ([kind], 0)


def test_what_is_nearly_a_family_stays_a_table():
    potts = Potts().table(3)
    nudged = potts.copy()
    nudged[2, 1] = np.nextafter(1, 2)
    assert (chain_of([nudged, -potts, potts + 1, np.where(potts, np.inf, 0)]).kind == TABLE).all()


def test_repeated_tables_are_stored_once():
    table = spread(3, 3)
    graph = chain_of([table, table.T, table, Potts().table(3), table.T])
    assert len(graph.tables) == 2 * table.size


def test_equal_hashes_do_not_merge_unequal_tables(monkeypatch):
    unique = np.unique
    monkeypatch.setattr(np, "unique", lambda hashes, **options: unique(0 * hashes, **options))
    assert _first_equal(np.array([[1.0, 2], [2, 1], [1, 2]])).tolist() == [0, 1, 0]


def test_probabilities_keep_whole_costs_and_those_that_were_read_as_such():
    model = GraphicalModel([1400])
    model.add_unaries(np.arange(-700, 700))
    for original in (model, read(SAMPLES["uai"].text)):
        assert_same_energies(read(written(original, "uai")), original)


@pytest.mark.parametrize("cost", [800, -800, 1e20, 1e-9])
def test_costs_that_probabilities_would_spoil_are_refused(cost):
    model = GraphicalModel([2, 2])
    model.add_pairwise([(0, 1)], Potts() if cost > 0 else np.eye(2), cost)
    with pytest.raises(ValueError, match="probabilities cannot hold"):
        written(model, "uai")
    assert_same_energies(read(written(model, "uai", values="log"), values="log"), model)
