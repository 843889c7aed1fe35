"""PETSc's converged reasons, beside our statuses."""

from mpi4py import MPI  # noqa: F401

from petsc4py import PETSc

from ..newton.status import Status

Reason = PETSc.SNES.ConvergedReason
# From petscerror.h: not converged; and with it a zero pivot in LU or Cholesky, and floating point.
NOT_CONVERGED = 91
NUMERICAL_ERRORS = (NOT_CONVERGED, 71, 81, 72)
# Up to PETSc 3.24 it has the second name.
_NOT_FINITE = getattr(Reason, "DIVERGED_FUNCTION_NANORINF", None) or Reason.DIVERGED_FNORM_NAN

REASON_FOR = {
    Status.CONVERGED: Reason.CONVERGED_FNORM_RELATIVE,
    Status.ITERATION_LIMIT: Reason.DIVERGED_MAX_IT,
    Status.NON_FINITE: _NOT_FINITE,
    Status.LINEAR_SOLVE_FAILED: Reason.DIVERGED_LINEAR_SOLVE,
    Status.SINGULAR_JACOBIAN: Reason.DIVERGED_LINE_SEARCH,
}
_STATUS_FOR = {reason: status for status, reason in REASON_FOR.items()}
REASON_FOR[Status.STALLED] = REASON_FOR[Status.NOT_ADMISSIBLE] = Reason.DIVERGED_LINE_SEARCH
_STATUS_FOR[Reason.DIVERGED_FUNCTION_DOMAIN] = Status.NON_FINITE
_STATUS_FOR[Reason.CONVERGED_ITS] = Status.STOPPED  # PETSc was told to skip the convergence test


def status_of(reason: int) -> Status:
    return _STATUS_FOR.get(reason, Status.CONVERGED if reason > 0 else Status.STOPPED)


def linear_failure(ksp: PETSc.KSP) -> str | None:
    """A message for the last linear solve, if it has failed."""
    if (reason := ksp.getConvergedReason()) >= 0:
        return None
    if reason == ksp.ConvergedReason.DIVERGED_MAX_IT:
        return (
            f"The linear solve failed: it reached its limit of {ksp.getTolerances()[3]} iterations."
            " Raise ksp_max_it, loosen ksp_rtol, or use a stronger preconditioner."
        )
    names = (name for name, value in vars(ksp.ConvergedReason).items() if value == reason)
    return (
        f"The linear solve failed with {next(names, reason)}. The Krylov method or its "
        "preconditioner does not suit this Jacobian, which may be indefinite or singular. Try "
        "others, or a direct solver that pivots, such as MUMPS."
    )


def set_reason(snes: PETSc.SNES, reason: int) -> None:
    # Under snes_error_if_not_converged PETSc takes only positive reasons. It still raises later.
    strict = snes.getErrorIfNotConverged()
    snes.setErrorIfNotConverged(False)
    snes.setConvergedReason(reason)
    snes.setErrorIfNotConverged(strict)
