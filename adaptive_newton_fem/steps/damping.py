"""Steps that are judged by where they end, for when the path cannot be followed.

Each is halved until the residual falls. A full step into a stiff kink, as in contact, is taken
though the residual leaps: the next Jacobian knows of the kink, as in semismooth Newton.
"""

from dataclasses import dataclass

import numpy as np

from ..newton.lanes import LaneState, Mask, Numbers
from ..newton.rule import Ray, Update

# A step must give this share of the fall that the Jacobian promises.
_DESCENT = 1e-3
# A kink is stiff if half a step raises the residual by the first factor. The error then grows by
# less than the second up to the full step, unlike at a smooth wall such as exp(u).
_STIFF, _TAME = 5, 6
# Leaps go round in circles if so many steps bring the update no lower than this share of its least.
_PATIENCE, _GAIN = 3, 0.9


@dataclass
class Gains(LaneState):
    least_norm: Numbers
    idle_steps: Numbers


def damped(
    ray: Ray, update: Update, memory: Gains, shortest: Numbers, active: Mask, kinked: Mask
) -> Numbers:
    """The step size, or 0 where none down to `shortest` will do."""
    gained = active & ((memory.least_norm == 0) | (update.norm < _GAIN * memory.least_norm))
    memory.least_norm = np.where(gained, update.norm, memory.least_norm)
    memory.idle_steps = np.where(gained, 0, memory.idle_steps + active)
    may_leap = kinked & (memory.idle_steps < _PATIENCE)

    chosen, lanes, t = np.zeros_like(shortest), np.flatnonzero(active), 1.0
    last_error = np.full(lanes.size, np.inf)
    while lanes.size:
        trial = ray.trial(np.full(lanes.size, t), False, lanes)
        chosen[lanes[trial.residual <= 1 - _DESCENT * t]] = t
        if t == 0.5:
            stiff = (trial.residual > _STIFF) & (last_error < _TAME * trial.error)
            chosen[lanes[may_leap[lanes] & stiff]] = 1
        t /= 2
        goes_on = (chosen[lanes] == 0) & (t >= shortest[lanes])
        lanes, last_error = lanes[goes_on], trial.error[goes_on]
    return chosen
