"""Sharing errors among MPI ranks, so that none is left waiting."""

import pickle
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from mpi4py import MPI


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
