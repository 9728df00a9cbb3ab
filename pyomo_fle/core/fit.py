"""A least-squares fit: its residuals as algebra, and its parameters with their errors."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from pyomo_fle.core.program import Vector

if TYPE_CHECKING:
    from pyomo_fle.core.algebra import Algebra

# As in lmfit's report.
_NOTABLE_CORRELATION = 0.1
_MOST_CORRELATIONS = 10


class Squares(NamedTuple):
    """The residuals of an objective that rises with the sum of their squares."""

    algebra: Algebra
    """The problem's own, with the residuals as further rows after the nonlinear constraints."""
    rows: range


@dataclass(frozen=True, eq=False, repr=False)
class Fit:
    """The uncertainty of the parameters, from the model linearised at the loaded point."""

    values: dict[str, float]
    """The parameters, in the order of `covariance`."""
    covariance: Vector
    """An inseparable parameter has an infinite variance, and NaN for its covariances."""
    residuals: Vector
    """Each times the root of its weight, in the order of the objective's terms."""
    degrees_of_freedom: int
    limited: dict[str, str]
    """For each parameter on a bound or in an active constraint, the name of that limit."""
    notes: tuple[str, ...]
    """What to know before trusting the errors."""

    @property
    def names(self) -> tuple[str, ...]:
        return tuple(self.values)

    @property
    def standard_errors(self) -> dict[str, float]:
        return dict(zip(self.values, np.sqrt(self.covariance.diagonal()).tolist(), strict=True))

    @property
    def inseparable(self) -> tuple[str, ...]:
        """The parameters that the data do not determine."""
        return tuple(name for name, error in self.standard_errors.items() if error == np.inf)

    @property
    def correlation(self) -> Vector:
        """NaN beside a parameter whose error is infinite or 0."""
        errors = np.sqrt(self.covariance.diagonal())
        with np.errstate(all="ignore"):
            correlation = np.clip(self.covariance / errors / errors[:, None], -1.0, 1.0)
        np.fill_diagonal(correlation, 1.0)
        return np.asarray(correlation)

    @property
    def reduced_chi_square(self) -> float:
        """The residuals' variance. It is near 1 if each was divided by its true deviation."""
        return float(self.residuals @ self.residuals) / self.degrees_of_freedom

    def intervals(self, level: float = 0.95) -> dict[str, tuple[float, float]]:
        """Each parameter's confidence interval, by Student's t."""
        from scipy.special import stdtrit

        if not 0 < level < 1:
            raise ValueError(f"The level must lie between 0 and 1, such as 0.95, not {level!r}.")
        factor = float(stdtrit(self.degrees_of_freedom, (1 + level) / 2))
        return {
            name: (self.values[name] - factor * error, self.values[name] + factor * error)
            for name, error in self.standard_errors.items()
        }

    def __repr__(self) -> str:
        rows = self._table()
        widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
        lines = ["  ".join(map(str.ljust, row, widths)).rstrip() for row in rows]
        if pairs := self._correlated():
            lines += ["", "Correlations", *(f"  {r:+.3f}  {a} and {b}" for a, b, r in pairs)]
        return "\n".join([self._summary(), "", *lines, "", *self.notes])

    def _summary(self) -> str:
        return (
            f"A fit to {len(self.residuals)} residuals, with {self.degrees_of_freedom} degrees of "
            f"freedom. The reduced chi-square is {self.reduced_chi_square:.4g}."
        )

    def _table(self) -> list[tuple[str, ...]]:
        """The header, and a row for each parameter."""
        rows: list[tuple[str, ...]] = [
            ("Parameter", "Value", "Standard error", "95 % interval", "Remark")
        ]
        intervals = self.intervals(0.95)
        for name, error in self.standard_errors.items():
            value, remarks = self.values[name], []
            if error == np.inf:
                remarks.append("not determined")
            if name in self.limited:
                remarks.append(f"at a limit: {self.limited[name]}")
            digits = _digits(value, error)
            interval = " to ".join(f"{end:.{digits}g}" for end in intervals[name])
            rows.append((name, f"{value:.{digits}g}", f"{error:.3g}", interval, ", ".join(remarks)))
        return rows

    def _correlated(self) -> list[tuple[str, str, float]]:
        """The strongest correlations, the strongest first."""
        names, correlation = self.names, self.correlation
        first, second = np.nonzero(np.triu(abs(correlation) > _NOTABLE_CORRELATION, 1))
        order = np.argsort(-abs(correlation[first, second]), kind="stable")[:_MOST_CORRELATIONS]
        return [
            (names[i], names[j], float(correlation[i, j]))
            for i, j in zip(first[order], second[order], strict=True)
        ]


def _digits(value: float, error: float) -> int:
    """Enough to show the error's first two, also for a temperature known to a millikelvin."""
    if not (value and 0 < error < np.inf):
        return 6
    return int(np.clip(np.log10(abs(value)) - np.log10(error) + 3, 4, 10))
