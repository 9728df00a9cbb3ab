import math

from pyomo_fle.engine.local.progress import Progress
from tests.engine.local.support import arrive
from tests.engine.support import context_at


def test_progress_waits_for_a_full_window():
    context = context_at(sum, [10])
    progress = Progress(context)
    for value in [8, 7, 7, 6]:
        progress.record(arrive(context, [value]))
    assert (progress.gain(2), progress.gain(5)) == (1.0, math.inf)
    assert (progress.trend(4), progress.recent_gain(8)) == (1.0, 8.0)
