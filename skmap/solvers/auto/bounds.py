"""The methods that raise the bound of one model, each stronger than the last."""

from collections.abc import Iterator

from skmap.dual.objective import DualObjective
from skmap.dual.points import Start
from skmap.kernels.work import MODEL_BUILD
from skmap.model.term import Offer
from skmap.solvers.algorithm import Context
from skmap.solvers.dual_ascent.ascent import Scheme
from skmap.solvers.dual_ascent.separating import tightening_ascent
from skmap.solvers.phases import Phase
from skmap.solvers.stalling import StallWatch
from skmap.tightening.choice import own_separator
from skmap.tightening.sweep import TriangleSweep

_WORTHWHILE_SHARE = 0.1  # of the gap, which one turn of each method must close to earn another


def bounding_phases(context: Context, start: Start) -> Iterator[Phase]:
    """Dual ascent tightens and Frank-Wolfe frees it where it sticks, in turns while that gains."""
    packed, duals, separator = context.packed, context.duals, own_separator(context.packed)
    # Only dual ascent runs a term's own separator.
    is_useful = separator is not None or not any(term.stalls_ascent for term in packed.terms)
    if not is_useful or not packed.terms_offer(Offer.MIN_MARGINALS):
        yield _frank_wolfe(context, start)
        return
    converges = separator is not None and separator.converges and len(packed.terms) == 1
    yield Phase("ascent", tightening_ascent(context, start, Scheme(), tighten=True))
    if _is_too_large_to_split(duals.objective):
        return
    # Triangles are solved at a falling temperature, which does not stick.
    while not converges and not TriangleSweep.suits(duals.resumable.relaxation, packed.scale.ceiling):
        before = duals.bound
        if context.clock.expired():
            return
        yield _frank_wolfe(context, duals.resumable)
        if context.clock.expired():
            return
        yield Phase("ascent", tightening_ascent(context, duals.resumable, Scheme(), tighten=True))
        if not duals.bound - before > _WORTHWHILE_SHARE * (context.incumbent.energy - duals.bound):
            return


def _is_too_large_to_split(objective: DualObjective) -> bool:
    """Frank-Wolfe holds a dozen copies of the subproblems' costs, which can far outnumber the multipliers."""
    surplus = sum(oracle.work - oracle.bound_work for oracle in objective.oracles)
    return surplus > objective.work + MODEL_BUILD


def _frank_wolfe(context: Context, start: Start) -> Phase:
    from skmap.solvers.frank_wolfe.algorithm import FrankWolfe  # most fits end before they need it

    # By itself it goes on until the relaxation is solved, whatever the gap.
    watch = StallWatch(context, least_window=100, share_of_gap=0.01)
    return Phase("converge", FrankWolfe(context, start), lambda _, *reached: watch.has_stalled(*reached))
