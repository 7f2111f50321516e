import numpy as np
import pytest
from binary_truth import COSTS, random_binary
from truth import Tables

import skmap
from skmap.dual.objective import DualObjective
from skmap.exact.binary.cut import Cut
from skmap.exact.binary.roof_dual import roof_dual
from skmap.exact.budget import Budget
from skmap.kernels.clock import Clock
from skmap.kernels.threads import Threads
from skmap.relaxation import plain


def solve(model):
    cut = Cut.of(model, None, Threads())
    return cut and cut.solve()


def plain_bound(model, multipliers):
    packed = model._pack().pruned()
    return plain.dual_objective(packed, multipliers, [])


@pytest.mark.parametrize("kind", ["submodular", "flipped"])
@pytest.mark.parametrize("costs", COSTS)
def test_a_cut_is_the_optimum_and_its_multipliers_prove_that(costs, kind):
    n_solved = 0
    for seed in range(40):
        tables = random_binary(seed, costs, n_edges=seed // 2, kind=kind)
        model, optimum = tables.to_model(), tables.optimum()
        solution = solve(model)
        assert (solution is None) == (optimum == np.inf)
        if solution:
            n_solved += 1
            assert tables.energy(solution.labels) == pytest.approx(optimum, rel=1e-12, abs=0)
            assert solution.energy == model.energy(solution.labels)
            assert solution.dual.structure == model._pack().structure
            assert solution.bound <= solution.energy
            for bound in (solution.bound, plain_bound(model, solution.dual.multipliers)):
                assert bound == pytest.approx(
                    optimum, rel=1e-9, abs=1e-12 * (costs in ("ties", "forbidding"))
                )
    assert n_solved >= 10


def test_a_frustrated_cycle_is_no_cut():
    unlike = np.eye(2)
    assert solve(Tables([2] * 3, [((0, 1), unlike), ((1, 2), unlike), ((2, 0), unlike)]).to_model()) is None


def test_a_sum_of_unaries_frustrates_nothing():
    rng, tables = np.random.default_rng(0), random_binary(0, n_edges=10)
    used = {frozenset(scope) for scope, _ in tables.factors}
    free = [(a, b) for a in range(9) for b in range(a) if frozenset((a, b)) not in used]
    tables.factors += [(pair, rng.random((2, 1)) + rng.random(2)) for pair in free]
    assert solve(tables.to_model()).energy == pytest.approx(tables.optimum())


@pytest.mark.parametrize("weight", [1e12, np.inf])
def test_a_small_flow_through_huge_capacities_is_not_lost(weight):
    model = skmap.GraphicalModel(2, 4)
    model.add_unaries([[0, 3e-7], [0, 0], [0, 0], [2e-7, 0]])
    model.add_pairwise([(0, 1), (1, 2), (2, 3)], skmap.Potts(), weight)
    solution = solve(model)
    assert solution.labels.tolist() == [0] * 4
    assert plain_bound(model, solution.dual.multipliers) == pytest.approx(2e-7, rel=1e-12)


@pytest.mark.parametrize("costs", ["ordinary", "ties", "tiny", "forbidding"])
def test_the_roof_dual_is_the_relaxation_and_its_labels_harm_no_labeling(costs):
    shares = []
    for seed in range(25):
        tables = random_binary(seed, costs, n_edges=8 + seed, kind="frustrated")
        packed, energies = tables.to_model()._pack().pruned(), tables.all_energies()
        if energies.min() == np.inf:
            continue
        roof = roof_dual(packed, Threads(), Budget(Clock(), np.inf))
        merged = [factor for factor in tables.factors if len(factor[0]) == 1]
        merged += [(pair, packed.table(edge)) for edge, pair in enumerate(packed.edges)]
        bound = DualObjective(packed, Threads())(roof.multipliers)
        assert bound == pytest.approx(
            Tables(tables.n_labels, merged).lp_optimum(), rel=1e-7, abs=1e-7 * packed.scale.typical
        )
        taken = tuple(
            slice(x, x + 1) if decided else slice(None)
            for x, decided in zip(roof.labels, roof.is_decided, strict=True)
        )
        assert (energies[taken] <= energies + 1e-12 * packed.scale.typical).all()
        shares.append(roof.is_decided.mean())
    assert min(shares) < np.mean(shares) > 0.3


def test_a_row_of_huge_costs_does_not_hide_the_other_row():
    tables = Tables([2, 2], [((0, 1), np.array([[0, 1], [1e20, 1e20]])), ((1,), np.array([0.5, 0]))])
    roof = roof_dual(tables.to_model()._pack(), Threads(), Budget(Clock(), np.inf))
    assert roof.is_decided.all()
    assert roof.labels.tolist() == solve(tables.to_model()).labels.tolist() == [0, 0]
