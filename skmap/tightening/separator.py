"""What a solver asks of the search for violated constraints."""

from abc import ABC, abstractmethod

import numpy as np

from skmap.model.packing import Packed


class Separator(ABC):
    """Tightens the relaxations of one model, during one fit."""

    # If so, the model's own relaxation says next to nothing: every solver separates, from the start.
    is_required = False
    is_cheap = False  # if so, ``tighten="auto"`` uses it
    converges = False  # if so, it solves its relaxation where message passing would stall
    has_more = False  # if so, further calls may gain even though the last ones did not

    def __init__(self, packed: Packed) -> None:
        self.packed = packed
        self.work = 0.0  # of the last call of `separate`

    @abstractmethod
    def separate(
        self, relaxation: Packed, multipliers: np.ndarray, least: float
    ) -> tuple[Packed, np.ndarray] | None:
        """Another relaxation, with multipliers whose bound is no lower; None if nothing is violated.

        ``relaxation`` is the model or a tightening of it. The float64 ``multipliers`` must stay as they are.
        Violations that are worth less than the cost ``least`` may be passed over.
        """

    def expected_work(self, relaxation: Packed) -> float:
        """Of a whole round, with the new relaxation's set-up, if it is dear enough to be put off; else 0."""
        return 0.0

    def labelings(self, relaxation: Packed, multipliers: np.ndarray) -> list[np.ndarray]:
        """Labelings that can be read off the auxiliary variables better than plain rounding does it."""
        return []
