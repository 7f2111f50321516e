"""Writes OpenGM's HDF5 format."""

import io
from collections import defaultdict

import numpy as np

from skmap.graphical_model import GraphicalModel
from skmap.io import opengm_functions as types
from skmap.io.hdf5 import import_h5py
from skmap.io.multicut import columns_of
from skmap.io.opengm_functions import Function
from skmap.io.output import cannot_hold
from skmap.io.tables import table_keys
from skmap.kernels.graph import LINEAR, TABLE
from skmap.model.packing import Packed
from skmap.problems.multicut import MulticutModel

VERSION = (2, 0)
_FLOAT64 = 1


def encode(model: GraphicalModel) -> bytes:
    if isinstance(model, MulticutModel):
        return _encode_multicut(model)
    if model._terms:
        raise cannot_hold("opengm", model._terms[0].description)
    packed = model._pack()
    graph = packed.graph
    functions: dict[int, list[Function]] = defaultdict(list)

    def register(function: Function) -> list[int]:
        functions[function.type_id].append(function)
        return [len(functions[function.type_id]) - 1, list(functions).index(function.type_id)]

    records, known = [], {}
    for variable in range(packed.n_variables):
        costs = graph.unaries[graph.label_start[variable] : graph.label_start[variable + 1]]
        records += [*register(Function(types.TABLE, costs.shape, costs)), 1, variable]
    for factor, key in enumerate(table_keys(packed)):
        scope = graph.slot_variable[graph.scope_start[factor] : graph.scope_start[factor + 1]]
        order = tuple(np.argsort(scope).tolist())  # OpenGM wants each scope in ascending order
        if (key, order) not in known:
            known[key, order] = register(_function_of(packed, factor, order))
        records += [*known[key, order], len(scope), *sorted(scope.tolist())]
    if model._constant:
        records += [*register(Function(types.TABLE, (), np.array([model._constant]))), 0]
    n_factors = packed.n_variables + packed.n_factors + bool(model._constant)
    return _hdf5(graph.n_labels, n_factors, records, functions)


def _encode_multicut(model: MulticutModel) -> bytes:
    """Potts factors with a label for every node, and the constant."""
    first, second, costs = columns_of(model, "opengm", holds_constant=True)
    if not len(costs) or costs.max() == np.inf:
        raise cannot_hold("opengm", "a multicut without nodes or with infinite costs")
    shape = (model.n_nodes,) * 2
    functions = {types.POTTS: [Function(types.POTTS, shape, np.array([0, cost])) for cost in costs]}
    records = (
        np.column_stack(np.broadcast_arrays(np.arange(len(costs)), 0, 2, first, second)).ravel().tolist()
    )
    if model._constant:
        functions[types.TABLE] = [Function(types.TABLE, (), np.array([model._constant]))]
        records += [0, 1, 0]
    n_factors = len(costs) + bool(model._constant)
    return _hdf5(np.full(model.n_nodes, model.n_nodes), n_factors, records, functions)


def _function_of(packed: Packed, factor: int, order: tuple[int, ...]) -> Function:
    graph = packed.graph
    form, weight = graph.form[factor], graph.weight[factor]
    if graph.kind[form] == TABLE:
        table = packed.table(factor).transpose(order)
        return Function(types.TABLE, table.shape, table.ravel("F"))
    shape = (int(graph.n_labels[packed.edges[factor, 0]]),) * 2
    if graph.truncation[form] == 1:
        return Function(types.POTTS, shape, np.array([0, weight]))
    type_id = types.TRUNCATED_ABSOLUTE if graph.kind[form] == LINEAR else types.TRUNCATED_SQUARED
    return Function(type_id, shape, np.array([graph.truncation[form], weight]))


def _hdf5(
    n_labels: np.ndarray, n_factors: int, records: list[int], functions: dict[int, list[Function]]
) -> bytes:
    counts = [number for type_id, own in functions.items() for number in (type_id, len(own))]
    content = io.BytesIO()
    with import_h5py().File(content, "w") as file:
        header = [*VERSION, len(n_labels), n_factors, len(functions), *counts, _FLOAT64]
        file["gm/header"] = np.array(header, np.uint64)
        file["gm/numbers-of-states"] = n_labels.astype(np.uint64)
        if records:
            file["gm/factors"] = np.array(records, np.uint64)
        for type_id, own in functions.items():
            shapes = [(len(f.shape), *f.shape) if type_id == types.TABLE else f.shape for f in own]
            file[f"gm/function-id-{type_id}/indices"] = np.concatenate(shapes).astype(np.uint64)
            file[f"gm/function-id-{type_id}/values"] = np.concatenate([function.values for function in own])
    return content.getvalue()
