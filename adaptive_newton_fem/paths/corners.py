"""The step round a corner of a path, where no extrapolation holds."""

import math
from contextlib import suppress

import numpy as np

from .corrector import Corrector
from .points import RESOLVED, Arc, Ending, Metric, Point, Refused


def step_past_a_corner(corrector: Corrector, here: Point, length: float) -> tuple[Point, Arc]:
    """A step along the tangent that the path has beyond a corner within this length."""
    unknowns = corrector.unknowns
    metric = Metric(unknowns, here.scale)
    old = metric.unit(here.tangent)
    beyond = here.z + length * old
    if not unknowns.is_finite(values := corrector.residual(beyond)):
        raise Refused(Ending.UNDEFINED)
    # The border is askew, since the path may turn by a right angle.
    askew = old + metric.unit(unknowns.scattered(metric.scale, 1)) / 3
    new = metric.unit(corrector.linearised(beyond, values).bordered(metric.normal(askew)).tangent)
    # Components may start to move at a corner.
    metric = Metric(unknowns, scale := np.maximum(here.scale, unknowns.sizes(new)))
    old, new = metric.unit(old), metric.unit(new) * math.copysign(1, metric.dot(new, old))
    for direction in (new, -new):
        with suppress(Refused):
            guess, normal = beyond + 4 * length * direction, metric.normal(direction)
            there = corrector.correct(
                guess, normal, metric.resolving(length, here.error), length, 16 * length
            )
            # With the wrong sign, the solve falls back onto the path behind.
            is_onwards = (
                metric.angle(there.tangent, direction) < metric.angle(there.tangent, -old) / 2
            )
            if (
                is_onwards
                and metric.distance(there.z - guess, here.error + there.error) <= 4 * length
            ):
                there.scale = scale * (scale > RESOLVED * there.error)
                return there, Arc(metric, here, there, old + metric.unit(there.tangent))
    raise Refused
