"""What the fit loop asks of the search for labelings."""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from skmap.dual.points import DualPoint
from skmap.kernels.clock import Clock
from skmap.kernels.threads import Threads
from skmap.model.incumbent import Incumbent
from skmap.model.packing import Packed
from skmap.search.rounding import round_sequentially


@dataclass(frozen=True)
class Resources:
    """What the algorithm and the search of one fit share."""

    packed: Packed
    incumbent: Incumbent
    threads: Threads
    rng: np.random.Generator
    clock: Clock


class Search(ABC):
    """Finds labelings for one fit, and offers them to the incumbent.

    Effort is counted work. Keep each kernel call under a tenth of a
    second, and return early once the clock expires or the incumbent is optimal.
    """

    polish_share = 0.5  # the work that `improve` gets for each unit that the solver does
    suffices = True  # if not, the composed moves join it even where its term is the only one
    saves_memory = False  # if so, `improve` keeps no multipliers, and no move copies the costs twice

    def __init__(self, resources: Resources) -> None:
        self.resources = resources
        self.round_work = 2 * resources.packed.pass_work

    def opening(self) -> Iterator[float]:
        """Quick steps that may go before any bound. Each offers a labeling, and then yields its work."""
        return iter(())

    def round(self, dual: DualPoint) -> np.ndarray:
        """A labeling of the model's variables that follows the multipliers. Runs even without ``polish``."""
        labels = round_sequentially(*dual, self.resources.threads)
        return labels[: self.resources.packed.n_variables]

    def admit(self, labels: np.ndarray) -> np.ndarray:
        """Turn labels from elsewhere into ones that the problem can show its user, such as a matching."""
        return labels

    @abstractmethod
    def improve(self, candidates: list[np.ndarray], dual: DualPoint, work: float) -> None:
        """Search from fresh ``candidates`` and from the incumbent, for about ``work``."""

    @abstractmethod
    def finish(self, dual: DualPoint, solver_work: float) -> None:
        """Search once more, after a solver that did ``solver_work`` has ended short of the optimum."""
