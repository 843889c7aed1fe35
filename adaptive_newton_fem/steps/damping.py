"""Steps that are judged by where they end, for when the path cannot be followed.

Full steps come first, as in semismooth Newton, even if the residual rises for a while. When they
gain nothing, the step is halved until the residual falls.
"""

from dataclasses import dataclass

import numpy as np

from ..newton.lanes import LaneState, Mask, Numbers
from ..newton.rule import Ray, Update

# So many steps in a row may fail to improve on the best iterate.
_PATIENCE = 3
# An improvement brings the residual or the update down to this share of its least.
_GAIN = 0.9
# A step must give this share of the fall that the Jacobian promises.
_DESCENT = 0.1
# From a half step to a full one the error grows by 4 if F is mild, and by more than this at a wall.
_TAME = 6


@dataclass
class Gains(LaneState):
    least_norm: Numbers
    least_residual: Numbers
    idle_steps: Numbers


def damped(
    ray: Ray, update: Update, memory: Gains, shortest: Numbers, active: Mask, bold: Mask
) -> Numbers:
    """The step size, or 0 where none down to `shortest` will do. Only `bold` lanes may climb."""
    gained = (memory.least_norm == 0) | (update.norm < _GAIN * memory.least_norm)
    gained = active & (gained | (update.residual < _GAIN * memory.least_residual))
    for name, now in (("least_norm", update.norm), ("least_residual", update.residual)):
        least = getattr(memory, name)
        setattr(memory, name, np.where(gained & ((least == 0) | (now < least)), now, least))
    memory.idle_steps = np.where(gained, 0, memory.idle_steps + active)
    bold = bold & (memory.idle_steps < _PATIENCE)

    chosen, t = np.zeros_like(shortest), np.ones_like(shortest)
    full_error = chosen + np.inf
    while active.any():
        trial = ray.trial(t, False, active)
        falls = trial.residual <= 1 - _DESCENT * t
        tame = active & bold & (t == 0.5) & (full_error < _TAME * trial.error)
        chosen = np.where(tame, 1, np.where(active & falls, t, chosen))
        full_error, t = trial.error, t / 2
        active = active & (chosen == 0) & (t >= shortest)
    return chosen
