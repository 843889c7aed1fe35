"""Newton steps that pay no heed to the path: each is halved until it ends nearer to a solution."""

from dataclasses import dataclass

import numpy as np

from ..newton.lanes import LaneState, Mask, Numbers
from ..newton.rule import Ray, Step, StepRule, Update

# A step must give this share of the gain that the Jacobian promises.
_GAIN = 0.1
# The first trial is this many times the last step, which spares trials along a front.
_GROWTH = 4
_SHORTEST = 1e-8


@dataclass
class Memory(LaneState):
    last_t: Numbers


@dataclass(frozen=True)
class Backtracking(StepRule):
    """Nearness is Deuflhard's ‖J(x)⁻¹F‖, which no scaling of the equations changes, or else ‖F‖."""

    by_residual: bool
    uses_trials = True
    memory_type = Memory

    def choose(self, update: Update, ray: Ray, memory: LaneState, active: Mask) -> Step:
        assert isinstance(memory, Memory)
        searching = active & ~update.negligible
        predicted = searching & (memory.last_t > 0) & (not self.by_residual)
        t = np.where(predicted, np.minimum(_GROWTH * memory.last_t, 1), 1)
        while searching.any():
            trial = ray.trial(t, False, searching)
            left = trial.residual if self.by_residual else trial.update_left(t)
            searching &= ~(left <= 1 - _GAIN * t)
            t = np.where(searching, t / 2 * (t > _SHORTEST), t)
            searching &= t > 0
        memory.last_t = t
        return Step.plain(t, update)
