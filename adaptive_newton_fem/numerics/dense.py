"""Small matrices, with LAPACK's factors and eigenvalues."""

from functools import cached_property

import numpy as np
import scipy.linalg
from scipy.linalg import lapack

from .protocols import EPSILON


class DenseJacobian:
    """A `Jacobian` that also multiplies and solves with the columns of a matrix."""

    def __init__(self, matrix: np.ndarray) -> None:
        self.matrix = matrix

    @property
    def is_singular(self) -> bool:
        return self._factors[-1]

    def times(self, vector: np.ndarray) -> np.ndarray:
        return self.matrix @ vector

    def solve(self, right: np.ndarray) -> np.ndarray:
        rows, factors, pivots, _ = self._factors
        return lapack.dgetrs(factors, pivots, (right.T * rows).T)[0]

    @cached_property
    def _factors(self) -> tuple[np.ndarray, np.ndarray, np.ndarray, bool]:
        # Pivots are chosen by size, so the equations' units are taken out first.
        rows = _inverses(np.abs(self.matrix).max(axis=1))
        factors, pivots, zero_pivot = lapack.dgetrf(self.matrix * rows[:, None])
        if not np.isfinite(factors).all():
            factors[:] = np.nan
        elif zero_pivot:
            (zero,) = np.nonzero(factors.diagonal() == 0)
            factors[zero, zero] = np.inf
        return rows, factors, pivots, bool(zero_pivot)


def eigenvalues(jacobian: np.ndarray, mass: np.ndarray | None) -> np.ndarray:
    """The finite μ of J x = μ M x, where None stands for the unit matrix."""
    weight = DenseJacobian(np.eye(len(jacobian)) if mass is None else mass)
    if mass is not None and weight.is_singular:
        return _of_singular_mass(jacobian, weight.matrix)
    values = np.linalg.eigvals(jacobian if mass is None else weight.solve(jacobian)).astype(complex)
    sizes = np.abs(values)
    if sizes.min() > EPSILON**0.25 * sizes.max():
        return values
    # An eigenvalue is only as exact as the largest is. For the small ones, the inverse does better.
    if (factors := DenseJacobian(jacobian)).is_singular:
        return values
    if not np.isfinite(inverse := factors.solve(weight.matrix)).all():
        return values
    inverses = np.linalg.eigvals(inverse).astype(complex)
    inverses = inverses[np.argsort(-np.abs(inverses), stable=True)]
    large = values[sizes**2 * abs(inverses[0]) >= sizes.max()]
    return np.append(large, 1 / inverses[: len(values) - len(large)])


def _of_singular_mass(jacobian: np.ndarray, mass: np.ndarray) -> np.ndarray:
    """QZ does not take out units by itself. They are by Ruiz's iteration on rows and columns."""
    for axis in (1, 0) * 8:
        factors = np.sqrt(_inverses(np.abs(jacobian).max(axis=axis, keepdims=True)))
        jacobian, mass = jacobian * factors, mass * factors
    alpha, beta = scipy.linalg.eigvals(jacobian, mass, homogeneous_eigvals=True)
    is_finite = np.abs(beta) > len(beta) * EPSILON * np.abs(mass).max()
    return alpha[is_finite] / beta[is_finite]


def _inverses(sizes: np.ndarray) -> np.ndarray:
    return 1 / np.where(sizes > np.finfo(float).tiny, sizes, 1.0)
