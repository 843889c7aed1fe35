"""Sharing chunks among ranks, alone or in teams, with every rank computing."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager

from mpi4py import MPI

import numpy as np

from .._parallel import aborting_if_alone, failing_together

_TAKEN, _DONE = 0, 1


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


class Tickets:
    """A counter on rank 0 from which teams draw chunks, without rank 0 having to answer."""

    def __init__(self, teams: Teams, chunks: Sequence[int]) -> None:
        self._teams, self._chunks = teams, chunks
        self._counters = np.zeros(2, np.int64)
        self._window = None
        if teams.count > 1:
            self._window = MPI.Win.Allocate(self._counters.nbytes, 8, comm=teams.world)
            # One epoch for the whole sweep: MPICH grants a lock only when rank 0 calls MPI.
            self._window.Lock_all(MPI.MODE_NOCHECK)
            self._window.Put(self._counters, teams.world.rank)
            self._window.Flush(teams.world.rank)
            teams.world.Barrier()

    def __iter__(self) -> Iterator[int]:
        """The chunks for this team. Collective within it."""
        while True:
            ticket = self._teams.comm.bcast(self._add(_TAKEN, 1) if self._teams.leads else None)
            if ticket >= len(self._chunks):
                return
            yield self._chunks[ticket]

    def count_done(self, guesses: int) -> int:
        """Add to the guesses that all teams have finished, and return the new total."""
        return self._add(_DONE, guesses) + guesses

    def withdraw(self) -> None:
        """Hand out no more."""
        self._add(_TAKEN, len(self._chunks))

    def free(self) -> None:
        if self._window is not None:
            self._window.Unlock_all()
            self._window.Free()

    def _add(self, counter: int, amount: int) -> int:
        before = self._counters[[counter]]
        if self._window is None:
            self._counters[counter] += amount
        else:
            self._window.Fetch_and_op(np.array([amount], np.int64), before, 0, counter)
            self._window.Flush(0)
        return int(before[0])
