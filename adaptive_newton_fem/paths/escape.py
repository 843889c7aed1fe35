"""Telling that a path runs off to infinity."""

import math

from .geometry import Metric
from .protocol import Point, Vector

# A path runs off if x grows by a factor while s moves by less than a share of its range so far. A
# nearly perfect bifurcation looks the same until it turns. So where the size of other solutions is
# unknown, that takes more patience.
_BRISK, _PATIENT = (2.0, 1e-5), (4.0, 1e-7)
# The range counts as at least this share of the span, for a path on which s never moves.
_LEAST_RANGE = 1e-3


class Escape[V: Vector]:
    """Watches the points of a path in their order. None runs off before its norm is `beyond`."""

    def __init__(self, metric: Metric[V], beyond: float = 0.0) -> None:
        self._metric, self._beyond = metric, beyond
        self._growth, self._still = _BRISK if beyond else _PATIENT
        self._low, self._high = math.inf, -math.inf
        self._norm, self._s = 0.0, math.inf

    def has_run_off(self, point: Point[V]) -> bool:
        norm = self._metric.norm(point.x)
        self._low, self._high = min(self._low, point.s), max(self._high, point.s)
        still = self._still * max(self._high - self._low, _LEAST_RANGE * self._metric.span)
        if abs(point.s - self._s) > still:
            self._norm, self._s = max(norm, self._metric.size), point.s
        return norm > max(self._growth * self._norm, self._beyond)
