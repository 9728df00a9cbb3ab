"""Which problems go to the structured steps."""

from pyomo_fle.core.problem import Problem

# Beyond this, the quadratic models or the shared differences take too much time and memory.
_MOST_NUMBERS = 10_000_000


def has_structure(problem: Problem) -> bool:
    """Whether there are constraints, or more to know than one number of all the variables."""
    sites = problem.program.sites
    if problem.constraint_names:
        return True
    if not (sites and problem.size):
        return problem.size > 0
    models = sum(len(site.outputs) * len(site.varying) ** 2 for site in sites)
    if max(models, problem.size * len(sites)) > _MOST_NUMBERS:
        return False
    if max(len(site.varying) for site in sites) < problem.size:
        return True
    if sum(len(site.outputs) for site in sites) == 1:
        return False
    # Outputs that are merely added up tell no more than their sum.
    algebra = problem.algebra()
    return bool(algebra.kinks) or not algebra.affine[0]
