"""Every option, declared once. The plugin, `minimize` and the reference page all read this."""

import difflib
import math
import sys
from collections.abc import Callable, Iterable, Mapping
from concurrent.futures import Executor
from dataclasses import dataclass, field, fields
from typing import Any, ClassVar, TypeVar

from pyomo_fle.core import domains
from pyomo_fle.core.domains import Domain

PAPER_METHODS = ("original", "bfgs_fd", "pds")
BUDGET_PER_VARIABLE = 500
# A front has no end of its own, so it spends all of its budget.
FRONT_BUDGET_PER_VARIABLE = 50
# What users of other solvers try first, and spelling alone would not match.
_USUAL_NAMES = {
    **dict.fromkeys(("maxiter", "maxfev", "maxfun", "budget"), "max_evaluations"),
    **dict.fromkeys(("xtol", "ftol"), "tolerance"),
    **dict.fromkeys(("n_jobs", "processes"), "workers"),
}

T = TypeVar("T")


def _option(default: T, domain: Domain, description: str) -> T:
    return field(default=default, metadata={"domain": domain, "description": description})


def unknown_option(name: str, known: Iterable[str], tolerated: Iterable[str] = ()) -> ValueError:
    known = list(known)
    usual = _USUAL_NAMES.get(name)
    close = (
        [usual]
        if usual in known
        else difflib.get_close_matches(str(name), tolerated, n=1, cutoff=0.9)
        or difflib.get_close_matches(str(name), known, n=1)
    )
    hint = f"Did you mean {close[0]!r}?" if close else f"The options are: {', '.join(known)}."
    return ValueError(f"Unknown option {name!r}. {hint}")


def parse(declaration: type[T], given: Mapping[str, Any]) -> T:
    """Check and convert the user's options. `None` asks for an option's default."""
    declared = {entry.name: entry.metadata["domain"] for entry in fields(declaration)}  # type: ignore[arg-type]
    converted = {}
    for name, value in given.items():
        if name not in declared:
            raise unknown_option(name, declared)
        if value is not None:
            converted[name] = convert(name, declared[name], value)
    return declaration(**converted)


def convert(name: str, domain: Domain, value: Any) -> Any:
    try:
        return domain.convert(value)
    except (TypeError, ValueError, OverflowError) as error:
        if isinstance(value, Mapping) and name == "expert":
            raise ValueError(f"In the option 'expert': {error}") from None
        raise ValueError(f"Option {name!r} must be {domain.description}, not {value!r}.") from None


@dataclass(frozen=True)
class Expert:
    """The paper's constants, for the methods `original`, `bfgs_fd` and `pds`."""

    difference_step: float = _option(
        math.sqrt(sys.float_info.epsilon), domains.POSITIVE, "h, the forward-difference step."
    )
    armijo: float = _option(1e-4, domains.FRACTION, "c, the line search's sufficient decrease.")
    first_trial: float = _option(1.0, domains.POSITIVE, "The line search's first step, beta bar.")
    backtrack: float = _option(0.5, domains.FRACTION, "tau, which shrinks a rejected trial step.")
    curvature_threshold: float = _option(
        1e-10, domains.FRACTION, "epsilon_c: below this cosine of s and y, BFGS skips its update."
    )
    switch_factor: float = _option(
        1.0, domains.POSITIVE, "gamma: the line search fails below gamma * rho(alpha)."
    )
    forcing_cap: float = _option(1e-5, domains.POSITIVE, "gamma_1, the largest value of rho.")
    forcing_factor: float = _option(1e-3, domains.POSITIVE, "gamma_2, in rho = gamma_2 * alpha^2.")
    first_poll: float = _option(1.0, domains.POSITIVE, "alpha_0, the first Low-Eval step.")
    expansion: float = _option(2.0, domains.GROWTH, "lambda, which grows alpha after a success.")
    contraction: float = _option(0.5, domains.FRACTION, "theta, which shrinks it after a failure.")
    criticality: bool = _option(
        False, domains.BOOLEAN, "Run the criticality step, which shrinks h with the gradient."
    )
    criticality_factor: float = _option(
        1.0, domains.POSITIVE, "u_g', the largest ratio of h to the gradient step."
    )
    criticality_shrink: float = _option(0.5, domains.FRACTION, "omega, which shrinks h there.")


_EXPERT = Domain("a dict of expert settings", lambda given: parse(Expert, dict(given)))


