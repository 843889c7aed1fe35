"""Noticing a singular Jacobian between two points, where a step may have changed paths."""

import math
from collections.abc import Callable

from .brackets import Brackets
from .geometry import Metric
from .protocol import Path, Point, Refused, Vector

# A singular point is bracketed to this length. A gap between two paths that is narrower is crossed.
RESOLVED = 1e-4
_APPROACH = 0.8  # the share of the way to a gap that the next step goes
# The length of the difference that stands for a product with the Jacobian, over the path's size.
_DIFFERENCE = 1e-6
_MOST_ITERATIONS = 8
# The power iteration stops once its estimate changes by less than this share of max(1, itself).
_SETTLED = 0.15


class CrossingWatch[V: Vector]:
    """Tracks the largest eigenvalue ρ of I − J(new)⁻¹J(old), starting from a random vector.

    If an eigenvalue μ of J passes zero in the step, ρ = 1 − μ(old)/μ(new) exceeds 1. That needs
    neither a determinant nor a mass matrix, so any linear solver will do.
    """

    def __init__(self, path: Path[V], metric: Metric[V], brackets: Brackets[V], probe: V) -> None:
        self._path, self._metric, self._brackets = path, metric, brackets
        self._random = self._mode = probe

    def sides(self, old: Point[V], new: Point[V]) -> tuple[Point[V], ...]:
        """A point close by on each side of a singular one between these two, if there is one.

        The Jacobian at `new` must be set up. Raises `Refused` if the path is not unbroken there.
        """
        ratios = {id(old): 1.0, id(new): self._ratio(old, new)}
        if not ratios[id(new)] < 0:
            return ()

        def estimate(first: Point[V], last: Point[V]) -> float:
            start, end = ratios[id(first)], ratios[id(last)]
            return start / (start - end) if -math.inf < end < 0 <= start < math.inf else 0.5

        def is_past(point: Point[V]) -> bool:
            ratios[id(point)] = self._ratio(old, point)
            return ratios[id(point)] < 0

        before, after = self._brackets.narrow(old, new, estimate, is_past, RESOLVED)
        if self._metric.length(after - before) > 2 * RESOLVED:
            raise Refused(shorter=min(max(estimate(old, new), 0.1), 0.9) * _APPROACH)
        return before, after

    def fold(self, old: Point[V], new: Point[V]) -> tuple[Point[V], Point[V], Point[V]]:
        """As `Brackets.fold`, refusing a step that has a singular point besides."""
        crosses = self._ratio(old, new) < 0
        before, fold, after = self._brackets.fold(old, new)
        is_long = self._metric.length(new - old) > 10 * RESOLVED
        # The last factorisation is at one of the two, and the other one serves as the old.
        if is_long and crosses != (
            self._ratio(before, after) < 0 or self._ratio(after, before) < 0
        ):
            raise Refused
        return before, fold, after

    def _ratio(self, old: Point[V], new: Point[V]) -> float:
        """μ(new)/μ(old), given a factorisation at or near either. NaN if no μ stands out."""
        norm, inner = self._metric.norm, self._path.inner
        # Without some of the random vector, modes that were long harmless would have died out.
        mode = self._mode * (1 / norm(self._mode)) + self._random * (_SETTLED / norm(self._random))
        times_old, estimate = self._product(old), math.inf
        for _ in range(_MOST_ITERATIONS):
            mode = mode * (1 / norm(mode))
            image = mode - times_old(mode)
            if not 0 < norm(image) < math.inf:
                break
            previous, estimate, self._mode = estimate, inner(image, mode), image
            if abs(estimate - previous) < _SETTLED * max(1, abs(estimate)):
                # Near a singular point, even the last correction can change the sign of μ.
                is_near = abs(estimate) > 2 * _SETTLED
                at_new = inner(self._product(new)(mode), mode) if is_near else 1.0
                return at_new / (1 - estimate) if estimate != 1 else math.nan
            mode = image
        return math.nan

    def _product(self, point: Point[V]) -> Callable[[V], V]:
        """Multiplies by the Jacobian at a point, and solves with the one that is set up."""
        path, base = self._path, self._path.residual(point.x, point.s)
        length = _DIFFERENCE * max(self._metric.size, self._metric.norm(point.x) / 10)

        def product(mode: V) -> V:
            solved = path.solve(path.residual(point.x + mode * length, point.s) - base)
            return mode * math.nan if solved is None else solved * (1 / length)

        return product
