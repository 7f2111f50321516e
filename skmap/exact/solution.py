"""What a method returns that solves a whole model by itself."""

from typing import NamedTuple

import numpy as np

from skmap.model.result import Dual, Proof


class Solution(NamedTuple):
    """The energy and the bound omit the model's constant."""

    labels: np.ndarray
    energy: float
    bound: float
    dual: Dual
    proof: Proof
    work: float
