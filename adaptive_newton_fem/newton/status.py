"""How a solve ended."""

from enum import IntEnum


class Status(IntEnum):
    """How a solve ended. Sweeps store these numbers, so they never change."""

    CONVERGED = 0
    ITERATION_LIMIT = 1
    NON_FINITE = 2
    LINEAR_SOLVE_FAILED = 3
    SINGULAR_JACOBIAN = 4
    STOPPED = 5
    STALLED = 6
    NOT_ADMISSIBLE = 7

    def __str__(self) -> str:
        return _TEXT[self][0]

    def __format__(self, spec: str) -> str:
        return format(str(self), spec)

    @property
    def message(self) -> str:
        """What happened and, after a failure, what to try."""
        return _TEXT[self][1]


_TEXT = {
    Status.CONVERGED: ("converged", "The iteration converged."),
    Status.ITERATION_LIMIT: (
        "iteration limit",
        "The iteration limit was reached. Raise it, loosen the rule's tolerance, or start closer.",
    ),
    Status.NON_FINITE: (
        "non-finite values",
        "NaN or infinity arose. Check that the residual is defined at the guess; "
        "CorrectedPrediction shortens steps that leave its domain.",
    ),
    Status.LINEAR_SOLVE_FAILED: (
        "linear solve failed",
        "The linear solve failed. The Jacobian may be singular at this iterate: change the guess, "
        "check that the boundary conditions hold the loads, or use a direct solver that pivots, "
        "such as MUMPS.",
    ),
    Status.SINGULAR_JACOBIAN: (
        "singular Jacobian",
        "The steps from this guess end at a singular Jacobian, short of any solution. There may be "
        "none: the load may be too large, or unbalanced where a constant is undetermined. Try "
        "another guess, a smaller load, or rescue=True if a rule is named.",
    ),
    Status.STOPPED: (
        "stopped by PETSc",
        "PETSc ended the solve for a reason of its own: see solver.getConvergedReason().",
    ),
    Status.STALLED: (
        "stalled",
        "No step gets nearer to a solution, and the Jacobian does not describe the residual here. "
        "Check a Jacobian that you gave or lagged. Otherwise the residual has a kink or a jump at "
        "this iterate, which may leave it without a root: smooth that, or try another guess.",
    ),
    Status.NOT_ADMISSIBLE: (
        "not admissible",
        "The steps from this guess lead out of the admissible set. Try another guess inside it.",
    ),
}
