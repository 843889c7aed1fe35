"""Following the flow's own path F(x) = s·F(x₀) round its folds, to s = 0.

From a zero guess that is the arc-length method under a growing load.
"""

from collections.abc import Iterator

import numpy as np

from ..newton.equations import Equations, Vector, norm
from ..newton.iterates import Iterate, arrived_at
from ..newton.linear import LinearSolver
from ..numerics.unknowns import Unknowns, as_real, as_type
from ..paths.corrector import Corrector, Tolerances
from ..paths.follower import Follower

# A path on which the residual has grown to this many times the first is going the wrong way.
_WRONG_WAY = 1e4
# One that turns more often than this is lost among many solutions.
_MOST_FOLDS = 4
# Of a Krylov solver, since a tangent near a fold needs more digits than a correction.
_ACCURACY = 1e-6
# Only the path's end is wanted, and the verdict judges that.
_HASTY = Tolerances(miss=0.2, turn=0.6, correction=1e-5, verifies=False)


def arc_length(
    equations: Equations, first: Iterate, budget: int, towards: float = 0.0
) -> Iterator[Iterate]:
    """Ends near a solution, with `is_near` set, or gives up. It first heads for s = `towards`."""
    path = _FlowPath(equations, first.x)
    corrector = Corrector(path, lambda s: max(abs(s), 1) / 2, _HASTY, budget)
    follower = Follower(corrector, _ACCURACY / 10, stops=[0.0])
    last, last_s, spent, folds = first, 1.0, 0, 0
    start = follower.start(as_real(first.x), 1.0, towards)
    for point in follower.follow(start) if start else ():
        for _ in range(corrector.factorisations - spent - 1):
            yield last.staying()
        x, t = as_type(point.x, first.x.dtype), abs(1 - point.s / last_s)
        last = arrived_at(equations, x, t, norm(equations, x - last.x) / (t or 1))
        spent, last_s = corrector.factorisations, point.s
        yield last._replace(is_near=point.s == 0)
        folds += (point.tangent[-1] > 0) != folds % 2
        if not 0 < point.s < _WRONG_WAY or folds > _MOST_FOLDS:
            return
    for _ in range(corrector.factorisations - spent):
        yield last.staying()


class _FlowPath:
    """Dirichlet values move with s alone, since J has no columns for them.

    It is its own `Jacobian`, as only the last one is ever used.
    """

    is_singular = False

    def __init__(self, equations: Equations, guess: Vector) -> None:
        self._equations, self._linear = equations, LinearSolver(equations)
        self._guess, self._first = guess, equations.residual(guess)
        self.unknowns = Unknowns(
            np.zeros(as_real(guess).size, int),
            1,
            comm=equations.comm,
            gram=lambda v: as_real(equations.weighted(as_type(v, guess.dtype))),
        )

    def residual(self, x: np.ndarray, s: float) -> np.ndarray:
        point = self._with_conditions(x := as_type(x, self._guess.dtype), s)
        return as_real(self._equations.residual(point) - s * self._first + (x - point))

    def jacobian(self, x: np.ndarray, s: float) -> "_FlowPath":
        self._is_set_up = self._linear.set_up(
            self._with_conditions(as_type(x, self._guess.dtype), s)
        )
        return self

    def times(self, vector: np.ndarray) -> np.ndarray:
        return as_real(self._equations.times(as_type(vector, self._guess.dtype)))

    def solve(self, right: np.ndarray) -> np.ndarray:
        given = as_type(right, self._guess.dtype)
        solved = self._linear.correction(given, _ACCURACY) if self._is_set_up else None
        return right * np.nan if solved is None else as_real(solved)

    def _with_conditions(self, x: Vector, s: float) -> Vector:
        held, point = self._equations.held, x.copy()
        point[held] = self._guess[held] - (1 - s) * self._first[held]
        return point
