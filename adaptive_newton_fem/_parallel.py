"""Sharing errors among MPI ranks, so that none is left waiting."""

import fcntl
import os
import pickle
import stat
import sys
import termios
import time
import traceback
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress

from mpi4py import MPI

_SECONDS_FOR_OTHER_RANKS = 10
_SECONDS_FOR_LAUNCHER = 30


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
        _shared(comm, _portable(error))
        raise
    for other in _shared(comm, None):
        if other is not None:
            raise other


def _shared(comm: MPI.Comm, error: BaseException | None) -> list[BaseException | None]:
    # Ranks may wait here for minutes, and MPI's own waiting would keep a core from those that work.
    arrived, start = comm.Ibarrier(), time.monotonic()
    while True:
        try:
            while not arrived.Test():
                time.sleep(min((time.monotonic() - start) / 50, 0.01))
            break
        except KeyboardInterrupt as interrupt:  # leaving now would strand the others
            error = interrupt
    return comm.allgather(error)


def on_root[T](comm: MPI.Comm, work: Callable[[], T]) -> T:
    """Run `work` on rank 0 and give its value, or its error, to every rank. Collective."""
    with failing_together(comm):
        value = work() if comm.rank == 0 else None
    return comm.bcast(value)


@contextmanager
def aborting_if_alone(comm: MPI.Comm) -> Iterator[None]:
    """Guard collective work: if only some ranks raise, the rest wait for ever, so end the job."""
    signal = comm.Dup()  # the others may be inside any collective call on `comm`
    try:
        yield
    except BaseException:
        if not _comes_true(signal.Ibarrier().Test, _SECONDS_FOR_OTHER_RANKS):
            _abort(f"{traceback.format_exc()}The other ranks did not fail too. Aborting.")
        raise
    finally:
        signal.Free()


def _abort(message: str) -> None:
    try:
        print(message, file=sys.stderr, flush=True)
        sys.stdout.flush()
        # MPICH's launcher exits at an abort, and drops whatever it has not read by then.
        _comes_true(lambda: not any(map(_has_unread_output, (1, 2))), _SECONDS_FOR_LAUNCHER)
    finally:
        MPI.COMM_WORLD.Abort(1)


def _has_unread_output(descriptor: int) -> bool:
    with suppress(OSError):
        if stat.S_ISFIFO(os.fstat(descriptor).st_mode):
            return any(fcntl.ioctl(descriptor, termios.FIONREAD, bytes(4)))
    return False


def _comes_true(condition: Callable[[], bool], seconds: float) -> bool:
    deadline = time.monotonic() + seconds
    while not condition():
        if time.monotonic() > deadline:
            return False
        time.sleep(0.01)
    return True


def say(comm: MPI.Comm, text: str) -> None:
    """Tell the user, once."""
    if comm.rank == 0:
        print(text, file=sys.stderr, flush=True)
