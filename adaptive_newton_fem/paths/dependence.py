"""Whether a parameter does anything."""

import numpy as np

from .points import Path


@np.errstate(all="ignore")
def depends_on_s(path: Path, x: np.ndarray, low: float, high: float) -> bool:
    """Whether the residual near x differs between values of s. Collective if the path is."""
    values = [low + (high - low) / divisor for divisor in (np.e, np.pi, 1.1)]
    # A term may vanish at x, or be lost in rounding beside others. At one of these sizes it shows.
    for size in (0.0, 1e-6, 1e-3, 1.0, 1e3, 1e6):
        for offset in (path.unknowns.random(0), abs(path.unknowns.random(0))):
            first, *others = (path.residual(x + size * offset, s) for s in values)
            differs = any(not np.array_equal(first, other, equal_nan=True) for other in others)
            if path.unknowns.total(int(differs)):
                return True
    return False
