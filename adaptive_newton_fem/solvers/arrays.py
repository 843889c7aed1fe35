"""The step rules on NumPy functions."""

import warnings
from collections.abc import Callable
from typing import Any

import numpy as np
import scipy.linalg
import scipy.sparse
import scipy.sparse.linalg
from numpy.typing import ArrayLike

from .._checks import positive_number, whole_number
from ..steps import stopping
from ..steps.corrected import rule_or_default
from ..steps.rule import MEMORY_SLOTS, StepRule, Trial, Update
from ..steps.status import Status
from .result import Iteration, RootResult

type _Map = Callable[[np.ndarray], np.ndarray]
_MOST_DIFFERENCED_UNKNOWNS = 10_000


def find_root(
    f: Callable[..., ArrayLike],
    x0: ArrayLike,
    *,
    jac: Callable[..., Any] | None = None,
    step: StepRule | None = None,
    tolerance: float = stopping.TOLERANCE,
    max_iterations: int | None = None,
) -> RootResult:
    """Solve f(x) = 0 by Newton's method under a step rule, in the Euclidean norm.

    Example:
        >>> root = find_root(lambda x: np.arctan(x - 1), [30.0])  # classical Newton diverges
        >>> root.converged, root.x.round(9)
        (True, array([1.]))

    Args:
        f: Maps an array shaped like `x0` to as many values.
        x0: The guess, real or complex. It is not changed.
        jac: Maps x to the Jacobian, dense or SciPy sparse. Finite differences if omitted.
        step: The rule; `CorrectedPrediction()` if omitted.
        tolerance: Stop when the undamped update is this small beside the iterate.
        max_iterations: The most Jacobians to factorise; one that suits the rule if omitted.

    Returns:
        The last iterate `x`, with `converged`, `status`, `iterations` and `history`.
    """
    rule = rule_or_default(step)
    tolerance = positive_number("tolerance", tolerance)
    limit = rule._iteration_limit if max_iterations is None else max_iterations
    whole_number("max_iterations", limit)
    guess = np.asarray(x0)
    x = guess.astype(np.result_type(guess, float)).ravel()
    if x.size == 0 or not np.isfinite(x).all():
        raise ValueError("x0 must hold at least one number, and only finite ones.")
    if jac is None and x.size > _MOST_DIFFERENCED_UNKNOWNS:
        raise ValueError(
            f"Finite differences serve at most {_MOST_DIFFERENCED_UNKNOWNS:,} unknowns, not "
            f"{x.size:,}. Pass jac=, returning a sparse matrix."
        )

    def residual(point: np.ndarray) -> np.ndarray:
        try:
            values = np.array(f(point.reshape(guess.shape).copy())).ravel()
        except OverflowError:  # math.exp raises where np.exp gives inf
            return np.full_like(point, np.inf)
        if values.size != point.size:
            raise ValueError(f"f must return {point.size} values, as x0 has, not {values.size}.")
        if np.iscomplexobj(values) and not np.iscomplexobj(point):
            raise ValueError("f returned complex values for a real guess. Pass a complex x0.")
        return values.astype(point.dtype, copy=False)

    def jacobian(point: np.ndarray, values: np.ndarray) -> Any:
        if jac is None:
            return _differences(residual, point, values)
        matrix = jac(point.reshape(guess.shape).copy())
        matrix = matrix if scipy.sparse.issparse(matrix) else np.atleast_2d(matrix)
        if matrix.shape != (point.size, point.size):
            raise ValueError(f"jac must return shape {(point.size,) * 2}, not {matrix.shape}.")
        return matrix.astype(np.result_type(matrix.dtype, point.dtype))

    history: list[Iteration] = []
    with np.errstate(all="ignore"):
        status, x = _iterate(residual, jacobian, x, rule, tolerance, limit, history)
    iterations = len(history) + (status is Status.LINEAR_SOLVE_FAILED)
    return RootResult(status, iterations, tuple(history), x.reshape(guess.shape))


