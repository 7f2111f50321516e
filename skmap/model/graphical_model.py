"""The model that every solver takes."""

import copy
from collections.abc import Mapping
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from skmap.kernels.arrays import concatenated_ranges, starts_of
from skmap.model import validation
from skmap.model.blocks import Factors, Unaries, edge_factors, table_factors
from skmap.model.families import Family
from skmap.model.packing import Packed, pack
from skmap.model.terms import Oracle, OracleFactor, SumConstraints, Term


def counted(count: int, plural: str) -> str:
    """Such as "2 edges" or "1 edge"."""
    return f"{count} {plural.removesuffix('s') if count == 1 else plural}"


class GraphicalModel:
    """An energy to minimise: a sum of terms over variables with finitely many labels.

    Variables and labels count from 0. A cost of ``inf`` forbids a combination. Terms on the same
    variables add up. The model copies what it is given, and a call that raises changes nothing.

    Parameters
    ----------
    n_labels : int or array-like of int
        The number of labels, for all variables or for each.
    n_variables : int, optional
        Needed if ``n_labels`` is one number.

    Examples
    --------
    >>> from skmap import GraphicalModel, Potts
    >>> model = GraphicalModel(n_labels=2, n_variables=3)
    >>> model.add_unaries([[0, 4], [2, 1], [0, 3]])
    >>> model.add_pairwise([(0, 1), (1, 2)], Potts(), weights=2)
    >>> model.energy([0, 1, 0])
    5.0
    """

    def __init__(self, n_labels: ArrayLike, n_variables: int | None = None) -> None:
        counts = validation.as_integers(n_labels, "n_labels")
        if n_variables is not None:
            n_variables = validation.as_count(n_variables, "n_variables")
        if counts.ndim == 0:
            if n_variables is None:
                raise ValueError("give n_variables too, or n_labels as a list with a count per variable")
            counts = np.full(n_variables, validation.as_count(n_labels, "n_labels", least=1))
        if counts.ndim != 1 or n_variables not in (None, len(counts)):
            raise ValueError(f"n_labels has shape {counts.shape}; give one count, or one per variable")
        if (wrong := (counts < 1) | (counts > validation.MAX_INDEX)).any():
            raise ValueError(
                f"variable {np.argmax(wrong)} has {counts[wrong][0]} labels; "
                f"it needs at least 1, and at most {validation.MAX_INDEX}"
            )
        self._n_labels = counts.astype(np.int32)
        self._constant = 0.0
        self._unaries: list[Unaries] = []
        self._factors: list[Factors] = []
        self._terms: list[Term] = []
        self._packed: Packed | None = None

    @property
    def n_variables(self) -> int:
        """The number of variables."""
        return len(self._n_labels)

    @property
    def n_labels(self) -> np.ndarray:
        """The number of labels of each variable."""
        return self._n_labels.astype(np.intp)

    def add_unaries(self, costs: Any, variables: ArrayLike | None = None) -> None:
        """Add a cost for each label of some variables.

        Parameters
        ----------
        costs : array-like of shape (n, K), or list of n arrays
            A row per variable. For a single variable, one flat row will do.
        variables : array-like of int, optional
            Whose rows these are. By default all variables, in order.
        """
        chosen = (
            None if variables is None else validation.as_variables(variables, self.n_variables, "variables")
        )
        counts = self._n_labels if chosen is None else self._n_labels[chosen]
        if len(counts) == 1 and not validation.is_ragged(costs):
            costs = np.atleast_2d(validation.as_numbers(costs, "costs"))
        flat = validation.as_cost_rows(
            costs, counts[:, None], "costs", lambda row: f"variable {row if chosen is None else chosen[row]}"
        )
        self._add(unaries=[Unaries(chosen, flat)])

    def add_pairwise(self, edges: ArrayLike, costs: Family | Any, weights: ArrayLike | None = None) -> None:
        """Add a cost for each pair of labels on some edges.

        Parameters
        ----------
        edges : array-like of shape (m, 2)
            Pairs of variables, in either direction.
        costs : Potts, TruncatedLinear, TruncatedQuadratic or array-like
            A formula, one (K, K) table for all edges, an (m, K, K) array, or a list of m tables.
            Rows belong to an edge's first variable.
        weights : float or array-like of shape (m,), optional
            Multiplies each edge's costs. A weight of 0 leaves ``inf`` forbidden; a weight of
            ``inf`` forbids all that does not cost 0.
        """
        ends = validation.as_edges(edges, self.n_variables)
        self._add(factors=edge_factors(ends, self._n_labels, costs, weights))

    def add_factor(self, variables: ArrayLike, table: ArrayLike) -> None:
        """Add a table of costs on any number of variables.

        Parameters
        ----------
        variables : array-like of int
            Distinct variables, in any order.
        table : array-like
            One axis for each of ``variables``, in their order.
        """
        scope = validation.as_scope(variables, self.n_variables, "variables")
        costs = validation.as_costs(table, "table")
        if costs.shape != (wanted := tuple(self._n_labels[scope].tolist())):
            raise ValueError(
                f"table has shape {costs.shape}, but the labels of {scope.tolist()} need {wanted}"
            )
        if len(scope) == 0:
            self.add_constant(float(costs))
        elif len(scope) == 1:
            self._add(unaries=[Unaries(scope, costs)])
        else:
            self._add(factors=[table_factors(np.array([len(scope)]), scope, np.array([costs.size]), costs)])

    def add_constant(self, value: float) -> None:
        """Add ``value`` to the energy of every labeling."""
        constant = validation.as_costs(value, "the constant")
        if constant.ndim:
            raise ValueError(f"the constant must be one number, got shape {constant.shape}")
        self._constant = float(validation.as_costs(self._constant + float(constant), "the sum of constants"))
        self._add()

    def add_sum_constraint(self, variables: ArrayLike, total: ArrayLike) -> None:
        """Fix the sum of some variables' labels, or put a cost on it.

        Parameters
        ----------
        variables : array-like of int
            Distinct variables.
        total : int or array-like of float
            The required sum, or a cost for each sum from 0 on. Sums past the end are forbidden.
            A total that the labels cannot reach makes the model infeasible.
        """
        scope = validation.as_scope(variables, self.n_variables, "variables")
        if validation.as_numbers(total, "total").ndim == 0:
            least, costs = validation.as_count(total, "total"), np.zeros(1)
        else:
            costs = validation.as_costs(total, "total")
            if costs.ndim != 1:
                raise ValueError(f"total must be one sum, or a flat list of costs; got shape {costs.shape}")
            allowed = np.flatnonzero(costs < np.inf)
            least, stop = (int(allowed[0]), int(allowed[-1]) + 1) if len(allowed) else (0, 0)
            costs = costs[least:stop]
        costs = costs[: max(int((self._n_labels[scope] - 1).sum()) - least + 1, 0)]
        start, cost_start = np.array([0, len(scope)]), np.array([0, len(costs)])
        self._add(terms=[SumConstraints(start, scope, np.array([least]), cost_start, costs)])

    def add_oracle_factor(self, variables: ArrayLike, oracle: Oracle) -> None:
        """Add a subproblem of your own.

        Parameters
        ----------
        variables : array-like of int
            Distinct variables, in the order in which the oracle sees them.
        oracle : Oracle
            Any object with the methods of `Oracle`. The model keeps a deep copy.
        """
        scope = validation.as_scope(variables, self.n_variables, "variables")
        if isinstance(oracle, type):
            raise ValueError(f"the oracle must be an instance: write {oracle.__name__}(...)")
        for method in ("minimize", "evaluate"):
            if not callable(getattr(oracle, method, None)):
                raise ValueError(f"the oracle has no method {method!r}; see skmap.Oracle")
        if not len(scope):
            raise ValueError("an oracle factor needs at least one variable")
        start = np.array([0, len(scope)])
        self._add(terms=[OracleFactor(start, scope, copy.deepcopy(oracle), self._n_labels[scope])])

    def energy(self, labels: ArrayLike) -> float:
        """The summed cost of a labeling; ``inf`` if it is forbidden."""
        own_labels = self._encode(labels)
        return np.inf if own_labels is None else self._pack().energy(own_labels) + self._constant

    def condition(self, fixed: Mapping[Any, int]) -> Self:
        """A new model in which some variables must take given labels.

        Variables keep their numbers, and the labelings that agree with ``fixed`` keep their energy.

        Parameters
        ----------
        fixed : dict
            Maps a variable to its label.
        """
        if not hasattr(fixed, "items"):
            raise ValueError(f"condition takes a dict from variables to labels, not {type(fixed).__name__}")
        variables, labels = self._encode_fixed(dict(fixed.items()))
        counts = self._n_labels[variables]
        costs = np.full(counts.sum(), np.inf)
        costs[starts_of(counts)[:-1] + labels] = 0.0
        conditioned = copy.copy(self)
        conditioned._add(unaries=[Unaries(variables, costs)])
        return conditioned

    def __repr__(self) -> str:
        counts = self._n_labels
        low, high = (counts.min(), counts.max()) if len(counts) else (0, 0)
        labels = counted(high, "labels") if low == high else f"{low} to {high} labels"
        parts = [counted(self.n_variables, "variables"), labels]
        sizes = {
            "edges": sum(int((block.arity == 2).sum()) for block in self._factors),
            "higher-order factors": sum(int((block.arity > 2).sum()) for block in self._factors),
        }
        for term in self._terms:
            sizes[term.description] = sizes.get(term.description, 0) + len(term.start) - 1
        parts += [counted(size, name) for name, size in sizes.items() if size]
        return f"<{type(self).__name__}: {', '.join(parts)}>"

    def __getstate__(self) -> dict[str, Any]:
        """Also serves ``copy.copy``, whose result must not share the lists that grow."""
        state = {name: list(value) if type(value) is list else value for name, value in vars(self).items()}
        return state | {"_packed": None}

    # What follows is for the rest of the package. Problems override the three translations.

    def _add(
        self,
        unaries: list[Unaries] | None = None,
        factors: list[Factors] | None = None,
        terms: list[Term] | None = None,
    ) -> None:
        """Take over validated blocks. Every change to the model passes through here."""
        self._unaries += unaries or []
        self._factors += [block for block in factors or [] if len(block.arity)]
        self._terms += terms or []
        self._packed = None

    def _add_tables(
        self, arity: np.ndarray, variables: np.ndarray, sizes: np.ndarray, costs: np.ndarray
    ) -> None:
        """Take over many validated tables of any order, with scopes and entries run together."""
        scope_start, table_start = starts_of(arity), starts_of(sizes)

        def entries(chosen: np.ndarray) -> np.ndarray:
            return costs[np.repeat(chosen, sizes)]

        self._constant += float(costs[table_start[:-1][arity == 0]].sum())
        unaries = Unaries(variables[scope_start[:-1][arity == 1]].astype(np.int32), entries(arity == 1))
        joint = arity > 1
        scopes = variables[concatenated_ranges(scope_start[:-1][joint], arity[joint])]
        self._add([unaries], [table_factors(arity[joint], scopes, sizes[joint], entries(joint))])

    def _pack(self) -> Packed:
        """The model as flat arrays, without its constant. Kept until the model changes."""
        if (packed := self._packed) is None:
            with np.errstate(over="ignore"):  # huge costs may add up to inf
                packed = self._packed = pack(self._n_labels, self._unaries, self._factors, self._terms)
        return packed

    def _encode(self, labels: ArrayLike) -> np.ndarray | None:
        """An int32 label per variable, from a labeling in the user's terms; None if there is no such."""
        own_labels = validation.as_integers(labels, "labels")
        if own_labels.shape != (self.n_variables,):
            raise ValueError(
                f"labels has shape {own_labels.shape}, but there are {self.n_variables} variables"
            )
        return self._checked_labels(np.arange(self.n_variables), own_labels)

    def _decode(self, labels: np.ndarray) -> np.ndarray:
        """A labeling in the user's terms, from a label per variable."""
        return labels.astype(np.intp)

    def _encode_fixed(self, fixed: dict[Any, int]) -> tuple[np.ndarray, np.ndarray]:
        """The variables and labels that the argument of `condition` stands for."""
        variables = validation.as_variables(list(fixed), self.n_variables, "the fixed variables")
        labels = validation.as_integers(list(fixed.values()), "the fixed labels")
        if labels.shape != variables.shape:
            raise ValueError("condition takes one label for each fixed variable")
        return variables, self._checked_labels(variables, labels)

    def _decode_marginals(self, marginals: np.ndarray) -> np.ndarray:
        """Flat node marginals as a row per variable, padded with zeros to the largest label count."""
        exists = np.arange(self._n_labels.max(initial=0)) < self._n_labels[:, None]
        rows = np.zeros(exists.shape)
        rows[exists] = marginals
        return rows

    def _agreement(self, truth: ArrayLike, labels: np.ndarray) -> float:
        """How well a labeling matches the true one, from 0 to 1. Both are in the user's terms."""
        expected = validation.as_integers(truth, "y")
        if expected.shape != labels.shape:
            raise ValueError(f"y has shape {expected.shape}, but the model's labelings have {labels.shape}")
        return float((expected == labels).mean()) if labels.size else 1.0

    def _checked_labels(self, variables: np.ndarray, labels: np.ndarray) -> np.ndarray:
        counts = self._n_labels[variables]
        if (wrong := (labels < 0) | (labels >= counts)).any():
            at = np.argmax(wrong)
            raise ValueError(f"variable {variables[at]} has labels 0 to {counts[at] - 1}, got {labels[at]}")
        return labels.astype(np.int32)
