"""Arc-length continuation in a user's own DOLFINx script."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass

from mpi4py import MPI  # noqa: F401

import numpy as np
from dolfinx import fem
from numpy.typing import ArrayLike

from .._checks import whole_number
from ..newton.verdict import ROUNDING
from ..paths.corrector import Corrector, Tolerances
from ..paths.dependence import depends_on_s
from ..paths.follower import Follower
from ..paths.points import Ending, Point
from ..paths.special_points import BranchPoints, Folds, TestFunction
from ..solvers.problem import AdaptiveNonlinearProblem
from .snes_path import SnesPath


@dataclass(frozen=True)
class PathPoint:
    """A solution that `follow_path` has just put into the unknown.

    Attributes:
        parameter: The constant's value; an array if the constant is one.
        is_fold: Whether the parameter turns back here, as at a limit load.
        factorisations: How many Jacobians have been set up since the first point.
    """

    parameter: float | np.ndarray
    is_fold: bool
    factorisations: int


class PathEnded(RuntimeError):
    """The path does not reach its target. The unknown and the constant hold its last point."""


def follow_path(
    problem: AdaptiveNonlinearProblem,
    parameter: fem.Constant,
    to: ArrayLike,
    *,
    stops: Sequence[float] = (),
    update: Callable[[], object] | None = None,
    max_points: int = 1000,
) -> Iterator[PathPoint]:
    """Follow the solution of F(u, λ) = 0 from the present λ to `to`, through folds. Collective.

    The first point is the solution at the present λ, from the present u. The last is at `to`
    exactly. At each, the problem's unknown and `parameter` hold the point.

    Example:
        >>> import ufl
        >>> from dolfinx import mesh
        >>> V = fem.functionspace(mesh.create_unit_interval(MPI.COMM_WORLD, 8), ("Lagrange", 1))
        >>> u, v, load = fem.Function(V), ufl.TestFunction(V), fem.Constant(V.mesh, 0.0)
        >>> F = (u.dx(0) * v.dx(0) + (2 * u**3 - 9 * u**2 + 12 * u - load) * v) * ufl.dx
        >>> problem = AdaptiveNonlinearProblem(F, u, petsc_options_prefix="example_")
        >>> [round(p.parameter, 6) for p in follow_path(problem, load, to=9.0) if p.is_fold]
        [5.0, 4.0]

    Args:
        problem: Its forms, conditions, norm and linear solver are used.
        parameter: A constant in the form or in the Dirichlet data. A vector moves along a line.
        to: The value at which to end.
        stops: Values of a scalar parameter at which to have a point whenever the path passes.
        update: Called after each change of the parameter, to renew data that depend on it.
        max_points: The most points to give.

    Raises:
        PathEnded: From the loop, if the path closes, runs off or ends before it reaches `to`.
    """
    if not isinstance(problem, AdaptiveNonlinearProblem):
        raise TypeError(
            f"problem must be an AdaptiveNonlinearProblem, not a {type(problem).__name__}. For a "
            "problems.Problem, use follow_branches."
        )
    if problem.solver.has_bounds:
        raise ValueError(
            "follow_path cannot keep to variable bounds. Impose them by a penalty in the form."
        )
    line = _Line(parameter, to, stops, update)
    whole_number("max_points", max_points)
    path = SnesPath(problem, line.set)
    _require_use(path, line)
    return _points(problem, path, line, max_points)


class _Line:
    """The constant's values by a real s: the value itself, or for an array the share of the way."""

    def __init__(
        self,
        constant: fem.Constant,
        to: ArrayLike,
        stops: Sequence[float],
        update: Callable[[], object] | None,
    ) -> None:
        if not isinstance(constant, fem.Constant):
            raise TypeError(
                "The parameter must be the fem.Constant that stands in the form or in the "
                f"Dirichlet data, not a {type(constant).__name__}."
            )
        self._constant, self._update = constant, update
        self._first, self._last = np.array(constant.value), np.asarray(to)
        if not _is_finite(self._last) or self._last.shape != self._first.shape:
            shape = f"array of shape {self._first.shape}" if self._first.shape else "number"
            raise ValueError(f"to must be a finite {shape}, as the constant is, not {to!r}.")
        if np.iscomplexobj(self._last) and not np.iscomplexobj(self._first):
            raise ValueError(f"to must be real, as the constant is, not {to!r}.")
        self._is_number = not (self._first.shape or self._first.imag or self._last.imag)
        if np.ndim(stops) != 1 or not _is_finite(np.asarray(stops)):
            raise ValueError(f"stops must be a list of finite numbers, not {stops!r}.")
        if len(stops) and not self._is_number:
            raise ValueError("stops need a real, scalar parameter. Write the load as λ·direction.")
        self.start, self.end = 0.0, float((self._first != self._last).any())
        if self._is_number:
            self.start, self.end = float(self._first.real), float(self._last.real)
        self.span, self.stops = abs(self.end - self.start), [*map(float, stops), self.end]

    def value(self, s: float) -> float | np.ndarray:
        return s if self._is_number else (1 - s) * self._first + s * self._last

    def set(self, s: float) -> None:
        self._constant.value = self.value(s)
        if self._update is not None:
            self._update()


