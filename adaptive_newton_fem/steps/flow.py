"""The continuous Newton method, followed closely enough to serve as the reference."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from .._checks import positive_number
from .noise import is_noise
from .rule import Ray, Step, StepRule, Update
from .search import NOISE, ends_at_fold

_MOST_TRIALS = 100
_MOST_CORRECTIONS = 6


@dataclass(frozen=True)
class NewtonFlow(StepRule):
    """Follow the path F(x) = s·F(x₀) from s = 1 to 0, with error control.

    This finds where the continuous Newton method leads, or that it ends at a singular Jacobian.
    Each step is short enough that its tangent strays by under `curvature` times its length. It is
    then pulled back onto the path, until what remains is under `curvature`³ times that length.

    Args:
        curvature: The tolerance, in (0, 0.2].
    """

    curvature: float = 0.04
    _uses_trials = True

    def __post_init__(self) -> None:
        object.__setattr__(self, "curvature", positive_number("curvature", self.curvature, 0.2))

    @np.errstate(all="ignore")
    def _choose(self, update: Update, ray: Ray, memory: np.ndarray, active: Any) -> Step:
        predicted_length, longest_length, last_norm = memory[:3]
        followed = active & ~np.asarray(update.negligible) & (update.norm > 0)
        noise = is_noise(ray, update, followed)
        # The first step starts short: a long one could land on another path by chance.
        cautious = 1e-3 * np.minimum(1, np.divide(update.iterate_largest, update.largest))
        first = np.where(cautious > 0, cautious, 1e-3)
        t = np.where(predicted_length > 0, np.minimum(predicted_length / update.norm, 1), first)
        # So close to a solution, short steps would measure only rounding error.
        followed = followed & ~noise & (update.largest > 1e-7 * update.iterate_largest)

        searching, ratio = followed, np.zeros_like(t)
        for _ in range(_MOST_TRIALS):
            if not searching.any():
                break
            error = ray.trial(t, False, searching).norm / update.norm
            ratio = np.where(searching, np.maximum(error - NOISE, 0) / t, ratio)
            ray.keep(searching, accumulate=False)
            searching = searching & ~(ratio <= self.curvature)
            t = np.where(searching, t * np.fmax(0.8 * self.curvature / ratio, 0.1), t)

        length = t * update.norm
        folding = ends_at_fold(update, last_norm, t, length < 1e-7 * longest_length)
        immobile = t * update.largest <= 1e-13 * update.iterate_largest
        stalled = followed & (searching | folding | immobile)

        correcting = followed & ~stalled
        for _ in range(_MOST_CORRECTIONS):
            if not correcting.any():
                break
            error = ray.trial(t, True, correcting).norm / length
            correcting = correcting & (error < ratio)
            ray.keep(correcting, accumulate=True)
            correcting = correcting & (error > self.curvature**3)

        memory[0] = length * np.minimum(0.8 * self.curvature / ratio, 3)
        memory[1] = np.maximum(longest_length, length)
        memory[2] = update.norm
        return Step(np.where(followed, t, 1.0), update.negligible, followed, stalled, noise)

    @property
    def _iteration_limit(self) -> int:
        return 5000
