"""What workers gain when run times vary tenfold: in batches, and with `asynchronous=True`.

    python examples/benchmarks/waiting.py          # on a simulated clock, where planning is instant
    python examples/benchmarks/waiting.py --sleep 0.3 "Welded beam"   # on threads that really sleep

Each design gets 20(n + 1) runs. The goal is a feasible point within 1 % or 0.1 % of the design's
spread of the best value that any way found, or the best that all ways reached if some did not get
there. The spread is the median distance from that value, over the bounds.
"""

import argparse
import heapq
import itertools
import math
import statistics
import time
from concurrent.futures import Executor, Future, ThreadPoolExecutor
from dataclasses import dataclass, replace
from unittest import mock

import numpy as np
from suite import design_solvers, designs
from suite.case import generator
from suite.design import Design, Meter

FACTOR, MOST_VARIABLES, FEASIBLE = 20, 7, 1e-5
QUALITIES = (0.01, 0.001)
WAYS = {"one": 1, "two": 2, "four": 4, "eight": 8, "asynchronous": 8}


@dataclass(frozen=True)
class Run:
    began: float
    ended: float
    value: float
    """Infinite if the point is not feasible."""


def durations(design, seed):
    """From 1 to 10, with each ratio equally likely."""
    rng = generator(design.name, seed)
    return (10 ** rng.random() for _ in itertools.count())


def value_at(design, x):
    objective, violation = design.assess(x)
    return objective if violation <= FEASIBLE else math.inf


class Clock(Executor):
    """Runs a point at once, but hands over its result only when the simulated time has come."""

    def __init__(self, durations):
        self.now, self.spans, self._durations, self._running = 0.0, [], durations, []

    def submit(self, function, *arguments):
        future, ends = Future(), self.now + next(self._durations)
        heapq.heappush(self._running, (ends, len(self.spans), future, function(*arguments)))
        self.spans.append((self.now, ends))
        return future

    def wait(self, futures, patience, _):
        if patience and self._running:
            self.now, _, future, result = heapq.heappop(self._running)
            future.set_result(result)


def simulated(design, seed, durations, **options):
    clock, meter = Clock(durations), Meter(design, FACTOR)
    with mock.patch("pyomo_fle.evaluation.parallel.executors.wait", clock.wait):
        design_solvers.fle(meter, seed, executor=clock, **options)
    values = [value if violation <= FEASIBLE else math.inf for value, violation in meter.history]
    return [Run(*span, value) for span, value in zip(clock.spans, values, strict=True)]


def slept(design, seed, durations, **options):
    runs, lengths = [], list(itertools.islice(durations, FACTOR * (design.size + 1)))[::-1]

    def simulate(x):
        began = time.perf_counter() - origin
        time.sleep(lengths.pop())
        runs.append(Run(began, time.perf_counter() - origin, value_at(design, x)))
        return design.simulate(x)

    with ThreadPoolExecutor(options["workers"]) as executor:
        meter, origin = Meter(replace(design, simulate=simulate), FACTOR), time.perf_counter()
        design_solvers.fle(meter, seed, executor=executor, **options)
    return runs


def busy_share(runs, workers):
    """From the first point until the last is handed out."""
    first, last = min(run.began for run in runs), max(run.began for run in runs)
    return sum(min(run.ended, last) - run.began for run in runs) / (workers * (last - first))


def goal_of(design, ways, quality):
    finals = [min(run.value for run in runs) for runs in ways.values()]
    points = generator(design.name).uniform(design.lower, design.upper, (200, design.size))
    spread = np.nanmedian([abs(design.outputs(x)[0] - min(finals)) for x in points])
    return max(min(finals) + quality * spread, *filter(math.isfinite, finals))


def time_to(goal, runs):
    return min((run.ended for run in runs if run.value <= goal), default=math.inf)


def race_all(design, seed, sleep, ways):
    """The runs of each way. With up to four workers every run takes 1, so times are rounds."""
    race, unit = (slept, sleep) if sleep else (simulated, 1.0)
    found = {}
    for way in ways:
        varying = way in ("eight", "asynchronous")
        lengths = durations(design, seed) if varying or sleep else itertools.repeat(1.0)
        options = {"workers": WAYS[way], "asynchronous": way == "asynchronous"}
        found[way] = race(design, seed, (unit * length for length in lengths), **options)
    return found


def cells_of(design, ways, quality, seed, sleep):
    goal = goal_of(design, ways, quality)
    times = {way: time_to(goal, runs) for way, runs in ways.items()}
    cells = {f"rounds with {way}": times[way] for way in ("one", "two", "four") if way in ways}
    if sleep:
        cells = {f"seconds, {way}": seconds for way, seconds in times.items()}
    elif math.isfinite(times.get("one", math.inf)):
        # One worker takes the same path however long its runs are.
        times["one"] = sum(itertools.islice(durations(design, seed), round(times["one"])))
    for way in ("eight", "asynchronous"):
        if way in ways:
            cells[f"% busy, {way}"] = 100 * busy_share(ways[way], WAYS[way])
    for way in ("one", "eight"):
        if way in ways and "asynchronous" in ways:
            cells[f"times sooner than {way}"] = times[way] / times["asynchronous"]
    return cells


def unconstrained(name, function, size, low, high):
    lower, upper = np.full(size, float(low)), np.full(size, float(high))
    no_rows = np.empty((0, size)), np.empty(0)
    return Design(name, lambda x: [function(x)], (3 * lower + upper) / 4, lower, upper, *no_rows)


def all_designs():
    def valley(x):
        return np.sum((1 - x[:-1]) ** 2 + 100 * (x[1:] - x[:-1] ** 2) ** 2)

    def bowl(x):
        gaps = np.diff(x - np.linspace(1, 2, len(x)), prepend=0, append=0)
        return np.sum(gaps**2 + gaps**4 / 4)

    plain = [unconstrained("Valley", valley, 4, -2, 2), unconstrained("Bowl", bowl, 6, -3, 4)]
    small = [each for each in designs.continuous() if each.size <= MOST_VARIABLES]
    return plain + [each for each in small if not each.equalities]


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("designs", nargs="*")
    parser.add_argument("--ways", nargs="+", choices=list(WAYS), default=list(WAYS))
    parser.add_argument("--sleep", type=float, help="the seconds that the shortest run takes")
    parser.add_argument("--seed", type=int, default=0)
    arguments = parser.parse_args()
    seed, sleep, names = arguments.seed, arguments.sleep, arguments.designs
    chosen = [design for design in all_designs() if design.name in names or not names]
    races = [(design, race_all(design, seed, sleep, arguments.ways)) for design in chosen]
    for quality in QUALITIES:
        rows = {each.name: cells_of(each, ways, quality, seed, sleep) for each, ways in races}
        columns = list(rows[chosen[0].name])
        rows["Median"] = {c: statistics.median(row[c] for row in rows.values()) for c in columns}
        print(f"\n| Within {100 * quality:g} % |", " | ".join(columns), "|")
        print("|" + "---|" * (1 + len(columns)))
        for name, row in rows.items():
            print(f"| {name} |", " | ".join(f"{value:.3g}" for value in row.values()), "|")


if __name__ == "__main__":
    main()
