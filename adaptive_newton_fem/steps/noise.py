"""Telling an update that is all rounding error from one that is merely small.

A residual with constants in it, such as the I of I + ∇u, keeps its rounding error as u goes to
zero. The updates then stop shrinking, and never become small beside the iterate.
"""

from typing import Any

import numpy as np

from .rule import Ray, Update
from .stopping import TOLERANCE

_SHORT, _LONG = 1e-3, 1e3


def is_noise(ray: Ray, update: Update, active: Any) -> Any:
    """Whether F follows its Jacobian far beyond the update, and yet not within it.

    A true nonlinearity, however fine, would fade on a short enough step.
    """
    suspect = active & (update.largest <= TOLERANCE * update.guess_largest)
    zero = np.zeros(np.shape(update.norm))
    if suspect.any():
        suspect = suspect & (
            ray.trial(zero + _SHORT, False, suspect).norm > _SHORT * update.norm / 20
        )
    if suspect.any():
        suspect = suspect & (
            ray.trial(zero + _LONG, False, suspect).norm < _LONG * update.norm / 100
        )
    return suspect
