"""A model's unaries, edges and tables as flat arrays, and the cost of a labeling on them."""

from typing import NamedTuple

import numpy as np

from skmap.kernels.jit import inline, lean_kernel

# The kinds of form. The last two are min(|a - b|, truncation) and min((a - b)², truncation).
TABLE, LINEAR, QUADRATIC = 0, 1, 2


class Graph(NamedTuple):
    """What kernels see of a model.

    A *factor* costs ``weight[f]`` times its *form*, which many factors may share. A *slot* is one
    variable of one factor, and holds a multiplier for each of that variable's labels. Edges come
    first: edge ``e`` is factor ``e`` and has the slots ``2 * e`` and ``2 * e + 1``. The slots of
    global terms follow those of the last factor; only ``slot_variable`` and ``slot_start`` list them.
    """

    n_labels: np.ndarray  # int32, per variable
    label_start: np.ndarray  # int64, into unaries
    unaries: np.ndarray  # float64; a label whose unary is inf is dead
    n_edges: int
    scope_start: np.ndarray  # int32, per factor: its slots
    form: np.ndarray  # int32, per factor
    weight: np.ndarray  # float64, per factor; finite, and positive unless the form is a finite table
    kind: np.ndarray  # int8, per form; only edges between equal label counts are not tables
    truncation: np.ndarray  # float64, per form; finite, at least 1
    table_start: np.ndarray  # int64, per form, into tables
    tables: np.ndarray  # float64, each in C order
    slot_variable: np.ndarray  # int32
    slot_start: np.ndarray  # int64, into the multipliers
    slot_factor: np.ndarray  # int32
    node_start: np.ndarray  # int32, per variable, into node_slots
    node_slots: np.ndarray  # int32: each variable's slots in factors, ascending


@inline
def edge_cost(graph: Graph, edge: int, first_label: int, second_label: int) -> float:
    form = graph.form[edge]
    if graph.kind[form] == TABLE:
        n_columns = graph.n_labels[graph.slot_variable[2 * edge + 1]]
        return (
            graph.weight[edge]
            * graph.tables[graph.table_start[form] + first_label * n_columns + second_label]
        )
    distance = abs(first_label - second_label)
    if graph.kind[form] == QUADRATIC:
        distance *= distance
    return graph.weight[edge] * (distance if distance < graph.truncation[form] else graph.truncation[form])


@inline
def factor_cost(graph: Graph, factor: int, labels: np.ndarray) -> float:
    """The cost of one factor, given a label for every variable."""
    if factor < graph.n_edges:
        first, second = graph.slot_variable[2 * factor], graph.slot_variable[2 * factor + 1]
        return edge_cost(graph, factor, labels[first], labels[second])
    entry = 0
    for slot in range(graph.scope_start[factor], graph.scope_start[factor + 1]):
        variable = graph.slot_variable[slot]
        entry = entry * graph.n_labels[variable] + labels[variable]
    return graph.weight[factor] * graph.tables[graph.table_start[graph.form[factor]] + entry]


@lean_kernel
def write_costs(graph: Graph, labels: np.ndarray, costs: np.ndarray) -> None:
    """Fill ``costs`` with each variable's unary cost, then each factor's cost."""
    n_variables = len(graph.n_labels)
    for variable in range(n_variables):
        costs[variable] = graph.unaries[graph.label_start[variable] + labels[variable]]
    for factor in range(len(graph.form)):
        costs[n_variables + factor] = factor_cost(graph, factor, labels)
