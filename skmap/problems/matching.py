"""Graph matching and the quadratic assignment problem."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from skmap.graphical_model import GraphicalModel
from skmap.kernels.arrays import concatenated_ranges, starts_of
from skmap.model import validation
from skmap.model.blocks import Factors, Unaries, edge_factors, table_factors
from skmap.terms.assignment import UNMATCHED
from skmap.terms.assignment.term import Assignment


class _AssignmentModel(GraphicalModel):
    """A variable per left node. Its labels are its candidates by ascending right node, then "unmatched"."""

    def __init__(self, candidates: np.ndarray, shape: tuple[int, int], complete: bool) -> None:
        counts = np.bincount(candidates[:, 0], minlength=shape[0])
        # Even in a complete matching, a node without candidates needs a label; it is a forbidden one.
        spare = np.flatnonzero(counts == 0) if complete else np.arange(shape[0])
        counts[spare] += 1
        super().__init__(counts)
        self._shape, self._complete = shape, complete
        left = np.concatenate([candidates[:, 0], spare])
        right = np.concatenate([candidates[:, 1], np.full(len(spare), UNMATCHED)])
        self._keys = np.sort(self._key(left, right))
        right = self._keys % (shape[1] + 1)
        is_real = right < shape[1]
        self._right_nodes = np.where(is_real, right, UNMATCHED)
        targets = np.where(is_real, np.unique(right, return_inverse=True)[1], UNMATCHED)
        self._assignment = Assignment.of(starts_of(counts), targets)
        self._add(terms=[self._assignment] if shape[0] else [])

    def _key(self, left: np.ndarray, right: np.ndarray) -> np.ndarray:
        """A number for each match that ascends with its position among the unaries."""
        return left.astype(np.int64) * (self._shape[1] + 1) + right % (self._shape[1] + 1)

    def _positions(self, left: np.ndarray, right: np.ndarray) -> np.ndarray:
        """Where these matches stand among the unaries; -1 for those that are not on offer."""
        keys = self._key(left, right)
        found = np.minimum(np.searchsorted(self._keys, keys), len(self._keys) - 1)
        return np.where(self._keys[found] == keys, found, -1)

    def _own_labels(self, left: np.ndarray, right: np.ndarray) -> np.ndarray:
        """The labels that stand for these matches; negative for those that are not on offer."""
        if (wrong := (right < UNMATCHED) | (right >= self._shape[1])).any():
            raise ValueError(
                f"left node {left[wrong][0]} is matched to {right[wrong][0]}, but right nodes are "
                f"numbered from 0 to {self._shape[1] - 1}, and -1 means unmatched"
            )
        return (self._positions(left, right) - self._assignment.label_start[left]).astype(np.int32)

    def _encode(self, labels: ArrayLike) -> np.ndarray | None:
        right = validation.as_integers(labels, "labels")
        if right.shape != (self.n_variables,):
            raise ValueError(f"labels has shape {right.shape}, but there are {self.n_variables} left nodes")
        own_labels = self._own_labels(np.arange(self.n_variables), right)
        return None if (own_labels < 0).any() else own_labels

    def _decode(self, labels: np.ndarray) -> np.ndarray:
        right = self._right_nodes[self._assignment.label_start[:-1] + labels].astype(np.intp)
        if not self._complete:
            return right
        # Where no complete matching exists, show a partial one: its energy is inf just the same.
        first_claims = np.unique(right, return_index=True)[1]
        matching = np.full_like(right, UNMATCHED)
        matching[first_claims] = right[first_claims]
        return matching

    def _encode_fixed(self, fixed: dict[Any, int]) -> tuple[np.ndarray, np.ndarray]:
        left = validation.as_variables(list(fixed), self.n_variables, "the fixed left nodes")
        right = validation.as_integers(list(fixed.values()), "the fixed right nodes")
        if right.shape != left.shape:
            raise ValueError("condition takes one right node, or -1, for each fixed left node")
        labels = self._own_labels(left, right)
        if (missing := labels < 0).any():
            node, partner = left[missing][0], right[missing][0]
            if partner == UNMATCHED:
                raise ValueError(f"left node {node} cannot stay unmatched in a complete matching")
            raise ValueError(f"({node}, {partner}) is not a candidate, so it cannot be fixed")
        return left, labels


class MatchingModel(_AssignmentModel):
    """What `matching_model` builds, from validated arrays."""

    def __init__(
        self,
        candidates: np.ndarray,
        costs: np.ndarray,
        pairs: np.ndarray,
        pair_costs: np.ndarray,
        complete: bool,
        shape: tuple[int, int],
    ) -> None:
        super().__init__(candidates, shape, complete)
        self._given = {"candidates": candidates, "costs": costs, "pairs": pairs, "pair_costs": pair_costs}
        positions = self._positions(*candidates.T).astype(np.int32)
        unaries = np.full(len(self._keys), np.inf if complete else 0.0)
        unaries[positions] = costs
        first, second = positions[pairs[:, 0]], positions[pairs[:, 1]]
        np.add.at(unaries, first[first == second], pair_costs[first == second])
        edges = _pair_tables(
            self._assignment, np.minimum(first, second), np.maximum(first, second), pair_costs
        )
        self._add([Unaries(None, unaries)], [edges])

    def _arguments(self) -> dict[str, Any]:
        """The arguments of `matching_model` that rebuild the model, without what was added later."""
        return self._given | {"complete": self._complete, "shape": self._shape}


class QAPModel(_AssignmentModel):
    """What `qap_model` builds, from validated arrays."""

    def __init__(self, flow: np.ndarray, distance: np.ndarray, linear: np.ndarray) -> None:
        super().__init__(np.argwhere(np.ones(linear.shape, bool)), linear.shape, complete=True)
        self._given = {"flow": flow, "distance": distance, "linear": linear}
        unaries = linear + np.outer(flow.diagonal(), distance.diagonal())
        self._add([Unaries(None, unaries.ravel())], _flow_edges(flow, distance, self._n_labels))

    def _arguments(self) -> dict[str, Any]:
        """The arguments of `qap_model` that rebuild the model, without what was added later."""
        return dict(self._given)


def _pair_tables(term: Assignment, first: np.ndarray, second: np.ndarray, costs: np.ndarray) -> Factors:
    """A table for each two left nodes with a pair cost. ``first <= second`` are positions of labels."""
    owners, n_labels, n_left = term.owners, np.diff(term.label_start), np.int64(len(term.variables))
    counts = (costs != 0) & (owners[first] != owners[second]) & (term.targets[first] != term.targets[second])
    first, second, costs = first[counts], second[counts], costs[counts]
    keys, edge = np.unique(owners[first] * n_left + owners[second], return_inverse=True)
    edges = np.stack(np.divmod(keys, n_left), axis=1)
    sizes = n_labels[edges].prod(axis=1)
    if sizes.sum() > validation.MAX_INDEX:
        raise ValueError(
            f"the pair costs need tables of {sizes.sum():,} entries, one for every two candidates of "
            "linked left nodes; give each node fewer candidates"
        )
    table_start = starts_of(sizes)

    def entries(edge: np.ndarray, first: np.ndarray, second: np.ndarray) -> np.ndarray:
        row, column = first - term.label_start[owners[first]], second - term.label_start[owners[second]]
        return table_start[edge] + row * n_labels[owners[second]] + column

    tables = np.bincount(entries(edge, first, second), costs, table_start[-1]).astype(float, copy=False)
    tables[entries(*_clashes(term, edges))] = np.inf
    return table_factors(np.full(len(edges), 2), edges, sizes, tables)


def _clashes(term: Assignment, edges: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The edge and the two labels' positions, wherever an edge's ends could take the same target."""
    n_rows, width = np.diff(term.label_start)[edges[:, 0]], np.int64(term.n_targets + 1)
    edge = np.repeat(np.arange(len(edges)), n_rows)
    first = concatenated_ranges(term.label_start[edges[:, 0]], n_rows)
    keys, wanted = term.owners * width + term.targets % width, edges[edge, 1] * width + term.targets[first]
    second = np.minimum(np.searchsorted(keys, wanted), len(keys) - 1)
    clash = (keys[second] == wanted) & (term.targets[first] != UNMATCHED)
    return edge[clash], first[clash], second[clash]


