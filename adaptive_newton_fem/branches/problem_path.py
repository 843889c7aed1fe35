"""A `Problem` or `System` with one free parameter, as a path on this team's copy of it."""

import copy
from collections.abc import Callable
from typing import Any

from mpi4py import MPI

import numpy as np

from .._parallel import failing_together
from .._teams import Teams
from ..newton.verdict import ROUNDING
from ..numerics.protocols import Jacobian, Operator
from ..operators.choice import operator_of
from ..operators.pinned import Pinned, pinned_at
from ..paths.corrector import Corrector, Tolerances
from ..paths.dependence import depends_on_s
from ..paths.points import Point
from ..problems.building import Discrete, built_in_each_team, is_admissible, require_problem
from ..problems.description import Problem, System, functionals_of
from ..problems.discrete import DiscreteProblem
from ..problems.parameters import named_by

# The longest step is not round, since bifurcations often are, and a point should not fall on one.
_LONGEST, _LONGEST_IF_COSTLY = 1 / (8 * np.pi), 1 / (3 * np.pi)
# A problem with more entries in its Jacobian is costly.
_CHEAP = 50_000


def typical_value(interval: tuple[float, float]) -> float:
    """A value inside, at which no term is likely to vanish."""
    return interval[0] + (interval[1] - interval[0]) / np.e


class ProblemPath:
    """It is built once for a whole diagram."""

    def __init__(self, problem: Discrete, name: str, interval: tuple[float, float]) -> None:
        self.problem, self._name, self.interval = problem, name, interval
        self.operator = operator_of(problem, name, interval)
        self.unknowns, self._span = self.operator.unknowns, interval[1] - interval[0]
        # Away from zero, a wider interval must not make the steps near its small end any longer.
        self.is_logarithmic = interval[0] > 0 or interval[1] < 0
        self.spans_decades = self.is_logarithmic and not 0.1 <= interval[1] / interval[0] <= 10
        # Changes of s below this are rounding error, also beside zero.
        self.resolution = 0.0 if self.is_logarithmic else ROUNDING * self._span
        self.is_costly = self.operator.entries > _CHEAP
        self._tolerances = Tolerances(longest=_LONGEST_IF_COSTLY if self.is_costly else _LONGEST)
        self.pin: Pinned | None = None
        self._require_use()
        self.symmetry = self.operator.symmetry

    def pinned_at(self, z: np.ndarray, error: np.ndarray | None = None) -> "ProblemPath":
        """This path, with the family of a place held there if the symmetry moves it."""
        path = copy.copy(self)
        path.pin = pinned_at(self.operator, z[:-1], None if error is None else error[:-1])
        return path

    def admits(self, z: np.ndarray, error: np.ndarray) -> bool:
        """Whether a solution is admissible."""
        if self.problem.admissible is None:
            return True
        self.set_parameter(float(z[-1]))
        return is_admissible(self.problem, self.operator.whole(z[:-1]), error[:-1])

    def passes_through(self, first: Point, last: Point, z: np.ndarray, error: np.ndarray) -> bool:
        """Whether a solution, or a member of its family, lies between two points of a branch."""
        if (symmetry := self.symmetry) is None:
            return self.corrector().passes_through(first, last, z, error)
        whole = self.operator.whole
        image = symmetry.aligned(whole(z[:-1]), whole(first.x + last.x) / 2)
        z, slack = np.append(self.operator.owned(image), z[-1]), symmetry.slack(image, error[:-1])
        corrector = self.pinned_at(z, error).corrector()
        return corrector.passes_through(first, last, z, np.append(slack, error[-1]))

    def corrector(self) -> Corrector:
        return Corrector(self, self.longest_step, self._tolerances)

    def longest_step(self, s: float) -> float:
        step = self._tolerances.longest * self._span
        return (
            min(step, abs(float(np.clip(s, *self.interval))) / 4) if self.is_logarithmic else step
        )

    def contains(self, s: float) -> bool:
        return self.interval[0] <= s <= self.interval[1]

    def set_parameter(self, s: float) -> None:
        self.problem.set_parameter(self._name, s)

    def operator_at(self, s: float) -> Operator:
        self.set_parameter(s)
        return self.pin or self.operator

    def residual(self, x: np.ndarray, s: float) -> np.ndarray:
        try:
            return self.operator_at(s).residual(x)
        except (ArithmeticError, ValueError):
            if self.contains(s):
                raise
            return x * np.nan  # a user's function need not be defined beyond the interval

    def jacobian(self, x: np.ndarray, s: float) -> Jacobian:
        return self.operator_at(s).jacobian(x)

    def settings(self) -> dict[str, Any]:
        others = {name: value for name, value in self.problem.values.items() if name != self._name}
        own = {"values": others, "parameter": self._name, "interval": self.interval}
        return self.problem.settings() | own | {"has_symmetry": self.symmetry is not None}

    def identity(self) -> dict[str, Any]:
        """All that must agree for stored branches to be this problem's."""
        marks: dict[str, Any] = {}
        for index, share in enumerate((1e-3, 0.03, 0.6, 0.97)):
            self.set_parameter(self.interval[0] + share * self._span)
            exact = self.problem.exact_marks().items()
            marks |= {f"{name}, at sample {index}": mark for name, mark in exact}
        self.set_parameter(typical_value(self.interval))
        names = list(functionals_of(self.problem.description))
        own = {"parameter": self._name, "interval": self.interval, "names of functionals": names}
        return self.problem.identity() | own | marks

    def _require_use(self) -> None:
        problem, name, mass = self.problem, self._name, self.problem.description.mass
        if callable(mass) and named_by(mass, 0, {name: None}):
            is_named = True  # a time scale moves Hopf points
        else:
            # Samples of the residual could miss a term that is zero or infinite at all of them.
            is_named = isinstance(problem, DiscreteProblem) and problem.has_in_form(name)
        if isinstance(problem, DiscreteProblem):
            problem.require_variable(name, sum(self.interval) / 2)
        if not is_named and not depends_on_s(
            self, self.operator.owned(np.zeros(problem.size)), *self.interval
        ):
            raise ValueError(
                f"The problem does not change with {name}. Let the residual or bcs take an "
                "argument of that name, and use it."
            )
        self.set_parameter(typical_value(self.interval))


def in_each_team[T](
    problem: Problem | System,
    name: str,
    interval: tuple[float, float],
    teams: Teams,
    prepare: Callable[[ProblemPath], T],
) -> T:
    """What `prepare` makes of this team's path. Collective."""
    with failing_together(teams.world):
        require_problem(problem)
        if not isinstance(name, str):
            raise TypeError(f"Give the parameter by its name, not as a {type(name).__name__}.")
        typical = problem.at(**{name: typical_value(interval)})
    return built_in_each_team(
        typical, teams, lambda built: prepare(ProblemPath(built, name, interval))
    )


def on_this_rank(
    problem: Problem | System, name: str, interval: tuple[float, float]
) -> ProblemPath:
    return in_each_team(problem, name, interval, Teams(MPI.COMM_SELF, 1), lambda path: path)
