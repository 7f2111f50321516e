"""The global term that makes a labeling a matching."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from skmap.model.term import CostRange, Term
from skmap.terms.assignment import UNMATCHED


@dataclass(frozen=True, eq=False)
class Assignment(Term):
    """One factor on a model's first variables, which forbids that two of them take the same target.

    Label ``a`` of variable ``v`` takes ``targets[label_start[v] + a]``, so ``targets`` is laid out like
    the unaries, and like the term's multipliers. A variable's targets ascend; its last label may be
    `UNMATCHED`, which takes none. Targets count from 0, and each is some label's.
    """

    description = "assignment constraints"
    start: np.ndarray
    variables: np.ndarray
    label_start: np.ndarray  # int64
    targets: np.ndarray  # int32

    @classmethod
    def of(cls, label_start: np.ndarray, targets: np.ndarray) -> Self:
        n_variables = len(label_start) - 1
        variables = np.arange(n_variables, dtype=np.int32)
        return cls(np.array([0, n_variables]), variables, label_start, targets.astype(np.int32))

    @property
    def n_targets(self) -> int:
        return int(self.targets.max(initial=UNMATCHED)) + 1

    @property
    def takes_all(self) -> bool:
        """Whether no matching leaves a target free."""
        return self.n_targets == len(self.variables) and UNMATCHED not in self.targets

    @property
    def owners(self) -> np.ndarray:
        """The variable of each label."""
        return np.repeat(self.variables, np.diff(self.label_start))

    def taken(self, labels: np.ndarray) -> np.ndarray:
        """Each variable's target."""
        return self.targets[self.label_start[:-1] + labels[: len(self.variables)]]

    def energy(self, labels: np.ndarray) -> float:
        return np.inf if (np.bincount(self.taken(labels) + 1)[1:] > 1).any() else 0.0

    def cost_range(self) -> CostRange:
        return CostRange(0.0, 0.0, True)
