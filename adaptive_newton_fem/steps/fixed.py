"""A step size that never changes."""

import math
from dataclasses import dataclass

import numpy as np

from .._checks import positive_number
from ..newton.lanes import LaneState, Mask
from ..newton.rule import Ray, Step, StepRule, Update

_FLOW_TIME = 50  # as far as PETSc's limit takes classical Newton
_MOST_ITERATIONS = 1e9  # fits PETSc's integers


@dataclass(frozen=True)
class FixedStep(StepRule):
    """The step x + tδ with a constant t. `FixedStep(1.0)` is classical Newton.

    Args:
        t: The step size, in (0, 1]. Below 1, convergence is only linear.
    """

    t: float = 1.0

    def __post_init__(self) -> None:
        object.__setattr__(self, "t", positive_number("t", self.t, at_most=1))

    def choose(self, update: Update, ray: Ray, memory: LaneState, active: Mask) -> Step:
        return Step.plain(np.full(len(active), self.t), update)

    @property
    def iteration_limit(self) -> int:
        return math.ceil(min(_FLOW_TIME / self.t, _MOST_ITERATIONS))