@dataclass(frozen=True)
class RunOptions:
    """What every driver honours, because the evaluator does it for them."""

    keeps_linear_rows: ClassVar[bool] = True
    """Whether the driver promises that no black box runs outside the linear constraints."""

    max_evaluations: int | None = _option(
        None,
        domains.integer(0),
        "A hard limit on the points at which black boxes run, and the plan for a small budget. "
        "Those that a resumed run replays count too. With 0, the best earlier run is loaded. "
        f"By default {BUDGET_PER_VARIABLE}(n + 1), for n searched variables, "
        f"or {FRONT_BUDGET_PER_VARIABLE}(n + 1) with several objectives.",
    )
    time_limit: float | None = _option(
        None,
        domains.SECONDS,
        "The wall time after which no evaluation starts, and workers are ended.",
    )
    target: float | None = _option(
        None, domains.FINITE, "Stop at a feasible point whose objective is at least this good."
    )
    feasibility_tolerance: float = _option(
        1e-6,
        domains.POSITIVE,
        "The largest violation of a constraint, in its own units, that counts as feasible.",
    )
    seed: int = _option(
        0,
        domains.integer(0),
        "Runs with the same seed repeat exactly, unless they are `asynchronous`.",
    )
    callback: Callable[[Any], object] | None = _option(
        None,
        domains.FUNCTION,
        "Called after each iteration with the best point so far. Returning True stops the run.",
    )
    workers: int | None = _option(
        None,
        domains.integer(1),
        "How many points run at once: in local processes, or on `executor` if one is given. "
        "By default one, in this process, or as many as the executor has workers.",
    )
    executor: Executor | None = _option(
        None, domains.EXECUTOR, "Runs the points, for example on threads or on a cluster."
    )
    evaluation_timeout: float | None = _option(
        None,
        domains.SECONDS,
        "An evaluation that takes longer is ended, and counts as failed. "
        "Black boxes then run in a separate process, even with one worker.",
    )
    journal: str | None = _option(
        None, domains.PATH, "A file that records each evaluation, and from which a run resumes."
    )
    runs: Any = _option(
        None,
        domains.TABLE,
        "Earlier runs to build on, with a column for each Var and each output. A file is CSV or "
        "XLSX, and is never written to.",
    )
    progress: bool = _option(
        True, domains.BOOLEAN, "Show a progress bar on long solves, in a terminal or a notebook."
    )

    def budget(self, size: int, objectives: int = 1) -> int:
        if self.max_evaluations is not None:
            return self.max_evaluations
        return (BUDGET_PER_VARIABLE if objectives == 1 else FRONT_BUDGET_PER_VARIABLE) * (size + 1)

    @property
    def budget_option(self) -> str:
        """The name of the option that sets the budget."""
        return "max_evaluations"

    def __post_init__(self) -> None:
        if self.max_evaluations == 0 and self.runs is None and self.journal is None:
            raise ValueError(
                "Option 'max_evaluations' must be an integer of at least 1, not 0, unless `runs` "
                "or `journal` has earlier runs to choose from."
            )


@dataclass(frozen=True)
class Options(RunOptions):
    """The options of `fle`."""

    method: str = _option(
        "adaptive",
        domains.one_of("adaptive", *PAPER_METHODS),
        "`adaptive` suits any problem. `original` is the paper's method, and `bfgs_fd` and `pds` "
        "are its two halves alone.",
    )
    search: str = _option(
        "local",
        domains.one_of("local", "global"),
        "`global` spends the whole budget on finding the best of several minima.",
    )
    asynchronous: bool = _option(
        False,
        domains.BOOLEAN,
        "A free worker gets a new point at once, and does not wait for the others. The path then "
        "depends on timing.",
    )
    max_iter: int | None = _option(
        None,
        domains.integer(0),
        "For scripts written for Ipopt: k allows k(n + 1) evaluations, unless `max_evaluations` "
        "is given.",
    )
    tolerance: float = _option(
        1e-8,
        domains.FRACTION,
        "The run has converged when no step gains this share of the objective's size. "
        "The paper's methods stop at steps of this length.",
    )
    noise: float | None = _option(
        None,
        domains.NON_NEGATIVE,
        "The standard deviation of the objective's noise, if known. By default it is measured.",
    )
    expert: Expert | None = _option(
        None, _EXPERT, "The paper's constants, for the methods `original`, `bfgs_fd` and `pds`."
    )

    def budget(self, size: int, objectives: int = 1) -> int:
        if self.max_evaluations is None and self.max_iter is not None:
            return max(1, self.max_iter * (size + 1))
        return super().budget(size, objectives)

    @property
    def budget_option(self) -> str:
        by_iterations = self.max_evaluations is None and self.max_iter is not None
        return "max_iter" if by_iterations else super().budget_option

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.method in PAPER_METHODS and self.asynchronous:
            raise ValueError(
                f"Option 'asynchronous' does not work with method={self.method!r}. "
                "Remove it, or use method='adaptive'."
            )
        if self.method in PAPER_METHODS and self.search != "local":
            raise ValueError(
                f"Option search={self.search!r} does not work with method={self.method!r}. "
                "Remove it, or use method='adaptive'."
            )
        if self.method in PAPER_METHODS and self.noise is not None:
            raise ValueError(
                f"Option 'noise' has no effect on method={self.method!r}. "
                "Remove it, or use method='adaptive'."
            )
        if self.method not in PAPER_METHODS and self.expert is not None:
            raise ValueError(
                f"Option 'expert' sets the paper's constants, which method={self.method!r} does "
                "not use. Remove it, or use method='original'."
            )


@dataclass(frozen=True)
class IpoptOptions(RunOptions):
    """The options of `fle.ipopt`. Any other name goes to Ipopt itself."""

    keeps_linear_rows = False

    differences: str = _option(
        "central",
        domains.one_of("central", "forward"),
        "For black boxes without derivatives. Forward differences cost half as much, but often "
        "keep Ipopt from converging.",
    )
