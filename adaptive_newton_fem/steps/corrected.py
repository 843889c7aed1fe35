"""The default rule: predict a step, check it, and correct it on the same factorisation."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from .._checks import positive_number
from .kinks import cross_kinks
from .noise import is_noise
from .rule import Ray, Step, StepRule, Update
from .search import NOISE, Found, ends_at_fold, search
from .stopping import ROUNDING

_MOST_CORRECTIONS = 8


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
    _uses_trials = True

    def __post_init__(self) -> None:
        object.__setattr__(self, "theta", positive_number("theta", self.theta, at_most=1))

    @np.errstate(all="ignore")
    def _choose(self, update: Update, ray: Ray, memory: np.ndarray, active: Any) -> Step:
        predicted_length, longest_length, last_norm = memory[:3]
        relative_size = np.divide(update.largest, update.iterate_largest)
        checked = active & ~np.asarray(update.negligible)
        noise = is_noise(ray, update, checked)
        checked = checked & ~noise & (relative_size > ROUNDING) & (update.norm > 0)

        # A step longer than the iterate may land by another solution by chance: look halfway first.
        blind = np.where(relative_size > 1, 0.5, 1.0)
        first = np.where(predicted_length > 0, np.minimum(predicted_length / update.norm, 1), blind)
        found, kinked = search(ray, update, first, self.theta, checked)

        crossing, unchecked_t = cross_kinks(ray, update, found, kinked, memory[3:], checked)
        checked = checked & ~crossing

        # If a moderate update allows next to no move, rounding error drowns the trials, as with an
        # undetermined constant in a pressure. Plain Newton copes with that.
        immobile = found.t * relative_size <= ROUNDING / 10
        moderate = (relative_size < 1e3) & ((update.norm < 1e3 * longest_length) | (last_norm == 0))
        checked = checked & ~(moderate & (found.t > 0) & (immobile | (found.t < 1e-9)))

        t = np.where(checked, found.t, unchecked_t)
        length = t * update.norm
        folding = ends_at_fold(update, last_norm, found.progress, length < 1e-5 * longest_length)
        stalled = checked & ((folding & (relative_size > 1e-6)) | immobile | (found.t == 0))

        corrected, converged = _correct(ray, update, found, checked & ~stalled)
        memory[0] = np.where(checked, found.linear_reach * update.norm, 0)
        memory[1] = np.maximum(longest_length, length)
        memory[2] = update.norm
        return Step(t, update.negligible | converged, corrected, stalled, noise)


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


def _correct(ray: Ray, update: Update, found: Found, active: Any) -> tuple[Any, Any]:
    """Verify the kept correction, and go on correcting full steps while that converges fast.

    Returns:
        Where the correction is to be applied, and where the solve has converged.
    """
    converged = active & found.converged
    # Where the problem stiffens along the step, the old Jacobian overestimates the correction.
    plausible = (found.linear | (found.progress < found.t)) & (found.error > 100 * NOISE)
    active = active & plausible & ~converged
    corrected, error = converged, found.error

    for _ in range(_MOST_CORRECTIONS):
        if not active.any():
            break
        trial = ray.trial(found.t, True, active)
        contraction = trial.norm / update.norm / error
        helped = active & (contraction < 0.5)
        corrected = corrected | helped
        ray.keep(helped, accumulate=True)
        full = helped & (found.t == 1)
        converged = converged | (full & trial.negligible)
        active = full & ~converged & (contraction < 0.25)
        error = trial.norm / update.norm
    return corrected, converged
