"""What every kind of term must do, and that whatever more it offers is right. Brute force judges."""

import io
import pickle

import numpy as np
import pytest
from every_solver import NEEDS
from every_term import each_kind, oracle_only, sum_costs, with_terms
from exact_inputs import ample
from truth import Tables

import skmap
from skmap.dual.decomposition import Decomposition
from skmap.dual.objective import DualObjective
from skmap.exact.outright import solve_outright
from skmap.exact.reduction.reduced_costs import ReducedCosts
from skmap.exact.solving import solve_as_program
from skmap.kernels.threads import Threads
from skmap.model.term import Offer
from skmap.relaxation import project_dual, project_primal

each_seed = pytest.mark.parametrize("seed", range(6))


def alone(kind, seed):
    """Two overlapping factors of one kind and nothing else, and their energies."""
    rng = np.random.default_rng(seed)
    model = skmap.GraphicalModel(rng.integers(1 + seed % 2, 4, 5))
    factors = [(scope, kind(model, scope, rng)) for scope in ([3, 0, 2], [1, 4, 2, 0])]
    return model, Tables(model.n_labels.tolist(), factors).all_energies()


@each_kind
@each_seed
def test_the_energy_and_its_range(kind, seed):
    model, energies = alone(kind, seed)
    np.testing.assert_allclose([model.energy(x) for x in np.ndindex(energies.shape)], energies.ravel())
    scale, finite = model._pack().scale, energies[energies < np.inf]
    assert ((scale.floor - 1e-9 <= finite) & (finite <= scale.floor + scale.span + 1e-9)).all()
    assert not scale.integral or (finite == finite.round()).all()


@each_kind
@each_seed
def test_small_factors_are_written_out_and_eliminated(kind, seed):
    model, energies = alone(kind, seed)
    found = solve_outright(model._pack(), ample())
    assert [found.bound, model.energy(found.labels)] == pytest.approx([energies.min()] * 2)


def test_a_partition_is_no_small_table():
    model = skmap.problems.multicut_model([(0, 1), (1, 2), (0, 2)], [2.0, 2.0, -1.0])
    assert solve_outright(model._pack(), ample()).bound == -np.inf


@each_kind
@each_seed
def test_each_subproblem_is_solved_exactly_and_they_add_up_to_the_energy(kind, seed):
    (model, energies), rng = alone(kind, seed), np.random.default_rng(seed)
    packed, parts = model._pack(), []
    for oracle in (term.subproblems(packed) for term in packed.terms):
        costs = rng.normal(size=oracle.cost_start[-1])
        costs[rng.random(len(costs)) < 0.15] = np.inf
        labels, own_costs = oracle.minimize_all(costs)
        for part in range(oracle.count):
            members = oracle.members(part)
            rows, scope = np.split(costs, oracle.cost_start[1:-1])[members], oracle.variables[members]
            shape = [len(row) for row in rows]
            table = np.reshape([oracle.own_cost(part, np.array(x)) for x in np.ndindex(*shape)], shape)
            least = (table + sum(np.meshgrid(*rows, indexing="ij", sparse=True))).min()
            found = own_costs[part] + sum(row[x] for row, x in zip(rows, labels[members], strict=True))
            assert found == pytest.approx(least)
            parts.append((scope, table))
    np.testing.assert_allclose(Tables(energies.shape, parts).all_energies(), energies)


@each_kind
@each_seed
def test_any_multipliers_give_a_true_bound_and_a_decomposition_loses_none_of_it(kind, seed):
    model, tables = with_terms(seed, [kind, kind])
    packed, threads = model._pack(), Threads()
    objective, parts = DualObjective(packed, threads), Decomposition(packed, threads)
    multipliers = np.random.default_rng(seed).normal(size=packed.n_multipliers)
    node_costs = objective.node_costs(multipliers)
    costs = parts.costs_from(multipliers, node_costs)
    parts.minimize(costs)
    bound = parts.own_costs.sum() + costs[parts.chosen_entries()].sum()
    bound += np.minimum.reduceat(node_costs, packed.graph.label_start[:-1]).sum()
    assert objective(multipliers) - 1e-9 <= bound <= objective(parts.multipliers_from(costs)) + 1e-9
    assert objective(parts.multipliers_from(costs)) <= tables.optimum() + 1e-9


@each_kind
@each_seed
def test_the_ascent_step_never_lowers_the_bound(kind, seed):
    packed = with_terms(seed, [kind, kind])[0]._pack()
    if not packed.terms_offer(Offer.MIN_MARGINALS):
        pytest.skip("it offers no min-marginals")
    objective = DualObjective(packed, Threads())
    multipliers = np.random.default_rng(seed).normal(size=packed.n_multipliers)
    bounds, node_costs = [objective(multipliers)], objective.node_costs(multipliers)
    for index, oracle in 3 * list(enumerate(objective.oracles)):
        oracle.exchange(node_costs, multipliers[packed.term_multipliers(index)], 1e4)
        np.testing.assert_allclose(node_costs, objective.node_costs(multipliers), atol=1e-9)
        bounds.append(objective(multipliers))
    assert (np.diff(bounds) >= -1e-9).all()
    assert bounds[-1] > bounds[0]


