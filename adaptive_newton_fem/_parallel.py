"""Sharing errors among MPI ranks, so that none is left waiting."""

import pickle
import sys
import time
import traceback
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from mpi4py import MPI

_PATIENCE_SECONDS = 10


def _portable(error: BaseException) -> BaseException:
    try:
        return pickle.loads(pickle.dumps(error))
    except Exception:
        return RuntimeError(f"{type(error).__name__}: {error}")


@contextmanager
def failing_together(comm: MPI.Comm) -> Iterator[None]:
    """Raise on every rank if the block raises on any. Collective; the block must not be."""
    try:
        yield
    except BaseException as error:
        comm.allgather(_portable(error))
        error.raised_on_every_rank = True  # type: ignore[attr-defined]
        raise
    for other in comm.allgather(None):
        if other is not None:
            other.raised_on_every_rank = True
            raise other


def on_root[T](comm: MPI.Comm, work: Callable[[], T]) -> T:
    """Run `work` on rank 0 and give its value, or its error, to every rank. Collective."""
    with failing_together(comm):
        value = work() if comm.rank == 0 else None
    return comm.bcast(value)


@contextmanager
def aborting_if_alone(signal: MPI.Comm) -> Iterator[None]:
    """Guard collective work: if only some ranks raise, the rest wait for ever, so end the job.

    `signal` has the ranks that share the work, and must be used for nothing else.
    """
    try:
        yield
    except BaseException:
        request, deadline = signal.Ibarrier(), time.monotonic() + _PATIENCE_SECONDS
        while not request.Test():
            if time.monotonic() > deadline:
                traceback.print_exc()
                print("The other ranks of this team did not fail too. Aborting.", file=sys.stderr)
                sys.stderr.flush()
                MPI.COMM_WORLD.Abort(1)
            time.sleep(0.01)
        raise


def say(comm: MPI.Comm, text: str) -> None:
    """Tell the user, once."""
    if comm.rank == 0:
        print(text, file=sys.stderr, flush=True)
