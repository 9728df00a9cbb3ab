"""The engine's front door: from a method's name to its steps."""

from typing import NoReturn

import numpy as np

from pyomo_fle.core.gateway import Gateway
from pyomo_fle.core.options import PAPER_METHODS, Options
from pyomo_fle.core.problem import Problem
from pyomo_fle.engine.paper.methods import optimise_as_published


def optimise(problem: Problem, gateway: Gateway, options: Options) -> NoReturn:
    if options.method in PAPER_METHODS:
        optimise_as_published(problem, gateway, options)
    # Imported on use, because they bring in SciPy.
    from pyomo_fle.engine.local.descent import Run
    from pyomo_fle.engine.search.basins.search import search_globally
    from pyomo_fle.engine.search.integers.everywhere import search_lattice_globally
    from pyomo_fle.engine.search.integers.search import search_lattice
    from pyomo_fle.engine.search.local import search_locally

    rng = np.random.default_rng(options.seed)
    run = Run(problem, gateway, options, rng, list(gateway.known))
    if problem.lattice:
        (search_lattice_globally if options.search == "global" else search_lattice)(run)
    if options.search == "global":
        search_globally(run)
    search_locally(run)
