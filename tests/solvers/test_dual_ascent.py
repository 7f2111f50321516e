"""The schedules of dual ascent, and TRW-S against the general one."""

import numpy as np
import pytest
from truth import Tables, random_tables, random_tree

from skmap import DualAscentMAP, GraphicalModel, Potts, TruncatedLinear, TruncatedQuadratic
from skmap.datasets import make_random_grid
from skmap.dual.objective import DualObjective
from skmap.dual.points import Start
from skmap.dual.sweep import GeneralSweep
from skmap.kernels.threads import Threads
from skmap.problems import grid_edges, grid_model
from skmap.search.rounding import round_sequentially
from skmap.solvers.dual_ascent.pairwise import TRWSSweep

THREADS = Threads()
# A 4×4 grid, with a tree that hangs off it, a tree by itself, and an isolated variable.
EDGES = np.concatenate([grid_edges((4, 4)), [(16, 5), (16, 17), (18, 16), (19, 20)]])
N_VARIABLES = 22


def bounds(packed, sweep, n_checks, n_iter=1):
    objective, found = DualObjective(packed, THREADS), []
    for _ in range(n_checks):
        sweep.iterate(n_iter)
        found.append(objective(sweep.multipliers()))
    return np.array(found)


def pairwise_model(n_labels, form, dense=False):
    rng = np.random.default_rng(0)
    counts = np.resize(n_labels, N_VARIABLES)
    model, weights = GraphicalModel(counts), rng.uniform(0.2, 1, len(EDGES))
    unaries = [3 * rng.random(count) for count in counts]
    for row in unaries if form in ("dead labels", "forbidding") else ():
        row[1:][rng.random(len(row) - 1) < 0.4] = np.inf
    model.add_unaries(unaries)
    if form in ("tables", "forbidding"):
        tables = [3 * rng.normal(size=shape) for shape in counts[EDGES]]
        for table in tables if form == "forbidding" else ():
            table.flat[1:] = np.where(rng.random(table.size - 1) < 0.2, np.inf, table.flat[1:])
        model.add_pairwise(EDGES, tables, weights)
        return model
    families = {
        "dead labels": [TruncatedQuadratic(9)],
        "parallel": [Potts(), TruncatedLinear(3)],
        "repelling": [TruncatedLinear(2)],
    }.get(form, [form])
    weights[::3] *= -1 if form == "repelling" else 1
    for family in families:
        tables = [family.table(*shape) for shape in counts[EDGES]]
        model.add_pairwise(EDGES, tables if dense else family, weights)
    return model


FORMS = [Potts(), TruncatedLinear(2.5), TruncatedLinear(np.inf), TruncatedQuadratic(7)]
FORMS += [TruncatedQuadratic(np.inf), "tables", "forbidding", "dead labels", "parallel", "repelling"]
# Three kinds of vector, since each is compiled: float32 uniform and ragged, and float64.
LAYOUTS = [(np.float32, [7]), (np.float32, [8, 1, 5, 5]), (np.float32, [70]), (np.float32, [3, 3, 35, 3, 3])]
LAYOUTS += [(np.float64, [2]), (np.float64, [19]), (np.float64, [9, 9, 1, 17, 4])]
each_layout = pytest.mark.parametrize(("dtype", "n_labels"), LAYOUTS, ids=str)


def tolerance(dtype):
    return 2e-4 if dtype is np.float32 else 1e-8


@each_layout
@pytest.mark.parametrize("form", FORMS, ids=str)
def test_trws_follows_the_general_one_on_dense_tables(dtype, n_labels, form, monkeypatch):
    monkeypatch.setattr("skmap.model.merging._SPARE_ENTRIES", -(10**9))
    packed, dense = (pairwise_model(n_labels, form, dense)._pack().pruned() for dense in (False, True))
    trws = bounds(packed, TRWSSweep(Start(packed), dtype, THREADS), 6)
    general = bounds(packed, GeneralSweep(Start(packed), "srmp", THREADS), 6)
    np.testing.assert_allclose(trws, general, atol=tolerance(dtype))
    if (packed.ordering.variables == dense.ordering.variables).all():
        on_tables = bounds(dense, GeneralSweep(Start(dense), "srmp", THREADS), 6)
        np.testing.assert_allclose(general, on_tables, atol=1e-8)


