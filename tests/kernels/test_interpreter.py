import os
import subprocess
import sys

import numpy as np
import pytest
from binary_truth import COSTS, random_binary
from truth import random_tables

import skmap
from skmap.exact.binary.cut import Cut
from skmap.exact.thin.solving import solve_thin
from skmap.kernels import interpreter
from skmap.kernels.jit import lean_kernel
from skmap.kernels.threads import Threads


def outcomes():
    models = [random_tables(seed, 5, 3, 3, 0.1).to_model() for seed in range(4)]
    models += [skmap.datasets.make_random_grid((1, 150), n_labels=2, random_state=0)]
    binary = [random_binary(seed, costs, 70, 90, "flipped").to_model() for seed, costs in enumerate(COSTS)]
    binary += [skmap.problems.grid_model(np.random.default_rng(0).random((12, 13, 2)), skmap.Potts(), 0.3)]
    found = solve_thin(models)
    for model in binary:
        cut = Cut.of(model, None, Threads())
        if solution := cut and cut.solve():
            found += [solution, Cut.of(model, solution.dual, Threads()).solve()]
    assert len(found) > 12
    return [(each.labels, each.energy, each.bound, each.dual.multipliers, each.work) for each in found]


def test_python_and_compiled_code_agree_bit_for_bit(monkeypatch):
    monkeypatch.setattr(interpreter, "_is_compiling_due", lambda *_: False)
    in_python = outcomes()
    monkeypatch.setattr(interpreter, "_is_compiling_due", lambda *_: True)
    np.testing.assert_equal(outcomes(), in_python)


@pytest.mark.parametrize(("n_steps", "n_uncompiled"), [(400, 2), (2000, 0)])
def test_a_kernel_is_compiled_once_its_calls_add_up(n_steps, n_uncompiled):
    @lean_kernel
    def doubled(value):
        return 2 * value

    states = []
    for _ in range(4):
        assert interpreter.run_kernel(doubled, n_steps, 21, patience=1000) == 42
        states.append(bool(doubled.overloads))
    assert states == [False] * n_uncompiled + [True] * (4 - n_uncompiled)


def test_tiny_models_compile_nothing(tmp_path):
    program = """
import numpy as np, skmap
rng = np.random.default_rng(0)
triangle = skmap.GraphicalModel(3, 3)
triangle.add_pairwise([(0, 1), (1, 2), (0, 2), (1, 0)], rng.random((4, 3, 3)))
chain = skmap.GraphicalModel(10, 8)
chain.add_pairwise([(at, at + 1) for at in range(7)], rng.random((10, 10)))
for model in (triangle, chain, skmap.problems.grid_model(rng.random((4, 4, 2)), skmap.Potts(), 0.3)):
    solver = skmap.AutoMAP().fit(model)
    assert solver.status_ == "optimal" and solver.primal_ == model.energy(solver.labels_)
"""
    subprocess.run(
        [sys.executable, "-c", program], check=True, env=os.environ | {"NUMBA_CACHE_DIR": str(tmp_path)}
    )
    assert not list(tmp_path.rglob("*.nbc"))


def test_narrow_integers_do_not_overflow_in_python(monkeypatch):
    monkeypatch.setattr(interpreter, "_is_compiling_due", lambda *_: False)
    model = skmap.GraphicalModel(2**16, 2)
    model.add_pairwise([(0, 1)], skmap.TruncatedQuadratic(100))
    assert model.energy([0, 50_000]) == 100
