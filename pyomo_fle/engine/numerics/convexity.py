"""Making a Hessian convex while changing Newton's step as little as possible."""

import numpy as np
from scipy import sparse

from pyomo_fle.core.program import Vector
from pyomo_fle.engine.numerics import matrices
from pyomo_fle.engine.numerics.matrices import Matrix

# Relative to the diagonal.
_ROUNDOFF_SHIFT = 1e-13
_SHIFTS = 10.0 ** np.arange(-6, 4)
_STIFFNESSES = (1.0, 30.0)
# A longer row would fill a sparse Hessian.
_LONGEST_ROW = 50


def convexify(hessian: Matrix, active: Matrix, targets: Vector) -> tuple[Matrix, Vector]:
    """Return a positive semidefinite Hessian, and what to add to the gradient.

    Curvature across the `active` rows is irrelevant while `active @ step = targets`, so it is
    raised first. Only what remains negative is distorted.
    """
    pull = np.zeros(hessian.shape[0])
    size = matrices.largest(matrices.entries(hessian))
    if not size or _is_convex(hessian):
        return hessian, pull
    if not matrices.is_dense(active):
        short = np.flatnonzero(np.diff(active.indptr) <= _LONGEST_ROW)
        active, targets = active[short], targets[short]
    stiffened = hessian
    for stiffness in _STIFFNESSES if len(targets) else ():
        stiffened = hessian + stiffness * size * (active.T @ active)
        pull = -stiffness * size * (active.T @ targets)
        if _is_convex(stiffened):
            return stiffened, pull
    return (_mirrored if matrices.is_dense(hessian) else _shifted)(stiffened), pull


def _is_convex(hessian: Matrix) -> bool:
    along = np.abs(hessian.diagonal())
    floor = _ROUNDOFF_SHIFT * (along + _ROUNDOFF_SHIFT * along.max()) + np.finfo(float).tiny
    shifted = hessian + matrices.diagonal(floor, matrices.is_dense(hessian))
    try:
        if matrices.is_dense(hessian):
            return bool(np.isfinite(np.linalg.cholesky(shifted)).all())
        from scipy.sparse.linalg import splu

        # Without pivoting, the signs of the pivots are those of the eigenvalues.
        factors = splu(
            sparse.csc_matrix(shifted),
            permc_spec="MMD_AT_PLUS_A",
            diag_pivot_thresh=0.0,
            options={"SymmetricMode": True},
        )
    except (np.linalg.LinAlgError, RuntimeError):
        return False
    return bool((factors.U.diagonal() > 0).all() and (factors.perm_r == factors.perm_c).all())


def _mirrored(hessian: Matrix) -> Matrix:
    values, vectors = np.linalg.eigh(hessian)
    return (vectors * np.abs(values)) @ vectors.T


def _shifted(hessian: Matrix) -> Matrix:
    sizes = matrices.row_norms(hessian)
    for shift in _SHIFTS:
        shifted = hessian + matrices.diagonal(shift * sizes, dense=False)
        if _is_convex(shifted):
            break
    return shifted
