"""The default rule: predict a step, check it, and correct it on the same factorisation."""

from dataclasses import dataclass

import numpy as np

from .._checks import positive_number
from ..newton.lanes import LaneState, Mask, Numbers
from ..newton.rule import Ray, Step, StepRule, Update
from ..newton.verdict import ROUNDING
from .damping import Gains, damped
from .search import Found, search
from .stride import NOISE, Stride

_MOST_CORRECTIONS = 8
# A correction helps if it leaves less than the first share of the error. Under the second, another
# is cheaper than a new Jacobian.
_HELPS, _FAST = 0.5, 0.25
# An error this small is not worth a correction.
_TRIVIAL_ERROR = 100 * NOISE
# The path has ended when its steps are this share of the longest.
_DWINDLED = 1e-5
# An update under this share of the iterate is near a solution, not near a fold.
_NEAR_SOLUTION = 1e-6
# A path that allows less progress than this may be drowned in rounding error.
_NO_HEADWAY = 1e-6
# Off the path, a step this short is a stall. To leave the path, it must be as long as the second.
_SHORTEST, _SHORTEST_TO_LEAVE = 1e-10, 1e-2


@dataclass
class Memory(Stride, Gains):
    kinks: Numbers
    steps_off_path: Numbers


@dataclass(frozen=True)
class CorrectedPrediction(StepRule):
    """Follow the Newton flow to a relative tolerance, with no scale to tune.

    Along the flow's path F shrinks to (1−t)F(x), so e = −J(x)⁻¹[F(x+tδ) − (1−t)F(x)] is a trial
    point's distance from that path. The rule takes the longest step that keeps this distance
    under θ times the step's length, adds e where that helps, and predicts the next step from this
    one. A trial costs a residual and a back-substitution. A linear problem takes one iteration.

    Args:
        theta: The tolerance θ, in (0, 1]. Smaller values keep closer to the flow.
    """

    theta: float = 0.15
    uses_trials = True
    memory_type = Memory

    def __post_init__(self) -> None:
        object.__setattr__(self, "theta", positive_number("theta", self.theta, at_most=1))

    def choose(self, update: Update, ray: Ray, memory: LaneState, active: Mask) -> Step:
        assert isinstance(memory, Memory)
        size = update.relative_size
        checked = active & ~update.negligible & (size > ROUNDING) & (update.norm > 0)
        on_path = checked & (memory.steps_off_path == 0)

        # 1. Predict. A step longer than the iterate may land by another solution: look halfway.
        first = memory.predicted_t(update, np.where(size > 1, 0.5, 1.0))

        # 2. Search for the longest step by the path, unless the path ends.
        found, kinked = search(ray, first, self.theta, on_path)
        folding = memory.ends_at_fold(update, found.t, found.progress, _DWINDLED)
        ended = (folding & (size > _NEAR_SOLUTION)) | ~(found.t * size > ROUNDING)
        t = np.where(ended, 0, found.t)

        # 3. Leave a path that cannot be followed, for good, if the residual falls that way.
        memory.kinks = memory.kinks + kinked
        kinky = (memory.kinks > 1) & (found.t < 1)
        leaving = on_path & (ended | (found.progress < _NO_HEADWAY) | kinky) & ~found.negligible
        off_path = checked & ~on_path
        if (leaving | off_path).any():
            shortest = np.where(found.t == 0, _SHORTEST, _SHORTEST_TO_LEAVE)
            damped_t = damped(ray, update, memory, shortest, leaving | off_path, kinky)
            off_path = off_path | (leaving & (damped_t > 0))
            t = np.where(off_path, damped_t, t)
            memory.steps_off_path = memory.steps_off_path + off_path

        # 4. Correct a step on the path.
        corrected, negligible = _correct(ray, found, checked & ~off_path & (t > 0))
        memory.remember(update, t, found.safe_reach)
        return Step(np.where(checked, t, 1), corrected, update.negligible | negligible, off_path)


def rule_or_default(step: object) -> StepRule:
    """Check the `step` argument of a solver."""
    if step is None:
        return CorrectedPrediction()
    if not isinstance(step, StepRule):
        raise TypeError(
            "step must be a rule, such as CorrectedPrediction(), Prediction(tau=0.1) or "
            f"FixedStep(1.0), not {step!r}."
        )
    return step


def _correct(ray: Ray, found: Found, active: Mask) -> tuple[Mask, Mask]:
    """Verify the kept correction, and go on correcting full steps while that converges fast.

    Returns:
        Where the correction is to be applied, and where its last part was negligible.
    """
    negligible = active & found.negligible
    # Where the problem stiffens along the step, the old Jacobian overestimates the correction.
    plausible = (found.safe | (found.progress < found.t)) & (found.error > _TRIVIAL_ERROR)
    lanes = np.flatnonzero(active & plausible & ~negligible)
    corrected, t, error = negligible.copy(), found.t[lanes], found.error[lanes]

    for _ in range(_MOST_CORRECTIONS):
        if not lanes.size:
            break
        trial = ray.trial(t, True, lanes)
        helped = trial.error < _HELPS * error
        ray.keep(lanes[helped], accumulate=True)
        corrected[lanes[helped]] = negligible[lanes[helped & trial.negligible]] = True
        goes_on = (t == 1) & ~trial.negligible & (trial.error < _FAST * error)
        lanes, t, error = lanes[goes_on], t[goes_on], trial.error[goes_on]
    return corrected, negligible