def _flow_edges(flow: np.ndarray, distance: np.ndarray, n_labels: np.ndarray) -> list[Factors]:
    """Edges that share the distance table: one for two facilities if either matrix is symmetric."""
    if (distance == distance.T).all():
        flow = np.triu(flow + flow.T)
    elif (flow == flow.T).all():
        flow, distance = np.triu(flow), distance + distance.T
    apart, blocks = ~np.eye(len(flow), dtype=bool), []
    # A table that forbids needs positive weights, so negative flows get the negated one.
    for sign in (1, -1):
        if (linked := (sign * flow > 0) & apart).any():
            table = np.where(np.eye(len(distance), dtype=bool), np.inf, sign * distance)
            blocks += edge_factors(np.argwhere(linked), n_labels, table, sign * flow[linked])
    return blocks


def _as_index_pairs(values: ArrayLike, name: str) -> np.ndarray:
    pairs = validation.as_integers(values, name)
    pairs = pairs.reshape(0, 2) if pairs.shape == (0,) else pairs
    if pairs.ndim != 2 or pairs.shape[1] != 2:
        raise ValueError(f"{name} must have two columns, got shape {pairs.shape}")
    return pairs


def _check_range(pairs: np.ndarray, stops: tuple[int, ...], name: str, reason: str) -> None:
    if (outside := (pairs < 0) | (pairs >= stops)).any():
        row = np.argmax(outside.any(axis=1))
        raise ValueError(f"{name}[{row}] is {tuple(pairs[row].tolist())}, but {reason}")


