"""Arc-length continuation, with steps that have no units and need no tuning.

Each step extrapolates the cubic through the last two points, factorises there, and corrects
across the path. It counts if the correction is small beside the step and the tangent has turned
little. Lengths measure s by the span given, and x by how far it has come from the start.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import pairwise

from .brackets import Brackets
from .corrector import Corrected, Corrector
from .crossings import CrossingWatch
from .geometry import NO_SIZE, Arc, Metric
from .protocol import Ending, Pace, Pair, Path, Point, Refused, Vector
from .scale import least_size

# For when the path is wanted, and for when only its end is.
CAREFUL = Pace(miss=0.05, turn=0.25, longest=0.1, furthest=1.0, tolerance=1e-9)
HASTY = Pace(miss=0.2, turn=0.6, longest=0.5, furthest=1.0, tolerance=1e-6)

_GROWTH = 2.5  # of one step over the last, at most
_CONTRACTION, _FACTORISATIONS = 0.25, 4  # of the corrector, which steps aim to stay under
_STRETCH = 1.2  # a step grows by this much to end at a stop
# A bend that a step of this length does not resolve is a corner, as in contact, and is taken.
_CORNER = 1e-5
_SHORTEST = 1e-10  # below this the path has ended
_OPENING = 0.6  # a first step's length counts by this power, as the span may be far too wide
_SHARE_OF_NORM = 1e-4  # x is measured by no less than this share of its norm
# Changes of s below this share of the span may be rounding error, and make no fold.
_FLAT = 1e-9
# If ds falls to this share of its values at both ends, two folds may hide in the step.
_DIP = 0.25
_SAME = 1e-6  # the distance within which the path is back at its start


class Follower[V: Vector]:
    """Follows one path. Collective if the path's methods are.

    Example:
        >>> import numpy as np
        >>> from adaptive_newton_fem.paths.arrays import ArrayPath
        >>> cubic = ArrayPath(lambda x, s: x**3 - x - s, lambda x, s: np.diag(3 * x**2 - 1), 12.0)
        >>> follower = Follower(cubic, span=12.0, stops=[6.0])
        >>> start = follower.start(np.array([-2.0]), -6.0, towards=6.0)
        >>> next(p.x.round(6) for p in follower.follow(start) if p.s == 6.0)
        array([2.])
    """

    def __init__(
        self,
        path: Path[V],
        span: float,
        *,
        stops: Sequence[float] = (),
        pace: Pace = CAREFUL,
        size: float = 0.0,
        locates_folds: bool = False,
        probe: V | None = None,
        most_factorisations: float = math.inf,
    ) -> None:
        """Prepare to follow.

        Args:
            path: The equation.
            span: The length of the range of s that matters.
            stops: Values of s at which there is a point, exactly, whenever the path passes.
            pace: How closely to follow.
            size: The norm of a change in x that matters, if known.
            locates_folds: Whether each fold is one of the points, with another close on each side.
            probe: A random vector. With it, a step across a singular point is checked, so as to
                stay on the path where another comes very close. It costs three solves a step.
            most_factorisations: The path ends rather than call `set_up` more often.
        """
        self.metric = Metric(path, size, span)
        self.corrector = Corrector(path, self.metric, pace.tolerance, most_factorisations)
        self.brackets = Brackets(self.metric, self.corrector, pace)
        self.ending: Ending | None = None
        self._stops, self._pace, self._locates_folds = stops, pace, locates_folds
        self._path, self._probe = path, probe
        self._watch = (
            None if probe is None else CrossingWatch(path, self.metric, self.brackets, probe)
        )
        self._extent, self._is_sized = size, size > 0

    @property
    def factorisations(self) -> int:
        return self.corrector.factorisations

    def start(self, x: V, s: float, towards: float) -> Point[V] | None:
        """The solution at s very near x, headed for `towards`. If None, `ending` says why."""
        self._measure(_SHARE_OF_NORM * self.metric.norm(x))
        guess = Point(x, s, Pair(x * 0.0, towards - s))
        try:
            point = self.corrector.correct(guess, None, math.inf).point
        except Refused as refusal:
            self.ending = refusal.ending
            return None
        if self._probe is not None and not self._is_sized:
            self._measure(least_size(self._path, self.metric, point, self._probe))
        return point if point.tangent.s * (towards - s) > 0 else point.reversed()

    def follow(self, start: Point[V]) -> Iterator[Point[V]]:
        """The points after `start`, for as long as the caller asks. If they end, see `ending`."""
        metric, behind, here = self.metric, None, start
        self.ending, self._start = None, start
        self._measure(_SHARE_OF_NORM * metric.norm(start.x))
        step, shrunk = self._pace.longest / 2, 1.0
        while True:
            fineness = step
            if behind is None and not self._is_sized and start.tangent.s:
                # Until x has moved, its only scale is the step that is being tried.
                opening = start.tangent * (shrunk * metric.span / start.tangent.s)
                metric.size = max(self._extent, metric.norm(opening.x), NO_SIZE)
                step, fineness = self._pace.longest / 2 * metric.length(opening), shrunk**_OPENING
            try:
                points, step = self._step(behind, here, step, fineness < _CORNER)
            except Refused as refusal:
                if refusal.ending is Ending.SPENT or not _SHORTEST < fineness < math.inf:
                    self.ending = refusal.ending
                    return
                step, shrunk = step * refusal.shorter, shrunk * refusal.shorter
                continue
            for point in points:
                yield point
                if point.s == start.s and metric.length(point - start) < _SAME:
                    self.ending = Ending.CLOSED
                    return
            before, here = here, points[-1]
            if not step:  # after a corner, what went before says nothing
                behind, step = here, metric.length(here - before)
            elif behind is None or metric.length(here - before) > step / _GROWTH**2:
                behind = before  # a very short step, as to a stop, is a poor base to extrapolate
            was = metric.length(here.tangent)
            self._measure(metric.norm(here.x - start.x))
            metric.span = max(metric.span, abs(here.s - start.s))
            step = min(step * metric.length(here.tangent) / was, self._pace.furthest)

    def _measure(self, extent: float) -> None:
        self._extent = max(self._extent, extent)
        self.metric.size = max(self._extent, NO_SIZE)

    def _step(
        self, behind: Point[V] | None, here: Point[V], step: float, is_corner: bool
    ) -> tuple[list[Point[V]], float]:
        """The points that a step adds, and the length of the next, or 0 after a corner."""
        metric, pace = self.metric, self._pace
        guess, at_stop = self._predict(behind, here, step)
        if not (length := metric.length(guess - here)) > 0:
            raise Refused
        try:
            normal = None if at_stop else metric.unit(guess.tangent)
            reach = math.inf if is_corner else 2 * pace.miss * length
            found = self.corrector.correct(guess, normal, reach)
            there = self._oriented(found, here)
            turn = metric.angle(here.tangent, there.tangent)
            if not is_corner:
                self._check(behind, here, there, turn)
            points = self._passed(here, there)
        except Refused as refusal:
            refusal.shorter *= min(length / step, 1.0)
            raise
        if turn > 2 * pace.turn:
            return points, 0.0
        miss = metric.length(there - guess) / length
        strain = max(
            math.sqrt(miss / pace.miss),
            turn / pace.turn,
            math.sqrt(min(found.contraction, _CONTRACTION) / _CONTRACTION),
            found.factorisations / _FACTORISATIONS,
        )
        return points, min(length / strain if strain else math.inf, max(_GROWTH * length, step))

    def _predict(
        self, behind: Point[V] | None, here: Point[V], step: float
    ) -> tuple[Point[V], bool]:
        """Where a step should end, and whether that is at a stop."""
        metric = self.metric
        tangent = metric.unit(here.tangent)
        step = min(step, self._pace.longest * metric.span / max(abs(tangent.s), NO_SIZE))
        arc = None if behind is None or behind is here else Arc(metric, behind, here, tangent)

        def ahead(length: float) -> Point[V]:
            if arc and arc.is_smooth and length < _GROWTH**2 * arc.length:
                return arc.at(1 + length / arc.length)
            place = here + tangent * length
            return Point(place.x, place.s, tangent)

        far = ahead(_STRETCH * step)
        stops = _passing(self._stops, here.s, far.s)
        # Near a fold, fixing s would make the corrector singular.
        if stops and far.tangent.s * tangent.s > 0:
            way = Arc(metric, here, far, tangent)
            return replace(way.at(way.fraction_at(stops[0])), s=stops[0]), True
        return ahead(step), False

    def _oriented(self, found: Corrected[V], here: Point[V]) -> Point[V]:
        point, metric = found.point, self.metric
        onwards = metric.dot(metric.unit(point.tangent), metric.unit(point - here))
        return point if onwards > 0 else point.reversed()

    def _check(self, behind: Point[V] | None, here: Point[V], there: Point[V], turn: float) -> None:
        """Refuse a step that may have cut a bend or skipped two folds."""
        if not turn <= 2 * self._pace.turn:
            raise Refused(shorter=self._pace.turn / turn if turn > 0 else 0.5)
        arc = Arc(self.metric, here, there)
        slopes = arc.slopes() * math.copysign(1 / self.metric.span, here.tangent.s)
        least = min(slopes[0], slopes[-1])
        if least > _FLAT and slopes.min() < _DIP * least:
            raise Refused(shorter=0.5)
        if least > _FLAT and behind and slopes[-1] * _DIP**2 > slopes[0]:
            # ds fell in the last step and leaps in this: the cubic cannot show how low it got.
            before, now = (self.metric.unit(point.tangent).s for point in (behind, here))
            if before * now > 0 and abs(now) < _DIP * abs(before):
                raise Refused(shorter=_DIP)

    def _passed(self, here: Point[V], there: Point[V]) -> list[Point[V]]:
        """The fold and the stops between two points, and the second of them."""
        metric, knots, stops = self.metric, [here, there], list(self._stops)
        arc = Arc(metric, here, there)
        if here is not self._start and metric.length(self._start - there) < arc.length:
            stops.append(self._start.s)
        if here.tangent.s * there.tangent.s < 0 and abs(arc.slopes()).max() > _FLAT * metric.span:
            tip = float(arc.s(arc.fraction_at_fold()))
            if self._locates_folds or _passing(stops, here.s, 2 * tip - here.s):
                before, fold, after = (self._watch or self.brackets).fold(here, there)
                touched = [s for s in stops if abs(s - fold.s) <= _FLAT * metric.span]
                fold = replace(fold, s=touched[0]) if touched else fold
                knots[1:1] = before, fold, after
        elif (
            self._watch and metric.size > NO_SIZE and abs(arc.slopes()).min() > _FLAT * metric.span
        ):
            knots[1:1] = self._watch.sides(here, there)
        points = []
        knots = [knot for knot, next_knot in pairwise(knots) if knot is not next_knot] + [there]
        for first, last in pairwise(knots):
            points += [self.brackets.land(first, last, s) for s in _passing(stops, first.s, last.s)]
            if not points or points[-1].x is not last.x:
                points.append(last)
        return points


def _passing(stops: Sequence[float], start: float, end: float) -> list[float]:
    """The stops after `start`, up to and with `end`, in the order in which they are passed."""
    passed = {s for s in stops if s != start and min(start, end) <= s <= max(start, end)}
    return sorted(passed, reverse=end < start)
