"""The two callbacks that put a step rule inside SNES: the step, and the convergence test."""

from collections.abc import Callable
from typing import Any

from mpi4py import MPI  # noqa: F401

import numpy as np
from petsc4py import PETSc

from ..steps import stopping
from ..steps.rule import MEMORY_SLOTS, Step, StepRule
from ..steps.status import Status
from .backward_error import BackwardError
from .petsc_ray import PetscRay
from .result import Iteration, SolveResult

_Reason = PETSc.SNES.ConvergedReason
_FAILURES = {
    _Reason.DIVERGED_MAX_IT: Status.ITERATION_LIMIT,
    _Reason.DIVERGED_FUNCTION_NANORINF: Status.NON_FINITE,
    _Reason.DIVERGED_FUNCTION_DOMAIN: Status.NON_FINITE,
    _Reason.DIVERGED_LINEAR_SOLVE: Status.LINEAR_SOLVE_FAILED,
    _Reason.DIVERGED_LINE_SEARCH: Status.SINGULAR_JACOBIAN,
}
_MAXIMUM = PETSc.NormType.INFINITY


def set_reason(snes: PETSc.SNES, reason: int) -> None:
    # Under snes_error_if_not_converged PETSc takes only positive reasons. It still raises later.
    strict = snes.getErrorIfNotConverged()
    snes.setErrorIfNotConverged(False)
    snes.setConvergedReason(reason)
    snes.setErrorIfNotConverged(strict)


