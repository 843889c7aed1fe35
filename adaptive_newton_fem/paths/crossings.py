"""Noticing a singular Jacobian between two points, where a step may have changed paths."""

import math

from .geometry import Metric
from .protocol import Path, Point, Vector

# The length of the difference that stands for a product with the Jacobian, over the path's size.
_DIFFERENCE = 1e-4
_MOST_ITERATIONS = 8
# The power iteration stops once its estimate changes by less than this share of max(1, itself).
_SETTLED = 0.15


class CrossingWatch[V: Vector]:
    """Tracks the largest eigenvalue ρ of I − J(new)⁻¹J(old), starting from a random vector.

    If an eigenvalue μ of J passes zero in the step, ρ = 1 − μ(old)/μ(new) exceeds 1. That needs
    neither a determinant nor a mass matrix, so any linear solver will do.
    """

    def __init__(self, path: Path[V], metric: Metric[V], probe: V) -> None:
        self._path, self._metric = path, metric
        self._random = self._mode = probe

    def crossing(self, old: Point[V]) -> float | None:
        """At what fraction of the way from `old` to the last factorisation J is singular."""
        path, norm = self._path, self._metric.norm
        length, base = _DIFFERENCE * self._metric.size, path.residual(old.x, old.s)
        # Without some of the random vector, modes that were long harmless would have died out.
        mode = self._mode * (1 / norm(self._mode)) + self._random * (_SETTLED / norm(self._random))
        estimate = math.inf
        for _ in range(_MOST_ITERATIONS):
            mode = mode * (1 / norm(mode))
            solved = path.solve(path.residual(old.x + mode * length, old.s) - base)
            if solved is None:
                return None
            image = mode - solved * (1 / length)
            if not 0 < norm(image) < math.inf:
                return None
            previous, estimate = estimate, path.inner(image, mode)
            self._mode = mode = image
            if abs(estimate - previous) < _SETTLED * max(1, abs(estimate)):
                return 1 - 1 / estimate if estimate > 1 else None
        return None
