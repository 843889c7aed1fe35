"""A sparse matrix with a few dense rows and columns, solved through the sparse one's factors.

That one may be singular to rounding. Block elimination then needs one step of iterative refinement;
see Govaerts and Pryce, BIT 30 (1990).
"""

from collections.abc import Callable
from functools import cached_property
from typing import NamedTuple

import numpy as np

from .protocols import Map


class Linear(NamedTuple):
    """A real or complex matrix, and its conjugate transpose."""

    times: Map
    solve: Map
    adjoint_times: Map
    adjoint_solve: Map

    @property
    def adjoint(self) -> "Linear":
        return Linear(*self[2:], *self[:2])


class Bordered:
    """[[A, columnsᵀ], [conj(rows), corner]]. Every rank holds all last entries of a vector."""

    def __init__(
        self,
        matrix: Linear,
        columns: np.ndarray,
        rows: np.ndarray,
        total: Callable[[np.ndarray], np.ndarray],
        corner: np.ndarray | None = None,
    ) -> None:
        self.matrix, self._columns, self._rows, self._total = matrix, columns, rows, total
        self._corner = np.zeros((len(rows),) * 2) if corner is None else corner

    @cached_property
    def adjoint(self) -> "Bordered":
        corner = self._corner.conj().T
        return Bordered(self.matrix.adjoint, self._rows, self._columns, self._total, corner)

    def times(self, vector: np.ndarray, matrix: Map | None = None) -> np.ndarray:
        """Another product may stand in for A's."""
        x, y = np.split(vector, [self._rows.shape[1]])
        top = (matrix or self.matrix.times)(x) + y @ self._columns
        return np.append(top, self._total(self._rows.conj() @ x) + self._corner @ y)

    def solve(self, right: np.ndarray) -> np.ndarray:
        """The solution, or NaN."""
        solved = self.solve_roughly(right)
        return (
            solved + self.solve_roughly(right - self.times(solved)) if len(self._rows) else solved
        )

    def solve_roughly(self, right: np.ndarray) -> np.ndarray:
        """Without refinement."""
        top, bottom = np.split(right, [self._rows.shape[1]])
        x, (responses, inverse) = self.matrix.solve(top), self._eliminated
        y = inverse @ (bottom - self._total(self._rows.conj() @ x))
        return np.append(x - y @ responses, y)

    @cached_property
    def _eliminated(self) -> tuple[np.ndarray, np.ndarray]:
        responses = np.reshape([*map(self.matrix.solve, self._columns)], self._columns.shape)
        schur = self._corner - self._total(self._rows.conj() @ responses.T)
        try:
            return responses, np.linalg.inv(schur)
        except np.linalg.LinAlgError:
            return responses, schur * np.nan