class StepControl:
    """The state of the solve in progress. It holds no reference to the SNES."""

    def __init__(self, rule: StepRule, ray: PetscRay, backward_error: BackwardError) -> None:
        self.rule, self.ray, self._backward_error = rule, ray, backward_error
        self.monitor = self.forces_iteration = False
        self.observer: Callable[[], None] | None = None  # called when u holds a new iterate

    def begin(self, snes: PETSc.SNES, x: PETSc.Vec) -> None:
        self._history: list[Iteration] = []
        self._memory = np.zeros(MEMORY_SLOTS)
        self._initial_size = x.norm(_MAXIMUM)
        self._rtol, self._atol, self._stol, _ = snes.getTolerances()
        # A plunge is Newton's fast convergence. A residual that only creeps down to rounding error,
        # as exp(u) does, has no solution behind it.
        self._first_residual, self._has_plunged = 0.0, False
        self._contracted, self._settled, self._steady, self._in_noise = 0.0, False, False, False
        self._backward_error.begin(x)

    def result(self, reason: int) -> SolveResult:
        status = Status.CONVERGED if reason > 0 else _FAILURES.get(reason, Status.STOPPED)
        if reason == _Reason.CONVERGED_ITS:  # PETSc was told to skip the convergence test
            status = Status.STOPPED
        iterations = len(self._history) + (status is Status.LINEAR_SOLVE_FAILED)
        return SolveResult(status, iterations, tuple(self._history))

    def step(self, x: PETSc.Vec, y: PETSc.Vec, snes: PETSc.SNES) -> bool:
        """The line search's pre-check: replace the update by the rule's step."""
        with self.ray.along(snes, x, y, self._is_negligible):
            update = self.ray.update(self._contracted, self._initial_size)
            if not update.norm < np.inf:
                overflowed = update.largest < np.inf and update.largest > 1e100
                reason = _Reason.DIVERGED_FUNCTION_NANORINF
                return self._stop(snes, y, reason if overflowed else _Reason.DIVERGED_LINEAR_SOLVE)
            if update.largest == 0 and not self._is_already_solved(snes):
                return self._stop(snes, y, _Reason.DIVERGED_LINEAR_SOLVE)
            step = self.rule._choose(update, self.ray, self._memory, np.True_)
            # So near a solution, and with no huge update, it is rounding error that blocks trials.
            moderate = update.largest < 1e3 * update.iterate_largest
            if step.stalled and moderate and self._has_plunged:
                step = Step(1.0, False)
            t = 0.0 if step.stalled else float(step.t)
            self._record(snes, Iteration(t, float(update.norm), snes.getFunctionNorm()))
            if step.stalled:
                return self._stop(snes, y, self._reason_for_stall(snes))
            self.ray.take(step)
        self._settled, self._in_noise = bool(step.converged), bool(step.noise)
        self._contracted = stopping.contraction_after(t, update.largest)
        return True

    def test(self, snes: PETSc.SNES, iteration: int, norms: tuple[float, float, float]) -> int:
        """The convergence test. The damped step's length, among `norms`, plays no part."""
        residual = norms[2]
        if self.observer is not None:
            self.observer()
        if iteration == 0:
            self._first_residual = residual
        elif residual < (before := self._history[-1].residual_norm) / 100:
            self._has_plunged |= self._has_fallen(residual) and not self._has_fallen(before)
        if not residual < np.inf:
            return _Reason.DIVERGED_FUNCTION_NANORINF
        # The Euclidean norm can underflow to zero.
        exact = residual == 0 and snes.getFunction()[0].norm(_MAXIMUM) == 0
        if exact or (residual < self._atol and (iteration or not self.forces_iteration)):
            return _Reason.CONVERGED_FNORM_ABS
        if iteration == 0:
            return _Reason.ITERATING
        if self._in_noise or (self._steady and 0 < residual <= self._rtol * self._first_residual):
            return _Reason.CONVERGED_FNORM_RELATIVE
        if self._settled:
            if self._backward_error.every_field_is_solved(snes, self._stol):
                return _Reason.CONVERGED_SNORM_RELATIVE
        elif self._stagnates(residual) and self._backward_error.only_rounding_remains(snes):
            return _Reason.CONVERGED_FNORM_RELATIVE
        if 0 <= snes.getMaxFunctionEvaluations() <= snes.getFunctionEvaluations():
            return _Reason.DIVERGED_FUNCTION_COUNT
        if 0 < snes.getDivergenceTolerance() * self._first_residual < residual:
            return _Reason.DIVERGED_DTOL
        return _Reason.ITERATING

    def _is_negligible(self, update: float, landing: float, contracted: float) -> Any:
        if self._rtol > 0:
            # After a huge first residual, snes_rtol alone would pass far from any solution.
            self._steady = stopping.is_negligible(
                update, landing, self._initial_size, np.inf, max(self._rtol**0.5, 1e-4)
            )
        return self._stol > 0 and stopping.is_negligible(
            update, landing, self._initial_size, contracted, self._stol
        )

    def _has_fallen(self, residual: float) -> bool:
        """Whether PETSc's own test would be content."""
        return residual <= (self._rtol or stopping.TOLERANCE) * self._first_residual

    def _is_already_solved(self, snes: PETSc.SNES) -> bool:
        """A Krylov solver gives a zero update for any right side under its absolute tolerance."""
        fallen = self._has_fallen(snes.getFunctionNorm())
        return fallen or self._backward_error.is_small(snes, self._stol)

    def _reason_for_stall(self, snes: PETSc.SNES) -> int:
        """With a null space, rounding error can make an update huge even at a solution."""
        if self._has_plunged and self._backward_error.only_rounding_remains(snes, 1e-11):
            return _Reason.CONVERGED_FNORM_RELATIVE
        return _Reason.DIVERGED_LINE_SEARCH

    def _stagnates(self, residual: float) -> bool:
        return self._has_plunged and residual > self._history[-1].residual_norm / 10

    def _record(self, snes: PETSc.SNES, entry: Iteration) -> None:
        self._history.append(entry)
        if self.monitor and snes.comm.rank == 0:
            line = (
                f"{len(self._history):3d} adaptive step: t = {entry.step_size:.3e}  "
                f"‖δ‖ = {entry.update_norm:.6e}  ‖F‖ = {entry.residual_norm:.6e}"
            )
            try:
                print(line, flush=True)
            except UnicodeEncodeError:
                print(line.replace("‖", "||").replace("δ", "delta"), flush=True)

    @staticmethod
    def _stop(snes: PETSc.SNES, y: PETSc.Vec, reason: int) -> bool:
        y.zeroEntries()
        set_reason(snes, reason)
        return True
