"""A small file of each text format, with its energy written out independently of the readers."""

import io
import itertools
import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from skmap import GraphicalModel, Potts, TruncatedLinear, TruncatedQuadratic, read_model, write_model
from skmap.problems import grid_model, matching_model, multicut_model, qap_model
from skmap.problems.named import NamedModel

inf = math.inf


class Sample(NamedTuple):
    text: str
    ranges: list[range]
    energy: Callable


def uai_energy(x):
    pair = [[0.5, 0.001], [2, 0], [1.5, 4]][x[1]][x[0]]
    weight = [0.25, 0.75][x[0]] * pair * (1 + 6 * x[2] + 3 * x[0] + x[1])
    return -math.log(weight) if weight else inf


def tomography_energy(x):
    second_ray = [0.5, 0.001, inf, 2, inf][x[1] + x[2]]
    return abs(x[0] - x[1]) + (0 if x[0] + x[1] == 2 else inf) + second_ray


def dd_energy(x):
    costs = {(0, 0): -1.5, (0, 2): 0.5, (1, 0): -2, (1, 1): 0.001, (0, -1): 0, (1, -1): 0}
    pair = {(0, 1): -4, (2, 0): 2.25}.get(x, 0)
    return inf if x[0] == x[1] >= 0 else sum(costs.get(match, inf) for match in enumerate(x)) + pair


def qap_energy(x):
    flow, distance = np.array([[1, 2, 0], [3, 0, 4], [0, 5, 0]]), np.array([[2, 1, 7], [3, 0, 1], [4, 9, 0]])
    return (flow * distance[np.ix_(x, x)]).sum() if len(set(x)) == 3 else inf


def multicut_energy(x):
    return sum(cost for i, j, cost in [(0, 1, 0.5), (2, 1, -2), (0, 3, 0.001), (1, 0, 4)] if x[i] != x[j])


SAMPLES = {
    "uai": Sample(
        "MARKOV\n3\n2 3 2\n3\n1 0\n2 1 0\n3 2 0 1\n\n2\n0.25 0.75\n\n6\n0.5 0.001\n2 0\n1.5 4\n\n"
        "12\n1 2 3 4 5 6 7 8 9 10 11 12\n",
        [range(2), range(3), range(2)],
        uai_energy,
    ),
    "tomography": Sample(
        "MARKOV\n3\n3 3 3\n1\n2 0 1\n9\n0 1 2 1 0 1 2 1 0\n\nPROJECTIONS\n"
        "0 + 1 = (Inf,Inf,0)\n1 + 2 = (0.5,0.001,Inf,2)\n",
        [range(3)] * 3,
        tomography_energy,
    ),
    "dd": Sample(
        "p 2 3 4 2\ni0 0 1.5 2\nn0 0 1\na 0 0 0 -1.5\na 1 0 2 0.5\na 2 1 0 -2\na 3 1 1 0.001\n"
        "e 3 0 -4\ne 1 2 2.25\n",
        [range(-1, 3)] * 2,
        dd_energy,
    ),
    "qaplib": Sample("3\n\n1 2 0\n3 0 4\n0 5 0\n\n2 1 7\n3 0 1\n4 9 0\n", [range(3)] * 3, qap_energy),
    "multicut": Sample("MULTICUT\n0 1 0.5\n2 1 -2\n0 3 0.001\n1 0 4\n", [range(3)] * 4, multicut_energy),
    "csv": Sample("source,target,cost\n0,1,0.5\n2,1,-2\n0,3,0.001\n1,0,4\n", [range(3)] * 4, multicut_energy),
    "mtx": Sample(
        "%%MatrixMarket matrix coordinate real general\n4 4 4\n1 2 0.5\n3 2 -2\n1 4 0.001\n2 1 4\n",
        [range(3)] * 4,
        multicut_energy,
    ),
}


def read(content, *arguments, **options):
    return read_model(
        io.BytesIO(content.encode() if isinstance(content, str) else content), *arguments, **options
    )


def written(model, format, **options):
    stream = io.BytesIO()
    write_model(model, stream, format, **options)
    return stream.getvalue()


def assert_is_sample(model, format):
    _, ranges, energy = SAMPLES[format]
    labelings = list(itertools.product(*ranges))
    np.testing.assert_allclose(list(map(model.energy, labelings)), list(map(energy, labelings)), atol=1e-13)


def all_energies(model):
    """The labelings in the user's terms, and their energies."""
    own = itertools.product(*map(range, model.n_labels))
    labelings = [model._decode(np.array(labels, np.int32)) for labels in own]
    return labelings, [model.energy(labels) for labels in labelings]


def assert_same_energies(found, model, tolerance=0.0, flat=False):
    labelings, expected = all_energies(model)
    energies = [found.energy(labels.ravel() if flat else labels) for labels in labelings]
    np.testing.assert_allclose(energies, expected, rtol=0, atol=tolerance)


def spread(*shape):
    """Costs that need all their digits, and do not depend on NumPy's random generators."""
    return (np.arange(1, math.prod(shape) + 1) * 37 % 23 / 7 - 1).reshape(shape)


def plain_model():
    model = GraphicalModel([3, 3, 3, 2, 1])
    model.add_unaries([spread(count) for count in model.n_labels])
    model.add_unaries([0, inf, 2], 1)
    model.add_pairwise([(1, 0)], Potts(), 0.3)
    model.add_pairwise([(1, 2)], TruncatedLinear(1.5), 2)
    model.add_pairwise([(2, 0)], TruncatedQuadratic(3))
    model.add_pairwise([(3, 0), (3, 1)], spread(2, 3), [1, -0.7])
    model.add_factor([4, 3, 2], np.where(spread(1, 2, 3) > 2, inf, spread(1, 2, 3)))
    model.add_constant(1 / 3)
    return model


def with_sums():
    model = plain_model()
    model.add_sum_constraint([0, 1, 2], [inf, inf, 0.1, inf, 3])
    model.add_sum_constraint([3], 1)
    return model


def extended(model, fixed):
    model = model.condition(fixed)
    model.add_pairwise([(0, 1)], Potts(), 0.7)
    model.add_sum_constraint([0, 1], [0.5, 0.25, 1, 2])
    model.add_constant(2)
    return model


def grid():
    return grid_model(spread(2, 2, 3), Potts(), ([[1, 2]], 0.5))


def matching(complete=False):
    candidates, pairs = [(0, 2), (0, 0), (1, 0), (1, 1), (2, 2)], [(3, 0), (1, 2), (4, 4), (1, 4), (4, 1)]
    return matching_model(candidates, spread(5), pairs, -spread(5), complete, shape=(3, 4))


def multicut():
    return multicut_model([(0, 1), (2, 1), (0, 2), (1, 0), (2, 3)], spread(5) - 1, n_nodes=6)


MODELS = {
    "plain": plain_model,
    "empty": lambda: GraphicalModel([]),
    "sums": with_sums,
    "grid": grid,
    "extended_grid": lambda: extended(grid(), {(1, 1): 2}),
    "named": lambda: NamedModel(grid(), (2, 2), np.array(["sky", "sea", "land"], object), "?"),
    "matching": matching,
    "extended_matching": lambda: extended(matching(complete=True), {2: 2}),
    "qap": lambda: qap_model(spread(3, 3), spread(3, 3).T),
    "extended_qap": lambda: extended(qap_model(spread(2, 2), spread(3, 3), spread(2, 3)), {0: 1}),
    "multicut": multicut,
    "extended_multicut": lambda: extended(multicut(), {(0, 3): 0}),
}
