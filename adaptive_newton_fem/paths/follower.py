"""Pseudo-arclength continuation, with steps that have no units and need no tuning.

Each step extrapolates the cubic through the last two points, and corrects across the path. It
counts if the correction is small beside the step, and the tangent has turned little. Each
component, and s, is measured by how far it has moved in recent steps. See Allgower and Georg,
"Introduction to Numerical Continuation Methods" (2003).
"""

import math
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from itertools import pairwise

import numpy as np

from ..numerics.dense import DenseJacobian
from ..numerics.protocols import EPSILON
from ..numerics.verification import are_same
from .corners import step_past_a_corner
from .corrector import Corrector
from .points import RESOLVED, Arc, Ending, Metric, Point, Refused
from .special_points import BEND, Folds, Locator, TestFunction

_GROWTH = 2.5  # of one step over the last, at most
_MEMORY = 0.8  # the share of a component's scale that is left after a step
# A bend that a step of this length does not resolve is a corner, as in contact. One that holds a
# special point is approached to the square of this.
_CORNER = 1e-4


class Follower:
    """Follows one path. Collective if the path is.

    Attributes:
        ending: Why the points have ended, once they have.
    """

    def __init__(
        self,
        corrector: Corrector,
        resolution: float,
        stops: Sequence[float] = (),
        tests: Sequence[TestFunction] = (),
    ) -> None:
        """Prepare to follow.

        Args:
            corrector: Holds the path and the tolerances.
            resolution: The path has run off if x doubles while s changes by less than this.
            stops: Values of s at which there is a point, exactly, whenever the path passes.
            tests: Their roots are among the points. Earlier ones take precedence.
        """
        self._corrector, self._unknowns = corrector, corrector.unknowns
        self._resolution, self._stops, self._tests = resolution, stops, tests
        self.ending: Ending | None = None

    def start(self, x: np.ndarray, s: float, towards: float) -> Point | None:
        """The solution at s very near x, headed for `towards`. If None, `ending` says why."""
        unknowns, z = self._unknowns, np.append(x, s)
        try:
            point = self._corrector.correct(z, None, Metric(unknowns, unknowns.sizes(z)), 1.0)
        except Refused as refusal:
            self.ending = refusal.ending
            return None
        # Nothing has moved yet, so the first step changes no component by much of its size.
        sizes, rates = unknowns.sizes(point.z), unknowns.sizes(point.tangent)
        linear = self._corrector.linearisation(point)
        # ∂G/∂s may be rounding error too, as for a load that cancels. Another difference shows it.
        longest = self._corrector.longest(s)
        shift = math.copysign(math.pi * longest, towards - s) * (
            EPSILON * max(abs(s) / longest, 1)
        ) ** (1 / 3)
        moved = np.append(point.x, s + shift)
        slope = (self._corrector.residual(moved) - self._corrector.residual(point.z)) / (
            moved[-1] - s
        )
        for miss in (
            linear.times(point.tangent),
            np.nan_to_num(slope - linear.slope) * point.tangent[-1],
        ):
            noise = np.append(linear.jacobian.solve(miss), 0)
            rates = np.where(rates > 2 * unknowns.sizes(noise), rates, 0.0)
        sizes = np.where(sizes > RESOLVED * point.error, sizes, 0.0)
        sizes[-1] = longest
        reach = (sizes / rates)[sizes > 0].min()
        point.scale = np.maximum(sizes, rates * reach) * self._corrector.tolerances.miss
        return point if towards > s else point.reversed()

    def follow(self, start: Point, behind: Point | None = None) -> Iterator[Point]:
        """The points after `start`, for as long as the caller asks. If they end, see `ending`."""
        self.ending, self._start, self._turns, here = None, start, 0, start
        self._is_beside_special = False
        step, may_aim, may_grow = 1.0, True, True
        largest = still = self._unknowns.sizes(start.z)
        still_at = start.s
        while True:
            if not step > 0:  # the last one has moved nothing that is measured
                self.ending = Ending.STALLED
                return
            try:
                guess, onwards, is_aimed = self._predict(behind, here, step, may_aim)
                points, growth = self._step(behind, here, guess, None if is_aimed else onwards)
            except Refused as refusal:
                if refusal.ending is Ending.SPENT:
                    self.ending = refusal.ending
                    return
                # The path may be singular at a stop, so the next try steps over it.
                if not (may_aim := not (may_aim and self._was_aimed)):
                    step = self._tried
                    continue
                step, may_grow = min(step, self._tried) * refusal.shorter, False
                if not (points := self._round_a_corner(here, step, refusal)):
                    if self.ending is not None:
                        return
                    continue
                growth = 0.0
            for point in points:
                yield point
                if point.z is start.z:
                    self.ending = Ending.CLOSED
                    return
            before, here, may_aim = here, points[-1], True
            self._is_beside_special = any(point.kind for point in points)
            self._turns += max(
                before.tangent[-1] * here.tangent[-1] < 0, sum(p.turns for p in points)
            )
            metric = Metric(self._unknowns, here.scale)
            length = metric.length(here.z - before.z)
            if not growth:  # after a corner, what went before says nothing
                behind, step = here, math.sqrt(_CORNER)
            else:
                # A step that a stop has cut short says little of the next, and extrapolates badly.
                is_short = self._was_aimed and behind is not None and length < step / _GROWTH**2
                behind = behind if is_short else before
                step = step if is_short else length * min(growth, _GROWTH if may_grow else 1)
            may_grow, sizes = True, self._unknowns.sizes(here.z)
            largest = np.maximum(largest, sizes)
            if abs(here.s - still_at) > self._resolution + RESOLVED * here.error[-1]:
                still, still_at = largest, here.s
            elif ((sizes > 2 * still) & (still > RESOLVED * here.error))[:-1].any():
                self.ending = Ending.RUNS_OFF
                return

    def _metric(self, here: Point, length: float) -> Metric:
        return Metric(self._unknowns, here.scale).resolving(length, here.error)

    def _predict(
        self, behind: Point | None, here: Point, step: float, may_aim: bool
    ) -> tuple[np.ndarray, np.ndarray, bool]:
        """Where a step should end, the direction there, and whether that is at a stop."""
        self._was_aimed, self._tried, metric = False, step, self._metric(here, step)
        tangent = metric.unit(here.tangent)
        self._tried = step = min(step, self._corrector.longest(here.s) / abs(tangent[-1]))
        arc = None if behind is None or behind is here else Arc(metric, behind, here, tangent)

        def ahead(length: float) -> Point:
            if arc and arc.is_smooth and length < _GROWTH**2 * arc.length:
                z, direction = arc.at(far := 1 + length / arc.length), arc.tangent_at(far)
            else:
                z, direction = here.z + length * tangent, tangent
            # Rounding error in the tangent must not move a component off the edge of the domain.
            z = np.where((metric.scale == 0)[self._unknowns.labels] & (here.z == 0), 0, z)
            return Point(z, direction, here.error, here.scale)

        far = ahead(1.2 * step)
        # Near a fold, fixing s would make the corrector singular.
        if (stops := _passed(self._stops, here.s, far.s)) and far.tangent[-1] * tangent[-1] > 0:
            if not may_aim:
                return far.z, far.tangent, False
            way = Arc(metric, here, far, tangent)
            z = way.at(fraction := way.fraction_at(stops[0]))
            z[-1], self._was_aimed, self._tried = stops[0], True, fraction * way.length
            return z, way.tangent_at(fraction), True
        near = ahead(step)
        return near.z, near.tangent, False

    def _step(
        self, behind: Point | None, here: Point, guess: np.ndarray, across: np.ndarray | None
    ) -> tuple[list[Point], float]:
        """The points that a step adds, and the factor on the length of the next."""
        unknowns, tolerances = self._unknowns, self._corrector.tolerances
        metric = self._metric(here, length := self._tried)
        normal = None if across is None else metric.normal(metric.unit(across))
        before = self._corrector.factorisations
        there = self._corrector.correct(guess, normal, metric, length, 4 * tolerances.miss * length)
        effort = (self._corrector.factorisations - before - tolerances.verifies) / 4
        if metric.dot(there.tangent, there.z - here.z) < 0:
            there.tangent = -there.tangent
        moved, error = unknowns.sizes(there.z - here.z), here.error + there.error
        # A component that starts to move is judged by that move, unless the path has only begun.
        scale = np.maximum(here.scale, moved / length) * ((here.scale > 0) | (behind is not None))
        # Extrapolation magnifies errors, so a move that barely stands out of them is judged mildly.
        scale = np.maximum(scale, RESOLVED**2 * error / length * (scale > 0))
        # Rounding error in the tangent may have lent a scale to a component that stays at zero.
        has_left_zero = unknowns.sizes(abs(here.z) + abs(there.z)) > error
        judge = Metric(unknowns, scale * has_left_zero).resolving(length, error)
        miss = judge.distance(there.z - guess, error) / length / tolerances.miss
        turn = judge.angle(here.tangent, there.tangent) / tolerances.turn
        if not max(miss, turn) <= 2:
            raise Refused(shorter=min(max(1 / max(math.sqrt(miss), turn), 0.2), 0.6))
        if behind is None:
            change = metric.unit(there.tangent) - metric.unit(here.tangent)
            there.scale = np.maximum(moved, length * unknowns.sizes(change))
        else:
            there.scale = np.maximum(moved, _MEMORY * here.scale)
        there.scale = there.scale * (there.scale > RESOLVED * error) * has_left_zero
        if not there.scale.any():
            raise Refused
        is_moving = self._corrector.is_moving(there)
        there.tangent = there.tangent * is_moving
        first = (
            here if behind else replace(here, scale=there.scale, tangent=here.tangent * is_moving)
        )
        points, bend = self._special_points(None if behind is here else behind, first, there)
        here.scale, here.tangent = first.scale, first.tangent
        # Over a step that barely stands out of its error, a test function bends by rounding alone.
        bend *= moved[-1] > RESOLVED**2 * error[-1]
        strain = max(math.sqrt(miss), turn, min(bend / BEND, 2), effort, 1 / _GROWTH)
        return self._with_stops(here, points), 1 / strain

    def _special_points(
        self, behind: Point | None, here: Point, there: Point
    ) -> tuple[list[Point], float]:
        """The points after `here` up to `there`, and the largest bend of a test function."""
        if not self._tests:
            return [there], 0.0
        whole = Arc.between(self._unknowns, here, there)
        locator, nodes, bend = Locator(self._corrector, whole), [here, there], 0.0
        # Special points show features that are finer than a step, so a point beyond them misleads.
        if self._is_beside_special or self._is_cheap(there):
            with suppress(Refused):
                behind = self._corrector.on_arc(whole, 0.45)
        # Where s stands still, as on the way to infinity, the sign of ds is rounding error.
        is_level = whole.range_of_s() <= self._resolution + RESOLVED * there.error[-1]
        for test in (test for test in self._tests if not (is_level and isinstance(test, Folds))):
            regular = [index for index, node in enumerate(nodes) if not node.kind]
            found = [here]
            for start, stop in pairwise(regular):
                first, *others, last = nodes[start : stop + 1]
                if test.spans_others or not others:
                    arc = whole if len(nodes) == 2 else Arc.between(self._unknowns, first, last)
                    beside = [n for n in (behind, *nodes) if n and n is not first and n is not last]
                    third = min(beside, key=lambda n: abs(arc.fraction_of(n.z) - 0.5), default=None)
                    interpolant = test.interpolant(arc, third)
                    own, bend = locator.points(test, arc, interpolant), max(bend, interpolant.bend)
                    # Two real eigenvalues may have met, crossed as a pair and parted in one step.
                    if (
                        interpolant.is_unexplained
                        and not own + others
                        and self._tried > _CORNER**0.5
                    ):
                        raise Refused
                    others = sorted(own + others, key=lambda point: arc.fraction_of(point.z))
                found += [*others, last]
            nodes = found
        return self._thinned(nodes)[1:], bend

    def _is_cheap(self, point: Point) -> bool:
        return isinstance(self._corrector.linearisation(point).jacobian, DenseJacobian)

    def _thinned(self, nodes: list[Point]) -> list[Point]:
        """The ends, the special points, and a regular point halfway between each two of these."""
        special = [index for index, node in enumerate(nodes) if node.kind]
        last = None
        for point in (nodes[index] for index in special):
            last = point if last is None else self._merged(last, point)
        special = [index for index in special if nodes[index].kind]
        kept = nodes[:1]
        for index, following in pairwise([*special, len(nodes)]):
            kept.append(nodes[index])
            if following < len(nodes) and not (between := nodes[index + 1]).kind:
                with suppress(Refused):
                    arc = Arc.between(self._unknowns, between, nodes[following - 1])
                    between = self._corrector.on_arc(arc, 0.5)
                kept.append(between)
        return [*kept, nodes[-1]]

    def _merged(self, before: Point, point: Point) -> Point:
        """Make two special points one if they lie within their errors. Gives the last one left."""
        lesser, other = sorted((before, point), key=lambda p: (p.kind != "fold", p.multiplicity))
        gap = self._unknowns.sizes(point.z - before.z)
        # A fold at the s of a branch point beside it is that point's own turn.
        compared = slice(-1 if lesser.kind == "fold" else 0, None)
        is_same = are_same(gap[compared], (before.error + point.error)[compared])
        if not is_same or other.kind != "branch" or lesser.kind == "hopf":
            return point
        other.turns, other.error, lesser.kind = other.turns != lesser.turns, other.error + gap, ""
        return other

    def _with_stops(self, here: Point, points: list[Point]) -> list[Point]:
        """With a point at each stop that is passed. A loop ends with its start."""
        start, passed = self._start, []
        for point in points:
            for stop in self._stops:
                if point.kind and abs(point.s - stop) <= point.error[-1]:
                    point.z = np.append(point.x, stop)
        for first, last in pairwise([here, *points]):
            # A loop has turned back in s at least twice.
            turns = self._turns + (here.tangent[-1] * last.tangent[-1] < 0)
            may_close = turns > 1 and first is not start and self._comes_near(first, last, start)
            if may_close and self._corrector.passes_through(first, last, start.z, start.error):
                last = replace(start, linear=None)
            stops = _passed(self._stops, first.s, last.s)
            passed += [self._corrector.land(first, last, stop) for stop in stops if stop != last.s]
            passed.append(last)
        return passed

    def _comes_near(self, first: Point, last: Point, other: Point) -> bool:
        metric = Metric(self._unknowns, last.scale)
        is_alike = metric.dot(last.tangent, other.tangent) > 0
        return is_alike and metric.length(other.z - last.z) <= 2 * metric.length(last.z - first.z)

    def _round_a_corner(self, here: Point, step: float, refusal: Refused) -> list[Point]:
        """The point beyond a corner, if steps have become that short. It may set `ending`."""
        noise = RESOLVED * Metric(self._unknowns, here.scale).of_sizes(here.error)
        is_last = not step > max(_CORNER**2, noise / 10)
        if step > _CORNER and not is_last:
            return []
        endings, length = [refusal.ending], step / refusal.shorter
        factors = [f for f in (1e1, 1e2, 1e3, 1e4) if is_last and f * length < _CORNER**0.5]
        for factor in (1, *factors):
            try:
                there, arc = step_past_a_corner(self._corrector, here, factor * length)
                found = (test.interpolant(arc, None) for test in self._tests)
                has_root = any(one.to_examine().size or one.is_unexplained for one in found)
                if has_root and not is_last:
                    return []
                points = self._with_stops(here, [there])
            except Refused as other:
                endings.append(other.ending)
                continue
            if not has_root:
                return points
            if here.tangent[-1] * there.tangent[-1] >= 0:
                there.is_doubtful = True
                return points
            error = here.error + 2 * self._unknowns.sizes(there.z - here.z)
            error[-1] += factor * length * here.scale[-1]
            return [replace(here, error=error, kind="fold", multiplicity=1, turns=True), *points]
        if is_last or Ending.SPENT in endings:
            self.ending = next(e for e in (*_TELLING, Ending.STALLED) if e in endings)
        return []


_TELLING = Ending.SPENT, Ending.UNDEFINED, Ending.SINGULAR


def _passed(stops: Sequence[float], start: float, end: float) -> list[float]:
    """The stops after `start`, up to and with `end`, in the order in which they are passed."""
    passed = {s for s in stops if s != start and min(start, end) <= s <= max(start, end)}
    return sorted(passed, reverse=end < start)
