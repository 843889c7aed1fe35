import fcntl
import gc
import os
import signal
from pathlib import Path

from mpi4py import MPI  # noqa: F401  The DOLFINx wheel needs it loaded first.

import pytest
from petsc4py import PETSc

# A shell's background jobs ignore Ctrl-C, and so would every program that the tests start.
signal.signal(signal.SIGINT, signal.default_int_handler)

# Workers that shared a cache would wait for each other's compiler. DOLFINx reads this on import.
if (worker := os.environ.get("PYTEST_XDIST_WORKER")) and "TEST_CACHE_IS_SET" not in os.environ:
    home = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache")
    os.environ["XDG_CACHE_HOME"] = str(home / "adaptive_newton_fem_tests" / worker)
    os.environ["TEST_CACHE_IS_SET"] = "1"  # for a pytest that this worker starts


@pytest.fixture(autouse=True)
def cores(request, tmp_path_factory):
    """Let tests marked `alone` wait until the other worker rests."""
    if not hasattr(request.config, "workerinput"):
        yield
        return
    folder = tmp_path_factory.getbasetemp().parent
    alone = request.node.get_closest_marker("alone")
    with open(folder / "cores", "a") as cores:
        with open(folder / "queue", "a") as queue:  # or a stream of sharers would never let it in
            fcntl.flock(queue, fcntl.LOCK_EX)
            fcntl.flock(cores, fcntl.LOCK_EX if alone else fcntl.LOCK_SH)
        yield


@pytest.fixture
def no_solver_in_a_cycle():
    """The cycle collector runs at different times on different ranks, which then hang in MUMPS."""
    gc.freeze()  # so that only this test's objects are examined
    gc.disable()
    yield
    gc.set_debug(gc.DEBUG_SAVEALL)
    gc.collect()
    solvers = PETSc.SNES | PETSc.KSP | PETSc.PC
    left = [type(one).__name__ for one in gc.garbage if isinstance(one, solvers) and one]
    gc.set_debug(0)
    gc.garbage.clear()
    gc.unfreeze()
    gc.enable()
    assert not left
