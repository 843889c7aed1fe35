"""Descent on the energy, for a body that is free until it touches.

The Jacobian is singular until then, so a small shift μD is added, as in pseudo-time. The update is
then mostly a rigid motion of arbitrary length. Along it, the search looks for the place where the
forces do no more work, however far away: that is where the body has landed. For a convex energy
this is Newton's method with the strong Wolfe condition, which converges from any guess; see
Nocedal and Wright, "Numerical Optimization", chapter 3.
"""

from collections.abc import Iterator

import numpy as np

from ..newton.equations import Equations, Vector, dot, euclidean, largest, norm
from ..newton.evidence import FALLEN
from ..newton.iterates import Iterate, arrived_at
from ..newton.verdict import ROUNDING
from .pseudo_time import inertia_at

# μ at first, beside the Jacobian's diagonal: half the digits go to the shift, and half are left.
_FIRST_SHIFT = np.finfo(float).eps ** 0.5
# μ rises by this factor after a failed step, and falls by it after a full one.
_FACTOR = 100
# A step ends where the rate of work is down to this share.
_BALANCED = 0.5
# Enough for a step to grow or shrink by all the digits that there are, and then be bisected.
_MOST_TRIALS = 80
# A full step that leaves less than this share of the residual is nearly Newton's.
_NEARLY_NEWTON = 0.1
# The rounding error that the rigid motion adds to F may be this share of the load.
_NOISE = FALLEN**0.5


def energy_descent(equations: Equations, first: Iterate, budget: int) -> Iterator[Iterate]:
    """Ends near a solution, with `is_near` set, or gives up."""
    x, held = first.x.copy(), equations.held
    x[held] = x[held] - equations.residual(first.x)[held]
    last, shift = arrived_at(equations, x, 0.0, np.inf), _FIRST_SHIFT
    if last.status is not None:
        yield last
        return
    inertia = yield from inertia_at(equations, last)
    while shift < 1:
        x, values = last.x, equations.residual(last.x)
        delta = equations.solve(-values) if equations.factorise(x, shift * inertia) else None
        if delta is None or not dot(equations, np.sign(inertia) * delta, values) < 0:
            shift *= _FACTOR
            yield last.staying()
            continue
        if not (t := _balanced_step(equations, x, delta, np.sign(inertia) * delta)):
            yield last.staying()
            return
        before, last = last, arrived_at(equations, x + t * delta, t, norm(equations, delta))
        # A body that finds nothing to land on flies until rounding error hides its load.
        noise = euclidean(equations, inertia * np.spacing(np.abs(last.x - first.x)))
        if noise > _NOISE * first.residual:
            yield before.staying()
            return
        least = min(before.residual, first.residual)
        is_nearly_newton = t == 1 and last.residual < _NEARLY_NEWTON * least
        # With an inexact Jacobian the steps never become Newton's, but they do become negligible.
        update, size = largest(equations, delta, x)
        has_ended = update <= ROUNDING * size and last.residual <= FALLEN * first.residual
        yield last._replace(is_near=is_nearly_newton or has_ended)
        shift /= _FACTOR if t >= 1 else 1


def _balanced_step(equations: Equations, x: Vector, delta: Vector, signed: Vector) -> float:
    """A t at which the forces do little work along δ, or 0 if there is none."""
    allowed = -_BALANCED * dot(equations, signed, equations.residual(x))
    short, long, t = 0.0, np.inf, 1.0
    for _ in range(_MOST_TRIALS):
        work = dot(equations, signed, equations.residual(x + t * delta))
        if abs(work) <= allowed:
            return t
        short, long = (t, long) if work < 0 else (short, t)
        t = 10 * t if long == np.inf else (short + long) / 2 if short else t / 10
        if t * np.finfo(float).eps > 1:
            break
    return 0.0
