"""What PETSc's own loop does at an iterate: the convergence test, monitors and the update hook."""

from typing import TYPE_CHECKING

from mpi4py import MPI  # noqa: F401

import numpy as np
from petsc4py import PETSc

from ..newton.equations import Vector
from ..newton.iterates import Iterate
from ..newton.status import Status
from .assembly import read, write
from .petsc_equations import PetscEquations
from .reasons import REASON_FOR, Reason, set_reason, status_of
from .result import Iteration, SolveResult
from .run import Observer

if TYPE_CHECKING:
    from .steering import Steering


class Hooks(Observer):
    """Lives for one solve. Tests count within the attempt, and monitors through the whole solve."""

    def __init__(
        self, snes: PETSc.SNES, equations: PetscEquations, steering: "Steering", guess: Vector
    ) -> None:
        self._snes, self._equations, self._steering = snes, equations, steering
        self._guess = self._before = self._shown = guess
        self._linear_iterations = 0
        self._has_own_test = (snes.getConvergenceTest() or [None])[0] == steering.test
        self._reasons: dict[Status, int] = {}  # the last that the test has given for each
        self._printed: Vector | None = None  # the iterate on the monitor's last line

    def test(self, count: int, iterate: Iterate) -> Status | None:
        """The user may have replaced our test, so PETSc calls it."""
        snes, self._steering.iterate = self._snes, iterate
        self._equations.publish(iterate.x)
        step = write(snes.getSolutionUpdate(), self._before - iterate.x)
        size = length = 0.0
        if not self._has_own_test:
            # Undamped, so that a test of the step's length is not fooled by a short one.
            length = step.norm() / iterate.step_size if iterate.step_size else np.inf
            size = snes.getSolution().norm()
        snes.setIterationNumber(count)
        snes.setFunctionNorm(iterate.residual)
        snes.converged(count, size, length if count else 0, iterate.residual)
        if reason := snes.getConvergedReason():
            self._reasons[status := status_of(reason)] = reason
            return status
        if iterate.status is Status.CONVERGED and not (iterate.step_size and iterate.residual):
            return Status.CONVERGED  # whatever the user's test says, no step can do better
        return None

    def show(self, number: int, iterate: Iterate, entry: Iteration | None, goes_on: bool) -> None:
        snes, steering = self._snes, self._steering
        # A rescue that starts again goes back to the guess without a step.
        is_new = steering.named_rule is None and iterate.x is not self._shown
        self._before = self._shown = iterate.x
        self._equations.publish(iterate.x)
        linear_iterations = snes.getLinearSolveIterations()
        snes.setIterationNumber(number)
        snes.setFunctionNorm(iterate.residual)
        snes.logConvergenceHistory(iterate.residual, linear_iterations - self._linear_iterations)
        self._linear_iterations = linear_iterations
        if entry is not None and steering.prints_steps:
            self._print(
                f"{number:3d} {entry.method or 'adaptive'} step: t = {entry.step_size:.3e}  "
                f"‖δ‖ = {entry.update_norm:.6e}  ‖F‖ = {iterate.residual:.6e}"
                f"{'  back at the guess' if entry.taken_back else ''}"
            )
            self._printed = iterate.x
        if steering.observer is not None and (number == 0 or iterate.step_size or is_new):
            steering.observer()
        if goes_on and snes.getConvergedReason():
            set_reason(snes, Reason.ITERATING)
        self._monitor(number, iterate)

        if goes_on and (hook := snes.getUpdate()):
            function, arguments, keywords = hook
            function(snes, number, *arguments, **keywords)
            iterate.x[:] = read(snes.getSolution())
            self._equations.forget()

    def prepare(self, count: int, start: Iterate) -> None:
        snes, self._before = self._snes, start.x
        snes.setIterationNumber(count)  # by which PETSc lags Jacobians and adapts ksp_rtol
        if count == 0 and snes.getConvergedReason():
            set_reason(snes, Reason.ITERATING)

    def close(self, result: SolveResult, last: Iterate) -> None:
        """Leave the SNES and the user's functions at the result."""
        snes = self._snes
        self._equations.publish(last.x)
        snes.setIterationNumber(result.iterations)
        snes.setFunctionNorm(last.residual)
        reason = self._reasons.get(result.status) or REASON_FOR[result.status]
        if reason != snes.getConvergedReason():
            set_reason(snes, reason)
        if self._steering.named_rule is None and self._shown is not last.x:
            # After a failure the solve goes back to the end of the flow.
            if self._steering.observer is not None:
                self._steering.observer()
            self._monitor(result.iterations, last)
        if self._steering.prints_steps and self._printed is not last.x:
            self._print(f"{result.iterations:3d} {result.status}: ‖F‖ = {last.residual:.6e}")

    def _monitor(self, number: int, iterate: Iterate) -> None:
        # Monitors take any later number for a new iterate, and may divide by its norm or its step.
        is_back = iterate.x is self._guess and self._steering.named_rule is None
        self._snes.monitor(0 if is_back else number, iterate.residual)

    def _print(self, line: str) -> None:
        if self._snes.comm.rank == 0:
            try:
                print(line, flush=True)
            except UnicodeEncodeError:
                print(line.replace("‖", "||").replace("δ", "delta"), flush=True)
