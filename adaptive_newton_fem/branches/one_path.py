"""Arc-length continuation in a user's own DOLFINx script."""

import warnings
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any

from mpi4py import MPI  # noqa: F401

import numpy as np
from dolfinx import fem
from numpy.typing import ArrayLike

from .._checks import whole_number
from ..operators.scripts import ScriptMatrices
from ..paths.dependence import depends_on_s
from ..solvers.problem import AdaptiveNonlinearProblem
from ..stability.spectrum import Stability
from .line import Line
from .script_follower import ScriptFollower
from .snes_path import SnesPath


@dataclass(frozen=True)
class PathPoint:
    """A solution that `follow_path` has just put into the unknown.

    Attributes:
        parameter: The constant's value; an array if the constant is one.
        is_fold: Whether the parameter turns back here, as at a limit load.
        factorisations: How many Jacobians have been set up since the first point.
        kind: "fold", "branch" or "hopf" at a special point, and "" elsewhere.
        unstable: How many modes grow. None without `stability`, or if that is unknown.
        frequency: The angular frequency of the oscillation at a Hopf point; otherwise None.
        multiplicity: How many real eigenvalues, or complex pairs, cross at a special point.
        error: A bound on the error of `parameter`; for an array, as a share of the way.
    """

    parameter: float | np.ndarray
    is_fold: bool
    factorisations: int
    kind: str = ""
    unstable: int | None = None
    frequency: float | None = None
    multiplicity: int = 0
    error: float = 0.0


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
    stability: bool = False,
    mass: Any = None,
    switch: bool = False,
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
        problem: Its forms, conditions and linear solver are used. MUMPS replaces a Krylov
            solver under `stability`, and PETSc's default one on a small problem.
        parameter: A constant in the form or in the Dirichlet data. A vector moves along a line.
        to: The value at which to end.
        stops: Values of a scalar parameter at which to have a point whenever the path passes.
        update: Called after each change of the parameter, to renew data that depend on it.
        max_points: The most points to give.
        stability: Whether to count the growing modes at each point, and to locate Hopf points.
        mass: As for `spectrum`. It implies `stability`.
        switch: Whether to leave each branch point by a branch that crosses there: the most stable
            one, and of those one that heads for `to`. It implies `stability`.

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
    line = Line(parameter, to, stops, update)
    whole_number("max_points", max_points)
    for name, flag in (("stability", stability), ("switch", switch)):
        if not isinstance(flag, bool | np.bool_):
            raise TypeError(f"{name} must be True or False, not {flag!r}.")
    watches = stability or switch or mass is not None
    path = SnesPath(problem, line.set, watches)
    _require_use(path, line)
    modes = Stability(ScriptMatrices(problem, mass)) if watches else None
    return _points(problem, path, line, ScriptFollower(path, line, modes, switch), max_points)


def _require_use(path: SnesPath, line: Line) -> None:
    if not line.span:
        return
    x = path.vector.current()
    try:
        if depends_on_s(path, x, line.start, line.end):
            return
    finally:
        path.show(x, line.start)
    raise ValueError(
        "The problem does not change with this constant. Put it in the form or in a dirichletbc; "
        "if data are interpolated from it, renew them in update=."
    )


def _points(
    problem: AdaptiveNonlinearProblem,
    path: SnesPath,
    line: Line,
    follower: ScriptFollower,
    most: int,
) -> Iterator[PathPoint]:
    problem.solve()
    if not problem.result.converged:
        raise PathEnded(
            f"There is no solution to start from at {line.value(line.start)}: {problem.result} "
            "Start from another value or guess."
        )
    x, s = path.vector.current(), line.start
    reason, points = f"it has max_points={most} points", follower.points(x)
    try:
        for _ in range(most):
            with path.solving():
                point, unstable = next(points, (None, None))
            if point is None:
                reason = follower.ending
                break
            x, s = point.x, point.s
            path.show(x, s)
            while follower.doubts:
                warnings.warn(follower.doubts.pop(0), RuntimeWarning, stacklevel=2)
            frequency = point.frequency if point.kind == "hopf" else None
            details = point.kind, unstable, frequency, point.multiplicity, float(point.error[-1])
            yield PathPoint(line.value(s), point.turns, path.factorisations, *details)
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
