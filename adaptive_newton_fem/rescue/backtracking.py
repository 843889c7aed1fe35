"""Newton steps that pay no heed to the path: each is halved until it ends nearer to a solution."""

from dataclasses import dataclass

import numpy as np

from ..newton.lanes import LaneState, Mask, Numbers
from ..newton.rule import Ray, Step, StepRule, Update

# A step must give this share of the gain that the Jacobian promises.
_GAIN = 0.1
# The first trial is predicted from the last step, which spares trials along a front. It is between
# once and this many times as long.
_GROWTH = 4
_SHORTEST = 1e-8


@dataclass
class Memory(LaneState):
    predicted_t: Numbers


@dataclass(frozen=True)
class Backtracking(StepRule):
    """Nearness is Deuflhard's ‖J(x)⁻¹F‖, which no scaling of the equations changes, or else ‖F‖."""

    by_residual: bool
    uses_trials = True
    memory_type = Memory

    def choose(self, update: Update, ray: Ray, memory: LaneState, active: Mask) -> Step:
        assert isinstance(memory, Memory)
        searching = active & ~update.negligible
        predicted = searching & (memory.predicted_t > 0) & (not self.by_residual)
        t = np.where(predicted, np.minimum(memory.predicted_t, 1), 1)
        lanes = np.flatnonzero(searching)
        while lanes.size:
            trial = ray.trial(tried := t[lanes], False, lanes)
            left = trial.residual if self.by_residual else trial.update_left(tried)
            # If the error grows as t², steps up to this t leave a smaller update.
            memory.predicted_t[lanes] = np.clip(tried**2 / trial.error, tried, _GROWTH * tried)
            lanes = lanes[~(left <= 1 - _GAIN * tried)]
            t[lanes] *= (t[lanes] > _SHORTEST) / 2
            lanes = lanes[t[lanes] > 0]
        return Step.plain(t, update)