def _as_costs_of(values: ArrayLike, name: str, count: int, rows: str) -> np.ndarray:
    costs = validation.as_costs(values, name)
    if costs.shape != (count,):
        raise ValueError(f"{name} has shape {costs.shape}, but there are {count} {rows}")
    return costs


def as_candidates(candidates: ArrayLike, shape: Any) -> tuple[np.ndarray, tuple[int, int]]:
    """Distinct matches, and the numbers of left and right nodes."""
    matches = _as_index_pairs(candidates, "candidates")
    sides = matches.max(axis=0, initial=-1) + 1 if shape is None else validation.as_integers(shape, "shape")
    if sides.shape != (2,):
        raise ValueError(f"shape must be (n_left, n_right), got {shape!r}")
    n_left, n_right = (validation.as_count(side, "each side's number of nodes") for side in sides.tolist())
    reason = f"nodes count from 0, and there are {n_left} left and {n_right} right ones"
    _check_range(matches, (n_left, n_right), "candidates", reason)
    keys = np.sort(matches[:, 0] * n_right + matches[:, 1])
    if len(repeated := keys[1:][keys[1:] == keys[:-1]]):
        raise ValueError(f"candidates lists {divmod(int(repeated[0]), n_right)} twice")
    return matches, (n_left, n_right)


