"""Running one of PETSc's own methods as DOLFINx's class would, and reporting on it."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager

from mpi4py import MPI  # noqa: F401

import numpy as np
from petsc4py import PETSc

from ..newton.status import Status
from .reasons import Reason, status_of
from .result import Iteration, SolveResult

# PETSc takes a short step for convergence, also that of a stalled line search or trust region.
# We do so only if the residual has fallen to this share, or the very first step was the short one.
_FALLEN = 1e-4


class Watcher:
    """A monitor that keeps the history. It knows each step only whole, so t is NaN."""

    def __init__(self) -> None:
        self._on_iterate: Callable[[], None] | None = None
        self._watching = False

    @contextmanager
    def watching(self, snes: PETSc.SNES, on_iterate: Callable[[], None] | None) -> Iterator[None]:
        if not any(
            getattr(entry[0], "__self__", None) is self for entry in snes.getMonitor() or ()
        ):
            snes.setMonitor(self._record)
        self._history: list[Iteration] = []
        self._residuals: list[float] = []
        self._watching, self._on_iterate = True, on_iterate
        try:
            yield
        finally:
            self._watching, self._on_iterate = False, None

    def result(self, reason: int) -> SolveResult:
        status = status_of(reason)
        short_step = reason == Reason.CONVERGED_SNORM_RELATIVE and len(self._history) > 1
        if short_step and self._residuals[-1] > _FALLEN * self._residuals[0]:
            status = Status.STOPPED
        return SolveResult(status, len(self._history), tuple(self._history))

    def _record(self, snes: PETSc.SNES, count: int, residual: float) -> None:
        if not self._watching:
            return
        x = snes.getSolution().array_r.copy()
        if self._residuals:
            square = snes.comm.tompi4py().allreduce(np.linalg.norm(x - self._x) ** 2)
            self._history.append(Iteration(np.nan, float(np.sqrt(square)), self._residuals[-1]))
        self._x: np.ndarray = x
        self._residuals.append(residual)
        if self._on_iterate is not None:
            self._on_iterate()
