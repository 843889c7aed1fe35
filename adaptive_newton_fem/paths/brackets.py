"""Finding places between two points of a path: a value of s, a fold, or any other event."""

import math
from collections.abc import Callable
from dataclasses import replace

from .corrector import Corrector
from .geometry import Arc, Metric
from .protocol import Pace, Point, Refused, Vector

# In one round a bracket shrinks at most to this share on each side of the estimate. No solve comes
# nearer to the place sought, where another path may cross.
_MARGIN = 0.02
_MOST_ROUNDS = 16
_FOLD_BRACKET = 2e-3  # the length within which a fold is interpolated


class Brackets[V: Vector]:
    """Works between points that are at most a step apart."""

    def __init__(self, metric: Metric[V], corrector: Corrector[V], pace: Pace) -> None:
        self._metric, self._corrector, self._pace = metric, corrector, pace

    def between(self, first: Point[V], last: Point[V], fraction: float) -> Point[V]:
        """The point this far from one to the next. May raise `Refused`."""
        arc = Arc(self._metric, first, last)
        guess, reach = arc.at(fraction), self._reach(arc)
        point = self._corrector.correct(guess, arc.axis, reach, exact=True).point
        if arc.is_smooth and self._metric.angle(point.tangent, arc.axis) > 2 * self._pace.turn:
            raise Refused
        return point

    def land(self, first: Point[V], last: Point[V], s: float) -> Point[V]:
        """The point at s between two with no fold between them. May raise `Refused`."""
        for end in (first, last):
            if end.s == s:
                return end
        arc = Arc(self._metric, first, last)
        guess = replace(arc.at(arc.fraction_at(s)), s=s)
        point = self._corrector.correct(guess, None, self._reach(arc)).point
        if point.tangent.s * (last.s - first.s) < 0:
            raise Refused
        return point

    def narrow(
        self,
        first: Point[V],
        last: Point[V],
        estimate: Callable[[Point[V], Point[V]], float],
        is_past: Callable[[Point[V]], bool],
        length: float,
    ) -> tuple[Point[V], Point[V]]:
        """Shrink a bracket to this length, or as far as solves succeed.

        `estimate` gives the fraction of a bracket at which the event lies.
        """
        was = math.inf
        for _ in range(_MOST_ROUNDS):
            if (now := self._metric.length(last - first)) <= length:
                break
            # Where the estimate has not even halved the bracket, bisection will.
            ends, fraction = (first, last), estimate(first, last) if now < was / 2 else 0.5
            was, margin = now, max(_MARGIN, 0.4 * length / now)
            for trial in (fraction - margin, fraction + margin):
                if margin / 4 < trial < 1 - margin / 4:
                    try:
                        point = self.between(*ends, trial)
                    except Refused:
                        return first, last
                    if is_past(point):
                        last = point
                        break
                    first = point
        return first, last

    def fold(self, first: Point[V], last: Point[V]) -> tuple[Point[V], Point[V], Point[V]]:
        """The fold between two points, and a point close by on each side. May raise `Refused`."""

        def estimate(first: Point[V], last: Point[V]) -> float:
            arc = Arc(self._metric, first, last)
            return arc.fraction_at_fold() if arc.is_smooth else 0.5

        def is_past(point: Point[V]) -> bool:
            return point.tangent.s * last.tangent.s > 0

        whole = Arc(self._metric, first, last)
        wanted = min(whole.length / 10, _FOLD_BRACKET)
        before, after = self.narrow(first, last, estimate, is_past, wanted)
        arc = Arc(self._metric, before, after)
        if whole.is_smooth and arc.length > max(2 * wanted, _FOLD_BRACKET / 10):
            raise Refused  # the step has crossed a gap to another path
        return before, replace(arc.at(estimate(before, after)), is_fold=True), after

    def _reach(self, arc: Arc[V]) -> float:
        return 2 * self._pace.miss * arc.length if arc.is_smooth else math.inf