def matching_model(
    candidates: ArrayLike,
    costs: ArrayLike,
    pairs: ArrayLike,
    pair_costs: ArrayLike,
    complete: bool = False,
    *,
    shape: tuple[int, int] | None = None,
) -> GraphicalModel:
    """Graph matching: choose candidates, using no node twice, at the least cost.

    Parameters
    ----------
    candidates : array-like of shape (n_candidates, 2)
        The matches on offer: a left node and a right node each. All others are forbidden.
    costs : array-like of shape (n_candidates,)
        The cost of choosing each candidate. An unmatched node costs 0, so good matches need
        negative costs unless ``complete`` is set.
    pairs : array-like of shape (n_pairs, 2)
        Two row numbers of ``candidates`` each, in either order. Repeats add up.
    pair_costs : array-like of shape (n_pairs,)
        Paid once if both candidates are chosen; ``inf`` forbids that.
    complete : bool, default=False
        Whether every left node must be matched. Right nodes may always stay free.
    shape : (int, int), optional
        The numbers of left and right nodes. By default the largest in ``candidates``, plus 1.

    Returns
    -------
    GraphicalModel
        A labeling is the right node of each left node, or -1, and ``condition`` takes ``{left: right}``.
        In ``marginals_`` and in terms added later, a left node's labels are its candidates by
        ascending right node, and then "unmatched" unless ``complete`` is set.

    Examples
    --------
    >>> from skmap.problems import matching_model
    >>> model = matching_model([(0, 0), (0, 1), (1, 0)], [-3, -1, -1], [(1, 2)], [-2])
    >>> model.energy([0, -1]), model.energy([1, 0]), model.energy([0, 0])
    (-3.0, -4.0, inf)
    """
    if not isinstance(complete, bool | np.bool_):
        raise ValueError(f"complete must be True or False, got {complete!r}")
    matches, shape = as_candidates(candidates, shape)
    links, count = _as_index_pairs(pairs, "pairs"), len(matches)
    _check_range(links, (count,), "pairs", f"it must name two of the {count} candidates, counted from 0")
    own_costs = _as_costs_of(costs, "costs", count, "candidates")
    link_costs = _as_costs_of(pair_costs, "pair_costs", len(links), "pairs")
    matches, links = matches.astype(np.int32), links.astype(np.int32)
    return MatchingModel(matches, own_costs, links, link_costs, bool(complete), shape)


def _as_square(values: Any, name: str) -> np.ndarray:
    matrix = validation.as_finite(values, name)
    if matrix.ndim != 2 or matrix.shape[0] != matrix.shape[1]:
        raise ValueError(f"{name} must be a square matrix, got shape {matrix.shape}")
    return matrix


def qap_model(flow: ArrayLike, distance: ArrayLike, linear: ArrayLike | None = None) -> GraphicalModel:
    """The quadratic assignment problem: give each facility ``i`` a location ``p[i]`` of its own.

    The energy is the sum of ``flow[i, j] * distance[p[i], p[j]]`` over all ``i`` and ``j``, equal ones
    included, plus the sum of ``linear[i, p[i]]``.

    Parameters
    ----------
    flow : array-like of shape (n, n)
        Between facilities. Neither matrix has to be symmetric or positive.
    distance : array-like of shape (m, m)
        Between locations, of which there are at least as many as facilities.
    linear : array-like of shape (n, m), optional
        The cost of each facility at each location; ``inf`` forbids it.

    Returns
    -------
    GraphicalModel
        A labeling is ``p``, and ``condition`` takes ``{facility: location}``.

    Examples
    --------
    >>> from skmap.problems import qap_model
    >>> qap_model([[0, 3], [1, 0]], [[0, 2], [5, 0]]).energy([1, 0])
    17.0
    """
    flows, distances = _as_square(flow, "flow"), _as_square(distance, "distance")
    shape = len(flows), len(distances)
    if shape[0] > shape[1]:
        raise ValueError(f"flow has {shape[0]} facilities, but distance has only {shape[1]} locations")
    costs = np.zeros(shape) if linear is None else validation.as_costs(linear, "linear")
    if costs.shape != shape:
        raise ValueError(f"linear has shape {costs.shape}, but flow and distance need {shape}")
    if 2 * float(np.abs(flows).max(initial=0)) * float(np.abs(distances).max(initial=0)) == np.inf:
        raise ValueError("flow times distance overflows; divide one of them by a constant")
    return QAPModel(flows, distances, costs)
