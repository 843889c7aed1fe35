"""The rule of Amrein and Wihler."""

from dataclasses import dataclass

import numpy as np

from .._checks import positive_number
from ..newton.lanes import LaneState, Mask
from ..newton.rule import Ray, Step, StepRule, Update


@dataclass(frozen=True)
class Prediction(StepRule):
    """The step size t = min(√(2τ/‖δ‖), 1) of Amrein and Wihler's Algorithm 2.1.

    An Euler step of size t strays from the Newton flow by about t²‖δ‖/2; the rule holds that to τ.
    From a distance D it takes about √(2D/τ) steps, and it never checks one.

    Args:
        tau: The tolerance τ, in the units of the solution's norm.
    """

    tau: float = 0.1

    def __post_init__(self) -> None:
        object.__setattr__(self, "tau", positive_number("tau", self.tau))

    def choose(self, update: Update, ray: Ray, memory: LaneState, active: Mask) -> Step:
        return Step.plain(np.minimum(np.sqrt(2 * self.tau / update.norm), 1), update)

    @property
    def iteration_limit(self) -> int:
        return 1000
