"""A global term as costs on weighted counts of labels, from which a search prices any move."""

from typing import NamedTuple

import numpy as np


class Counters(NamedTuple):
    """A counter's value is the summed ``weight`` of its items whose labels are taken.

    At the value ``v``, counter ``c`` costs ``costs[cost_start[c] + v - least[c]]``. Values outside its row
    of costs are forbidden. The term costs what all its counters do.
    """

    counter: np.ndarray  # per item
    column: np.ndarray  # per item: a member's label, by its place among the term's multipliers
    weight: np.ndarray  # per item; whole
    least: np.ndarray
    cost_start: np.ndarray
    costs: np.ndarray
