"""Lengths and angles without units, and the cubic through two points of a path."""

import math

import numpy as np
from numpy.polynomial import Polynomial

from .protocol import Pair, Path, Point, Refused, Vector

# Stands in for the size of a path that has stayed at x = 0. Its square must not underflow.
NO_SIZE = 1e-140
# A tangent further from the axis than this cosine belongs to a corner, which no cubic fits.
_SMOOTH_COSINE = 0.5


class Metric[V: Vector]:
    """Measures x in units of `size`, and s in units of `span`."""

    def __init__(self, path: Path[V], size: float, span: float) -> None:
        self._path, self.size, self.span = path, max(size, NO_SIZE), span

    def norm(self, x: V) -> float:
        """The norm of x in its own units."""
        return math.sqrt(abs(self._path.inner(x, x)))  # a seminorm's square can round below zero

    def dot(self, a: Pair[V], b: Pair[V]) -> float:
        return (
            self._path.inner(a.x, b.x) / self.size / self.size + a.s / self.span * b.s / self.span
        )

    def length(self, a: Pair[V]) -> float:
        return math.hypot(self.norm(a.x) / self.size, a.s / self.span)

    def unit(self, a: Pair[V]) -> Pair[V]:
        if not 0 < (length := self.length(a)) < math.inf:
            raise Refused
        return a * (1 / length)

    def angle(self, a: Pair[V], b: Pair[V]) -> float:
        return 2 * math.asin(min(self.length(self.unit(a) - self.unit(b)) / 2, 1.0))


class Arc[V: Vector]:
    """Hermite's cubic from `first` at 0 to `last` at 1, as a graph over an axis (or the chord)."""

    def __init__(
        self, metric: Metric[V], first: Point[V], last: Point[V], axis: Pair[V] | None = None
    ) -> None:
        self.first, self.last, chord = first, last, last - first
        self.axis = metric.unit(axis or chord)
        self.length = metric.dot(chord, self.axis)
        tangents = [metric.unit(point.tangent) for point in (first, last)]
        cosines = [metric.dot(tangent, self.axis) for tangent in tangents]
        self.is_smooth = min(cosines) > _SMOOTH_COSINE and self.length > 0
        start, end = (
            tangent * (self.length / cosine) if self.is_smooth else chord
            for tangent, cosine in zip(tangents, cosines, strict=True)
        )
        self._terms = (start, chord * 3 - start * 2 - end, start + end - chord * 2)
        self.s = Polynomial([first.s, *(term.s for term in self._terms)])

    def at(self, fraction: float) -> Point[V]:
        linear, square, cube = self._terms
        place = self.first + (linear + (square + cube * fraction) * fraction) * fraction
        return Point(place.x, place.s, linear + (square * 2 + cube * (3 * fraction)) * fraction)

    def fraction_at(self, s: float) -> float:
        """Where the arc has this s, which must lie between those of its ends."""
        return _root(self.s - s)

    def fraction_at_fold(self) -> float:
        """Where s turns back, given that the tangents at the ends disagree."""
        return _root(self.s.deriv())

    def slopes(self) -> np.ndarray:
        """ds at the first end, at its extreme in between, and at the last end."""
        _, square, cube = (term.s for term in self._terms)
        extreme = np.clip(-square / (3 * cube), 0, 1) if cube else 0.0
        return self.s.deriv()(np.array([0, extreme, 1]))


def _root(polynomial: Polynomial) -> float:
    """A root in [0, 1] by bisection, which a leading coefficient of pure noise cannot upset."""
    coefficients = [float(c) for c in polynomial.coef]
    low, high = 0.0, 1.0
    while low < (middle := (low + high) / 2) < high and high > np.finfo(float).eps:
        value = sum(c * middle**power for power, c in enumerate(coefficients))
        low, high = (middle, high) if value * coefficients[0] > 0 else (low, middle)
    return middle