@each_layout
@pytest.mark.parametrize("form", ["forbidding", "dead labels", "repelling"])
@pytest.mark.parametrize("schedule", ["srmp", "mplp"])
def test_trws_loses_nothing_of_a_warm_start(dtype, n_labels, form, schedule):
    packed = pairwise_model(n_labels, form)._pack().pruned()
    general = GeneralSweep(Start(packed), schedule, THREADS)
    (before,) = bounds(packed, general, 1, 30)
    after = bounds(packed, TRWSSweep(Start(packed, general.multipliers()), dtype, THREADS), 3)
    assert after.min() >= before - tolerance(dtype)


@each_layout
def test_a_resumed_sweep_is_like_a_new_one(dtype, n_labels):
    packed = pairwise_model(n_labels, "forbidding")._pack().pruned()
    multipliers = np.random.default_rng(0).normal(size=packed.n_multipliers)
    used, new = (TRWSSweep(Start(packed, start), dtype, THREADS, 0.8) for start in (None, multipliers))
    used.iterate(4)
    used.resume_from(multipliers)
    np.testing.assert_array_equal(bounds(packed, used, 5), bounds(packed, new, 5))


@each_layout
@pytest.mark.parametrize("momentum", [0, 0.8])
def test_checks_do_not_disturb_trws(dtype, n_labels, momentum):
    packed = pairwise_model(n_labels, "tables")._pack()
    often, once = (TRWSSweep(Start(packed), dtype, THREADS, momentum) for _ in range(2))
    assert bounds(packed, often, 5)[-1] == bounds(packed, once, 1, 5)[0]


@each_layout
@pytest.mark.parametrize("form", [*FORMS[:6], "parallel", "repelling"], ids=str)
def test_trws_rounds_as_its_multipliers_do(dtype, n_labels, form):
    packed = pairwise_model(n_labels, form)._pack()
    sweep = TRWSSweep(Start(packed), dtype, THREADS)
    sweep.iterate(1)
    expected = round_sequentially(DualObjective(packed, THREADS), sweep.multipliers(), THREADS)
    np.testing.assert_array_equal(sweep.labels(), expected)


@pytest.mark.parametrize("side", [24, 64], ids=["general sweep", "trws sweep"])
def test_momentum_saves_half_the_iterations(side):
    model = make_random_grid((side, side), random_state=0)
    plain = DualAscentMAP(momentum=0, max_iter=50, tol=0, polish=False).fit(model)
    assert DualAscentMAP(max_iter=25, tol=0, polish=False).fit(model).lower_bound_ > plain.lower_bound_


def test_only_a_large_model_with_cycles_puts_off_its_first_check():
    unaries = np.random.default_rng(0).random((120, 120, 6))
    solver = DualAscentMAP(max_iter=40, polish=False)

    def first_check(part):
        return solver.fit(grid_model(part, Potts(), 0.3)).history_["iteration"][0]

    assert first_check(unaries[:40, :40]) == first_check(np.tile(unaries.reshape(1, -1, 6), (1, 2, 1))) == 1
    assert 1 < first_check(unaries) < 40


@pytest.mark.parametrize("schedule", ["srmp", "mplp", "diffusion"])
@pytest.mark.parametrize("seed", [1, 2, 4, 5])
def test_too_much_momentum_is_reined_in(schedule, seed):
    tables = random_tables(seed, 12, 4, order=3, n_factors=24)
    plain, wild = (
        DualAscentMAP(schedule=schedule, momentum=momentum, polish=False).fit(tables.to_model())
        for momentum in (0, 0.99)
    )
    floor = sum(table.min() for _, table in tables.factors)
    assert floor + 0.9 * (plain.lower_bound_ - floor) < wild.lower_bound_ <= tables.lp_optimum() + 1e-7
    assert np.diff(wild.history_["lower_bound"]).min() >= 0


@pytest.mark.parametrize("momentum", [-0.1, 1.5, "high"])
def test_momentum_is_a_share(momentum):
    with pytest.raises(ValueError, match="momentum"):
        DualAscentMAP(momentum=momentum).fit(GraphicalModel(2, 1))


def test_a_time_limit_buys_more_search():
    rng, edges = np.random.default_rng(0), grid_edges((20, 20))
    spin_glass = GraphicalModel(2, 400)
    spin_glass.add_pairwise(edges, 1 - np.eye(2), rng.normal(size=len(edges)))
    brief, patient = (DualAscentMAP(max_time=limit, random_state=0).fit(spin_glass) for limit in (None, 1e4))
    assert patient.primal_ < brief.primal_
    assert patient.status_ == "stalled"


