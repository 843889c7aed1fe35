"""A user's NumPy functions as `Equations`."""

import math
from collections.abc import Callable

import numpy as np
import scipy.sparse
from numpy.typing import ArrayLike

from ..newton.admissible import AdmissibleSet, confined
from ..newton.components import Components
from ..newton.equations import NO_EVALUATION, Vector
from ..newton.matrices import Matrix, factorised

# This relative increment balances a forward difference's rounding error and its truncation error.
_INCREMENT = math.sqrt(np.finfo(float).eps)
# An increment that changes F by less than this share leaves no trace above rounding error.
_TRACE = 1e-11
# Where F has fallen to this share, its terms cancel. Their rounding error is measured by second
# differences over these shares of x, and a change must be this many times as large.
_CANCELLING, _JOGS, _CLEAR = 1e-6, np.array([[1e-13], [3e-12]]), 10
# An increment grows tenfold at most so often. At this share of the unknown, any trace will do.
_MOST_INCREMENTS, _LARGE_INCREMENT = 24, 0.01


class ArrayEquations:
    """In the Euclidean norm, with each unknown a component of its own."""

    is_direct, is_distributed, comm = True, False, None

    def __init__(
        self,
        f: Callable[..., ArrayLike],
        jac: Callable[..., Matrix] | None,
        shape: tuple[int, ...],
        admissible: AdmissibleSet | None = None,
    ) -> None:
        """Outside the `admissible` set, f is not called and counts as NaN."""
        self._f, self._jac, self._shape, self._admissible = f, jac, shape, admissible
        self.components = Components(np.arange(math.prod(shape)))
        self.held, self._first_size, self._guess_size = np.arange(0), 0.0, 0.0
        self._last = self._iterate = NO_EVALUATION

    def residual(self, x: Vector) -> Vector:
        if x is self._iterate[0]:
            return self._iterate[1]
        if x is not self._last[0]:
            self._last = x, self._evaluated(x)
        return self._last[1]

    def lifted_residual(self, x: Vector) -> Vector:
        self._iterate = x, self.residual(x)
        return self._iterate[1]

    def jacobian(self, x: Vector) -> Matrix:
        self._rounding, self._size = self._rounding_error(x), np.abs(x).max()
        if self._jac is None:
            return self._differences(x)
        matrix = self._jac(x.reshape(self._shape).copy())
        sparse = scipy.sparse.issparse(matrix)
        matrix = scipy.sparse.csc_array(matrix) if sparse else np.atleast_2d(matrix)
        if matrix.shape != (x.size, x.size):
            raise ValueError(f"jac must return shape {(x.size,) * 2}, not {matrix.shape}.")
        return matrix.astype(np.result_type(matrix.dtype, x.dtype))

    def factorise(self, x: Vector, shift: Vector | None = None) -> bool:
        self._matrix = self.jacobian(x)
        if shift is not None:
            self._matrix = self._matrix + scipy.sparse.diags_array(shift)
        self._solve = factorised(self._matrix)
        return self._solve is not None

    def diagonal(self) -> Vector:
        return self._matrix.diagonal()

    def solve(self, right: Vector, accuracy: float | None = None) -> Vector | None:
        return self._solve(right) if self._solve else None

    def linear_failure(self) -> None:
        return None

    def substitute(self, right: Vector) -> Vector:
        assert self._solve is not None
        return self._solve(right)

    def times(self, vector: Vector) -> Vector:
        return self._matrix @ vector

    def term_sizes(self, changes: Vector) -> Vector:
        hidden = self._rounding / np.finfo(float).eps * changes.max() / (self._size or 1)
        return abs(self._matrix) @ changes + hidden

    def scatter(self) -> Vector:
        return np.random.default_rng(0).uniform(-1, 1, self.components.count)

    def weighted(self, vector: Vector) -> Vector:
        return vector

    def norm_diagonal(self) -> Vector:
        return np.ones(self.components.count)

    def total(self, numbers: np.ndarray) -> np.ndarray:
        return numbers

    def greatest(self, numbers: np.ndarray) -> np.ndarray:
        return np.fmin(numbers, np.inf)

    def vetted(self, x: Vector, y: Vector) -> Vector:
        if self._is_inside(y) or self._admissible is None:
            return y
        return confined(self._admissible, x[None], y[None])[0]

    def _is_inside(self, x: Vector) -> bool:
        return self._admissible is None or bool((self._admissible.margins(x[None]) >= 0).all())

    def _evaluated(self, x: Vector) -> Vector:
        if not (np.isfinite(x).all() and self._is_inside(x)):
            return np.full_like(x, np.nan)
        try:
            values = np.array(self._f(x.reshape(self._shape).copy())).ravel()
        except OverflowError:  # math.exp raises where np.exp gives inf
            return np.full_like(x, np.inf)
        if values.size != x.size:
            raise ValueError(f"f must return {x.size} values, as x0 has, not {values.size}.")
        if np.iscomplexobj(values) and not np.iscomplexobj(x):
            raise ValueError("f returned complex values for a real guess. Pass a complex x0.")
        return values.astype(x.dtype, copy=False)

    def _rounding_error(self, x: Vector) -> np.ndarray:
        """Of each row, where terms cancel that J does not show, as in x³ − 3x² + 3x − 1."""
        size = np.abs(values := self.residual(x)).max()
        self._first_size = self._first_size or size
        if size > _CANCELLING * self._first_size:
            return np.zeros(x.size)
        bends = [self._evaluated(x + h) + self._evaluated(x - h) - 2 * values for h in _JOGS * x]
        return np.nan_to_num(np.abs(bends).max(axis=0), posinf=0)

    def _differences(self, x: Vector) -> np.ndarray:
        """Forward differences, with increments that follow each unknown's own scale."""
        values, columns, steps = self.residual(x), [], []
        trace = max(_TRACE * np.abs(values).max(), _CLEAR * self._rounding.max())
        for j, size in enumerate(np.abs(x)):
            increment = _INCREMENT * (size or self._size or 1.0)
            for _ in range(_MOST_INCREMENTS):
                change, step = self._change(x, j, increment)
                clear = not np.abs(change).max() <= trace
                if clear or (change.any() and increment > _LARGE_INCREMENT * size > 0):
                    break
                increment *= 10
            columns.append(change / step)
            steps.append(step)
        matrix = np.stack(columns, axis=1)
        return matrix if self._admissible is None else self._with_lost_entries(x, matrix, steps)

    def _with_lost_entries(self, x: Vector, matrix: np.ndarray, steps: list[float]) -> np.ndarray:
        """By the edge an unknown gets tiny, and its change is lost in rows with larger ones."""
        self._guess_size = self._guess_size or self._size
        increment = _INCREMENT * max(self._size, self._guess_size)
        terms = np.abs(self.residual(x)) + np.nan_to_num(np.abs(matrix)) @ np.abs(x)
        for j, step in enumerate(steps):
            is_lost = np.abs(matrix[:, j] * step) <= _TRACE * terms
            if is_lost.any() and abs(step) < increment:
                change, longer = self._change(x, j, increment)
                matrix[:, j] = np.where(
                    is_lost & np.isfinite(change), change / longer, matrix[:, j]
                )
        return matrix

    def _change(self, x: Vector, j: int, increment: float) -> tuple[Vector, float]:
        """Of F and of unknown j, which moves forwards unless that leaves the admissible set."""
        moved = x.copy()
        moved[j] += increment
        if not self._is_inside(moved):
            moved[j] = x[j] - increment
        return self._evaluated(moved) - self.residual(x), moved[j] - x[j]
