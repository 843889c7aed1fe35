"""The operator of a `System`, with a Jacobian that is exact in any units.

Unless the user gives one, it comes from a complex step: Squire and Trapp, SIAM Review 40 (1998).
That needs no scale, but an analytic f. Others, such as those with abs or `math`, get differences.
"""

import copy
import warnings
from collections.abc import Callable
from functools import cached_property

import numpy as np

from .._hashing import scattered
from ..numerics.dense import DenseJacobian
from ..numerics.protocols import EPSILON
from ..numerics.unknowns import Unknowns
from ..problems.algebraic import DiscreteSystem, sample_points
from .amplitudes import Amplitudes, probed

# Its square is still a normal number, and its cube is zero.
_COMPLEX_STEP = 2.0**-500


class SystemOperator:
    """Takes many points at once as the columns of x, each with its own `s` if that is given."""

    symmetry = None

    def __init__(
        self, problem: DiscreteSystem, name: str = "", interval: tuple[float, float] = (0, 0)
    ) -> None:
        """`name` is that of a parameter which will vary within the `interval`."""
        self.problem, self._name = problem, name
        self.unknowns, self._unit = Unknowns(np.arange(problem.size)), np.eye(problem.size)
        self.entries = problem.size**2  # of the Jacobian
        x, s = sample_points(problem.size, 64), None
        problem.residual(x)  # this shows once whether f mixes the points up
        if problem.description.jac is not None:
            problem.jacobian(x)
        self.is_vectorised = False
        if name:
            s = np.mean(interval) + np.ptp(interval) / 2 * scattered(np.arange(64), stream=7)
            self.is_vectorised = self._takes_arrays(x, s)
        self._is_analytic = problem.description.jac is None and self._complex_step_holds(x, s)
        is_exact = self._is_analytic or problem.description.jac is not None
        self.accuracy = EPSILON if is_exact else EPSILON ** (2 / 3)  # of the Jacobian's entries

    def owned(self, values: np.ndarray) -> np.ndarray:
        return values

    whole = owned

    def residual(self, x: np.ndarray) -> np.ndarray:
        return self.residuals(x[:, None])[:, 0]

    def jacobian(self, x: np.ndarray) -> DenseJacobian:
        return DenseJacobian(self.jacobians(x[:, None])[..., 0])

    def residuals(self, x: np.ndarray, s: np.ndarray | None = None) -> np.ndarray:
        return self._at(self.problem.residual, x, s)

    def jacobians(
        self, x: np.ndarray, s: np.ndarray | None = None, rough: bool = False
    ) -> np.ndarray:
        """Of shape (size, size, points). `rough` ones are good enough for Newton's steps."""
        if self.problem.description.jac is not None:
            return self._at(self.problem.jacobian, x, s)
        if self._is_analytic and (exact := self._by_complex_step(x, s)) is not None:
            return exact
        sizes = np.maximum(np.abs(x), self.amplitudes.heights[:, :1])
        if rough:
            steps = EPSILON**0.5 * np.where(x == 0, sizes, np.sqrt(np.abs(x) * sizes))
            return (self._moved(x, s, steps[None])[:, 0] - self.residuals(x, s)[:, None]) / steps
        return self._by_differences(x, s, sizes)

    @cached_property
    def amplitudes(self) -> Amplitudes:
        """At the values that the parameters have when it is first asked for."""
        return self.probed()

    def probed(self) -> Amplitudes:
        labels, ones = self.unknowns.labels, np.ones((1, self.problem.size))
        return probed(lambda rows: self.residuals(rows.T.copy()).T, labels, 0 * ones[0], ones)

    def for_engines(self) -> DiscreteSystem:
        """The system with this Jacobian, in place of the differences that sweeps take."""
        system = copy.copy(self.problem)
        system.jacobian = self.jacobians  # type: ignore[method-assign,assignment]
        return system

    def _at(
        self, function: Callable[..., np.ndarray], x: np.ndarray, s: np.ndarray | None
    ) -> np.ndarray:
        if s is None:
            return function(x, False)
        values, count = self.problem.values, x.shape[1]
        kept = values[self._name]
        try:
            if self.is_vectorised:
                # With these counts `Batched` would add columns to x, and not to s.
                chosen = np.arange(count + (count in (1, len(x))) * (len(x) + 1)) % count
                values[self._name] = s[chosen]
                return function(x[:, chosen], False)[..., :count]
            order, pieces = np.argsort(s, stable=True), []
            for alike in np.split(order, np.flatnonzero(np.diff(s[order])) + 1):
                values[self._name] = float(s[alike[0]])
                pieces.append(function(x[:, alike], False))
            return np.concatenate(pieces, axis=-1)[..., np.argsort(order)]
        finally:
            values[self._name] = kept

    def _takes_arrays(self, x: np.ndarray, s: np.ndarray) -> bool:
        """Whether the user's functions give each point its own answer, if s is an array."""
        functions: list[Callable[..., np.ndarray]] = [self.problem.residual]
        functions += [self.problem.jacobian] * (self.problem.description.jac is not None)
        singly = [self._at(function, x, s) for function in functions]
        self.is_vectorised = True
        try:
            with warnings.catch_warnings(action="error"):
                together = [self._at(function, x, s) for function in functions]
        except Exception:
            return False
        pairs = zip(singly, together, strict=True)
        return all(
            np.isclose(*pair, EPSILON**0.25, 0, equal_nan=True).mean() > 0.9 for pair in pairs
        )

    def _moved(self, x: np.ndarray, s: np.ndarray | None, steps: np.ndarray) -> np.ndarray:
        """f[i, k, j, point] after unknown j has moved by steps[k, j, point]."""
        points = x[:, None, None] + self._unit[:, None, :, None] * steps
        each = None if s is None else np.broadcast_to(s, steps.shape).ravel()
        return self.residuals(points.reshape(len(x), -1), each).reshape(points.shape)

    def _by_complex_step(self, x: np.ndarray, s: np.ndarray | None) -> np.ndarray | None:
        try:
            with warnings.catch_warnings(action="error", category=np.exceptions.ComplexWarning):
                moved = self._moved(x, s, np.full((1, *x.shape), 1j * _COMPLEX_STEP))
        except Exception:
            return None
        return moved[:, 0].imag / _COMPLEX_STEP

    @np.errstate(all="ignore")
    def _complex_step_holds(self, x: np.ndarray, s: np.ndarray | None) -> bool:
        """It does not if differences of some two lengths agree, and none agrees with it."""
        if (exact := self._by_complex_step(x, s)) is None:
            return False
        values, steps = (
            self.residuals(x, s)[:, None, None],
            x * 100.0 ** np.arange(-4, 3)[:, None, None],
        )
        changes = self._moved(x, s, steps) - values
        slopes = np.where(abs(changes) > EPSILON**0.75 * abs(values), changes / steps, np.nan)
        is_known = np.isclose(slopes[:, 1:-2], slopes[:, :-3], 1e-3, 0).any(axis=1)
        is_known &= np.isfinite(slopes[:, :-2]).sum(axis=1) > 2
        is_confirmed = np.isclose(slopes, exact[:, None], 1e-2, 0).any(axis=1)
        return bool(np.isfinite(values).all(axis=0).any() and (is_confirmed | ~is_known).all())

    @np.errstate(all="ignore")
    def _by_differences(self, x: np.ndarray, s: np.ndarray | None, sizes: np.ndarray) -> np.ndarray:
        """Richardson's extrapolation from several steps. Each entry takes its most exact one."""
        own = np.where(x == 0, sizes, np.abs(x))
        steps = EPSILON ** (1 / 3) * np.array([own / 1e3, own, np.sqrt(own * sizes), sizes])
        steps = 2 ** np.round(np.log2(steps))  # so that x + step has no rounding error
        moved = self._moved(x, s, np.concatenate([factor * steps for factor in (1, -1, 2, -2)]))
        up, down, further_up, further_down = np.split(moved, 4, axis=1)
        here = self.residuals(x, s)[:, None, None]
        short, long = (up - down) / (2 * steps), (further_up - further_down) / (4 * steps)
        slopes, errors = (4 * short - long) / 3, abs(short - long)
        for near, far, side in ((up, further_up, 1), (down, further_down, -1)):  # at an edge
            is_edge = ~np.isfinite(slopes)
            slopes = np.where(is_edge, side * (4 * near - far - 3 * here) / (2 * steps), slopes)
            errors = np.where(is_edge, abs(far - 2 * near + here) / steps, errors)
        terms = abs(here) + np.nansum(abs(slopes[:, 1:2]) * own, axis=2, keepdims=True)
        shares = np.nan_to_num((errors + EPSILON * terms / steps) / abs(slopes), nan=np.inf)
        shares[(errors == 0) & (slopes == 0)] = 0
        # Beside a constant of f, a step far below an unknown's usual size may be lost in rounding.
        shares += EPSILON * sizes / steps
        best = len(steps) - 1 - shares[:, ::-1].argmin(axis=1, keepdims=True)
        return np.take_along_axis(slopes, best, axis=1)[:, 0]