@pytest.mark.parametrize("schedule", ["srmp", "mplp", "diffusion"])
@pytest.mark.parametrize(("order", "forbidden"), [(2, 0), (2, 0.1), (4, 0), (3, 0.1)])
def test_the_bound_never_falls_and_stays_below_the_lp(schedule, order, forbidden):
    for seed in (1, 2, 4, 5):
        tables = random_tables(seed, 10, 4, order, forbidden, n_factors=16)
        packed = tables.to_model()._pack().pruned()
        if not packed.has_dead_variable:
            found = bounds(packed, GeneralSweep(Start(packed), schedule, THREADS), 25)
            assert np.diff(found, prepend=packed.scale.floor).min() >= -1e-8
            assert packed.scale.floor < found[-1] <= tables.lp_optimum() + 1e-7


@pytest.mark.parametrize("order", [2, 3, 4])
@pytest.mark.parametrize("seed", range(10))
def test_trees_are_solved_in_one_iteration(seed, order):
    tables = random_tree(seed, order=order)
    fit = DualAscentMAP(polish=False).fit(tables.to_model())
    assert (fit.status_, fit.n_iter_, fit.primal_) == ("optimal", 1, tables.optimum())
    assert fit.lower_bound_ == pytest.approx(fit.primal_, abs=1e-12)


def test_a_long_chain_is_solved_in_one_iteration():
    rng, family = np.random.default_rng(0), TruncatedLinear(2)
    unaries, names = rng.random((5000, 5)), rng.permutation(5000)
    model = GraphicalModel(5, len(names))
    model.add_unaries(unaries, names)
    model.add_pairwise(np.column_stack([names[:-1], names[1:]]), family)
    best = unaries[0]
    for row in unaries[1:]:
        best = row + (best[:, None] + family.table(5)).min(axis=0)
    fit = DualAscentMAP(polish=False).fit(model)
    assert (fit.status_, fit.n_iter_) == ("optimal", 1)
    assert fit.primal_ == pytest.approx(best.min(), rel=1e-12)


def test_a_shuffled_grid_needs_about_as_many_iterations():
    rng, edges = np.random.default_rng(0), grid_edges((40, 40))
    unaries, curves = rng.random((1600, 6)), []
    for names in (np.arange(1600), rng.permutation(1600)):
        model = GraphicalModel(6, 1600)
        model.add_unaries(unaries, names)
        model.add_pairwise(names[edges if not curves else rng.permutation(edges)], Potts(), 0.3)
        curves.append(bounds(model._pack(), TRWSSweep(Start(model._pack()), np.float32, THREADS), 45))
    assert curves[1][44] >= curves[0][29] > curves[1][9]


@pytest.mark.parametrize("oddity", ["offset", "tiny unit", "huge unit", "huge costs", "faint edges"])
def test_large_grids_take_any_costs(oddity):
    rng, family = np.random.default_rng(0), TruncatedLinear(2)
    unaries, weights, table = rng.random((40, 40, 6)), np.full(3120, 0.1), family.table(6)
    unaries[::7, ::5, 2], table[0, 5], weights[::9] = np.inf, np.inf, 1e-9
    solver = DualAscentMAP(max_iter=40, polish=False)
    expected = solver.fit(grid_model(unaries, table, weights)).lower_bound_
    unit, offset = {"tiny unit": 1e-40, "huge unit": 1e40}.get(oddity, 1.0), 1e6 * (oddity == "offset")
    if oddity == "huge costs":
        unaries, table = np.minimum(unaries, 1e60), np.minimum(table, 1e60)
    elif oddity == "faint edges":
        weights[::9] = 1e-60
    solver.fit(grid_model(unit * unaries + offset, table, unit * weights))
    assert (solver.lower_bound_ - 1600 * offset) / unit == pytest.approx(expected, rel=1e-4)
    assert solver.gap_ / unit < 0.01 * expected


@pytest.mark.parametrize("schedule", ["srmp", "mplp", "diffusion"])
def test_a_fixed_point_short_of_the_optimum_is_called_stalled(schedule):
    triangle = Tables([2] * 3, [(edge, 1.5 * np.eye(2)) for edge in [(0, 1), (1, 2), (0, 2)]])
    fit = DualAscentMAP(schedule=schedule).fit(triangle.to_model())
    assert (fit.status_, fit.lower_bound_, fit.primal_) == ("stalled", 0, 1.5)
