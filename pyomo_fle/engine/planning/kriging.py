"""Gaussian processes over the whole range of the runs, fitted afresh at each call.

The covariance is Matern 5/2 with a length for each variable, plus trends and a nugget. Its
parameters maximise the posterior, by Newton steps with the average information matrix of Gilmour,
Thompson and Cullis (1995), which need a handful of factorisations where L-BFGS needs dozens.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from pyomo_fle.core.program import Vector
from pyomo_fle.engine.numerics.linalg import whitener
from pyomo_fle.engine.numerics.matrices import Indices, Table
from pyomo_fle.engine.planning import warps
from pyomo_fle.engine.planning.warps import Warps

# Normal priors on logarithms. Lengths are in spreads of the points, and differ from their common
# value by less than that is in doubt. Variances are in that of the Matern term.
_LENGTH, _COMMON_DOUBT, _OWN_DOUBT = 0.7, 1.0, 1.0
_TREND, _TREND_DOUBT = -1.0, 3.0
_NUGGET, _NUGGET_DOUBT = -15.0, 5.0
# A fit that begins without noise does not find it.
_FIRST_NUGGET = -7.0
# The variance of the constant term, and the least nugget that keeps the factorisation sound.
_CONSTANT, _JITTER = 10.0, 1e-12
# A fit ends after so many steps, or when one gains this little in the log posterior.
_STEPS, _SETTLED = 5, 0.7
# The longest step, in deviations of the prior.
_STRIDE = 0.8
_TRENDS = 4
# A variable's spread counts as at least this share of the widest, since few runs may have moved it.
_EVEN = 0.3
# By how much a warp must raise the log likelihood to be preferred to none.
_PLAIN_BONUS = 1.0


def _matern(squares: Table) -> tuple[Table, Table]:
    """The correlation at these squared distances, and its derivative by them times -2."""
    distances = np.sqrt(np.abs(squares))
    distances *= -(5**0.5)
    values = np.exp(distances)
    slopes = (1 - distances) * values
    values *= squares
    values *= 5 / 3
    values += slopes
    slopes *= 5 / 3
    return values, slopes


def _squared_distances(left: Table, right: Table, weights: Table) -> Table:
    """Between all pairs, for each row of weights."""
    cross = (left * (-2 * weights[:, None, :])) @ right.T
    cross += (weights @ (left**2).T)[:, :, None]
    cross += (weights @ (right**2).T)[:, None, :]
    return np.asarray(cross)


def _trends(left: Table, right: Table) -> Table:
    """The covariances of a plane, one on the other scale, a parabola in each variable, and a
    full quadratic. `left` and `right` are features."""
    size = left.shape[1] // 2
    trends = np.empty((_TRENDS, len(left), len(right)))
    trends[0] = left[:, :size] @ right[:, :size].T
    trends[1] = left[:, size:] @ right[:, size:].T
    trends[2] = size * left[:, :size] ** 2 @ (right[:, :size] ** 2).T
    trends[3] = trends[0] ** 2
    return trends


def _own_trends(features: Table) -> Table:
    """The diagonals of `_trends(features, features)`."""
    size, squares = features.shape[1] // 2, features**2
    plane = squares[:, :size].sum(axis=1)
    parabolas = size * (squares[:, :size] ** 2).sum(axis=1)
    return np.array([plane, squares[:, size:].sum(axis=1), parabolas, plane**2])


@dataclass(frozen=True, eq=False)
class Kriging:
    """The posterior of several columns of values on the same points. Columns may share a kernel.

    An input is a place, followed by the same on the other scale.
    """

    origin: Vector
    spreads: Vector
    features: Table
    parameters: Table
    """For each kernel: the inverse squared lengths, the trends' variances, and the nugget."""
    whiteners: Table
    kernel_of: Indices
    weights: Table
    means: Vector
    amplitudes: Vector
    warps: Warps

    def predict(self, inputs: Table) -> tuple[Table, Table]:
        """The mean and the deviation of each warped column, without its noise."""
        features = (inputs - self.origin) / self.spreads
        cross = _covariances(self.parameters, features, self.features)
        each = cross[:, :, : len(self.weights)] @ self.weights
        means = each[self.kernel_of, :, np.arange(len(self.kernel_of))].T + self.means
        explained = cross @ self.whiteners
        prior = 1 + _CONSTANT + self.parameters[:, -1 - _TRENDS : -1] @ _own_trends(features)
        variances = np.maximum(prior - np.einsum("kij,kij->ki", explained, explained), 0.0)
        return means, np.sqrt(variances)[self.kernel_of].T * self.amplitudes

    def expecting(self, inputs: Table) -> "Kriging":
        """As if these points had come back with their means: Ginsbourger's Kriging believer."""
        features = np.vstack([self.features, (inputs - self.origin) / self.spreads])
        covariances = _covariances(self.parameters, features, features)
        whiteners = _whiteners(covariances, self.parameters[:, -1]).transpose(0, 2, 1)
        return replace(self, features=features, whiteners=np.ascontiguousarray(whiteners))