def _iterate(
    residual: _Map,
    jacobian: Callable[[np.ndarray, np.ndarray], Any],
    x: np.ndarray,
    rule: StepRule,
    tolerance: float,
    limit: int,
    history: list[Iteration],
) -> tuple[Status, np.ndarray]:
    memory, initial, contracted, converged = np.zeros(MEMORY_SLOTS), _largest(x), 0.0, False
    matrix: Any = None
    while True:
        values = residual(x)
        if not (np.isfinite(values).all() and np.isfinite(x).all()):
            return Status.NON_FINITE, x
        if not values.any() or (
            converged and _each_row_is_solved(values, matrix, x, initial, tolerance)
        ):
            return Status.CONVERGED, x
        if len(history) == limit:
            return Status.ITERATION_LIMIT, x
        matrix = jacobian(x, values)
        if not np.isfinite(matrix.tocsc().data if scipy.sparse.issparse(matrix) else matrix).all():
            return Status.NON_FINITE, x
        solve = _factorised(matrix)
        if solve is None or not np.isfinite(delta := -solve(values)).all():
            return Status.LINEAR_SOLVE_FAILED, x

        largest = _largest(delta)
        small = stopping.is_negligible(largest, _largest(x + delta), initial, contracted, tolerance)
        update = Update(_norm(delta), largest, _largest(x), initial, small)
        ray = _ArrayRay(residual, solve, x, values, delta, initial, tolerance)
        chosen = rule._choose(update, ray, memory, np.True_)
        t = 0.0 if chosen.stalled else float(chosen.t)
        history.append(Iteration(t, float(update.norm), float(_norm(values))))
        if chosen.stalled:
            return Status.SINGULAR_JACOBIAN, x
        x = ray.point(t, chosen.corrected)
        if chosen.noise:
            return Status.CONVERGED, x
        converged, contracted = chosen.converged, stopping.contraction_after(t, largest)


def _each_row_is_solved(
    values: np.ndarray, matrix: Any, x: np.ndarray, initial: float, tolerance: float
) -> bool:
    """Guard unknowns far smaller than the others, which one norm of the update cannot see."""
    uncertainty = max(tolerance, 1e-13) * np.abs(x) + 1e-15 * max(_largest(x), initial)
    return bool((np.abs(values) <= abs(matrix) @ uncertainty).all())


class _ArrayRay:
    def __init__(
        self,
        residual: _Map,
        solve: _Map,
        x: np.ndarray,
        values: np.ndarray,
        delta: np.ndarray,
        initial: float,
        tolerance: float,
    ) -> None:
        self._residual, self._solve, self._x, self._values = residual, solve, x, values
        self._delta, self._initial, self._tolerance = delta, initial, tolerance
        self._kept = self._correction = np.zeros_like(x)

    def point(self, t: Any, corrected: bool) -> np.ndarray:
        return self._x + (t * self._delta + self._kept if corrected else t * self._delta)

    def trial(self, t: Any, corrected: bool, active: Any) -> Trial:
        point = self.point(t, corrected)
        e = self._correction = self._solve((1 - t) * self._values - self._residual(point))
        contracted = stopping.contraction_within(_largest(self._delta))
        small = stopping.is_negligible(
            _largest(e), _largest(point + e), self._initial, contracted, self._tolerance
        )
        return Trial(_norm(e), np.vdot(e, self._delta).real, small)

    def keep(self, chosen: Any, accumulate: bool) -> None:
        if chosen:
            self._kept = self._kept + self._correction if accumulate else self._correction


def _largest(values: np.ndarray) -> Any:
    return np.abs(values).max()


def _norm(values: np.ndarray) -> np.float64:
    # Unlike NumPy's, this norm does not overflow on the way.
    return np.float64(scipy.linalg.norm(values, check_finite=False))


def _factorised(matrix: Any) -> _Map | None:
    if scipy.sparse.issparse(matrix):
        try:
            return scipy.sparse.linalg.splu(matrix.tocsc()).solve
        except RuntimeError:
            return None
    with warnings.catch_warnings(action="ignore", category=scipy.linalg.LinAlgWarning):
        factors = scipy.linalg.lu_factor(matrix, check_finite=False)
    return lambda values: scipy.linalg.lu_solve(factors, values, check_finite=False)


def _differences(residual: _Map, x: np.ndarray, values: np.ndarray) -> np.ndarray:
    """Forward differences, with increments that follow each unknown's own scale."""
    root_epsilon = np.sqrt(np.finfo(float).eps)
    columns = []
    for j, size in enumerate(np.abs(x)):
        increment = root_epsilon * (size or _largest(x) or 1.0)
        # An increment that leaves no trace above rounding error was too small for this unknown.
        for _ in range(24):
            moved = x.copy()
            moved[j] += increment
            change = residual(moved) - values
            clear = not _largest(change) <= 1e-11 * _largest(values)
            if clear or (change.any() and increment > 0.01 * size > 0):
                break
            increment *= 10
        columns.append(change / (moved[j] - x[j]))
    return np.stack(columns, axis=1)
