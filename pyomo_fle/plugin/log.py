"""The iteration log of `tee` and `logfile`."""

from collections.abc import Iterator, Sequence
from typing import TextIO

from pyomo_fle.core.gateway import Iteration, Sample, StepKind
from pyomo_fle.core.options import RunOptions
from pyomo_fle.core.problem import Problem
from pyomo_fle.model.duals.sensitivity import Sensitivity
from pyomo_fle.plugin.conditions import CONDITIONS
from pyomo_fle.plugin.front import listed, objectives_at
from pyomo_fle.plugin.report import Report

_ROWS_PER_HEADER = 20
_MOST_LISTED = 20
# These only tell of the first point and the last.
_UNCOUNTED = ("start", "end")
_KINDS = {StepKind.FULL: "Full", StepKind.LOW: "Low"}


class IterationLog:
    """Prints an iteration if it changed the best value, and the first of each step since then."""

    def __init__(self, streams: Sequence[TextIO]) -> None:
        self._streams = streams
        self._problem: Problem | None = None
        self._iterations = self._rows = 0
        self._shown_best = ""
        self._shown_steps: set[str] = set()
        self._notes: Sequence[str] = ()
        self._shown_notes = 0

    def begin(self, title: str, problem: Problem, options: RunOptions) -> None:
        self._problem = problem
        self._write(
            title,
            f"variables: {problem.size}, constraints: {len(problem.constraint_names)}, "
            f"black-box calls: {len(problem.program.sites)}, "
            f"max_evaluations: {options.budget(problem.size, len(problem.objectives))}",
        )

    def follow(self, notes: Sequence[str]) -> None:
        """Print each entry that this list gains, before the next row or the end."""
        self._notes = notes

    def row(
        self, iteration: Iteration, best: Sample, spent: int, noise: float | None, front_size: int
    ) -> None:
        self._iterations += iteration.name not in _UNCOUNTED
        if not self._streams or self._problem is None:
            return
        self._write_new_notes()
        titles, shown = _standing(self._problem, best, front_size)
        if shown != self._shown_best:
            self._shown_best, self._shown_steps = shown, set()
        if iteration.name in self._shown_steps:
            return
        self._shown_steps.add(iteration.name)
        if self._rows % _ROWS_PER_HEADER == 0:
            self._write("", _line("iter", "step", "evals", titles, "move", "noise"))
        self._rows += 1
        self._write(
            _line(
                str(self._iterations),
                f"{_KINDS.get(iteration.kind, ''):<4} {iteration.name}".strip(),
                str(spent),
                shown,
                f"{iteration.length:.2e}" if iteration.length else "-",
                f"{noise:.1e}" if noise else "-",
            )
        )

    def end(self, report: Report) -> None:
        if not self._streams:
            return
        self._write_new_notes()
        outcome, front = report.outcome, report.front
        iterations = str(outcome.iterations.total())
        if any(kind in outcome.iterations for kind in _KINDS):
            counts = (f"{outcome.iterations[kind]} {name}-Eval" for kind, name in _KINDS.items())
            iterations += f" ({', '.join(counts)})"
        replayed = f", {outcome.replayed} from the journal" if outcome.replayed else ""
        summary = {
            "Objective": None if report.objective is None else f"{report.objective:.10g}",
            "Front": f"{len(front)} points, balanced at {listed(front.balanced.objectives)}"
            if front.balanced
            else None,
            "Violation": f"{outcome.best.violation:.3g}"
            if outcome.best and report.problem and report.problem.constraint_names
            else None,
            "Noise": f"{outcome.noise:.2g}" if outcome.noise else None,
            "Minima": ", ".join(f"{found.objective:.6g}" for found in report.minima[:_MOST_LISTED])
            if outcome.minima
            else None,
            "Evaluations": f"{outcome.evaluations} ({outcome.failures} failed{replayed})",
            "Iterations": iterations,
            "Seconds": f"{outcome.wall_time:.3f} ({outcome.evaluation_time:.3f} in black boxes)",
        }
        self._write(
            *_active_lines(report.sensitivity),
            "",
            *(f"{label + ':':<13}{text}" for label, text in summary.items() if text),
            "",
            f"EXIT: {CONDITIONS[outcome.status].classic}. {outcome.message}",
        )

    def _write_new_notes(self) -> None:
        for note in self._notes[self._shown_notes :]:
            self._write(f"Note: {note}")
        self._shown_notes = len(self._notes)

    def _write(self, *lines: str) -> None:
        for stream in self._streams:
            stream.write("\n".join(lines) + "\n")
            stream.flush()


def _line(number: str, step: str, spent: str, standing: str, move: str, noise: str) -> str:
    return f"{number:>5}  {step:<13}{spent:>6}{standing}{move:>10}{noise:>9}"


def _standing(problem: Problem, best: Sample, front_size: int) -> tuple[str, str]:
    """The titles of the columns that describe the best point, and their cells."""
    if problem.further_objectives:
        columns = [("front", str(front_size), 7)]
        for name, value in objectives_at(problem, best).items():
            columns.append((name, f"{value:.5e}", max(14, len(name) + 2)))
    else:
        columns = [("best", f"{problem.sign * best.objective:.8e}", 17)]
    if problem.constraint_names:
        columns.append(("violation", f"{best.violation:.2e}", 11))
    return (
        "".join(title.rjust(width) for title, _, width in columns),
        "".join(cell.rjust(width) for _, cell, width in columns),
    )


def _active_lines(sensitivity: Sensitivity) -> Iterator[str]:
    # Equalities come last: a flowsheet has thousands, and they are always active.
    active = sorted(sensitivity.active, key=lambda one: one.side == "equal")
    if not active:
        return
    yield from ("", f"{'dual':>13}  limit  active constraint or bound")
    for one in active[:_MOST_LISTED]:
        dual = "-" if one.dual is None else f"{one.dual:.6g}"
        yield f"{dual:>13}  {one.side}  {one.name}"
    if len(active) > _MOST_LISTED:
        yield f"{'':22}and {len(active) - _MOST_LISTED} more in the results' `active`"
    if sensitivity.doubt:
        yield sensitivity.doubt
