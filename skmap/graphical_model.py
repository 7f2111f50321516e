"""The model that every solver takes."""

import copy
import sys
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any, Self

import numpy as np
from numpy.typing import ArrayLike

from skmap import terms
from skmap.kernels.arrays import is_constant, starts_of
from skmap.model import validation
from skmap.model.bare_model import refuse_if_splitting
from skmap.model.base import BaseModel
from skmap.model.blocks import Unaries, edge_factors, table_factors
from skmap.model.families import Family
from skmap.terms.user_oracle.interface import Oracle


class GraphicalModel(BaseModel):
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

        def owner(row: int) -> str:
            return f"variable {row if chosen is None else chosen[row]}"

        shapes = counts[: 1 if is_constant(counts) else None, None]
        flat = validation.as_cost_rows(costs, len(counts), shapes, "costs", owner)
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
            A total that the labels cannot reach makes the model infeasible. A tuple such as ``(1, 2)``
            holds costs too, and is no range. For a sum from ``low`` to ``high``, pass
            ``[np.inf] * low + [0] * (high - low + 1)``.

        Examples
        --------
        One or two of three variables take label 1:

        >>> import numpy as np
        >>> from skmap import GraphicalModel
        >>> model = GraphicalModel(n_labels=2, n_variables=3)
        >>> model.add_sum_constraint([0, 1, 2], [np.inf, 0, 0])
        >>> [model.energy(labels) for labels in ([0, 0, 0], [1, 0, 0], [1, 1, 0], [1, 1, 1])]
        [inf, 0.0, 0.0, inf]
        """
        scope = validation.as_scope(variables, self.n_variables, "variables")
        self._add(terms=[terms.SumConstraints.of(scope, total, self._n_labels)])

    def add_label_costs(self, costs: ArrayLike, variables: ArrayLike | None = None) -> None:
        """Add a cost for each label that is used at all, which favours labelings with few labels.

        Parameters
        ----------
        costs : float or array-like of shape (K,)
            ``costs[l]`` is paid once if any of the variables takes label ``l``; one number serves all
            labels. None may be negative, and ``inf`` forbids a label.
        variables : array-like of int, optional
            Distinct variables. By default all.

        References
        ----------
        Delong, Osokin, Isack and Boykov, "Fast Approximate Energy Minimization with Label Costs", 2012.

        Examples
        --------
        >>> from skmap import GraphicalModel
        >>> model = GraphicalModel(n_labels=3, n_variables=4)
        >>> model.add_label_costs([1, 10, 100])
        >>> model.energy([0, 2, 2, 0])
        101.0
        """
        forbidden, charged = terms.LabelCosts.blocks(costs, variables, self._n_labels)
        self._add(unaries=forbidden, terms=charged)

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
        self._add(terms=[terms.OracleFactor.of(scope, oracle, self._n_labels)])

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

    if not TYPE_CHECKING:  # a type checker would take any misspelt attribute for this one's

        def __getattr__(self, name: str) -> Any:
            if name == "__array__":
                refuse_if_splitting(sys._getframe().f_back)
            return object.__getattribute__(self, name)
