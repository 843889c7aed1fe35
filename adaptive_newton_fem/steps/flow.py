"""The continuous Newton method, followed closely enough to serve as the reference."""

from dataclasses import dataclass

import numpy as np

from .._checks import positive_number
from ..newton.lanes import LaneState, Mask
from ..newton.rule import Ray, Step, StepRule, Update
from .stride import NOISE, Stride

_MOST_TRIALS, _MOST_CORRECTIONS = 100, 6
# The first step is this short, since a long one could land on another path by chance.
_FIRST_STEP = 1e-3
# Under this relative size of the update, short steps would measure only rounding error.
_ARRIVED = 1e-7
# A new t aims at this share of the tolerance, and stays within these factors of the last.
_AIM, _SHRINK, _GROW = 0.8, 0.1, 3
# The path has ended when its steps are this share of the longest, or this share of the iterate.
_DWINDLED, _IMMOBILE = 1e-7, 1e-13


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
    uses_trials = True
    memory_type = Stride

    def __post_init__(self) -> None:
        object.__setattr__(self, "curvature", positive_number("curvature", self.curvature, 0.2))

    def choose(self, update: Update, ray: Ray, memory: LaneState, active: Mask) -> Step:
        assert isinstance(memory, Stride)
        size = update.relative_size
        followed = active & ~update.negligible & (update.norm > 0) & (size > _ARRIVED)
        t = memory.predicted_t(update, _FIRST_STEP / np.where(size < np.inf, size.clip(1), 1))

        lanes, ratio = np.flatnonzero(followed), np.zeros_like(t)
        for _ in range(_MOST_TRIALS):
            if not lanes.size:
                break
            error = ray.trial(t[lanes], False, lanes).error
            ratio[lanes] = np.maximum(error - NOISE, 0) / t[lanes]
            ray.keep(lanes, accumulate=False)
            lanes = lanes[~(ratio[lanes] <= self.curvature)]
            t[lanes] *= np.fmax(_AIM * self.curvature / ratio[lanes], _SHRINK)
        ended = memory.ends_at_fold(update, t, t, _DWINDLED) | (t * size <= _IMMOBILE)
        ended[lanes] = True

        lanes = np.flatnonzero(followed & ~ended)
        for _ in range(_MOST_CORRECTIONS):
            if not lanes.size:
                break
            error = ray.trial(t[lanes], True, lanes).error / t[lanes]
            helped = error < ratio[lanes]
            ray.keep(lanes[helped], accumulate=True)
            lanes = lanes[helped & (error > self.curvature**3)]

        memory.remember(update, t, t * np.minimum(_AIM * self.curvature / ratio, _GROW))
        t = np.where(followed, np.where(ended, 0, t), 1)
        return Step.plain(t, update)._replace(corrected=followed)

    @property
    def iteration_limit(self) -> int:
        return 5000
