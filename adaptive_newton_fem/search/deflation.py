"""Steering Newton's method away from the solutions that are known.

See Farrell, Birkisson and Funke, "Deflation techniques for finding distinct solutions of nonlinear
partial differential equations", SIAM J. Sci. Comput. 37 (2015).
"""

import numpy as np

from ..newton.lanes import Numbers, Rows
from ..numerics.protocols import EPSILON, INFLATION

# A known solution repels iterates within about this distance.
_REPELLING = 0.1


class Deflation:
    """The factor on a Newton step that deflates the `roots`, and limits its length."""

    def __init__(self, base: np.ndarray, weights: np.ndarray, roots: Rows, stride: float) -> None:
        """A step is at most `stride` times the distance from `base`, as `weights` measure both."""
        self._base, self._weights, self._stride = base, weights, stride
        self._roots = (roots - base) * weights

    def __call__(self, fields: Rows, updates: Rows) -> Numbers:
        x, delta = (fields - self._base) * self._weights, updates * self._weights
        factors = self._deflating(x, delta) if len(self._roots) else np.ones(len(x))
        longest = self._stride * np.maximum(np.abs(x).max(axis=1), 1) / np.abs(delta).max(axis=1)
        return np.clip(factors, -longest, longest)

    def _deflating(self, x: Rows, delta: Rows) -> Numbers:
        """Newton's step for mF is δ/(1 − δ·∇log m). Here m = Π(1 + ρ²/‖x − root‖²)."""
        roots, count = self._roots, max(np.count_nonzero(self._weights), 1)
        squares = (x * x).sum(axis=1)[:, None] - 2 * x @ roots.T + (roots * roots).sum(axis=1)
        squares = np.maximum(squares / count, INFLATION * EPSILON)
        along = ((x * delta).sum(axis=1)[:, None] - delta @ roots.T) / count
        return 1 / (1 + (2 * along / squares / (1 + squares / _REPELLING**2)).sum(axis=1))
