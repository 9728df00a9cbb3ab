"""Whether the latest runs have still been gaining."""

from collections.abc import Sequence

import numpy as np

from pyomo_fle.core.gateway import Sample
from pyomo_fle.core.ranking import Ranking

# A gain counts from this share of the objectives' usual distance from the best.
_TELLING = 1e-4
# A violation must shrink to this share.
_SHRUNK = 0.9


def runs_since_gain(table: Sequence[Sample], ranking: Ranking) -> int:
    """How many runs have followed the first that was about as good as the best."""
    keys = [ranking.key(sample) for sample in table]
    if not keys:
        return 0
    kind, best = min(keys)
    if kind:
        near = best / _SHRUNK
    else:
        objectives = np.array([sample.objective for sample in table if not sample.failed])
        near = best + _TELLING * float(np.quantile(np.abs(objectives - best), 0.75))
    return len(keys) - 1 - next(index for index, key in enumerate(keys) if key <= (kind, near))
