"""Sharing chunks among teams, with every rank computing."""

from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager

from mpi4py import MPI

import numpy as np

from .._progress import ticking
from .._teams import Teams

# How often rank 0 lets MPI answer other nodes, in seconds: far below the time of a chunk.
_POLL_INTERVAL = 0.002
# One call of MPI answers only a few requests, so many teams need several.
_TEAMS_PER_POLL = 64


class Tickets:
    """Counters on rank 0 from which teams draw chunks, by one-sided MPI.

    A team sends one message for each chunk, which also reports its progress. It asks one chunk
    ahead, so the answer travels while it works.
    """

    def __init__(self, teams: Teams, chunks: Sequence[int]) -> None:
        self._teams, self._chunks = teams, chunks
        # Tickets taken and guesses done: a message, and the counters as rank 0 had them before it.
        self._sent, self._answer = np.zeros((2, 2), np.int64)
        self._request = MPI.Request()
        self._known_done = self._unreported = 0
        self._window: MPI.Win | None = None
        self._stack = ExitStack()
        if teams.count > 1:
            self._window = self._stack.enter_context(_shared_counters(teams.world, self._sent))
            self._stack.enter_context(_answering(teams))

    def __iter__(self) -> Iterator[int]:
        """The chunks for this team. Collective within it."""
        tickets = self._drawn()
        while True:
            ticket = self._teams.comm.bcast(next(tickets) if self._teams.leads else None)
            if ticket >= len(self._chunks):
                return
            yield self._chunks[ticket]

    def count_done(self, guesses: int) -> int:
        """Add to the guesses that all teams have finished, and return the total as last heard."""
        self._unreported += guesses
        return self._known_done + self._unreported

    def withdraw(self) -> None:
        """Hand out no more."""
        self._ask(len(self._chunks))
        self._receive()

    def free(self) -> None:
        self._request.Wait()
        self._stack.close()

    def _drawn(self) -> Iterator[int]:
        ticket, teams = self._teams.index, self._teams.count
        while True:
            # Near the end, a chunk that is held in reserve would leave another team idle.
            if ahead := ticket + 2 * teams < len(self._chunks):
                self._ask(1)
            yield ticket
            if not ahead:
                self._ask(1)
            ticket = teams + self._receive()

    def _ask(self, tickets: int) -> None:
        self._request.Wait()  # MPI owns both buffers until then
        if self._window is None:
            self._answer += self._sent
        self._sent[:] = tickets, self._unreported
        self._known_done, self._unreported = self._known_done + self._unreported, 0
        if self._window is not None:
            self._request = self._window.Rget_accumulate(self._sent, self._answer, 0)

    def _receive(self) -> int:
        self._request.Wait()
        self._known_done = int(self._answer[1] + self._sent[1])
        return int(self._answer[0])


@contextmanager
def _shared_counters(world: MPI.Intracomm, zeros: np.ndarray) -> Iterator[MPI.Win]:
    window = MPI.Win.Allocate(zeros.nbytes, zeros.itemsize, comm=world)
    # One epoch for the whole sweep: MPICH grants a lock only when rank 0 calls MPI.
    window.Lock_all(MPI.MODE_NOCHECK)
    window.Put(zeros, world.rank)
    window.Flush(world.rank)
    world.Barrier()
    yield window
    window.Unlock_all()
    window.Free()


@contextmanager
def _answering(teams: Teams) -> Iterator[None]:
    """Keep calling MPI on rank 0: over most networks, it answers other nodes only inside a call."""
    world = teams.world
    node = world.Split_type(MPI.COMM_TYPE_SHARED)
    needed = world.rank == 0 and node.size < world.size
    node.Free()

    def poll() -> None:
        for _ in range(1 + teams.count // _TEAMS_PER_POLL):
            world.Iprobe()

    with ticking(poll, needed and MPI.Query_thread() == MPI.THREAD_MULTIPLE, _POLL_INTERVAL):
        yield
