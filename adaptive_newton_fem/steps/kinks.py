"""Steps for a path with too many kinks to follow.

With contact, plasticity or melting there is a kink for every point that changes state. After two,
take full steps, as semismooth Newton does. If those go round in circles, cut each step to where the
update points back.
"""

from typing import Any

import numpy as np

from .rule import Ray, Update
from .search import Found

_MOST_JUMPS = 100
_MOST_IDLE_JUMPS = 3
_MOST_BISECTIONS = 20


def cross_kinks(
    ray: Ray, update: Update, found: Found, kinked: Any, memory: np.ndarray, active: Any
) -> tuple[Any, Any]:
    """Return where the path is left, and the step size there. `memory` has three rows."""
    kinks, least_norm, idle_jumps = memory.copy()
    blocked = active & (found.t < 1)
    kinked = (kinked & (found.t > 1e-8)) | (blocked & (kinks > 1))
    may_jump = (kinks > 0) & (kinks <= _MOST_JUMPS) & (idle_jumps < _MOST_IDLE_JUMPS)
    jumping = _full_step_is_tame(ray, kinked & may_jump)

    gained = jumping & ((least_norm == 0) | (update.norm < 0.9 * least_norm))
    memory[0] = kinks + kinked
    memory[1] = np.where(gained, update.norm, least_norm)
    memory[2] = np.where(gained, 0, idle_jumps + jumping)
    circling = blocked & (memory[2] >= _MOST_IDLE_JUMPS)
    return jumping | circling, _turning_point(ray, update, circling)


def _full_step_is_tame(ray: Ray, active: Any) -> Any:
    """Whether the error grows at most about quadratically up to t = 1, unlike at a smooth wall."""
    if not active.any():
        return active
    whole = np.ones(np.shape(active))
    half_error = ray.trial(whole / 2, False, active).norm
    return active & (ray.trial(whole, False, active).norm < 6 * half_error) & (half_error < np.inf)


def _turning_point(ray: Ray, update: Update, active: Any) -> Any:
    """The t in (0, 1] at which the progress is about 1, or else 1."""
    t = np.ones(np.shape(active))
    short, long = 0 * t, t
    for _ in range(_MOST_BISECTIONS):
        if not active.any():
            break
        progress = t - ray.trial(t, False, active).along / update.norm / update.norm
        overshot = ~(progress <= 1.2)
        active = active & (overshot | ((progress < 0.8) & (t < 1)))
        short, long = np.where(overshot, short, t), np.where(overshot, t, long)
        t = np.where(active, (short + long) / 2, t)
    return t
