"""Lanes for a small algebraic system, as NumPy arrays of shape (unknowns, lanes)."""

import numpy as np

from ..newton.lanes import Measures
from ..newton.status import Status
from ..problems.algebraic import DiscreteSystem


class ArrayLanes:
    """`Lanes` with dense Jacobians. Only the active lanes reach the user's functions."""

    def __init__(self, system: DiscreteSystem, wanted: int) -> None:
        self._system, size = system, system.size
        self.count = min(wanted, max(2**15 // size**2, 64))
        vectors = np.zeros((5, size, self.count))
        self._x, self._values, self._delta, self._error, self._kept = vectors
        self._jacobian = np.zeros((size, size, self.count))

    def load(self, lanes: np.ndarray, fields: np.ndarray) -> None:
        self._x[:, lanes] = fields.T

    def unload(self, lanes: np.ndarray) -> np.ndarray:
        return self._x[:, lanes].T

    def update(self, lanes: np.ndarray) -> np.ndarray:
        return self._delta[:, lanes].T

    def linearise(self, active: np.ndarray) -> Measures:
        lanes = slice(None) if active.all() else np.flatnonzero(active)
        x = self._x[:, lanes].copy()
        values = self._values[:, lanes] = self._system.residual(x)
        self._jacobian[:, :, lanes] = self._system.jacobian(x)
        table = np.zeros((len(Measures._fields), self.count))
        table[:, lanes] = self._solved(self._delta, -values, x, values, lanes)
        return Measures(*table)

    def trial(self, t: np.ndarray, corrected: bool, lanes: np.ndarray) -> Measures:
        point = self._x[:, lanes] + t * self._delta[:, lanes]
        if corrected:
            point += self._kept[:, lanes]
        values = self._system.residual(point)
        right = (1 - t) * self._values[:, lanes] - values
        return self._solved(self._error, right, point, values, lanes)

    def keep(self, lanes: np.ndarray, accumulate: bool) -> None:
        error = self._error[:, lanes]
        self._kept[:, lanes] = self._kept[:, lanes] + error if accumulate else error

    def advance(self, t: np.ndarray, corrected: np.ndarray, active: np.ndarray) -> None:
        self._x += np.where(active, t * self._delta, 0) + np.where(corrected, self._kept, 0)

    def unsolved(self, lanes: np.ndarray) -> np.ndarray:
        return np.zeros(lanes.size)  # elimination with pivoting drops nothing

    def balance(self, lanes: np.ndarray, changes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        x = self._x[:, lanes]
        terms = sum(np.abs(self._system.jacobian(x)).swapaxes(0, 1) * changes.T[:, None])
        return np.abs(self._system.residual(x)).T, np.transpose(terms)

    def _solved(
        self,
        out: np.ndarray,
        right: np.ndarray,
        point: np.ndarray,
        values: np.ndarray,
        lanes: np.ndarray | slice,
    ) -> Measures:
        jacobian = self._jacobian[:, :, lanes]
        nonzero = right.any(axis=0)
        d = out[:, lanes] = np.where(nonzero, _solve(jacobian, right), 0)
        finite = np.isfinite(right).all(axis=0) & np.isfinite(jacobian).all(axis=(0, 1))
        singular = np.where(np.isfinite(d).all(axis=0), 0, Status.LINEAR_SOLVE_FAILED)
        sizes = [
            np.where(finite | ~nonzero, singular, Status.NON_FINITE),
            np.sqrt(sum(d * d)),
            sum(d * self._delta[:, lanes]),
            *(np.abs(vector).max(axis=0) for vector in (d, point, point + d)),
            np.sqrt(sum(values * values)),
        ]
        return Measures(*np.array(sizes, float))


def _solve(matrices: np.ndarray, right: np.ndarray) -> np.ndarray:
    """Gaussian elimination with partial pivoting in every lane; a singular one gives NaN or inf.

    NumPy's batched solve raises for the whole batch if one matrix is singular, and is slower.
    """
    rows = list(np.concatenate([matrices, right[:, None]], axis=1))
    size = len(rows)
    for k in range(size):
        for i in range(k + 1, size):
            swap = np.abs(rows[i][k]) > np.abs(rows[k][k])
            rows[k], rows[i] = np.where(swap, rows[i], rows[k]), np.where(swap, rows[k], rows[i])
        for i in range(k + 1, size):
            rows[i] -= rows[i][k] / rows[k][k] * rows[k]
    solution = np.empty_like(right)
    for k in reversed(range(size)):
        known = sum(rows[k][k + 1 : size] * solution[k + 1 :])
        solution[k] = (rows[k][size] - known) / rows[k][k]
    return solution
