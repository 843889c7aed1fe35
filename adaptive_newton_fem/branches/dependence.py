"""Whether a parameter does anything."""

import numpy as np

from ..paths.protocol import Path

# A term may vanish at the guess, or be lost in rounding beside others. At one of these it shows.
_DISTURBANCES = (0.0, 1e-6, 1e-3, 1.0, 1e3, 1e6)


@np.errstate(all="ignore")
def depends_on_s(
    path: Path[np.ndarray], x: np.ndarray, probe: np.ndarray, low: float, high: float
) -> bool:
    """Whether the residual near x differs between values of s. Collective if the path is."""
    values = [low + (high - low) / divisor for divisor in (np.e, np.pi, 1.1)]
    for size in _DISTURBANCES:
        first, *others = (path.residual(x + size * probe, s) for s in values)
        for other in others:
            differs = ~((first == other) | (np.isnan(first) & np.isnan(other)))
            if path.inner(differs * probe, differs * probe) > 0:
                return True
    return False
