"""The residual check. DOLFINx assembles it, so it checks the engine too."""

import numpy as np

from .._hashing import scattered
from .equations import Equations
from .terrain import Terrain

# A solution is shaken by this share of its size, or by the second if that leaves F's domain.
_SHAKES = (1e-3, 1e-6)
# Its own residual must be under this share of what a shake of its full size would give in
# proportion. So it is the backward error.
_BACKWARD_ERROR = 1e-9
# A few equations next to a pole must not speak for all, so none counts beyond this × the median.
_CONTRAST = 1e4
# Rounding error changes by about its own size under a shake, and never by as little as this share.
_FAINT = 0.03
# Beside a large base, such as a temperature of 300 K, this share of it counts as the field's size.
_OF_BASE = 1e-3
# Residuals below this have underflowed, as x·exp(−x²) does far from its only root.
_UNDERFLOW = 1e-250
# The rounding error of a residual is sampled at so many fields, this share away.
_JITTERS, _JITTER = 8, 1e-13
# A residual within this many times that error cannot be told from zero.
_WITHIN_NOISE = 4


@np.errstate(all="ignore")
def is_solution(equations: Equations, terrain: Terrain, values: np.ndarray) -> bool:
    """Whether the conditions hold, and the residual is tiny beside those of the fields around.

    The Jacobian is not asked: next to a pole it is large enough to excuse any residual.
    """
    sizes = equations.sizes(values - terrain.base) + _OF_BASE * equations.sizes(values)
    padded = np.maximum(sizes, terrain.least_sizes)
    if (
        equations.sizes(np.nan_to_num(values - equations.prescribed)) > _BACKWARD_ERROR * padded
    ).any():
        return False
    own, wider = (_responses(equations, values, reach) for reach in (sizes, padded))
    # Constants in F keep their rounding error where a component vanishes.
    terms = np.fmax(own, np.minimum(wider, terrain.least_responses))
    is_small = equations.sizes(equations.residual(values)) <= _BACKWARD_ERROR * terms
    if not (is_small.all() and (wider > _UNDERFLOW).any()):
        return False
    return not _outweighs_a_component(equations, values, np.maximum(sizes, terrain.usual_heights))


def _outweighs_a_component(equations: Equations, values: np.ndarray, sizes: np.ndarray) -> bool:
    """Whether shaking one component alone moves the residual, but only by a small share of it.

    A steep wall in another component, as in (1 − x)·exp(y) at x = 1, then hides a true misfit.
    """
    residual, change = equations.residual(values), _SHAKES[0] * _rough(equations, sizes)
    for index in range(len(sizes)):
        moved = equations.residual(values + change * (equations.component == index)) - residual
        if moved.any() and (equations.sizes(moved) <= _FAINT * equations.sizes(residual)).all():
            return True
    return False


def _rough(equations: Equations, sizes: np.ndarray) -> np.ndarray:
    """A change of each free value by half to all of its component's size."""
    draws = scattered(np.arange(equations.size), stream=6)
    return (draws + np.sign(draws)) / 2 * sizes[equations.component] * equations.free


def _responses(equations: Equations, values: np.ndarray, sizes: np.ndarray) -> np.ndarray:
    """For each component's equations, the lesser residual after two opposite shakes, per unit."""
    change = _rough(equations, sizes)
    for shake in _SHAKES:
        shaken = (np.abs(equations.residual(values + s * change)) for s in (shake, -shake))
        if np.isfinite(rows := np.fmin(*shaken) / shake).all():
            break
    own_rows = (rows[equations.free & (equations.component == c)] for c in range(len(sizes)))
    responses = [min(r.max(), _CONTRAST * np.median(r)) if r.size else 0.0 for r in own_rows]
    return np.nan_to_num(responses, posinf=0)


@np.errstate(all="ignore")
def are_one_root(equations: Equations, first: np.ndarray, second: np.ndarray) -> bool:
    """Whether only rounding error lies between two close solutions, as about a multiple root."""
    jitters = scattered(np.arange(_JITTERS * first.size), stream=6).reshape(_JITTERS, -1)
    around = [first, second, *(first * (1 + _JITTER * jitters))]
    noise = np.max([equations.sizes(equations.residual(field)) for field in around], axis=0)
    between = equations.sizes(equations.residual(first + (second - first) / np.e))
    return bool((between <= _WITHIN_NOISE * noise).all())
