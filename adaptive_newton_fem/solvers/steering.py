"""Our iteration as a SNES of type `python`, with PETSc's tolerances."""

from collections.abc import Callable, Generator

from mpi4py import MPI  # noqa: F401

import numpy as np
from petsc4py import PETSc

from ..newton.admissible import Confine
from ..newton.iterates import Iterate, Solve
from ..newton.iteration import Stretch
from ..newton.rule import StepRule
from ..newton.status import Status
from ..rescue.ladder import rescue_or_default
from ..steps.corrected import rule_or_default
from .assembly import read
from .attempts import Attempts
from .hooks import Hooks
from .line_search import PETSC_LIMIT, line_search_steps
from .petsc_equations import PetscEquations, Workspace
from .reasons import NOT_CONVERGED, NUMERICAL_ERRORS, Reason
from .result import SolveResult
from .run import Ending, Run

# After a huge first residual, snes_rtol alone would pass far from any solution. So the iterate
# must also have steadied, to √rtol or to this share.
_STEADIED = 1e-4


class Steering:
    """The SNES's Python context and convergence test. Between solves it holds no SNES."""

    def __init__(self, named: StepRule | None, rescue: bool | None, workspace: Workspace) -> None:
        self.named_rule, self.rescue, self.workspace = named, rescue, workspace
        self.prints_steps = self.forces_iteration = False
        self.observer: Callable[[], None] | None = None  # called when u holds a new iterate
        self.chosen: set[str] = set()  # the limits that the user has set, as in "max_it"
        self.stretch: Stretch | None = None
        self.confine: Confine | None = None
        self.result: SolveResult | None = None
        self.iterate: Iterate  # the one under test
        self._may_be_singular = True

    @property
    def rule(self) -> StepRule:
        return rule_or_default(self.named_rule)

    def solve(self, snes: PETSc.SNES, b: PETSc.Vec | None, x: PETSc.Vec) -> None:
        equations, ksp = PetscEquations(snes, self.workspace), snes.getKSP()
        self._rtol, self._atol, tolerance, limit = snes.getTolerances()
        solve = Solve(equations, read(x), tolerance, self.stretch, self._suffices, self.confine)
        self._first_residual, self._counts_evaluations = solve.first.residual, True

        def line_search() -> tuple[Generator[Iterate], int] | None:
            if snes.getConvergedReason() == Reason.CONVERGED_ITS:
                return None  # the user has skipped the test, and has had the steps asked for
            # We evaluate F more often than PETSc would, so each of its steps counts as once.
            evaluations, self._counts_evaluations = snes.getMaxFunctionEvaluations(), False
            most = limit if "max_it" in self.chosen else PETSC_LIMIT
            most = min(most, evaluations) if evaluations > 0 else most
            return line_search_steps(snes, equations, solve), most

        hooks = Hooks(snes, equations, self, solve.first.x)
        run = Run(solve.first, limit, hooks)
        attempts = Attempts(solve, run, _is_breakdown, None, line_search, self._may_be_singular)
        rescues = rescue_or_default(self.rescue, self.named_rule is None)
        # A failed linear solve may be a trial's, or be rescued. Only the last word may raise.
        if strict := ksp.getErrorIfNotConverged():
            ksp.setErrorIfNotConverged(False)
        try:
            self.result, ending = attempts.make(self.named_rule, rescues)
        except PETSc.Error as error:
            if _is_breakdown(error):
                self.result = run.result(Ending(Status.LINEAR_SOLVE_FAILED, solve.first))
            raise
        finally:
            if strict:
                ksp.setErrorIfNotConverged(True)
        self._may_be_singular = attempts.may_be_singular
        hooks.close(self.result, ending.iterate)
        if strict and self.result.status is Status.LINEAR_SOLVE_FAILED:
            raise PETSc.Error(NOT_CONVERGED)

    def test(self, snes: PETSc.SNES, count: int, norms: tuple[float, float, float]) -> int:
        """The verdict, and what the user's tolerances on the residual add to it."""
        iterate = self.iterate
        self._rtol, self._atol, *_ = snes.getTolerances()  # which a hook may have changed
        residual, forced = iterate.residual, count == 0 and self.forces_iteration
        reason = self._residual_test(residual, iterate.relative_change)
        if reason and not (forced and residual):
            return reason
        if iterate.status is Status.CONVERGED:
            moved = iterate.step_size > 0
            return Reason.CONVERGED_SNORM_RELATIVE if moved else Reason.CONVERGED_FNORM_RELATIVE
        most = snes.getMaxFunctionEvaluations()
        if self._counts_evaluations and 0 <= most <= snes.getFunctionEvaluations():
            return Reason.DIVERGED_FUNCTION_COUNT
        if 0 < snes.getDivergenceTolerance() * self._first_residual < residual < np.inf:
            return Reason.DIVERGED_DTOL
        return Reason.ITERATING

    def _suffices(self, residual: float, relative_change: float) -> bool:
        return self._residual_test(residual, relative_change) > 0

    def _residual_test(self, residual: float, relative_change: float) -> int:
        if residual == 0 or residual < self._atol:
            return Reason.CONVERGED_FNORM_ABS
        has_fallen = residual <= self._rtol * self._first_residual
        if has_fallen and relative_change <= max(self._rtol**0.5, _STEADIED):
            return Reason.CONVERGED_FNORM_RELATIVE
        return Reason.ITERATING


def _is_breakdown(error: Exception) -> bool:
    return isinstance(error, PETSc.Error) and error.ierr in NUMERICAL_ERRORS
