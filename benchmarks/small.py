"""Many small models by `AutoMAP`, as a list and one by one. Chains are set beside Viterbi in plain NumPy.

Run ``python benchmarks/small.py`` on an idle machine. Building the models counts.
"""

import numpy as np
from common import least_time, option_parser, print_header, print_row

import skmap
from skmap.problems import grid_edges


def chain(length):
    return grid_edges((length,))


def viterbi(unaries, table):
    totals = unaries.copy()
    for position in range(1, len(totals)):
        totals[position] += (totals[position - 1, :, None] + table).min(axis=0)
    labels = np.empty(len(totals), int)
    labels[-1] = totals[-1].argmin()
    for position in range(len(totals) - 2, -1, -1):
        labels[position] = (totals[position] + table[:, labels[position + 1]]).argmin()
    return labels


def compare(name, edges, n_labels, n_models):
    rng, n_variables = np.random.default_rng(0), int(edges.max()) + 1
    table, samples = rng.normal(size=(n_labels, n_labels)), rng.normal(size=(n_models, n_variables, n_labels))

    def build(unaries):
        model = skmap.GraphicalModel(n_labels, n_variables)
        model.add_unaries(unaries)
        model.add_pairwise(edges, table)
        return model

    solver, together = least_time(lambda: skmap.AutoMAP().fit([build(each) for each in samples]))
    _, apart = least_time(lambda: [skmap.AutoMAP().fit(build(each)).labels_ for each in samples])
    assert set(solver.status_) == {"optimal"}
    seconds = [together, apart]
    if np.array_equal(edges, chain(n_variables)):
        labels, plain = least_time(lambda: [viterbi(each, table) for each in samples])
        assert np.array_equal(labels, solver.labels_)
        seconds.append(plain)
    cells = [f"{1e6 * each / n_models:.0f}" for each in seconds]
    print_row(name, f"{n_variables} × {n_labels}", *cells, *[""] * (3 - len(cells)))


def main():
    n_models = 50 if option_parser(__doc__).parse_args().quick else 1000
    columns = "models", "variables × labels", "as a list", "one by one", "Viterbi in NumPy"
    print_header(f"Microseconds for each of {n_models} models, the least of three runs.", *columns)
    compare("words", chain(8), 26, n_models)
    compare("sentences", chain(30), 12, n_models)
    compare("trees", np.array([(child // 2, child) for child in range(1, 30)]), 12, n_models)
    compare("chains of second order", np.r_[chain(20), np.c_[0:18, 2:20]], 5, n_models)
    compare("4×4 grids", grid_edges((4, 4)), 3, n_models)


if __name__ == "__main__":
    main()