def _is_finite(values: np.ndarray) -> bool:
    return values.dtype.kind in "iufc" and bool(np.isfinite(values).all())


def _require_use(path: SnesPath, line: _Line) -> None:
    if not line.span:
        return
    x = path.current()
    try:
        if depends_on_s(path, x, line.start, line.end):
            return
    finally:
        path.show(x, line.start)
    raise ValueError(
        "The problem does not change with this constant. Put it in the form or in a dirichletbc; "
        "if data are interpolated from it, renew them in update=."
    )


def _started(path: SnesPath, line: _Line, x: np.ndarray) -> tuple[Follower, Point | None]:
    # No ball contracts along a null space that the linear solver has been told to leave out, as
    # that of a pressure. Such a path has only the size of its corrections to go by.
    for tolerances in (Tolerances(), Tolerances(verifies=False)):

        def longest(s: float, share: float = tolerances.longest) -> float:
            return share * max(line.span, abs(s - line.start))

        corrector = Corrector(path, longest, tolerances)
        tests: list[TestFunction] = [BranchPoints(corrector, is_quadratic=False), Folds()]
        follower = Follower(corrector, ROUNDING * line.span, line.stops, tests)
        if (start := follower.start(x, line.start, line.end)) is not None:
            break
    return follower, start


def _points(
    problem: AdaptiveNonlinearProblem, path: SnesPath, line: _Line, max_points: int
) -> Iterator[PathPoint]:
    problem.solve()
    if not problem.result.converged:
        raise PathEnded(
            f"There is no solution to start from at {line.value(line.start)}: {problem.result} "
            "Start from another value or guess."
        )
    x, s = path.current(), line.start
    yield PathPoint(line.value(s), False, 0)
    if not line.span:
        return

    reason = f"it has max_points={max_points} points"
    try:
        with path.solving():
            follower, start = _started(path, line, x)
        points = follower.follow(start) if start else iter(())
        for _ in range(max_points - 1):
            with path.solving():
                point = next(points, None)
            if point is None:
                reason = (follower.ending or Ending.STALLED).value
                break
            x, s = point.x, point.s
            path.show(x, s)
            yield PathPoint(line.value(s), point.turns, path.factorisations)
            if s == line.end:
                return
    except GeneratorExit:  # the caller has left the loop, and may since have changed the unknown
        raise
    except BaseException:
        path.show(x, s)
        raise
    path.show(x, s)
    raise PathEnded(
        f"The path does not reach {line.value(line.end)}. It ends at {line.value(s)}, as {reason}."
    )
