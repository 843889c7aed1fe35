"""The residual check. DOLFINx assembles it, so it checks the engine too."""

import numpy as np

from .._hashing import scattered
from .equations import Equations
from .terrain import Terrain

# A residual passes if a change of each component by this share of its size could explain it.
_BACKWARD_ERROR = 1e-10
# The Jacobian vanishes at a multiple root, so it may also be taken this share further on.
_NUDGE = 1e-3
# Terms below this have underflowed, as those of x·exp(−x²) do far from its only root.
_UNDERFLOW = 1e-250
# The rounding error of a residual is sampled at so many fields, this share away.
_JITTERS, _JITTER = 8, 1e-13
# A residual within this many times that error cannot be told from zero.
_WITHIN_NOISE = 4


@np.errstate(all="ignore")
def is_solution(equations: Equations, terrain: Terrain, values: np.ndarray) -> bool:
    """Whether the conditions hold, and a tiny change of the field explains its residual."""
    sizes = equations.sizes(values)[equations.component]
    reach = np.maximum(sizes, terrain.least_sizes[equations.component])
    if (np.abs(values - equations.prescribed) > _BACKWARD_ERROR * reach).any():
        return False
    residuals = equations.sizes(equations.residual(values))
    for nudge in (0, _NUDGE):
        jacobian = abs(equations.jacobian(values + nudge * sizes))
        # Constants in F keep their rounding error where the field, and so the first term, vanishes.
        terms = equations.sizes(equations.free * (jacobian @ sizes)) + terrain.least_responses
        has_underflowed = values.any() and jacobian.max() < _UNDERFLOW
        if (residuals <= _BACKWARD_ERROR * terms).all() and not has_underflowed:
            return True
    return False


@np.errstate(all="ignore")
def are_one_root(equations: Equations, first: np.ndarray, second: np.ndarray) -> bool:
    """Whether only rounding error lies between two close solutions, as about a multiple root."""
    jitters = scattered(np.arange(_JITTERS * first.size), stream=6).reshape(_JITTERS, -1)
    around = [first, second, *(first * (1 + _JITTER * jitters))]
    noise = np.max([equations.sizes(equations.residual(field)) for field in around], axis=0)
    between = equations.sizes(equations.residual(first + (second - first) / np.e))
    return bool((between <= _WITHIN_NOISE * noise).all())
