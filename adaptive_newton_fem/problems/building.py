"""Giving each team its own copy of a problem."""

from collections.abc import Callable
from contextlib import nullcontext

from .._cache import compiling_alone
from .._teams import Teams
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
