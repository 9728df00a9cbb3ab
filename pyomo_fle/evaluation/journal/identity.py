"""What makes two problems, or two runs, the same."""

import math
from dataclasses import astuple, fields

import numpy as np

from pyomo_fle.core.options import RunOptions
from pyomo_fle.core.problem import Problem
from pyomo_fle.core.program import Vector
from pyomo_fle.core.runs import Runs
from pyomo_fle.core.version import __version__
from pyomo_fle.core.wording import abridged
from pyomo_fle.evaluation.calls import dry_run
from pyomo_fle.evaluation.journal import lines
from pyomo_fle.evaluation.journal.file import refusal
from pyomo_fle.evaluation.journal.lines import Record
from pyomo_fle.evaluation.keys import Indescribable, describe

# The other options that all drivers share only limit a run, or say where it happens.
_SHARED_OPTIONS_THAT_STEER = ("seed", "feasibility_tolerance")
# Any other option counts only when it is set, so that adding one leaves old runs resumable.
_OPTIONS_ALWAYS_SIGNED = (
    *_SHARED_OPTIONS_THAT_STEER,
    *("method", "tolerance", "noise", "expert", "differences"),
)
_OTHER_LIMITS = ("max_iter",)
_UTF16_BOMS = (b"\xff\xfe", b"\xfe\xff")
_NAMES_SHOWN = 5


def header_of(problem: Problem) -> Record:
    program = problem.program
    counts: dict[int, int] = {}
    for call in dry_run(program, problem.start)[0]:
        box = program.sites[call.site].box
        counts[box] = max(counts.get(box, 0), len(call.arguments))
        try:
            describe(call.arguments)
        except Indescribable as error:
            raise ValueError(
                f"A journal cannot record the calls of {program.boxes[box].name!r}: one argument "
                f"is a {error}. Pass numbers and text, and keep such objects inside the function."
            ) from None
    boxes = {
        box.name: {
            "function": box.origin,
            "arguments": counts.get(index),
            "outputs": box.output_count,
        }
        for index, box in enumerate(program.boxes)
    }
    return {
        "format": lines.FORMAT,
        "version": lines.VERSION,
        "variables": list(problem.names),
        "boxes": boxes,
    }


def description_of(problem: Problem) -> Record:
    """What a reader needs to make sense of a run's lines without the model."""
    rows = problem.nonlinear
    return {
        "objectives": [
            {"name": objective.name, "sense": "minimize" if objective.sign > 0 else "maximize"}
            for objective in problem.objectives * problem.has_objective
        ],
        "start": _finite(problem.start),
        "lower": _finite(problem.lower),
        "upper": _finite(problem.upper),
        "discrete": [discrete.index for discrete in problem.lattice],
        "limits": list(zip(rows.names, _finite(rows.lower), _finite(rows.upper), strict=True)),
    }


def _finite(values: Vector) -> list[float | None]:
    return [float(value) if math.isfinite(value) else None for value in values]


def signature_of(problem: Problem, options: RunOptions, width: int, runs: Runs) -> str:
    """A digest of all that steers the search. A run resumes the one with the same signature."""
    shared = {entry.name for entry in fields(RunOptions)} - set(_SHARED_OPTIONS_THAT_STEER)
    settings = [
        (entry.name, repr(getattr(options, entry.name)))
        for entry in fields(options)
        if entry.name not in (*shared, *_OTHER_LIMITS)
        and (entry.name in _OPTIONS_ALWAYS_SIGNED or getattr(options, entry.name) != entry.default)
    ]
    # Terms often vanish at the start, and would hide their Params there.
    nearby = problem.clip(problem.start + np.sin(np.arange(problem.size) + 1.0))
    constants = [dry_run(problem.program, x) for x in (problem.start, nearby)]
    linear = None if problem.matrix is None else problem.matrix @ nearby
    limits = [(rows.lower, rows.upper) for rows in (problem.linear, problem.nonlinear)]
    variables = [problem.names, problem.start, problem.lower, problem.upper, problem.units]
    whole = [__version__, settings, width, variables, constants, linear, limits]
    whole += [astuple(discrete) for discrete in problem.lattice]
    whole += [(row.x, row.outputs, row.failure is None) for row in runs.rows]
    return str(describe(whole)["digest"])


def check_header(path: str, line: bytes, expected: Record) -> None:
    """Refuse a file whose first line shows that it is not a journal of this problem."""
    if line.startswith(_UTF16_BOMS):
        remedy = "If it is a journal, save it as UTF-8."
        raise refusal(path, "is UTF-16 or UTF-32 text, which no journal is", remedy)
    claimed = lines.unchecked(line) or {}
    if claimed.get("format") != lines.FORMAT and not line.startswith(lines.OPENING):
        raise refusal(path, "is some other kind of file, or has lost its first line")
    version = claimed.get("version")
    if isinstance(version, int) and version > lines.VERSION:
        cause = f"has format version {version}, and this release reads up to {lines.VERSION}"
        raise refusal(path, cause, "Upgrade pyomo-fle, or give `journal` another path.")
    header = lines.decode(line)
    if header is None:
        raise refusal(path, "has a damaged first line, so its problem is unknown")
    difference = _difference(header, expected)
    if difference is not None:
        raise refusal(path, f"belongs to another problem: {difference}")


def _difference(old: Record, new: Record) -> str | None:
    if old["boxes"].keys() != new["boxes"].keys():
        return f"its black boxes are {_listed(old['boxes'])}, not {_listed(new['boxes'])}"
    for name, box in new["boxes"].items():
        for aspect, now in box.items():
            then = old["boxes"][name].get(aspect)
            if then and now and then != now:
                what = "the function" if aspect == "function" else f"the number of {aspect}"
                return f"{what} of {name!r} was {then!r}, and is now {now!r}"
    before, after = set(old["variables"]), set(new["variables"])
    # Fixing or freeing variables leaves every recorded call true.
    if not (before <= after or after <= before):
        return (
            f"it has the variables {_listed(before - after)} instead of {_listed(after - before)}"
        )
    return None


def _listed(names: set[str] | Record) -> str:
    return abridged([repr(name) for name in sorted(names)], _NAMES_SHOWN) or "none"
