"""Giving each team its own copy of a problem."""

from collections.abc import Callable
from contextlib import nullcontext
from typing import cast

import numpy as np

from .._cache import compiling_alone
from .._hashing import scattered
from .._teams import Teams
from ..newton.admissible import is_inside
from .algebraic import DiscreteSystem
from .description import Problem, System
from .discrete import DiscreteProblem
from .spaces import BuiltSpace, build_space

type Discrete = DiscreteProblem | DiscreteSystem


def require_problem(problem: object) -> None:
    if not isinstance(problem, Problem | System):
        raise TypeError(
            "problem must be a problems.Problem or problems.System, such as "
            f"problems.bratu(), not a {type(problem).__name__}."
        )


def at_values_of[P: Problem | System](problem: P, solution: object) -> P:
    """The problem with the parameters that a solution or special point was found at."""
    values = getattr(solution, "_parameters", None)
    values = values or getattr(solution, "settings", {}).get("values", {})
    return cast(P, problem.at(**{n: v for n, v in values.items() if n in problem.parameters}))


def discretised(problem: Problem | System, built: BuiltSpace | None) -> Discrete:
    if isinstance(problem, System):
        return DiscreteSystem(problem)
    assert built is not None
    return DiscreteProblem(problem, built)


def built_in_each_team[T](
    problem: Problem | System, teams: Teams, prepare: Callable[[Discrete], T]
) -> T:
    """What `prepare` makes of this team's copy of the problem. Collective."""
    with teams.working():
        require_problem(problem)
        built = build_space(problem, teams.comm) if isinstance(problem, Problem) else None
    # The first team compiles while the others wait; they then find everything in the cache.
    with teams.working(), compiling_alone() if teams.world.rank == 0 else nullcontext():
        if teams.index == 0:
            prepared = prepare(discretised(problem, built))
    with teams.working():
        if teams.index > 0:
            prepared = prepare(discretised(problem, built))
    return prepared


def is_admissible(problem: Discrete, values: np.ndarray, error: np.ndarray) -> bool:
    """Whether a solution is so, within the error of each of its components. Collective."""
    if problem.admissible is None:
        return True
    signs = np.sign(scattered(np.arange(4 * problem.size), stream=9)).reshape(4, -1)
    return is_inside(
        problem.admissible, values, np.vstack([signs, -signs]) * error[problem.component]
    )
