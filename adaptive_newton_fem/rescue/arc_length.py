"""Following the flow's own path F(x) = s·F(x₀) round its folds, to s = 0.

From a zero guess that is the arc-length method under a growing load.
"""

from collections.abc import Iterator

from ..newton.equations import Equations, Vector, inner
from ..newton.iterates import Iterate, arrived_at
from ..newton.linear import LinearSolver
from ..paths.arrays import slope_by_difference
from ..paths.escape import Escape
from ..paths.follower import HASTY, Follower

# A path on which the residual has grown to this many times the first is going the wrong way.
_WRONG_WAY = 1e4
# One that turns more often than this is lost among many solutions.
_MOST_FOLDS = 4
# Of a Krylov solver, since a tangent near a fold needs more digits than a correction.
_ACCURACY = 1e-6


def arc_length(
    equations: Equations, first: Iterate, budget: int, towards: float = 0.0
) -> Iterator[Iterate]:
    """Ends near a solution, with `is_near` set, or gives up. It first heads for s = `towards`."""
    follower = Follower(
        _FlowPath(equations, first.x), 1.0, stops=[0.0], pace=HASTY, most_factorisations=budget
    )
    escape, spent, folds = Escape(follower.metric), 0, 0
    last, last_s = first, 1.0
    start = follower.start(first.x, 1.0, towards)
    for point in follower.follow(start) if start else ():
        for _ in range(follower.factorisations - spent - 1):
            yield last.staying()
        t, length = abs(1 - point.s / last_s), follower.metric.norm(point.x - last.x)
        last = arrived_at(equations, point.x, t, length / (t or 1))
        spent, last_s = follower.factorisations, point.s
        yield last._replace(is_near=point.s == 0)
        folds += (point.tangent.s > 0) != folds % 2
        if not 0 < point.s < _WRONG_WAY or folds > _MOST_FOLDS or escape.has_run_off(point):
            return
    for _ in range(follower.factorisations - spent):
        yield last.staying()


class _FlowPath:
    """Dirichlet values move with s alone, since J has no columns for them."""

    def __init__(self, equations: Equations, guess: Vector) -> None:
        self._equations, self._linear = equations, LinearSolver(equations)
        self._guess, self._first = guess, equations.residual(guess)

    def residual(self, x: Vector, s: float) -> Vector:
        point = self._with_conditions(x, s)
        values = self._equations.residual(point) - s * self._first
        return values + (x - point)

    def slope(self, x: Vector, s: float, residual: Vector) -> Vector:
        return slope_by_difference(self, x, s, residual, 1.0)

    def set_up(self, x: Vector, s: float) -> bool:
        return self._linear.set_up(self._with_conditions(x, s))

    def solve(self, b: Vector) -> Vector | None:
        return self._linear.correction(b, _ACCURACY)

    def inner(self, a: Vector, b: Vector) -> float:
        return inner(self._equations, a, b)

    def _with_conditions(self, x: Vector, s: float) -> Vector:
        held, point = self._equations.held, x.copy()
        point[held] = self._guess[held] - (1 - s) * self._first[held]
        return point
