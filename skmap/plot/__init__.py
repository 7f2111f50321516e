"""Pictures of fits, labelings and searches. They need matplotlib, from the extra ``plot``."""

from skmap.plot.histories import plot_bounds, plot_gap
from skmap.plot.labelings import plot_labeling, plot_matching, plot_partition
from skmap.plot.searches import plot_search

__all__ = ["plot_bounds", "plot_gap", "plot_labeling", "plot_matching", "plot_partition", "plot_search"]
