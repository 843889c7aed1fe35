"""A step size that never changes."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._checks import positive_number
from .rule import Ray, Step, StepRule, Update


@dataclass(frozen=True)
class FixedStep(StepRule):
    """The step x + tδ with a constant t. `FixedStep(1.0)` is classical Newton.

    Args:
        t: The step size, in (0, 1]. Below 1, convergence is only linear.
    """

    t: float = 1.0

    def __post_init__(self) -> None:
        object.__setattr__(self, "t", positive_number("t", self.t, at_most=1))

    def _choose(self, update: Update, ray: Ray, memory: np.ndarray, active: Any) -> Step:
        return Step(self.t, update.negligible)

    @property
    def _iteration_limit(self) -> int:
        return math.ceil(min(50 / self.t, 1e9))
