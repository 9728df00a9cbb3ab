"""Published designs, each with its best known value and a point that has it.

Nonlinear constraints are written to be of size 1. A size from a catalogue is stated by its place in
the catalogue. Every design starts in the middle of its bounds.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from math import pi, sqrt

import numpy as np
from numpy import exp, log

from suite.case import Vector
from suite.design import Design


@dataclass(frozen=True)
class Published:
    design: Design
    source: str
    best: float
    point: Vector


PUBLISHED: list[Published] = []
_BINARY = (0, 1)


def _published(
    name: str,
    source: str,
    best: float,
    point: Sequence[float],
    bounds: Sequence[tuple[float, float]],
    integers: Sequence[int] = (),
    rows: Sequence[Sequence[float]] = (),
    equalities: int = 0,
) -> Callable[[Callable[..., Sequence[float]]], None]:
    """Each of `rows` holds the coefficients of a linear constraint, and then its upper limit."""

    def register(function: Callable[..., Sequence[float]]) -> None:
        lower, upper = np.array(bounds, dtype=float).T
        start = (lower + upper) / 2
        start[list(integers)] = np.floor(start[list(integers)])
        table = np.array(rows, dtype=float).reshape(-1, len(point) + 1)
        counts = (len(function(*point)) - 1 - equalities, equalities)
        statement = (start, lower, upper, table[:, :-1], table[:, -1], tuple(integers), *counts)
        design = Design(name, lambda x: function(*x), *statement)
        PUBLISHED.append(Published(design, source, best, np.array(point, dtype=float)))

    return register


def mixed_integer() -> list[Published]:
    return [entry for entry in PUBLISHED if entry.design.integers]


def continuous() -> list[Design]:
    """Those with nonlinear constraints, with no variable kept whole."""
    designs = (entry.design for entry in PUBLISHED)
    return [replace(design, integers=()) for design in designs if design.output_count > 1]


def _from_catalogue(sizes: Sequence[float], place: float) -> float:
    return float(np.interp(place, range(len(sizes)), sizes))


@_published(
    "Pressure vessel",
    "Sandgren 1990",
    6059.714335,
    (13, 7, 42.0984456, 176.6365958),
    [(1, 99), (1, 99), (10, 200), (10, 200)],
    integers=(0, 1),
    rows=[(-0.0625, 0, 0.0193, 0, 0), (0, -0.0625, 0.00954, 0, 0)],
)
def _vessel(shell_sixteenths, head_sixteenths, radius, length):
    shell, head = shell_sixteenths / 16, head_sixteenths / 16
    material = 0.6224 * shell * radius * length + 1.7781 * head * radius**2
    welding = shell**2 * (3.1661 * length + 19.84 * radius)
    return material + welding, 1 - pi * radius**2 * (length + 4 / 3 * radius) / 1296000


@_published(
    "Gear train", "Sandgren 1990", 2.700857e-12, (16, 19, 43, 49), [(12, 60)] * 4, integers=range(4)
)
def _gears(a, b, c, d):
    return ((1 / 6.931 - a * b / (c * d)) ** 2,)


@_published(
    "Speed reducer",
    "Golinski 1973",
    2994.471066,
    (3.5, 0.7, 17, 7.3, 7.7153199, 3.3502147, 5.2866545),
    [(2.6, 3.6), (0.7, 0.8), (17, 28), (7.3, 8.3), (7.3, 8.3), (2.9, 3.9), (5, 5.5)],
    integers=(2,),
    rows=[
        (-1, 5, 0, 0, 0, 0, 0, 0),
        (1, -12, 0, 0, 0, 0, 0, 0),
        (0, 0, 0, -1, 0, 1.5, 0, -1.9),
        (0, 0, 0, 0, -1, 0, 1.1, -1.9),
    ],
)
def _reducer(width, module, teeth, l1, l2, d1, d2):
    gears = 0.7854 * width * module**2 * (3.3333 * teeth**2 + 14.9334 * teeth - 43.0934)
    shafts = 7.4777 * (d1**3 + d2**3) + 0.7854 * (l1 * d1**2 + l2 * d2**2)
    pitch = module * teeth
    return (
        gears + shafts - 1.508 * width * (d1**2 + d2**2),
        27 / (width * module * pitch) - 1,
        397.5 / (width * pitch**2) - 1,
        1.93 * l1**3 / (pitch * d1**4) - 1,
        1.93 * l2**3 / (pitch * d2**4) - 1,
        sqrt((745 * l1 / pitch) ** 2 + 16.9e6) / (110 * d1**3) - 1,
        sqrt((745 * l2 / pitch) ** 2 + 157.5e6) / (85 * d2**3) - 1,
        pitch / 40 - 1,
    )


# The published catalogue also has thinner wires, which a constraint then rules out.
_WIRES = (0.207, 0.225, 0.244, 0.263, 0.283, 0.307, 0.331, 0.362, 0.394, 0.4375, 0.5)


@_published(
    "Coil spring",
    "Sandgren 1990",
    2.658559,
    (9, 4, 1.223041),
    [(1, 70), (0, len(_WIRES) - 1), (0.6, 3)],
    integers=(0, 1),
)
def _coil(turns, gauge, diameter):
    wire = _from_catalogue(_WIRES, gauge)
    index, stiffness = diameter / wire, 11.5e6 * wire**4 / (8 * turns * diameter**3)
    correction = (4 * index - 1) / (4 * index - 4) + 0.615 / index
    return (
        pi**2 * diameter * wire**2 * (turns + 2) / 4,
        8000 * correction * diameter / (pi * wire**3) / 189000 - 1,
        (1000 / stiffness + 1.05 * (turns + 2) * wire) / 14 - 1,
        1 - index / 3,
        300 / stiffness / 6 - 1,
        1 - 700 / stiffness / 1.25,
    )


_BARS = (6, 6.16, 6.32, 6.6, 7, 7.11, 7.2, 7.8, 7.9, 8, 8.4)


@_published(
    "Concrete beam",
    "Amir and Hasegawa 1989",
    359.208,
    (2, 34, 8.5),
    [(0, len(_BARS) - 1), (28, 40), (5, 10)],
    integers=(0, 1),
    rows=[(0, 1, -4, 0)],
)
def _concrete(bars, depth, width):
    steel = _from_catalogue(_BARS, bars)
    strength = steel * depth - 7.375 * steel**2 / width
    return 29.4 * steel + 0.6 * depth * width, 1 - strength / 180


@_published(
    "Process synthesis 1",
    "Kocis and Grossmann 1988",
    2.0,
    (0.5, 1),
    [(0, 1.6), _BINARY],
    integers=(1,),
    rows=[(1, 1, 1.6)],
)
def _synthesis_1(x, y):
    return 2 * x + y, 1.25 - x**2 - y


@_published(
    "Process synthesis 2",
    "Kocis and Grossmann 1987",
    2.124468,
    (1.3748225, 1),
    [(0.5, 1.4), _BINARY],
    integers=(1,),
)
def _synthesis_2(x, y):
    return 2 * x - y - log(x / 2), y - x - log(x / 2)


@_published(
    "Process synthesis 3",
    "Kocis and Grossmann 1988",
    7.667180,
    (1.1180340, 1.3103707, 0, 1, 1),
    [(0, 1.6), (0, 2.3), *[_BINARY] * 3],
    integers=(2, 3, 4),
    rows=[(1, 0, 1, 0, 0, 1.6), (0, 1.333, 0, 1, 0, 3), (0, 0, -1, -1, 1, 0)],
    equalities=2,
)
def _synthesis_3(x1, x2, y1, y2, y3):
    cost = 2 * x1 + 3 * x2 + 1.5 * y1 + 2 * y2 - 0.5 * y3
    return cost, x1**2 + y1 - 1.25, x2**1.5 + 1.5 * y2 - 3


@_published(
    "Flowsheet",
    "Floudas 1995",
    1.076543,
    (0.9419373, -2.1, 1),
    [(0.2, 1), (-2.22554, -1), _BINARY],
    integers=(2,),
    rows=[(0, 1, 1.1, -1), (1, 0, -1.2, 0.2)],
)
def _flowsheet(x1, x2, y):
    return 5 * (x1 - 0.5) ** 2 - 0.7 * y + 0.8, -exp(x1 - 0.2) - x2


@_published(
    "Process synthesis 4",
    "Yuan, Zhang, Pibouleau and Domenech 1988",
    4.579582,
    (0.2, 0.8, 1.9078784, 1, 1, 0, 1),
    [(0, 1.2), (0, 1.8), (0, 2.5), *[_BINARY] * 4],
    integers=range(3, 7),
    rows=[
        (1, 1, 1, 1, 1, 1, 0, 5),
        (1, 0, 0, 1, 0, 0, 0, 1.2),
        (0, 1, 0, 0, 1, 0, 0, 1.8),
        (0, 0, 1, 0, 0, 1, 0, 2.5),
        (1, 0, 0, 0, 0, 0, 1, 1.2),
    ],
)
def _synthesis_4(x1, x2, x3, y1, y2, y3, y4):
    choices = (y1 - 1) ** 2 + (y2 - 2) ** 2 + (y3 - 1) ** 2 - log(y4 + 1)
    return (
        choices + (x1 - 1) ** 2 + (x2 - 2) ** 2 + (x3 - 3) ** 2,
        (y3**2 + x1**2 + x2**2 + x3**2) / 5.5 - 1,
        (y2**2 + x2**2) / 1.64 - 1,
        (y3**2 + x3**2) / 4.25 - 1,
        (y2**2 + x3**2) / 4.64 - 1,
    )


@_published(
    "Three processes",
    "Duran and Grossmann 1986",
    6.009759,
    (1.3009759, 0, 1, 0, 1, 0),
    [(0, 2), (0, 2), (0, 1), *[_BINARY] * 3],
    integers=(3, 4, 5),
    rows=[
        (-1, 1, 0, 0, 0, 0, 0),
        (0, 1, 0, -2, 0, 0, 0),
        (1, -1, 0, 0, -2, 0, 0),
        (0, 0, 0, 1, 1, 0, 1),
    ],
)
def _three_processes(x1, x2, x3, y1, y2, y3):
    first, second = log(x2 + 1), log(x1 - x2 + 1)
    return (
        5 * y1 + 6 * y2 + 8 * y3 + 10 * x1 - 7 * x3 - 18 * first - 19.2 * second + 10,
        0.8 * x3 - 0.8 * first - 0.96 * second,
        x3 + 2 * y3 - first - 1.2 * second - 2,
    )


@_published(
    "Reliability",
    "Berman and Ashrafi 1993",
    -0.9434705,
    (0, 1, 1, 1, 0, 1, 1, 0),
    [_BINARY] * 8,
    integers=range(8),
    rows=[
        (-1, -1, -1, 0, 0, 0, 0, 0, -1),
        (0, 0, 0, -1, -1, -1, 0, 0, -1),
        (0, 0, 0, 0, 0, 0, -1, -1, -1),
        (3, 1, 2, 3, 2, 1, 3, 2, 10),
    ],
)
def _reliability(*chosen):
    failures = np.power([0.1, 0.2, 0.15, 0.05, 0.2, 0.15, 0.02, 0.06], chosen)
    return (-np.prod([1 - stage.prod() for stage in np.split(failures, [3, 6])]),)


@_published(
    "Tension spring",
    "Arora 1989",
    0.01266523,
    (0.05168906, 0.35671774, 11.288966),
    [(0.05, 2), (0.25, 1.3), (2, 15)],
    rows=[(1, 1, 0, 1.5)],
)
def _tension(wire, diameter, turns):
    shear = (4 * diameter**2 - wire * diameter) / (12566 * (diameter * wire**3 - wire**4))
    return (
        (turns + 2) * diameter * wire**2,
        1 - diameter**3 * turns / (71785 * wire**4),
        shear + 1 / (5108 * wire**2) - 1,
        1 - 140.45 * wire / (diameter**2 * turns),
    )


@_published(
    "Welded beam",
    "Rao 1996",
    1.724852,
    (0.20572964, 3.47048867, 9.03662391, 0.20572964),
    [(0.125, 2), (0.1, 10), (0.1, 10), (0.1, 2)],
    rows=[(1, 0, 0, -1, 0)],
)
def _welded(weld, length, height, width):
    load, span, young, rigidity = 6000, 14, 30e6, 12e6
    half = (weld + height) / 2
    radius, area = np.hypot(length / 2, half), sqrt(2) * weld * length
    direct = load / area
    twist = load * (span + length / 2) * radius / (2 * area * (length**2 / 12 + half**2))
    buckling = 4.013 * young * height * width**3 / (6 * span**2)
    buckling *= 1 - height / (2 * span) * sqrt(young / (4 * rigidity))
    return (
        1.10471 * weld**2 * length + 0.04811 * height * width * (span + length),
        sqrt(direct**2 + direct * twist * length / radius + twist**2) / 13600 - 1,
        6 * load * span / (width * height**2) / 30000 - 1,
        4 * load * span**3 / (young * height**3 * width) / 0.25 - 1,
        1 - buckling / load,
    )


@_published(
    "Heat exchangers",
    "Avriel and Williams 1971",
    7049.248,
    (579.30668, 1359.97068, 5109.97066, 182.0177, 295.60117, 217.9823, 286.41653, 395.60117),
    [(100, 10000), *[(1000, 10000)] * 2, *[(10, 1000)] * 5],
    rows=[
        (0, 0, 0, 0.0025, 0, 0.0025, 0, 0, 1),
        (0, 0, 0, -0.0025, 0.0025, 0, 0.0025, 0, 1),
        (0, 0, 0, 0, -0.01, 0, 0, 0.01, 1),
    ],
)
def _exchangers(a1, a2, a3, t1, t2, out1, out2, out3):
    return (
        a1 + a2 + a3,
        (833.33252 * t1 - 83333.333 - a1 * (out1 - 100)) / 1e5,
        (1250 * (t2 - t1) - a2 * (out2 - t1)) / 1e5,
        (2500 * (500 - t2) - a3 * (out3 - t2)) / 5e5,
    )
