"""The search along the Newton update for the longest step that stays by the flow's path.

On the path, F shrinks to (1 − p)F(x) as the progress p runs from 0 to 1. A trial at x + tδ has the
correction e. Its part along δ only says that p differs from t; its part across δ is the distance
from the path. So the search has two tests:

- Any t is safe if the whole of e is small: ‖e‖ ≤ θ t‖δ‖.
- From a safe t it climbs by doubling, while the part across stays under θ p‖δ‖/2 and p keeps
  rising. Doubling cannot skip a fold unseen, and crosses a stiff stretch on one factorisation.
"""

from typing import Any, NamedTuple

import numpy as np

from .rule import Ray, Update

# Differences of residuals carry about this error, relative to the residual.
NOISE = 1e-14
_MOST_TRIALS = 120
_MOST_BISECTIONS = 3


class Found(NamedTuple):
    """The longest accepted trial; t is 0 where there was none. The ray keeps its correction."""

    t: Any
    progress: Any
    error: Any  # ‖e‖/‖δ‖
    linear: Any  # whether it passed the first test
    linear_reach: Any  # the t up to which the first test is expected to hold
    converged: Any


def ends_at_fold(update: Update, last_norm: Any, progress: Any, dwindled: Any) -> Any:
    """Whether the path runs into a singular Jacobian: its steps dwindle while the update grows.

    A tiny t alone says nothing, since good paths that start near a singular Jacobian need one too.
    """
    growing = (update.norm > last_norm) & (last_norm > 0)
    return growing & ((dwindled & (progress < 1e-3)) | (progress < 100 * NOISE))


def search(ray: Ray, update: Update, t: Any, theta: float, active: Any) -> tuple[Found, Any]:
    """Search from the first trial `t` in the active lanes.

    Returns:
        The best trial, and where a kink barred the way: doubling t made the error leap.
    """
    zero = np.zeros(np.shape(update.norm))
    best = Found(zero, zero, zero, zero > 0, zero, zero > 0)
    tolerance, longest_allowed = zero + theta, zero + 1
    rejected, bisections, kinked = zero + np.inf, zero, zero > 0
    last_ratio = last_slope = zero + np.nan

    for _ in range(_MOST_TRIALS):
        if not active.any():
            break
        trial = ray.trial(t, False, active)
        error, along = trial.norm / update.norm, trial.along / update.norm / update.norm
        progress = t - along
        ratio = np.maximum(error - NOISE, 0) / t
        room = 0.9 * tolerance / ratio

        converged = (t == 1) & trial.negligible
        linear = (ratio <= tolerance) | converged
        doubled = t <= 2 * best.t
        across = np.sqrt(np.maximum(error**2 - along**2, 0))
        rising = (progress - best.progress + NOISE) * best.t >= best.progress * (t - best.t) / 2
        overshot = ~(progress <= 1 + theta)
        climbed = doubled & (across <= theta / 2 * progress + NOISE) & rising & ~overshot
        accepted = active & (linear | climbed)

        leapt = best.linear & (error > 100 * best.error)
        kinked = kinked | (active & doubled & ~accepted & leapt)

        ray.keep(accepted, accumulate=False)
        reach = np.where(linear, t * np.clip(room, 1, 10), best.linear_reach)
        candidate = Found(t, progress, error, linear, reach, converged)
        best = Found(*(np.where(accepted, *pair) for pair in zip(candidate, best, strict=True)))
        rejected = np.where(accepted, rejected, t)

        # Until a trial is accepted, shrink. If the ratio levels off instead of falling, the cause
        # is a kink or an inexact Jacobian: allow for that floor, and start again.
        shrinking = best.t == 0
        slope = progress / t
        level = (abs(ratio - last_ratio) <= ratio / 10) & (abs(slope - last_slope) <= slope / 10)
        floor = shrinking & level & (np.maximum(t, progress) <= 1e-4) & (tolerance == theta)
        tolerance = np.where(floor, theta + 1.1 * ratio, tolerance)
        longest_allowed = np.where(floor, np.minimum(1, 1 / slope), longest_allowed)
        rejected = np.where(floor, np.inf, rejected)
        shrink = np.where(np.isfinite(ratio), np.clip(room, 0.01, 0.5), 0.1)
        shorter = np.where(floor, longest_allowed, t * np.where(level, 0.01, shrink))
        last_ratio, last_slope = ratio, slope

        # After that, grow: by a leap while there is room to spare, else by doubling. Bisect only
        # where a doubling went past the path's end.
        leap = accepted & linear & (rejected > 20 * t)
        longer = best.t * np.where(leap, np.clip(room, 2, 10), 2)
        bisecting = (bisections > 0) | (doubled & ~accepted & overshot)
        bisections = bisections + bisecting
        longer = np.where(bisecting, np.sqrt(best.t * rejected), longer)

        arrived = accepted & ((t >= longest_allowed) | (progress > 0.9))
        blocked = doubled & ~accepted & ~overshot
        active = active & ~(arrived | blocked | (bisections > _MOST_BISECTIONS))
        t = np.where(shrinking, shorter, np.minimum(longer, longest_allowed))
    return best, kinked
