"""The search along the Newton update for the longest step that stays by the flow's path.

On the path, F shrinks to (1 − p)F(x) as the progress p runs from 0 to 1. A trial at x + tδ has the
correction e. Its part along δ only says that p differs from t; its part across δ is the distance
from the path. So the search has two tests:

- Any t is safe if the whole of e is small: ‖e‖ ≤ θ t‖δ‖.
- From a safe t it climbs by doubling, while the part across stays under θ p‖δ‖/2 and p keeps
  rising. Doubling cannot skip a fold unseen, and crosses a stiff stretch on one factorisation.
"""

from typing import NamedTuple

import numpy as np

from ..newton.lanes import Mask, Numbers
from ..newton.rule import Ray
from .stride import NOISE

_MOST_TRIALS, _MOST_BISECTIONS = 120, 3
# A new t aims at this share of the tolerance, so that it passes at the first try.
_AIM = 0.9
# A rejected t shrinks by a factor between the first two, or by the third after NaN.
_SHRINK_MOST, _SHRINK_LEAST, _SHRINK_BLINDLY = 0.01, 0.5, 0.1
# A safe t grows by at most this, and only doubles within the second factor of a rejected one.
_LEAP, _CLEARANCE = 10, 20
# With this much progress, a longer step is not worth another trial.
_ARRIVED = 0.9
# The share of a step that lies across the path grows at least as this power of t.
_ORDER = 0.7
# On a smooth path, doubling t makes the error 4 times as large. At a kink it leaps by this.
_KINK = 100
# An error that stays within this share of t·const on such short steps is of first order.
_LEVEL, _SHORT = 0.1, 1e-4


class Found(NamedTuple):
    """The longest accepted trial; t is 0 where there was none. The ray keeps its correction."""

    t: Numbers
    progress: Numbers
    error: Numbers  # ‖e‖/‖δ‖
    safe: Mask  # whether it passed the first test
    safe_reach: Numbers  # the t up to which the first test is expected to hold
    negligible: Mask

    @classmethod
    def nothing(cls, count: int) -> "Found":
        t, progress, error, safe_reach = np.zeros((4, count))
        return cls(t, progress, error, t > 0, safe_reach, t > 0)


def search(ray: Ray, t: Numbers, theta: float, active: Mask) -> tuple[Found, Mask]:
    """Search from the first trial `t`. Return the best, and where a kink barred the way."""
    found, kinked = Found.nothing(len(t)), np.zeros_like(active)
    # From here on, arrays have entries for the lanes that still search.
    lanes = np.flatnonzero(active)
    t, bisections = t[lanes], np.zeros(lanes.size)
    rejected = bisections + np.inf
    last_ratio = last_slope = bisections + np.nan

    for _ in range(_MOST_TRIALS):
        if not lanes.size:
            break
        best = Found._make(column[lanes] for column in found)
        error, along, _, negligible = ray.trial(t, False, lanes)
        progress, ratio = t - along, np.maximum(error - NOISE, 0) / t
        room = _AIM * theta / ratio

        safe = (ratio <= theta) | negligible
        doubled = t <= 2 * best.t
        across = np.sqrt(np.maximum(error**2 - along**2, 0))
        rising = (progress - best.progress + NOISE) * best.t >= best.progress * (t - best.t) / 2
        overshot = ~(progress <= 1 + theta)
        climbed = doubled & (across <= theta / 2 * progress + NOISE) & rising & ~overshot
        accepted = safe | climbed
        kinked[lanes[doubled & ~accepted & best.safe & (error > _KINK * best.error)]] = True

        ray.keep(bettered := lanes[accepted], accumulate=False)
        reach = np.where(safe, t * room.clip(1, _LEAP), best.safe_reach)
        candidate = Found(t, progress, error, safe, reach, negligible)
        for column, values in zip(found, candidate, strict=True):
            column[bettered] = values[accepted]
        longest, rejected = found.t[lanes], np.where(accepted, rejected, t)
        arrived = accepted & ((t >= 1) | (progress > _ARRIVED))
        blocked = doubled & ~accepted & ~overshot
        if (ended := arrived | blocked).all():
            break

        # Until a trial is accepted, shrink. An error of first order will never be accepted.
        shrinking, slope = longest == 0, progress / t
        level = abs(ratio - last_ratio) <= _LEVEL * ratio
        level &= abs(slope - last_slope) <= _LEVEL * abs(slope)
        pathless = shrinking & level & (np.maximum(t, progress) <= _SHORT)
        shrink = np.where(level, _SHRINK_MOST, room.clip(_SHRINK_MOST, _SHRINK_LEAST))
        shorter = t * np.where(np.isfinite(ratio), shrink, _SHRINK_BLINDLY)

        # After that, grow: by a leap while there is room to spare, else by doubling. Bisect only
        # where a doubling went past the path's end.
        leap = accepted & safe & (rejected > _CLEARANCE * t)
        longer = longest * np.where(leap, room.clip(2, _LEAP), 2)
        bisecting = (bisections > 0) | (doubled & ~accepted & overshot)
        bisections = bisections + bisecting
        longer = np.where(bisecting, np.sqrt(longest * rejected), longer)

        longer = np.minimum(longer, 1)

        # The errors of a smooth path grow about as t², so a longer trial may be sure to fail.
        growth = longer / t
        futile = (
            accepted & (ratio * growth > theta) & (across * growth**_ORDER > theta / 2 * progress)
        )
        goes_on = ~(ended | pathless | futile) & (bisections <= _MOST_BISECTIONS)
        state = lanes, np.where(shrinking, shorter, longer), rejected, bisections, ratio, slope
        lanes, t, rejected, bisections, last_ratio, last_slope = (part[goes_on] for part in state)
    return found, kinked
