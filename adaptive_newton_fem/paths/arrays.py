"""A path on NumPy arrays, and the slope of any path by a difference."""

import math
from collections.abc import Callable

import numpy as np
import scipy.linalg

from .protocol import Path, Vector

# The difference in s, over |s| or the span if that is less. It balances rounding and curvature.
_DIFFERENCE = 1e-6
# Near s = 0 the difference is taken as for this share of the span.
_NEAR_ZERO = 1e-2


def slope_by_difference[V: Vector](path: Path[V], x: V, s: float, residual: V, span: float) -> V:
    """∂G/∂s from one more residual, or from two at the edge of G's domain."""
    step = max(_DIFFERENCE * min(max(abs(s), _NEAR_ZERO * span), span), 1e3 * math.ulp(s))
    for other in (s + step, s - step):
        slope = (path.residual(x, other) - residual) * (1 / (other - s))
        if math.isfinite(path.inner(slope, slope)):
            break
    return slope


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
