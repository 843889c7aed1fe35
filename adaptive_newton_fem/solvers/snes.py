"""A SNES whose line search is a step rule, however it is called or configured."""

import math
import weakref
from collections.abc import Mapping
from typing import Any

from mpi4py import MPI  # noqa: F401

from petsc4py import PETSc

from ..steps import stopping
from .control import StepControl, set_reason
from .options import rule_from_options, scoped_options
from .result import SolveResult

# Zero pivot (LU, Cholesky), floating point, and not converged, from petscerror.h.
_NUMERICAL_ERRORS = (71, 81, 72, 91)
_PLAIN_LINE_SEARCH = {
    "snes_linesearch_type": "none",
    "snes_linesearch_damping": 1.0,
    "snes_linesearch_norms": True,
    "snes_linesearch_precheck_picard": False,
}


class AdaptiveSNES(PETSc.SNES):
    """PETSc's `newtonls`, with the problem's options in the database only while it needs them.

    PETSc reads some options late, such as those of MUMPS or of a field split. So they cannot be
    removed after construction, and if left there they would reach later problems.
    """

    result: SolveResult | None = None

    def attach(self, control: StepControl, options: Mapping[str, Any]) -> None:
        self._control, self._options = control, options
        self.setTolerances(0.0, 0.0, stopping.TOLERANCE, control.rule._iteration_limit)
        self.setDivergenceTolerance(PETSc.UNLIMITED)
        self.setMaxFunctionEvaluations(PETSc.UNLIMITED)
        # Under snes_ksp_ew, PETSc's loosest updates would point too far from the flow.
        self.setParamsEW(rtol_0=1e-2, rtol_max=1e-2)
        self.setConvergenceTest(control.test)
        with scoped_options(self.getOptionsPrefix(), options):
            self.setFromOptions()

    def setFromOptions(self) -> None:
        database, control = PETSc.Options(self.getOptionsPrefix()), self._control
        rule = rule_from_options(database, control.rule)
        if self.getTolerances()[3] == control.rule._iteration_limit:
            self.setTolerances(max_it=rule._iteration_limit)
        control.rule = rule
        control.monitor = database.getBool("snes_adaptive_monitor", control.monitor)
        self.setForceIteration(database.getBool("snes_force_iteration", control.forces_iteration))
        with scoped_options(self.getOptionsPrefix(), _PLAIN_LINE_SEARCH):
            super().setFromOptions()
        self._enforce_rule()

    def setForceIteration(self, force: bool) -> None:
        super().setForceIteration(force)
        self._control.forces_iteration = force  # petsc4py cannot read it back

    def solve(self, b: PETSc.Vec | None = None, x: PETSc.Vec | None = None) -> None:
        self._enforce_rule()
        self.result = None
        set_reason(self, PETSc.SNES.ConvergedReason.ITERATING)
        if x is None and not self.getSolution():
            raise ValueError("solver.solve needs the guess: call solver.solve(None, problem.x).")
        self._control.begin(self, self.getSolution() if x is None else x)
        try:
            with scoped_options(self.getOptionsPrefix(), self._options):
                super().solve(b, x)
        except PETSc.Error as error:
            if isinstance(error.__cause__, KeyboardInterrupt):
                raise error.__cause__ from None
            if reason := self.getConvergedReason() or self._unrecorded_reason(error):
                self.result = self._control.result(reason)
                error.add_note(str(self.result))
            raise
        self.result = self._control.result(self.getConvergedReason())

    def _unrecorded_reason(self, error: PETSc.Error) -> int:
        """Told to raise on failure, PETSc does so for these two before it records a reason."""
        reasons = PETSc.SNES.ConvergedReason
        if error.ierr not in _NUMERICAL_ERRORS:
            return reasons.ITERATING
        if math.isfinite(self.getFunction()[0].norm()):
            return reasons.DIVERGED_LINEAR_SOLVE
        return reasons.DIVERGED_FUNCTION_NANORINF

    def _enforce_rule(self) -> None:
        if self.getType() != PETSc.SNES.Type.NEWTONLS:
            raise ValueError(
                f"The SNES type {self.getType()!r} has no Newton line search for a step rule to "
                "replace. Use snes_type 'newtonls', or DOLFINx's own NonlinearProblem."
            )
        if self.hasNPC():
            raise ValueError(
                "A nonlinear preconditioner (npc_snes_type) leaves the Newton flow. Remove it, or "
                "use DOLFINx's own NonlinearProblem."
            )
        self.getLineSearch().setType("none")
        self.setLineSearchPreCheck(self._control.step, args=(weakref.proxy(self),))
