"""Our iteration as a SNES of type `python`, with PETSc's tolerances, hooks and monitors."""

from collections.abc import Callable

from mpi4py import MPI  # noqa: F401

import numpy as np
from petsc4py import PETSc

from ..newton.iterates import Iterate, Solve
from ..newton.iteration import Stretch
from ..newton.rule import StepRule
from ..newton.status import Status
from ..rescue.ladder import Ladder, rescue_or_default
from ..steps.corrected import rule_or_default
from .assembly import read, write
from .petsc_equations import PetscEquations, Workspace
from .reasons import NOT_CONVERGED, NUMERICAL_ERRORS, REASON_FOR, Reason, set_reason, status_of
from .result import Iteration, SolveResult
from .run import Run

# After a huge first residual, snes_rtol alone would pass far from any solution. So the iterate
# must also have steadied, to √rtol or to this share.
_STEADIED = 1e-4


class Steering:
    """The SNES's Python context and convergence test. Between solves it holds no SNES."""

    def __init__(self, named: StepRule | None, rescue: bool | None, workspace: Workspace) -> None:
        self.named_rule, self.rescue, self.workspace = named, rescue, workspace
        self.prints_steps = self.forces_iteration = False
        self.observer: Callable[[], None] | None = None  # called when u holds a new iterate
        self.stretch: Stretch | None = None
        self.result: SolveResult | None = None

    @property
    def rule(self) -> StepRule:
        return rule_or_default(self.named_rule)

    def solve(self, snes: PETSc.SNES, b: PETSc.Vec | None, x: PETSc.Vec) -> None:
        equations, guess, ksp = PetscEquations(snes, self.workspace), read(x), snes.getKSP()
        *_, tolerance, limit = snes.getTolerances()
        self._before, self._linear_iterations = guess, 0

        def judge(count: int, iterate: Iterate, entry: Iteration | None) -> Status | None:
            return self._judge(snes, equations, count, iterate, entry)

        def suffices(residual: float, relative_change: float) -> bool:
            return self._residual_test(snes, residual, relative_change) > 0

        solve, run = Solve(equations, guess, tolerance, self.stretch, suffices), Run(limit, judge)
        self._first_residual = solve.first.residual
        rescues = rescue_or_default(self.rescue, self.named_rule is None)
        stages = Ladder(solve, limit).stages(self.rule, rescues)
        # A failed linear solve may be a trial's, or be rescued. Only the last word may raise.
        strict = ksp.getErrorIfNotConverged()
        ksp.setErrorIfNotConverged(False)
        try:
            self.result, last = run.solve(solve.first, stages)
        except PETSc.Error as error:
            if error.ierr in NUMERICAL_ERRORS:
                self.result = run.result(Status.LINEAR_SOLVE_FAILED)
            raise
        finally:
            ksp.setErrorIfNotConverged(strict)
        equations.publish(last)
        if status_of(snes.getConvergedReason()) is not self.result.status or not snes.reason:
            snes.setFunctionNorm(snes.getFunction()[0].norm())
            set_reason(snes, REASON_FOR[self.result.status])
        if strict and self.result.status is Status.LINEAR_SOLVE_FAILED:
            raise PETSc.Error(NOT_CONVERGED)

    def test(self, snes: PETSc.SNES, count: int, norms: tuple[float, float, float]) -> int:
        """The verdict, and what the user's tolerances on the residual add to it."""
        iterate = self._iterate
        residual, forced = iterate.residual, count == 0 and self.forces_iteration
        reason = self._residual_test(snes, residual, iterate.relative_change)
        if reason and not (forced and residual):
            return reason
        if iterate.status is Status.CONVERGED:
            moved = iterate.step_size > 0
            return Reason.CONVERGED_SNORM_RELATIVE if moved else Reason.CONVERGED_FNORM_RELATIVE
        if 0 <= snes.getMaxFunctionEvaluations() <= snes.getFunctionEvaluations():
            return Reason.DIVERGED_FUNCTION_COUNT
        if 0 < snes.getDivergenceTolerance() * self._first_residual < residual < np.inf:
            return Reason.DIVERGED_DTOL
        return Reason.ITERATING

    def _residual_test(self, snes: PETSc.SNES, residual: float, relative_change: float) -> int:
        rtol, atol, *_ = snes.getTolerances()
        if residual == 0 or residual < atol:
            return Reason.CONVERGED_FNORM_ABS
        steadied = relative_change <= max(rtol**0.5, _STEADIED)
        if residual <= rtol * self._first_residual and steadied:
            return Reason.CONVERGED_FNORM_RELATIVE
        return Reason.ITERATING

    def _judge(
        self,
        snes: PETSc.SNES,
        equations: PetscEquations,
        count: int,
        iterate: Iterate,
        entry: Iteration | None,
    ) -> Status | None:
        """Do for one iterate what PETSc's own loop does. The user may have replaced `test`."""
        self._iterate = iterate
        equations.publish(iterate.x)
        step = write(snes.getSolutionUpdate(), self._before - iterate.x)
        self._before = iterate.x
        # Undamped, so that a user's test of the step's length is not fooled by a short one.
        length = step.norm() / iterate.step_size if iterate.step_size else np.inf
        linear_iterations = snes.getLinearSolveIterations()
        snes.setIterationNumber(count)
        snes.setFunctionNorm(iterate.residual)
        snes.logConvergenceHistory(iterate.residual, linear_iterations - self._linear_iterations)
        self._linear_iterations = linear_iterations
        if entry is not None and self.prints_steps and snes.comm.rank == 0:
            _print_step(count, entry)
        if self.observer is not None and (count == 0 or iterate.step_size):
            self.observer()
        snes.converged(count, snes.getSolution().norm(), length if count else 0, iterate.residual)
        snes.monitor(count, iterate.residual)

        if reason := snes.getConvergedReason():
            return status_of(reason)
        if iterate.status is Status.CONVERGED and not (iterate.step_size and iterate.residual):
            return Status.CONVERGED  # whatever the user's test says, no step can do better
        if hook := snes.getUpdate():
            function, arguments, keywords = hook
            function(snes, count, *arguments, **keywords)
            iterate.x[:] = read(snes.getSolution())
            equations.forget()
        return None


def _print_step(count: int, entry: Iteration) -> None:
    line = (
        f"{count:3d} {entry.method or 'adaptive'} step: t = {entry.step_size:.3e}  "
        f"‖δ‖ = {entry.update_norm:.6e}  ‖F‖ = {entry.residual_norm:.6e}"
    )
    try:
        print(line, flush=True)
    except UnicodeEncodeError:
        print(line.replace("‖", "||").replace("δ", "delta"), flush=True)