def _covariances(parameters: Table, left: Table, right: Table) -> Table:
    size = left.shape[1] // 2
    squares = _squared_distances(left[:, :size], right[:, :size], parameters[:, :size])
    trends = parameters[:, size:-1] @ _trends(left, right).reshape(_TRENDS, -1)
    return _matern(squares)[0] + trends.reshape(squares.shape) + _CONSTANT


def _whiteners(covariances: Table, nuggets: Vector) -> Table:
    diagonals = np.einsum("kii->ki", covariances)
    diagonals += (nuggets + _JITTER * diagonals.max(axis=1))[:, None]
    return np.array([whitener(covariance) for covariance in covariances])


def fit(inputs: Table, values: Table, leaders: Indices) -> Kriging:
    """Fit a kernel to each leading column. Every column takes its likeliest kernel and warp.

    The first point is the one of most interest.
    """
    size, columns = inputs.shape[1] // 2, np.arange(values.shape[1])
    spreads = np.sqrt(((inputs - inputs[0]) ** 2).mean(axis=0))
    spreads[:size] = np.maximum(spreads[:size], _EVEN * spreads[:size].max())
    spreads = np.where(spreads > 0, spreads, 1.0) * np.sqrt(size)
    features = (inputs - inputs[0]) / spreads
    options = warps.candidates(values, np.linalg.norm(features[:, :size], axis=1))
    scaled = options.forward(values[:, None, :])
    means = scaled.mean(axis=0)
    scaled -= means
    slopes = options.log_slopes(values[:, None, :]).mean(axis=0)
    slopes[0] += _PLAIN_BONUS / len(values)
    found = _Evidence(features, scaled[:, :, leaders].transpose(2, 0, 1), slopes.T[leaders]).best()
    whitened = found.whiteners @ scaled.reshape(len(values), -1)
    scores = _likelihoods(found.whiteners, whitened, slopes.ravel())
    kernels, choices = np.divmod(scores.reshape(-1, len(columns)).argmax(axis=0), len(slopes))
    chosen = whitened.reshape(-1, *scaled.shape)[kernels, :, choices, columns]
    used, kernel_of = np.unique(kernels, return_inverse=True)
    return Kriging(
        inputs[0],
        spreads,
        features,
        _parameters(found.logs[used]),
        np.ascontiguousarray(found.whiteners[used].transpose(0, 2, 1)),
        kernel_of,
        (chosen @ found.whiteners[used])[kernel_of, columns].T,
        means[choices, columns],
        np.sqrt((chosen**2).mean(axis=1)),
        options.chosen(choices),
    )


def _parameters(logs: Table) -> Table:
    parameters: Table = np.exp(logs)
    parameters[:, : -1 - _TRENDS] **= -2
    return parameters


def _likelihoods(whiteners: Table, whitened: Table, slopes: Table) -> Table:
    """Logarithms, for each kernel and column, with the amplitude at its likeliest."""
    squares = np.einsum("kic,kic->kc", whitened, whitened) + np.finfo(float).tiny
    volumes = np.log(np.einsum("kii->ki", whiteners)).sum(axis=1)[:, None]
    return np.asarray((whitened.shape[1] - 1) * (slopes - np.log(squares) / 2) + volumes)


class _Fits(NamedTuple):
    """Each field has a row for each kernel."""

    logs: Table
    posteriors: Vector
    whiteners: Table
    whitened: Table
    """The values, under their likeliest warp."""
    slopes: Table
    """Of the Matern term."""


