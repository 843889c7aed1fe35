"""Every iterate of a solve, for the guesses of a problem description."""

from collections import defaultdict
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from typing import Any

from mpi4py import MPI

import numpy as np

from .._teams import Teams
from ..guesses.family import Guesses, as_guesses
from ..newton.rule import StepRule
from ..newton.status import Status
from ..problems.description import Problem, System
from ..problems.layout import Layout
from .worker import Request, Worker


@dataclass(frozen=True, eq=False)
class Trajectory:
    """The iterates of one solve.

    Attributes:
        status: How it ended.
        values: One row for each iterate, the guess first.
        integral: The integral of each iterate.
    """

    status: Status
    values: np.ndarray
    integral: np.ndarray
    _layout: Layout | None = field(repr=False)

    @property
    def points(self) -> np.ndarray | None:
        """The place of each column of `values`. None for a `System`."""
        return None if self._layout is None else self._layout.points

    def function(self, index: int) -> Any:
        """An iterate as a DOLFINx `Function`, on this rank alone."""
        if self._layout is None:
            raise ValueError("The iterates of a System are no Functions. Use .values.")
        return self._layout.function(self.values[index])


def trajectories(
    problem: Problem | System,
    guesses: Guesses | Iterable,
    *,
    step: StepRule | None = None,
    max_iterations: int | None = None,
    engine: str = "auto",
) -> Iterator[Trajectory]:
    """Yield the trajectory from each guess in turn, as `sweep` would follow it. Not collective."""
    guesses = as_guesses(guesses)
    request = Request(problem, guesses, step, max_iterations, engine)
    return _followed(Worker(request, Teams(MPI.COMM_SELF, 1)), len(guesses))


def _followed(worker: Worker, count: int) -> Iterator[Trajectory]:
    size = min(worker.engine.chunk_limits[0], 2048)
    iterates: defaultdict[int, list[np.ndarray]] = defaultdict(list)
    for start in range(0, count, size):
        rows = slice(start, start + size)
        solved = worker.solve([(0, rows)], lambda _, row, values: iterates[row].append(values))
        ((_, outcomes),) = solved
        for row, guess in enumerate(worker.fields(rows)):
            values = np.array([guess, *(x[: guess.size] for x in iterates.pop(row, []))])
            with np.errstate(all="ignore"):
                integral = values @ worker.weights
            yield Trajectory(Status(outcomes.status[row]), values, integral, worker.layout)
