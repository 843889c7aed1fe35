"""Why no step was possible. A singular Jacobian is only one of the reasons."""

import numpy as np

from ..newton.equations import Equations, Vector, largest
from ..newton.linear import LinearSolver, unsolved_share
from ..newton.status import Status

# A central difference over this share of x is right to about its square.
_SPAN = np.finfo(float).eps ** (1 / 3)
# A Jacobian that is out by more than this share of its terms does not describe F.
_MISMATCH = 1e-2


def reason_for_stall(equations: Equations, x: Vector) -> Status:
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