class _Evidence:
    """The log posteriors of several kernels, each for one column under several warps."""

    def __init__(self, features: Table, scaled: Table, slopes: Table) -> None:
        self._size = size = features.shape[1] // 2
        self._scaled, self._slopes = np.ascontiguousarray(scaled), slopes
        places = features[:, :size].T
        gaps = (places[:, :, None] - places[:, None, :]) ** 2
        self._terms = np.vstack([gaps, _trends(features, features)]).reshape(size + _TRENDS, -1)
        self._prior = np.array([_LENGTH] * size + [_TREND] * _TRENDS + [_NUGGET])
        self._doubts = np.array([_OWN_DOUBT] * size + [_TREND_DOUBT] * _TRENDS + [_NUGGET_DOUBT])
        covariance = np.diag(self._doubts**2)
        covariance[:size, :size] += _COMMON_DOUBT**2
        self._precision = np.linalg.inv(covariance)

    def best(self) -> _Fits:
        active = np.arange(len(self._scaled))
        best = self._at(
            np.tile(np.append(self._prior[:-1], _FIRST_NUGGET), (len(active), 1)), active
        )
        strides = np.ones(len(active))
        for _ in range(_STEPS):
            here = _Fits(*(field[active] for field in best))
            trial = self._at(here.logs + strides[active, None] * self._newton_steps(here), active)
            gains = trial.posteriors - here.posteriors
            for field, new in zip(best, trial, strict=True):
                field[active[gains > 0]] = new[gains > 0]
            strides[active] *= np.where(gains > 0, 1.0, 0.4)
            if not len(active := active[np.abs(gains) > _SETTLED]):
                break
        return best

    def _at(self, logs: Table, kernels: Indices) -> _Fits:
        parameters, size, count = _parameters(logs), self._size, self._scaled.shape[1]
        covariances, slopes = _matern(parameters[:, :size] @ self._terms[:size])
        covariances += parameters[:, size:-1] @ self._terms[size:]
        covariances += _CONSTANT
        whiteners = _whiteners(covariances.reshape(-1, count, count), parameters[:, -1])
        whitened = whiteners @ self._scaled[kernels]
        scores = _likelihoods(whiteners, whitened, self._slopes[kernels])
        offsets = logs - self._prior
        posteriors = scores.max(axis=1) - ((offsets @ self._precision) * offsets).sum(axis=1) / 2
        chosen = whitened[np.arange(len(logs)), :, scores.argmax(axis=1)]
        return _Fits(logs, posteriors, whiteners, chosen, slopes)

    def _newton_steps(self, at: _Fits) -> Table:
        size, (kernels, count), parameters = self._size, at.whitened.shape, _parameters(at.logs)
        norms = np.sqrt((at.whitened**2).sum(axis=1, keepdims=True) / (count - 1))
        transposed = at.whiteners.transpose(0, 2, 1)
        weights = transposed @ (at.whitened / (norms + np.finfo(float).tiny))[:, :, None]
        precisions = (transposed @ at.whiteners).reshape(kernels, -1)
        # Each derivative of a covariance: as a trace with the precision, and times the weights.
        traces = np.hstack(
            [
                (precisions * at.slopes) @ self._terms[:size].T,
                precisions @ self._terms[size:].T,
                precisions[:, :: count + 1].sum(axis=1, keepdims=True),
            ]
        )
        weighted = at.slopes.reshape(-1, count, count) * weights.transpose(0, 2, 1)
        gaps = self._terms[:size].reshape(size, count, count)
        by_length = (weighted.transpose(1, 0, 2) @ gaps.transpose(1, 2, 0)).transpose(1, 0, 2)
        by_trend = weights[:, :, 0] @ self._terms[size:].reshape(_TRENDS, count, count)
        products = np.concatenate([by_length, by_trend.transpose(1, 2, 0), weights], axis=2)
        products *= parameters[:, None, :]
        fits, projected = weights.transpose(0, 2, 1) @ products, at.whiteners @ products
        information = projected.transpose(0, 2, 1) @ projected
        information -= fits.transpose(0, 2, 1) @ fits / (count - 1)
        gradients = (fits[:, 0] - traces * parameters) / 2
        gradients -= (at.logs - self._prior) @ self._precision
        steps = np.linalg.solve(information / 2 + self._precision, gradients[:, :, None])[:, :, 0]
        return np.asarray(np.clip(steps, -_STRIDE * self._doubts, _STRIDE * self._doubts))
