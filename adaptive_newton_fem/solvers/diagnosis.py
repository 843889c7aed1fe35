"""What is seen where a solve has failed. A singular Jacobian is only one of the causes."""

import numpy as np

from ..newton.equations import Equations, Vector, largest
from ..newton.iterates import Iterate, Solve
from ..newton.linear import LinearSolver, unsolved_share
from ..newton.status import Status

# A central difference over this share of x is right to about its square.
_SPAN = np.finfo(float).eps ** (1 / 3)
# A Jacobian that is out by more than this share of its terms does not describe F.
_MISMATCH = 1e-2
_JACOBIAN_NOT_FINITE = (
    "The residual is finite here, but the Jacobian or its update is not. A root or a norm has no "
    "derivative at zero: add a small constant under it, or start from another guess."
)


def diagnosis(equations: Equations, last: Iterate, status: Status) -> tuple[Status, str | None]:
    """The status that fits the last iterate, and a message for it."""
    if status is Status.SINGULAR_JACOBIAN:
        status = _reason_for_stall(equations, last.x)
    elif status is Status.NON_FINITE and last.residual < np.inf:
        return status, _JACOBIAN_NOT_FINITE
    elif status is Status.LINEAR_SOLVE_FAILED and not equations.is_direct:
        if equations.factorise(last.x):
            equations.solve(-equations.lifted_residual(last.x))
        return status, equations.linear_failure()
    return status, status.message if status else None


def leads_outside(solve: Solve, x: Vector) -> bool:
    """Whether Newton's step from x leaves the admissible set, if there is one."""
    if solve.confine is None:
        return False
    delta = LinearSolver(solve.equations).update(x, solve.equations.lifted_residual(x))
    return not isinstance(delta, Status) and solve.confine(x[None], y := (x + delta)[None]) is not y


def _reason_for_stall(equations: Equations, x: Vector) -> Status:
    """What is seen at an iterate from which the step rule has found no step."""
    values, components = equations.lifted_residual(x), equations.components
    linear, labels = LinearSolver(equations), components.labels
    delta = equations.solve(-values) if linear.set_up(x) else None
    if delta is None or linear.has_null_space:
        return Status.SINGULAR_JACOBIAN
    if not equations.is_direct and unsolved_share(equations, -values, delta):
        return Status.LINEAR_SOLVE_FAILED
    sizes, updates = components.largest(np.array([x, delta]))
    # A component that is zero has no size of its own. It gets the one that would double F.
    residual, response = largest(equations, values, equations.term_sizes(updates[labels]))
    sizes = _SPAN * np.where(sizes, sizes, updates * residual / response)[labels]
    move = sizes * equations.scatter()
    move[equations.held] = 0
    change = (equations.residual(x + move) - equations.residual(x - move)) / 2
    rows = np.array([change - equations.times(move), equations.term_sizes(sizes), values])
    misses, terms, residuals = components.largest(rows)
    if not np.isfinite(misses).all():
        return Status.NON_FINITE
    # F cannot show a change that is lost in the rounding error of its own value.
    if (misses > _MISMATCH * terms + _SPAN**2 * residuals).any():
        return Status.STALLED
    return Status.SINGULAR_JACOBIAN
