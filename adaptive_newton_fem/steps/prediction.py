"""The rule of Amrein and Wihler."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from .._checks import positive_number
from .rule import Ray, Step, StepRule, Update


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

    def _choose(self, update: Update, ray: Ray, memory: np.ndarray, active: Any) -> Step:
        reach = 2 * self.tau
        return Step((reach / np.maximum(update.norm, reach)) ** 0.5, update.negligible)

    @property
    def _iteration_limit(self) -> int:
        return 1000
