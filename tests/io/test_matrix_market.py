import io
import itertools

import numpy as np
import pytest
from scipy import sparse
from scipy.io import mmread, mmwrite

from tests.io.samples import MODELS, read, written

DIRECTED = np.array([[9, 2, 0, 0], [-5, 0, 3, 0], [1, 0, 0, 0], [0, 0, 0, 0]])
SYMMETRIC = DIRECTED + DIRECTED.T
BANNER = "%%MatrixMarket matrix coordinate real"


@pytest.mark.parametrize("layout", [np.array, sparse.coo_array])
@pytest.mark.parametrize("scale", [1, 0.125])
@pytest.mark.parametrize(
    ("matrix", "symmetry"), [(DIRECTED, "general"), (SYMMETRIC, "general"), (SYMMETRIC, "symmetric")]
)
def test_what_scipy_writes(matrix, symmetry, scale, layout):
    mmwrite(stream := io.BytesIO(), layout(matrix * scale), comment="a graph", symmetry=symmetry)
    model = read(stream.getvalue())
    assert (model.n_nodes, len(model.edges)) == (4, 3)
    for x in itertools.product(range(3), repeat=4):
        assert model.energy(x) == scale * (-3 * (x[0] != x[1]) + 3 * (x[1] != x[2]) + (x[0] != x[2]))


@pytest.mark.parametrize("symmetry", ["general", "symmetric"])
def test_each_edge_of_a_pattern_costs_one(symmetry):
    mmwrite(stream := io.BytesIO(), sparse.coo_array(SYMMETRIC), field="pattern", symmetry=symmetry)
    assert read(stream.getvalue()).costs.tolist() == [1, 1, 1]


def test_scipy_reads_what_is_written():
    model = MODELS["multicut"]()
    matrix = mmread(io.BytesIO(written(model, "mtx"))).toarray()
    assert matrix.shape == (6, 6)
    assert matrix[*model.edges.T].tolist() == matrix.T[*model.edges.T].tolist() == model.costs.tolist()


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (f"{BANNER} general\n2 3 1\n1 2 1", "line 2: .*square"),
        (f"{BANNER} skew-symmetric\n2 2 1\n2 1 1", "line 1: .*not 'skew-symmetric'"),
        ("%%MatrixMarket matrix coordinate complex general\n2 2 1\n2 1 1 0", "not 'complex'"),
        (f"{BANNER}\n2 2 1\n2 1 1", "general or symmetric"),
        (f"{BANNER} general\n2 2 1\n0 1 1", "line 3: .*count from 1"),
        (f"{BANNER} general\n2 2 1\n2 1", "line 3: expected a row, a column and a cost"),
        (f"{BANNER} general\n2 2 1\n2 1 1\n1 2 1", "line 4: unexpected"),
        (f"{BANNER} symmetric\n2 2 2\n2 1 1\n1 2 1", "line 4: .*both triangles"),
        (f"{BANNER} general\n1e9 1e9 0", "max_variables"),
        ("%%MatrixMarket matrix array real general\n9000 9000\n1", "cut short"),
        ("2 2 1\n2 1 1", "line 1: expected a line such as"),
    ],
)
def test_mistakes(text, message):
    with pytest.raises(ValueError, match=message):
        read(text, "mtx")
