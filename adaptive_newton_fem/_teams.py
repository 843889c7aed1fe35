"""Splitting the ranks into teams, each of which holds one copy of a problem."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager

from mpi4py import MPI

import numpy as np

from ._parallel import aborting_if_alone, failing_together


class Teams:
    """Equal teams of neighbouring ranks. A team solves together; its leader keeps the records."""

    def __init__(self, world: MPI.Intracomm, size: int) -> None:
        if world.size % size:
            raise ValueError(
                f"{world.size} rank(s) do not split into teams of ranks_per_solve={size}. Start "
                "a multiple of it."
            )
        self.world, self.index, self.count = world, world.rank // size, world.size // size
        self.comm = world.Split(self.index) if size > 1 else MPI.COMM_SELF
        self.leads = self.comm.rank == 0

    def free(self) -> None:
        if self.comm.size > 1:
            self.comm.Free()

    @contextmanager
    def working(self) -> Iterator[None]:
        """A block that is collective within a team only. An error in it reaches every rank."""
        with failing_together(self.world), aborting_if_alone(self.comm):
            yield

    def on_first[T](self, work: Callable[[], T]) -> T:
        """Let the first team do the work, and give its value to every rank. Collective."""
        with self.working():
            value = work() if self.index == 0 else None
        return self.world.bcast(value)

    def shared[S, T](self, work: Callable[[S], T], items: Sequence[S] | np.ndarray) -> list[T]:
        """The work on each item, dealt out to the teams. Collective."""
        with self.working():
            mine = [work(item) for item in items[self.index :: self.count]]
        pieces = [mine]
        if self.count > 1:
            pieces = self.world.allgather(mine if self.leads else [])[:: self.comm.size]
        return [pieces[index % self.count][index // self.count] for index in range(len(items))]
