"""A path on NumPy arrays, and the slope of any path by a difference."""

import math
from collections.abc import Callable

import numpy as np
import scipy.linalg

from .protocol import Path, Vector

# The difference in s, over |s| or the span if that is less. The first balances rounding and
# curvature. The second serves beside a corner, where the slopes on the two sides do not _AGREE.
_DIFFERENCES, _AGREE = (1e-5, 1e-8), 0.01
# Near s = 0 the difference is taken as for this share of the span.
_NEAR_ZERO = 1e-2


def slope_by_difference[V: Vector](path: Path[V], x: V, s: float, residual: V, span: float) -> V:
    """∂G/∂s by a central difference, or by a one-sided one at the edge of G's domain."""
    for share in _DIFFERENCES:
        step = max(share * min(max(abs(s), _NEAR_ZERO * span), span), 1e3 * math.ulp(s))
        below, above = (
            (path.residual(x, other) - residual) * (1 / (other - s))
            for other in (s - step, s + step)
        )
        mean, gap = (above + below) * 0.5, above - below
        if path.inner(gap, gap) <= _AGREE**2 * (size := path.inner(mean, mean)) < math.inf:
            break
    if math.isfinite(size):
        return mean
    return above if math.isfinite(path.inner(above, above)) else below


class ArrayPath:
    """The `Path` of two functions of x and s: the residual, and its dense Jacobian."""

    def __init__(
        self,
        residual: Callable[[np.ndarray, float], np.ndarray],
        jacobian: Callable[[np.ndarray, float], np.ndarray],
        span: float,
    ) -> None:
        self.residual, self._jacobian, self._span = residual, jacobian, span

    def slope(self, x: np.ndarray, s: float, residual: np.ndarray) -> np.ndarray:
        return slope_by_difference(self, x, s, residual, self._span)

    def set_up(self, x: np.ndarray, s: float) -> bool:
        matrix = self._jacobian(x, s)
        *self._factors, zero_pivot = scipy.linalg.get_lapack_funcs("getrf", (matrix, x))(matrix)
        return not zero_pivot and bool(np.isfinite(self._factors[0]).all())

    def solve(self, b: np.ndarray) -> np.ndarray | None:
        return scipy.linalg.lu_solve(self._factors, b, check_finite=False)

    def inner(self, a: np.ndarray, b: np.ndarray) -> float:
        return float(np.vdot(a, b).real)