@each_kind
@each_seed
def test_its_rows_give_an_integer_program_the_optimum(kind, seed):
    model, tables = with_terms(seed, [kind, kind])
    packed = model._pack()
    assert packed.terms_offer(Offer.LINEAR_ROWS) == (packed.terms[0].linear_rows(packed) is not None)
    costs = ReducedCosts(packed, np.random.default_rng(seed).normal(size=packed.n_multipliers), Threads())
    found = solve_as_program(costs, np.zeros(packed.n_variables, np.int32), ample())
    assert found.bound <= tables.optimum() + 1e-9
    if packed.terms_offer(Offer.LINEAR_ROWS):
        assert found.bound == pytest.approx(tables.optimum(), abs=1e-6)


@each_kind
@each_seed
def test_its_counters_give_its_energy(kind, seed):
    model, energies = alone(kind, seed)
    packed, term = model._pack(), model._pack().terms[0]
    if (counters := term.counters(packed)) is None:
        pytest.skip("it offers no counters")
    positions, rows = (
        packed.slot_labels(packed.term_slots[0]),
        np.split(counters.costs, counters.cost_start[1:-1]),
    )
    for labels in map(np.array, np.ndindex(energies.shape)):
        is_taken = np.isin(positions, packed.graph.label_start[:-1] + labels)[counters.column]
        values = np.bincount(counters.counter, counters.weight * is_taken).astype(int) - counters.least
        costs = [row[at] if 0 <= at < len(row) else np.inf for row, at in zip(rows, values, strict=True)]
        assert sum(costs) == pytest.approx(term.energy(labels))


@each_kind
@each_seed
def test_a_mixture_of_labelings_costs_no_more_than_they_do_and_no_less_than_any_bound(kind, seed):
    model, tables = with_terms(seed, [kind])
    energies, rng = tables.all_energies(), np.random.default_rng(seed)
    labelings = rng.choice(np.argwhere(energies < np.inf), 3)
    marginals = np.eye(max(tables.n_labels))[labelings].mean(axis=0)
    energy = project_primal(model, marginals).energy
    assert energy <= energies[tuple(labelings.T)].mean() + 1e-9
    assert energy >= project_dual(model, skmap.FrankWolfeMAP(max_iter=50).fit(model).dual_).lower_bound - 1e-9


@each_kind
@pytest.mark.parametrize("name", NEEDS)
@pytest.mark.parametrize("seed", [1, 3])
def test_a_solver_finds_the_optimum_or_refuses_by_name(kind, name, seed):
    model, tables = with_terms(seed, [kind, kind])
    solver = getattr(skmap, name)(max_iter=200, random_state=0)
    if lacking := [offer.value for offer in NEEDS[name] if not model._pack().terms_offer(offer)]:
        noun = model._terms[0].description.removesuffix("s")
        with pytest.raises(ValueError, match=f"{name} needs {lacking[0]}.*{noun}.*FrankWolfeMAP can"):
            solver.fit(model)
        return
    solver.fit(model)
    assert solver.lower_bound_ <= tables.optimum() + 1e-9
    assert solver.primal_ == pytest.approx(tables.optimum())
    report = skmap.verify(model, solver)
    assert report.holds
    assert report.lower_bound == pytest.approx(project_dual(model, solver.dual_).lower_bound)
    assert name != "AutoMAP" or solver.gap_ < 1e-6


@each_kind
def test_it_survives_pickling_and_saving_with_its_fit(kind):
    model, _ = with_terms(1, [kind, sum_costs, kind])
    fit, stream = skmap.FrankWolfeMAP(max_iter=30).fit(model), io.BytesIO()
    assert skmap.verify(pickle.loads(pickle.dumps(model)), fit).holds
    if model._terms[0].stored_as is None:
        with pytest.raises(ValueError, match=f"no file can hold {model._terms[0].description}"):
            skmap.write_model(model, stream, format="npz")
        return
    skmap.write_model(model, stream, format="npz")
    restored = skmap.read_model(io.BytesIO(stream.getvalue()))
    assert repr(restored) == repr(model)
    found, wanted = skmap.verify(restored, fit), skmap.verify(model, fit)
    assert (found.holds, found.unchecked) == (True, wanted.unchecked)
    assert (found.energy, found.lower_bound) == pytest.approx((wanted.energy, wanted.lower_bound), rel=1e-12)


def test_verify_says_when_it_had_to_trust_an_oracle():
    model, _ = with_terms(1, [oracle_only])
    report = skmap.verify(model, skmap.FrankWolfeMAP(max_iter=20).fit(model))
    assert "that the oracle of the even sums is exact" in report.unchecked


def test_tightening_works_beside_a_term_without_min_marginals():
    model, tables = with_terms(2, [oracle_only])
    fit = skmap.FrankWolfeMAP(tighten=True, max_iter=200, random_state=0).fit(model)
    assert tables.lp_optimum() - 1e-3 <= fit.lower_bound_ <= tables.optimum() + 1e-9


def test_a_batch_is_refused_before_any_model_is_solved(solves):
    models = [with_terms(1, kinds)[0] for kinds in ([], [], [oracle_only])]
    with pytest.raises(ValueError, match=r"model 2 of X.*DualAscentMAP needs min-marginals.*even sums"):
        skmap.DualAscentMAP().fit(models)
    assert not solves


@pytest.mark.parametrize("name", ["AutoMAP", "FrankWolfeMAP", "SubgradientMAP"])
def test_solvers_on_oracles_need_nothing_else(name):
    assert NEEDS[name] == ()
