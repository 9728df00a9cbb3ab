"""CUTEst problems, from the S2MPJ translation that OptiProfiler ships.

S2MPJ's own evaluator slices a sparse matrix and calls `eval` for every term, which takes
milliseconds. `GroupSum` adds up the package's own data and term functions 10 to 100 times faster,
and every problem is checked against the package's evaluator as it is loaded.
"""

import math
from collections import defaultdict
from collections.abc import Callable, Sequence
from functools import cache
from typing import Any

import numpy as np

from suite.case import Case, Vector, generator

_AGREEMENT = 1e-9
_LEAST_TERMS_TO_VECTORISE = 4


@cache
def load(name: str, *arguments: int) -> Case:
    """The problem in its free variables. `arguments` are its size parameters, if it has any."""
    # The public loader hides the data that `GroupSum` needs.
    from optiprofiler.problem_libs.s2mpj.s2mpj_tools import _import_native_problem

    native = getattr(_import_native_problem(name), name)(*arguments)
    lower, upper = native.xlower.ravel(), native.xupper.ravel()
    start, free = np.clip(native.x0.ravel(), lower, upper), lower < upper
    shift = 0.01 * generator(name).random((2, len(start))) * np.maximum(np.abs(start), 1.0)
    objective = GroupSum(native, start + shift[0])
    for x in (start, start + shift[1]):
        if not math.isclose(objective(x), native.fx(x), rel_tol=_AGREEMENT):
            raise RuntimeError(f"{name} does not have the values that OptiProfiler gives it.")

    def of_free_variables(x: Vector) -> float:
        full = start.copy()
        full[free] = x
        return objective(full)

    return Case(name, of_free_variables, start[free], lower[free], upper[free])


class GroupSum:
    """CUTEst's form: x'Hx/2 + the sum of g_i(a_i'x - b_i + weighted elements) / scale_i."""

    def __init__(self, native: Any, probe: Vector) -> None:
        native.getglobs()
        groups = [int(group) for group in getattr(native, "objgrps", [])]
        self._quadratic = native.H.toarray() if hasattr(native, "H") else None
        self._constants = np.array([_number(native, "gconst", group) for group in groups])
        self._scales = np.array([_number(native, "gscale", group) or 1.0 for group in groups])
        self._linear = _linear_part(native, groups)
        self._weights = _element_weights(native, groups)
        self._elements = [
            _Terms(native, kind, members, [native.elvar[member] for member in members], probe)
            for kind, members in _by_kind(getattr(native, "elftype", [])).items()
        ]
        self._groups = [
            _Terms(native, kind, members, [groups.index(m) for m in members], self._inner(probe))
            for kind, members in _by_kind(getattr(native, "grftype", [])).items()
        ]

    def __call__(self, x: Vector) -> float:
        values = self._inner(x)
        for terms in self._groups:
            values[terms.inputs] = terms(values)
        quadratic = 0.0 if self._quadratic is None else x @ self._quadratic @ x / 2
        return float(quadratic + (values / self._scales).sum())

    def _inner(self, x: Vector) -> Vector:
        elements = np.zeros(self._weights.shape[1])
        for terms in self._elements:
            elements[terms.members] = terms(x)
        return self._linear @ x - self._constants + self._weights @ elements


class _Terms:
    """The elements or groups of one kind, in one call if that gives the values of a loop."""

    def __init__(
        self, native: Any, kind: str, members: list[int], inputs: Sequence[Any], probe: Vector
    ) -> None:
        self.members = members
        self.inputs = np.array(inputs, dtype=int)
        # An element takes a column of variables, and a group one number.
        self._indices = self.inputs[..., None] if self.inputs.ndim == 2 else self.inputs
        self._stacked = np.moveaxis(self._indices, 0, -1)
        self._native, self._function = native, getattr(native, kind)
        self._evaluate: Callable[[Vector], Any] = self._one_by_one
        if len(members) >= _LEAST_TERMS_TO_VECTORISE and self._vectorises(probe):
            self._evaluate = self._at_once

    def __call__(self, source: Vector) -> Any:
        return self._evaluate(source)

    def _one_by_one(self, source: Vector) -> Vector:
        pairs = zip(source[self._indices], self.members, strict=True)
        return np.ravel([self._function(self._native, 1, *pair) for pair in pairs])

    def _at_once(self, source: Vector) -> Any:
        return self._function(self._native, 1, source[self._stacked], self.members[0])

    def _vectorises(self, probe: Vector) -> bool:
        """Terms with branches raise, and those with parameters of their own give other values."""
        try:
            return np.allclose(self._at_once(probe), self._one_by_one(probe), rtol=1e-13, atol=0)
        except (ValueError, TypeError):
            return False


def _entry(native: Any, table: str, index: int) -> Any:
    """S2MPJ leaves out tables, rows at their ends, and entries that have their default."""
    rows = getattr(native, table, [])
    return rows[index] if index < len(rows) else None


def _number(native: Any, table: str, index: int) -> float:
    entry = _entry(native, table, index)
    return 0.0 if entry is None else float(np.ravel(entry)[0])


def _by_kind(kinds: Sequence[str | None]) -> dict[str, list[int]]:
    members = defaultdict(list)
    for index, kind in enumerate(kinds):
        if kind not in (None, "TRIVIAL"):
            members[str(kind)].append(index)
    return members


def _linear_part(native: Any, groups: list[int]) -> Vector:
    matrix = np.zeros((max(groups, default=0) + 1, native.n))
    if hasattr(native, "A"):
        matrix[: native.A.shape[0], : native.A.shape[1]] = native.A.toarray()
    return matrix[groups]


def _element_weights(native: Any, groups: list[int]) -> Vector:
    matrix = np.zeros((len(groups), len(getattr(native, "elftype", []))))
    for row, group in enumerate(groups):
        elements, weights = _entry(native, "grelt", group), _entry(native, "grelw", group)
        for position, element in enumerate([] if elements is None else elements):
            matrix[row, int(element)] += 1.0 if weights is None else weights[position]
    return matrix
