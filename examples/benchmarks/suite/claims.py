"""The claims in the paper's section on numerical results, each as a test on our runs."""

from dataclasses import dataclass

from suite.scores import Judge, percent
from suite.sets import FAMILIES, SETS
from suite.tables import label, markdown

FLE, BFGS, PDS, FDLM, NOMAD = "original", "bfgs_fd", "pds", "fdlm", "nomad"
DFO_TR = "cobyqa"  # which stands in for it
SOLVERS = (FLE, BFGS, PDS, FDLM, DFO_TR, NOMAD)
FAMILY_NAMES = ("more_wild", "cutest")
_LEVEL_WITHIN = 5.0  # percentage points


@dataclass(frozen=True)
class Claim:
    """Each of `above` beats each of `below`. With no `below`, those `above` are level."""

    text: str
    sets: tuple[str, ...]
    above: tuple[str, ...]
    below: tuple[str, ...] = ()
    efficiency: bool = False
    """Count the cases that a solver solves first, and not all that it solves."""
    loose: bool = False
    """At the looser of the two tolerances."""


def _others(*solvers: str) -> tuple[str, ...]:
    return tuple(solver for solver in SOLVERS if solver not in solvers)


_SMALL, _LARGE, _KINKED = ("small",), ("n40", "n80"), ("nonsmooth",)
_ALL_TYPES = ("small", *FAMILIES["more_wild"][1:])
CLAIMS = (
    Claim("DFO-TR is the most efficient", _SMALL, (DFO_TR,), _others(DFO_TR), efficiency=True),
    Claim("FLE is level with BFGS-FD", _SMALL, (FLE, BFGS)),
    Claim("At low accuracy NOMAD is level with FLE", _SMALL, (NOMAD, FLE), loose=True),
    Claim("FDLM is inefficient", _SMALL, (FLE,), (FDLM,), efficiency=True),
    Claim("FDLM is robust", _SMALL, (FDLM, FLE)),
    Claim("FLE is more efficient than pDS and FDLM", _LARGE, (FLE,), (PDS, FDLM), efficiency=True),
    Claim("FLE is more robust than pDS and FDLM", _LARGE, (FLE,), (PDS, FDLM)),
    Claim("FLE is level with BFGS-FD", _LARGE, (FLE, BFGS)),
    Claim("DFO-TR falls behind FLE", _LARGE, (FLE,), (DFO_TR,)),
    Claim("NOMAD is the worst", _LARGE, _others(NOMAD), (NOMAD,)),
    Claim("FLE is the best", _KINKED, (FLE,), _others(FLE)),
    Claim("FLE beats BFGS-FD", _KINKED, (FLE,), (BFGS,)),
    Claim("pDS and DFO-TR are the worst", _KINKED, (FLE, BFGS, FDLM), (PDS, DFO_TR)),
    Claim("DFO-TR is the best", ("add_det",), (DFO_TR,), _others(DFO_TR), efficiency=True),
    Claim("FLE is level with BFGS-FD", ("add_det",), (FLE, BFGS)),
    Claim("BFGS-FD beats pDS", ("add_det",), (BFGS,), (PDS,)),
    Claim("NOMAD is the most robust", ("add_sto",), (NOMAD,), _others(NOMAD)),
    Claim("NOMAD is the most efficient", ("add_sto",), (NOMAD,), _others(NOMAD), efficiency=True),
    Claim("BFGS-FD is the worst", ("add_sto",), _others(BFGS, NOMAD), (BFGS,)),
    Claim("FLE beats both of its halves", ("mul_det",), (FLE,), (BFGS, PDS)),
    Claim("NOMAD is the best", ("mul_sto",), (NOMAD,), _others(NOMAD)),
    Claim("FLE beats BFGS-FD", ("mul_sto",), (FLE,), (BFGS,)),
    Claim("pDS beats FLE", ("mul_sto",), (PDS,), (FLE,)),
    Claim(
        "At low accuracy FDLM is the most robust after NOMAD",
        ("mul_sto",),
        (FDLM,),
        _others(FDLM, NOMAD),
        loose=True,
    ),
    Claim("FLE is the most robust overall", _ALL_TYPES, (FLE,), _others(FLE)),
    Claim("FLE is the most efficient overall", _ALL_TYPES, (FLE,), _others(FLE), efficiency=True),
)


def table(judge: Judge, *, only_tested: bool = False) -> str:
    rows = [["Problems", "The paper says", "Measured, in percent", "Verdict"]]
    for claim in CLAIMS:
        titles = ", ".join(SETS[name].title for name in claim.sets)
        evidence, verdict = assess(judge, claim)
        if evidence or not only_tested:
            problems = "All types" if claim.sets == _ALL_TYPES else titles
            rows.append([problems, claim.text, evidence, verdict])
    return markdown(rows, padded=False)


def assess(judge: Judge, claim: Claim) -> tuple[str, str]:
    """The evidence and the verdict."""
    solvers = [*claim.above, *claim.below]
    wins: dict[str, list[bool]] = {solver: [] for solver in solvers}
    for name in claim.sets:
        tolerance = SETS[name].tolerances[0 if claim.loose else 1]
        if keys := judge.shared(solvers, name):
            for solver, ratios in judge.ratios(solvers, keys, tolerance).items():
                wins[solver].extend(ratios == 1 if claim.efficiency else ratios < float("inf"))
    if not wins[solvers[0]]:
        return "", "Not run"
    ranked = sorted(solvers, key=lambda solver: -sum(wins[solver]))
    shares = ", ".join(f"{label(solver)} {percent(wins[solver]):.0f}" for solver in ranked)
    measure = "First" if claim.efficiency else "Solved"
    return f"{measure}, of {len(wins[solvers[0]])}: {shares}", _verdict(claim, wins)


def _verdict(claim: Claim, wins: dict[str, list[bool]]) -> str:
    if not claim.below:
        shares = [percent(wins[solver]) for solver in claim.above]
        return "Confirmed" if max(shares) - min(shares) <= _LEVEL_WITHIN else "Not confirmed"
    lead = min(sum(wins[s]) for s in claim.above) - max(sum(wins[s]) for s in claim.below)
    if abs(lead) <= 1:
        return "Too close to call"
    return "Confirmed" if lead > 0 else "Not confirmed"
