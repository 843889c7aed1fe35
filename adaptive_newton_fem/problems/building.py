"""Giving each rank its own copy of a problem."""

from collections.abc import Callable
from contextlib import nullcontext

from mpi4py import MPI

from .._cache import compiling_alone
from .._parallel import failing_together
from .algebraic import DiscreteSystem
from .description import Problem, System
from .discrete import BuiltSpace, DiscreteProblem, build_space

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


def built_on_each_rank[T](
    problem: Problem | System, comm: MPI.Comm, prepare: Callable[[Discrete], T]
) -> T:
    """What `prepare` makes of this rank's whole copy of the problem. Collective."""
    with failing_together(comm):
        require_problem(problem)
        built = build_space(problem, MPI.COMM_SELF) if isinstance(problem, Problem) else None
    # The first rank compiles while the others wait; they then find everything in the cache.
    with failing_together(comm), compiling_alone() if comm.rank == 0 else nullcontext():
        if comm.rank == 0:
            prepared = prepare(discretised(problem, built))
    with failing_together(comm):
        if comm.rank > 0:
            prepared = prepare(discretised(problem, built))
    return prepared
