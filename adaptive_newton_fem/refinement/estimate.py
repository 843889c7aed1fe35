"""The value and its error, from the values on a sequence of meshes.

The elements of the next degree give a better value, whose distance is most of the error. What that
value lacks itself shows in its change from mesh to mesh.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

# Where the error hardly falls, what is left of it counts as nine times the last change.
_SLOWEST = 0.9


class Values(NamedTuple):
    """Of the measure on one mesh."""

    plain: float
    enriched: float = np.nan  # NaN if that solve has failed, or would not fit in memory
    indicated: float = np.nan  # the sum of the indicators
    is_uniform: bool = False  # whether every cell of the last mesh was split once


class Estimate(NamedTuple):
    value: float
    error: float
    is_checked: bool = True  # whether a second mesh has confirmed the error
    is_extrapolated: bool = False


@np.errstate(all="ignore")
def estimated(history: Sequence[Values]) -> Estimate:
    """For the last mesh."""
    plain, known = history[-1].plain, [one for one in history if np.isfinite(one.enriched)]
    if len(known) < 2:
        error = 2 * abs(known[0].enriched - plain) if known else np.inf
        found = [Estimate(plain, error, is_checked=False)]
    else:
        found = [Estimate(plain, abs(known[-1].enriched - plain) + _remainder(history, known))]
    values = [_extrapolated(history[:end]) for end in range(1, len(history) + 1)]
    if np.isfinite(value := values[-1]):
        errors = [np.inf]
        if len(known) >= 2:
            errors.append(abs(known[-1].enriched - value) + _remainder(history, known))
        if np.isfinite(values[-2]):
            errors.append(_last_change(values, _ratio([one.plain for one in history])))
        found.append(Estimate(value, min(errors), is_extrapolated=True))
    return min(found, key=lambda one: one.error)


def _remainder(history: Sequence[Values], known: Sequence[Values]) -> float:
    """The error of the last enriched value, as the tail of a geometric series."""
    values = [one.enriched for one in known]
    ratio = np.fmin(np.divide(known[-1].indicated, known[-2].indicated), _SLOWEST)
    # Equal steps show the rate itself. Otherwise it counts as half that of the indicators.
    rate = ratio**0.5
    if np.isfinite(_extrapolated(history)):
        rate = np.fmax.reduce([ratio, _ratio([one.plain for one in history]), abs(_ratio(values))])
    rate = min(rate, _SLOWEST)
    return _last_change(values, ratio) * rate / (1 - rate)


def _last_change(values: Sequence[float], ratio: float) -> float:
    """Two values may agree by chance, so no change counts as falling at over twice the rate."""
    changes = abs(np.diff(values[-3:]))
    return float(np.fmax(changes[-1], changes[0] * ratio**2))


def _ratio(values: Sequence[float]) -> float:
    changes = np.diff(values[-3:])
    return changes[1] / changes[0] if len(changes) == 2 else np.nan


def _extrapolated(history: Sequence[Values]) -> float:
    """Richardson's extrapolation with the order that the last three values show, or NaN."""
    values = [one.plain for one in history]
    if not all(one.is_uniform for one in history[-2:]) or not 0 < (q := _ratio(values)) < _SLOWEST:
        return np.nan
    return values[-1] + (values[-1] - values[-2]) * q / (1 - q)
