"""The problem sets, by name."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cache, partial

from suite import carry_over, cutest, more_wild
from suite.case import Case

# The paper's 62, less ARGLINC, NONMSQRT and PALMER5D, which S2MPJ lacks, and GROWTH, which it has
# only as equations whose sum of squares is GROWTHLS.
_SMALL = (
    "ALLINITU", "ARGLINB", "BARD", "BEALE", "BOX3", "BRKMCC", "BROWNAL", "BROWNBS", "BROWNDEN",
    "CHNROSNB", "CUBE", "DECONVU", "DENSCHNA", "DENSCHNB", "DENSCHNC", "DENSCHND", "DENSCHNF",
    "DIXON3DQ", "DJTL", "ENGVAL2", "ERRINROS", "EXPFIT", "EXTROSNB", "GENHUMPS", "GROWTHLS",
    "HAIRY", "HEART6LS", "HEART8LS", "HELIX", "HILBERTA", "HILBERTB", "HIMMELBF", "HIMMELBG",
    "HUMPS", "JENSMP", "KOWOSB", "LOGHAIRY", "MARATOSB", "METHANB8LS", "MEXHAT", "MEYER3",
    "PALMER1C", "PALMER1D", "PALMER2C", "PALMER3C", "PALMER4C", "PALMER4E", "PALMER5C",
    "PALMER6C", "PALMER7C", "PALMER8C", "ROSENBR", "SINEVAL", "SISSER", "TOINTQOR", "WATSON",
    "YFITU", "ZANGWIL2",
)  # fmt: skip
# GENROSE stands in for ROSENBR, which S2MPJ has with two variables only.
_SCALABLE = (
    "ARGLINA", "ARWHEAD", "BROYDN3DLS", "DQRTIC", "ENGVAL1", "FREUROTH", "GENROSE", "NONDQUAR",
    "PENALTY2", "SINQUAD", "TRIDIA", "WOODS",
)  # fmt: skip

EXACT_TOLERANCES = (1e-2, 1e-5)
NOISY_TOLERANCES = (1e-1, 1e-3)


@dataclass(frozen=True)
class ProblemSet:
    title: str
    build: Callable[[], list[Case]]
    tolerances: tuple[float, float] = EXACT_TOLERANCES
    """The paper's loose and strict values of tau."""


def _small() -> list[Case]:
    return [cutest.load(name) for name in _SMALL]


def _scalable(size: int) -> list[Case]:
    arguments = {"ARGLINA": (size, 2 * size), "WOODS": (size // 4,)}
    return [cutest.load(name, *arguments.get(name, (size,))) for name in _SCALABLE]


def _noisy(title: str, *, multiplicative: bool, stochastic: bool) -> ProblemSet:
    build = partial(more_wild.noisy, multiplicative=multiplicative, stochastic=stochastic)
    return ProblemSet(title, build, NOISY_TOLERANCES)


def _carried(fault: Callable[[Case], Case]) -> Callable[[], list[Case]]:
    return lambda: [fault(case) for case in carry_over.plain()]


SETS = {
    "smooth": ProblemSet("Smooth", more_wild.smooth),
    "nonsmooth": ProblemSet("Non-smooth", more_wild.nonsmooth),
    "add_det": _noisy("Additive deterministic", multiplicative=False, stochastic=False),
    "add_sto": _noisy("Additive stochastic", multiplicative=False, stochastic=True),
    "mul_det": _noisy("Multiplicative deterministic", multiplicative=True, stochastic=False),
    "mul_sto": _noisy("Multiplicative stochastic", multiplicative=True, stochastic=True),
    "bounded": ProblemSet("Bounds", _carried(carry_over.bounded)),
    "gaussian": ProblemSet("1 % noise", _carried(carry_over.gaussian), NOISY_TOLERANCES),
    "rounded": ProblemSet("5 digits", _carried(carry_over.rounded), NOISY_TOLERANCES),
    "failing": ProblemSet("1 in 20 fails", _carried(carry_over.failing)),
    "scaled": ProblemSet("Mixed units", _carried(carry_over.scaled)),
    "small": ProblemSet("Small CUTEst", _small),
    "n40": ProblemSet("n = 40", partial(_scalable, 40)),
    "n80": ProblemSet("n = 80", partial(_scalable, 80)),
}

FAMILIES = {
    "more_wild": ("smooth", "nonsmooth", "add_det", "add_sto", "mul_det", "mul_sto"),
    "carry_over": ("bounded", "gaussian", "rounded", "failing", "scaled"),
    "cutest": ("small", "n40", "n80"),
}


@cache
def _cases_of(set_name: str) -> list[Case]:
    return [replace(case, set_name=set_name) for case in SETS[set_name].build()]


def expand(*names: str) -> list[str]:
    """The sets that these names of sets or families stand for."""
    return list(dict.fromkeys(member for name in names for member in FAMILIES.get(name, (name,))))


def cases(*names: str) -> list[Case]:
    return [case for set_name in expand(*names) for case in _cases_of(set_name)]


def find(key: str) -> Case:
    return next(case for case in _cases_of(key.partition("/")[0]) if case.key == key)
