"""How long a model takes to compile, and how fast it then runs.

    python examples/benchmarks/compile_speed.py

Times are CPU times, the least of several repeats.
"""

import time
import timeit

import numpy as np
import pyomo.environ as pyo

from pyomo_fle.model.compiler import compile_model

TOLERANCE = 1e-6
SECONDS_PER_REPEAT = 0.05


def seconds(action, repeats=5):
    timer = timeit.Timer(action, "import gc; gc.enable()", timer=time.process_time)
    first = timer.timeit(1)
    number = max(1, int(SECONDS_PER_REPEAT / max(first, 1e-6)))
    return min(first, min(timer.repeat(repeats - 1, number)) / number)


def variables(size):
    m = pyo.ConcreteModel()
    m.x = pyo.Var(range(size), initialize=0.5)
    m.f = pyo.ExternalFunction(lambda *arguments: 1.0)
    return m


def rosenbrock(size):
    m = variables(size)
    terms = (100 * (m.x[k + 1] - m.x[k] ** 2) ** 2 + (1 - m.x[k]) ** 2 for k in range(size - 1))
    m.cost = pyo.Objective(expr=pyo.quicksum(terms))
    return m


def one_call(size):
    m = variables(size)
    m.cost = pyo.Objective(expr=m.f(*m.x.values()))
    return m


def least_squares(size, residuals):
    m = variables(size)
    m.cost = pyo.Objective(expr=sum(m.f(k, *m.x.values()) ** 2 for k in range(residuals)))
    return m


def sum_of_squares(terms):
    m = variables(terms)
    m.cost = pyo.Objective(expr=pyo.quicksum((m.x[k] - k) ** 2 for k in range(terms)))
    return m


def nested(depth):
    m = variables(1)
    state = m.x[0]
    for _ in range(depth):
        state = pyo.sin(state)
    m.cost = pyo.Objective(expr=state)
    return m


def defined_chain(length):
    m = variables(length + 1)
    m.step = pyo.Constraint(range(length), rule=lambda m, k: m.x[k + 1] == m.f(m.x[k]))
    m.cost = pyo.Objective(expr=m.x[length])
    return m


def flowsheet(size):
    m = variables(size)
    m.balance = pyo.Constraint(
        range(size), rule=lambda m, k: m.x[k] * m.x[k - 1 if k else 1] + pyo.exp(m.x[k] / 2) <= 3
    )
    m.cost = pyo.Objective(expr=m.f(m.x[0], m.x[1]) + sum((x - 1) ** 2 for x in m.x.values()))
    return m


def direct_caller(program):
    return lambda site, arguments: program.boxes[program.sites[site].box].function(arguments)


def evaluation_row(name, m):
    problem = compile_model(m, TOLERANCE).problem
    call = direct_caller(problem.program)

    def through_pyomo():
        for var, value in zip(m.x.values(), problem.start.tolist(), strict=True):
            var.set_value(value)
        return pyo.value(m.cost)

    compiling = seconds(lambda: compile_model(m, TOLERANCE))
    ours, theirs = seconds(lambda: problem.program.run(problem.start, call)), seconds(through_pyomo)
    figures = f"{1e3 * compiling:.1f} | {1e6 * ours:.1f} | {1e6 * theirs:.0f} | {theirs / ours:.0f}"
    return f"| {name} | {figures} |"


def compile_row(name, build):
    times = []
    for size in (10_000, 100_000):
        m = build(size)
        times.append(seconds(lambda m=m: compile_model(m, TOLERANCE), repeats=2))
    return f"| {name} | {times[0]:.2f} | {times[1]:.2f} | {times[1] / times[0]:.1f} |"


def derivative_line(size):
    problem = compile_model(flowsheet(size), TOLERANCE).problem
    algebra, rng = problem.algebra(), np.random.default_rng(0)
    rows, columns = algebra.shape
    jacobian = seconds(lambda: algebra.jacobian(rng.random(columns)))
    hessian = seconds(lambda: algebra.hessian(rng.random(columns), np.ones(rows)))
    return (
        f"With {size} variables and {size} nonlinear constraints, the values and the Jacobian at a "
        f"new point take {1e3 * jacobian:.2f} ms, and the Hessian {1e3 * hessian:.2f} ms."
    )


def main():
    print("| Model | Compile (ms) | Run (µs) | `set_value` and `value` (µs) | Times faster |")
    print("|---|--:|--:|--:|--:|")
    print(evaluation_row("Algebraic Rosenbrock, 100 variables", rosenbrock(100)))
    print(evaluation_row("One call, 10 arguments", one_call(10)))
    print(evaluation_row("One call, 1,000 arguments", one_call(1000)))
    print(evaluation_row("65 calls, 12 arguments each", least_squares(11, 65)))
    print("\n| Compiling | 10,000 terms (s) | 100,000 terms (s) | Ratio |")
    print("|---|--:|--:|--:|")
    print(compile_row("A sum of squares, a variable in each", sum_of_squares))
    print(compile_row("Functions nested in each other", nested))
    print(compile_row("A chain of variables that black boxes define", defined_chain))
    print("\n" + derivative_line(600))


if __name__ == "__main__":
    main()
