"""What the tests of exact methods start from."""

from skmap import DualAscentMAP
from skmap.exact.budget import Budget
from skmap.exact.reduction.reduced_costs import ReducedCosts
from skmap.kernels.clock import Clock
from skmap.kernels.threads import Threads
from skmap.tightening.choice import tightened


def ample(seconds=None, **options):
    return Budget(Clock(seconds), 1e13, **options)


def costs_of(model, max_iter=10, **options):
    dual = DualAscentMAP(max_iter=max_iter, polish=False, **options).fit(model).dual_
    return ReducedCosts(tightened(model._pack().pruned(), dual.tightening), dual.multipliers, Threads())
