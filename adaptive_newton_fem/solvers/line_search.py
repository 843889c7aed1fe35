"""The steps that DOLFINx's own class would take: PETSc's Newton method with the user's line search.

petsc4py cannot apply a line search by itself. So a second SNES, which shares the first one's
callbacks and linear solver, takes one step at a time.
"""

from collections.abc import Generator
from contextlib import ExitStack

from mpi4py import MPI  # noqa: F401

import numpy as np
from petsc4py import PETSc

from ..newton.equations import euclidean, norm
from ..newton.iterates import Iterate, Solve, arrived_at
from ..newton.status import Status
from .assembly import read, write
from .petsc_equations import PetscEquations
from .reasons import Reason, status_of

# PETSc's defaults for snes_rtol and snes_stol, and for the loosest solves under snes_ksp_ew.
_PETSC_TOLERANCE, _PETSC_FORCING = 1e-8, {"rtol_0": 0.3, "rtol_max": 0.9}
# Ours are tighter, since such loose updates would point too far from the flow.
FORCING = {"rtol_0": 1e-2, "rtol_max": 1e-2}
PETSC_LIMIT = 50  # its default for snes_max_it


def line_search_steps(
    snes: PETSc.SNES, equations: PetscEquations, solve: Solve
) -> Generator[Iterate]:
    """Ends with `is_near` set where PETSc would claim convergence, or with a failure."""
    with ExitStack() as stack:
        forcing = {key: snes.getParamsEW()[key] for key in FORCING}
        stack.callback(snes.setParamsEW, **forcing)
        snes.setParamsEW(**{k: _PETSC_FORCING[k] for k in FORCING if forcing[k] == FORCING[k]})
        stepper, last = _stepper(snes, stack), solve.first
        while True:
            equations.publish(last.x)
            stepper.solve(None, snes.getSolution())
            equations.forget()
            if (reason := stepper.getConvergedReason()) < 0 and reason != Reason.DIVERGED_MAX_IT:
                write(snes.getSolution(), last.x)
                yield last.staying()._replace(status=status_of(reason))
                return
            x, delta = read(snes.getSolution()), read(stepper.getSolutionUpdate())
            step, update, size = (euclidean(equations, v) for v in (x - last.x, delta, x))
            last = arrived_at(equations, x, step / (update or np.inf), norm(equations, delta))
            has_fallen = last.residual <= _PETSC_TOLERANCE * solve.first.residual
            is_short = step <= max(solve.tolerance, _PETSC_TOLERANCE) * size
            is_near = has_fallen or is_short or solve.suffices(last.residual, 0.0)
            yield last._replace(is_near=is_near and last.status is not Status.NON_FINITE)
            if is_near:
                return


def _stepper(snes: PETSc.SNES, stack: ExitStack) -> PETSc.SNES:
    stepper = PETSc.SNES().create(snes.comm)
    stack.callback(stepper.destroy)
    stepper.setType(PETSc.SNES.Type.NEWTONLS)
    stepper.setTolerances(rtol=0.0, atol=0.0, stol=snes.getTolerances()[2], max_it=1)
    stepper.setDivergenceTolerance(PETSc.UNLIMITED)
    stepper.setMaxLinearSolveFailures(snes.getMaxLinearSolveFailures())
    stepper.setMaxStepFailures(snes.getMaxStepFailures())

    def jacobian(own: PETSc.SNES, *arguments: PETSc.Vec | PETSc.Mat) -> None:
        # The line search "nleqerr" forgets its past steps at iteration 0.
        own.setIterationNumber(snes.getIterationNumber())
        snes.computeJacobian(*arguments)

    values = snes.getFunction()[0].duplicate()
    stack.callback(values.destroy)
    stepper.setFunction(lambda _, x, f: snes.computeFunction(x, f), values)
    stepper.setJacobian(jacobian, *snes.getJacobian()[:2])
    # A SNES resets its linear solver when it is destroyed, so it gets its own back before.
    stack.callback(stepper.setKSP, stepper.getKSP())
    stepper.setKSP(snes.getKSP())

    given, own = snes.getLineSearch(), stepper.getLineSearch()
    own.setOptionsPrefix(given.getOptionsPrefix())
    own.setType(given.getType())
    own.setFromOptions()
    own.setType(given.getType())  # a call of the user's overrides the options
    own.setOrder(given.getOrder())
    own.setTolerances(*given.getTolerances())
    if (check := snes.getAttr("__precheck__")) is not None:
        stepper.setLineSearchPreCheck(*check)
    return stepper
