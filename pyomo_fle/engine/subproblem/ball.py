"""Minimising one polynomial in a ball, behind half-spaces whose normals have length one."""

import math

import numpy as np

from pyomo_fle.core.program import Vector
from pyomo_fle.engine.models.process import Expansion, Polynomial
from pyomo_fle.engine.numerics.linalg import eigen, length
from pyomo_fle.engine.numerics.matrices import Table
from pyomo_fle.engine.space.edge import HalfSpaces

_NEWTON_ROUNDS = 3
_BACKTRACKS = 4
_BACKTRACK = 0.4
# A round that adds less than this share to the predicted gain is the last.
_WORTHWHILE = 0.03
_SECULAR_ITERATIONS = 30
_ON_THE_SPHERE = 0.02
_TINY = 1e-12


def minimise_polynomial(
    model: Polynomial, centre: Expansion, radius: float, limits: HalfSpaces
) -> Expansion:
    """Newton's method on the model, which can follow a valley that bends inside the region."""
    near = limits.room < radius
    limits = HalfSpaces(limits.normals[near], limits.room[near] / radius)
    current = centre
    for _ in range(_NEWTON_ROUNDS):
        slope = current.gradient - current.hessian @ (current.point - centre.point)
        step = minimise_quadratic(slope, radius * current.hessian, limits)
        trial = model.expand(centre.point + radius * step)
        for _ in range(_BACKTRACKS):
            if trial.value < current.value:
                break
            trial = model.expand(current.point + _BACKTRACK * (trial.point - current.point))
        gain = current.value - trial.value
        if gain > 0:
            current = trial
        if not gain > _WORTHWHILE * (centre.value - current.value):
            break
    return current


def minimise_quadratic(gradient: Vector, hessian: Table, limits: HalfSpaces) -> Vector:
    """In the unit ball: walk toward the minimiser, and hold each limit that blocks the way."""
    target = minimise_in_ball(gradient, hessian)
    if not len(limits.room):
        return target
    normals, room = limits
    step, held = np.zeros(len(gradient)), np.zeros(len(room), bool)
    while (crossed := (normals @ target > room + _TINY) & ~held).any():
        slack = np.maximum(room - normals @ step, 0.0)
        shares = np.full(len(room), np.inf)
        shares[crossed] = slack[crossed] / (normals[crossed] @ (target - step))
        share = shares.min()
        step = step + share * (target - step)
        blocking = shares <= share + _TINY
        # Of several limits met at once, those that the slope leads away from may yet come free.
        pressed = blocking & (normals @ (gradient + hessian @ step) < 0)
        held |= pressed if pressed.any() else blocking
        target = _minimise_on_face(gradient, hessian, normals[held], step)
    return target


def _minimise_on_face(gradient: Vector, hessian: Table, normals: Table, point: Vector) -> Vector:
    along = np.linalg.svd(normals)[2][len(normals) :].T
    foot: Vector = point - along @ (along.T @ point)
    radius = math.sqrt(max(1 - float(foot @ foot), 0.0))
    if not along.size or not radius:
        return point
    slope, curvature = along.T @ (gradient + hessian @ foot), along.T @ hessian @ along
    lowest: Vector = foot + radius * along @ minimise_in_ball(slope, radius * curvature)
    return lowest


def minimise_in_ball(gradient: Vector, hessian: Table) -> Vector:
    """The minimiser of a quadratic in the unit ball, by Newton's method on the secular equation."""
    curvatures, directions = eigen(hessian)
    slopes = gradient @ directions
    lowest = float(curvatures[0])
    if lowest > 0 and length(step := slopes / curvatures) <= 1:
        return -(directions @ step)
    size = max(-lowest, float(curvatures[-1])) + length(slopes)
    if not size:
        return np.zeros(len(gradient))
    shift = max(max(0.0, -lowest) + _TINY * size, float((np.abs(slopes) - curvatures).max()))
    for _ in range(_SECULAR_ITERATIONS):
        shifted = curvatures + shift
        step = slopes / shifted
        norm = length(step)
        if norm < 1 + _ON_THE_SPHERE:
            break
        shift += (norm - 1) * norm**2 / float(step @ (step / shifted))
    if norm < 1 - _ON_THE_SPHERE and lowest < 0:
        # At a saddle the slope says nothing, and the way out is the most negative curvature.
        step[0] = math.copysign(math.sqrt(1 - norm**2 + step[0] ** 2), step[0])
    return -(directions @ step) / max(norm, 1.0)
