"""Whether the latest runs have still been gaining."""

from collections.abc import Sequence

import numpy as np

from pyomo_fle.core.gateway import Gateway, Sample
from pyomo_fle.core.ranking import Ranking

# A gain counts from this share of the objective's usual distance from its best value, or if it
# leaves this share of a violation.
_TELLING, _LEFT = 1e-4, 0.9
# Of a longer table, only so many of the latest runs are read.
_LATEST = 5000
_LARGE = 0.01


def runs_since_gain(table: Sequence[Sample], ranking: Ranking) -> int:
    """How many runs have followed the first that was about as good as the best."""
    table = table[-_LATEST:]
    keys = [ranking.key(sample) for sample in table]
    if not keys:
        return 0
    kind, best = min(keys)
    if kind:
        near = best / _LEFT
    else:
        objectives = np.array([sample.objective for sample in table if not sample.failed])
        near = best + _TELLING * float(np.quantile(np.abs(objectives - best), 0.75))
    # Values near the largest float leave no margin to compute.
    margin = kind, float(np.fmax(near, best))
    return len(keys) - 1 - next(index for index, key in enumerate(keys) if key <= margin)


def outlook(gateway: Gateway) -> str:
    """For a user who must decide whether to pay for more. Empty if the runs are too few to tell."""
    ranking, table, best = gateway.ranking, gateway.table, gateway.best
    count = min(max(gateway.spent // 4, ranking.problem.size + 1), gateway.spent, len(table) - 1)
    if best is None or count < 1:
        return ""
    latest = f"the last {count} runs" if count > 1 else "the last run"
    before = min(table[:-count], key=ranking.key)
    # Huge values among the runs can dwarf a gain that is large beside the best.
    is_large = ranking.is_better(best, before, _LARGE * abs(best.objective))
    is_stale = runs_since_gain(table, ranking) >= count and not is_large
    if is_stale or not ranking.is_better(best, before):
        return f"The search was no longer gaining: {latest} found nothing clearly better."
    if ranking.is_feasible(before):
        gain = f"improved the objective by {before.objective - best.objective:.3g}"
    elif ranking.is_feasible(best):
        gain = "found the first feasible point"
    else:
        gain = f"brought the violation down to {best.violation:.3g}"
    return f"The search was still gaining: {latest} {gain}."
