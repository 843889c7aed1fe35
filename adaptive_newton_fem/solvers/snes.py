"""A SNES that a step rule steers wherever it can, however it is called or configured."""

import sys
from collections.abc import Iterator, Mapping
from contextlib import AbstractContextManager, contextmanager

from mpi4py import MPI  # noqa: F401

from petsc4py import PETSc

from ..newton.verdict import TOLERANCE
from .line_search import FORCING
from .options import rule_from_options, scoped_options
from .reasons import NUMERICAL_ERRORS, Reason, set_reason
from .result import SolveResult
from .steering import Steering
from .unsteered import Watcher

_Type = PETSc.SNES.Type
_BOUNDED_TYPES = (_Type.VINEWTONRSLS, _Type.VINEWTONSSLS)
_TOLERANCES = "rtol", "atol", "stol", "max_it"
_LIMITS = *_TOLERANCES, "divergence_tolerance", "max_funcs"
_said: set[str] = set()


class AdaptiveSNES(PETSc.SNES):
    """It shows the type that was asked for. While steered, its true type is `python`.

    PETSc reads some options late, such as those of MUMPS or of a field split. So they cannot be
    removed after construction, and if left in the database they would reach later problems.
    """

    result: SolveResult | None = None

    def attach(self, steering: Steering, options: Mapping[str, object]) -> None:
        self.steering, self._options = steering, options
        self._watcher, self.has_bounds = Watcher(), False
        self._asked_type: str | None = None  # while steered
        self._set_limits(self._our_limits())
        self.setParamsEW(**FORCING)
        self.setConvergenceTest(steering.test)
        with self.options_in_force():
            self.setFromOptions()

    @property
    def gram(self) -> PETSc.Mat | None:
        """The matrix of the problem's norm; None for the Euclidean one."""
        return self.steering.workspace.gram

    def options_in_force(self) -> AbstractContextManager[None]:
        """Hold the problem's options in PETSc's database."""
        return scoped_options(self.getOptionsPrefix(), self._options)

    def getType(self) -> str:
        true_type = super().getType()
        return self._asked_type if self._asked_type and true_type == _Type.PYTHON else true_type

    def setFromOptions(self) -> None:
        database, steering = PETSc.Options(self.getOptionsPrefix()), self.steering
        steering.chosen |= {name for name in _LIMITS if database.hasName(f"snes_{name}")}
        steering.named_rule = rule_from_options(database, steering.named_rule)
        if "max_it" not in steering.chosen:
            super().setTolerances(max_it=steering.rule.iteration_limit)
        if database.hasName("snes_adaptive_rescue"):
            steering.rescue = database.getBool("snes_adaptive_rescue")
        steering.prints_steps = database.getBool("snes_adaptive_monitor", steering.prints_steps)
        self.setForceIteration(database.getBool("snes_force_iteration", steering.forces_iteration))
        self._become(self.getType())
        super().setFromOptions()
        if database.hasName("snes_convergence_test"):
            self.setAttr("__converged__", None)  # petsc4py would still name the test before it
        self._restore_test()

    def setTolerances(
        self,
        rtol: float | None = None,
        atol: float | None = None,
        stol: float | None = None,
        max_it: int | None = None,
    ) -> None:
        super().setTolerances(*(values := (rtol, atol, stol, max_it)))
        pairs = zip(_TOLERANCES, values, strict=True)
        self.steering.chosen |= {name for name, value in pairs if value is not None}

    def setForceIteration(self, force: bool) -> None:
        super().setForceIteration(force)
        self.steering.forces_iteration = force  # petsc4py cannot read it back

    def setVariableBounds(self, xl: PETSc.Vec, xu: PETSc.Vec) -> None:
        asked = self.getType()
        self._become(_Type.VINEWTONRSLS if asked == _Type.NEWTONLS else asked)
        super().setVariableBounds(xl, xu)
        self.has_bounds = True

    def solve(self, b: PETSc.Vec | None = None, x: PETSc.Vec | None = None) -> None:
        if x is None and not self.getSolution():
            raise ValueError("solver.solve needs the guess: call solver.solve(None, problem.x).")
        self.result = None
        set_reason(self, Reason.ITERATING)
        obstacle = self._obstacle()
        try:
            with (
                self.options_in_force(),
                self._unsteered(obstacle) if obstacle else self._steered(),
            ):
                super().solve(b, x)
        except PETSc.Error as error:
            # No local may hold the error: in that cycle, the problem would await the collector.
            if isinstance(_first_cause(error), KeyboardInterrupt):
                raise _first_cause(error) from None
            if self.getErrorIfNotConverged() and self.getConvergedReason() < 0:
                self._restore_monitors()
            if self.result is not None:
                error.add_note(str(self.result))
            raise

    def _obstacle(self) -> str | None:
        """What keeps the step rule from steering."""
        if self.has_bounds:
            return "a problem with bounds"
        if self.hasNPC():
            return "a nonlinear preconditioner"
        return None if self.getType() in (_Type.NEWTONLS, *_BOUNDED_TYPES) else "this snes_type"

    @contextmanager
    def _steered(self) -> Iterator[None]:
        if super().getType() != _Type.PYTHON:
            asked = self.getType()
            self._become(_Type.PYTHON)
            self.setPythonContext(self.steering)
            self._asked_type = asked
        self.steering.result = None
        try:
            yield
        finally:
            self.result = self.steering.result

    @contextmanager
    def _unsteered(self, obstacle: str) -> Iterator[None]:
        """Put back PETSc's own method, test and limits, where the user has not set others."""
        self._become(self.getType())
        notice = f"The step rule cannot steer {obstacle}, so PETSc's {self.getType()} runs."
        if notice not in _said and self.comm.rank == 0:
            print(notice, file=sys.stderr, flush=True)
        _said.add(notice)
        limits, test = self._limits(), self.getConvergenceTest()
        chosen, rows = self.steering.chosen, zip(_LIMITS, limits, self._our_limits(), strict=True)
        self._set_limits(
            [now if name in chosen or now != ours else PETSc.DETERMINE for name, now, ours in rows]
        )
        if has_our_test := test is not None and test[0] == self.steering.test:
            self.setConvergenceTest("default")
        try:
            with self._watcher.watching(self, self.steering.observer):
                yield
        except PETSc.Error as error:
            # Told to raise on failure, PETSc may do so before it records a reason.
            if error.ierr in NUMERICAL_ERRORS and not self.getConvergedReason():
                set_reason(self, Reason.DIVERGED_LINEAR_SOLVE)
            raise
        finally:
            if reason := self.getConvergedReason():
                self.result = self._watcher.result(reason)
            self._set_limits(limits)
            if has_our_test:
                self.setConvergenceTest(self.steering.test)

    def _become(self, kind: str | None) -> None:
        """Change the true type, and keep the line search that the user may have set up."""
        if kind and kind != super().getType():
            line_search, limits = self.getLineSearch(), self._limits()
            self.setType(kind)
            self.setLineSearch(line_search)
            self._set_limits(limits)
            self._restore_test()
            self._asked_type = None

    def _restore_test(self) -> None:
        """The types for bounds put in a convergence test of their own."""
        if (test := self.getConvergenceTest()) is not None:
            self.setConvergenceTest(*test)

    def _restore_monitors(self) -> None:
        """PETSc cancels all monitors before it raises, and petsc4py would never set one again."""
        monitors = self.getMonitor() or ()
        self.monitorCancel()
        for monitor in monitors:
            self.setMonitor(*monitor)

    def _limits(self) -> list[float]:
        ends = self.getDivergenceTolerance(), self.getMaxFunctionEvaluations()
        return [*self.getTolerances(), *ends]

    def _our_limits(self) -> list[float]:
        limit = self.steering.rule.iteration_limit
        return [0.0, 0.0, TOLERANCE, limit, PETSc.UNLIMITED, PETSc.UNLIMITED]

    def _set_limits(self, limits: list[float]) -> None:
        *tolerances, divergence, evaluations = limits
        super().setTolerances(*tolerances)
        self.setDivergenceTolerance(divergence)
        self.setMaxFunctionEvaluations(evaluations)


def _first_cause(error: BaseException) -> BaseException:
    return error if error.__cause__ is None else _first_cause(error.__cause__)
