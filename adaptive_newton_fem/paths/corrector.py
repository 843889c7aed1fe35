"""From a place near a path onto it, by Newton's method on the bordered system."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from itertools import pairwise

import numpy as np

from ..newton.verdict import ROUNDING
from ..numerics.protocols import EPSILON, INFLATION, UNDERFLOW
from ..numerics.rounding import excuses_anything, rounding_error
from ..numerics.verification import NewtonMap, are_same, into_domain
from .points import RESOLVED, Arc, Bordered, Ending, Linearisation, Metric, Path, Point, Refused


@dataclass(frozen=True)
class Tolerances:
    """How closely a path is followed. A step that misses or turns by twice as much is refused."""

    miss: float = 0.04  # the correction, over the step
    turn: float = 0.3  # of the tangent, in radians
    longest: float = 0.1  # of the range of s that one step may cover
    correction: float = 1e-10  # the last one, over the step
    location: float = 1e-9  # the error of a special point, over the step
    verifies: bool = True  # whether each point is tested, and has the Jacobian of its own place


class Corrector:
    """Solves for points of one path. Collective if the path is."""

    def __init__(
        self,
        path: Path,
        longest: Callable[[float], float],
        tolerances: Tolerances,
        most_factorisations: float = math.inf,
    ) -> None:
        """`longest(s)` is the longest step in s from there, which also sizes differences."""
        self.path, self.longest, self.tolerances = path, longest, tolerances
        self.unknowns = path.unknowns.with_parameter
        self.factorisations, self._most = 0, most_factorisations

    def residual(self, z: np.ndarray) -> np.ndarray:
        return self.path.residual(z[:-1], float(z[-1]))

    def linearised(self, z: np.ndarray, values: np.ndarray | None = None) -> Linearisation:
        if self.factorisations >= self._most:
            raise Refused(Ending.SPENT)
        self.factorisations += 1
        slope = self._slope(z, self.residual(z) if values is None else values)
        return Linearisation(self.unknowns, z, self.path.jacobian(z[:-1], float(z[-1])), slope)

    def correct(
        self,
        guess: np.ndarray,
        normal: np.ndarray | None,
        metric: Metric,
        length: float,
        reach: float = math.inf,
        patience: int = 5,
    ) -> Point:
        """The solution in the plane through `guess` with this normal, or at its s for None.

        Its tangent points along the normal, or towards rising s.

        Args:
            guess: Where to start.
            normal: See above.
            metric: Measures the next two.
            length: That of the step, which sets how exact the solution must be.
            reach: How far from the guess the solution may be.
            patience: The most factorisations to spend on getting there.

        Raises:
            Refused: If there is no such solution, or it is hard to reach.
        """
        unknowns, z, values = self.unknowns, guess, self._padded(guess)
        if not unknowns.is_finite(values):
            raise Refused(Ending.UNDEFINED)
        if is_fixed := normal is None:
            normal = np.where(unknowns.labels == unknowns.count - 1, unknowns.weights, 0)
        allowed = self.tolerances.correction * length * metric.scale
        allowed += 4 * EPSILON * unknowns.sizes(guess) + UNDERFLOW
        lengths = [math.inf, math.inf]
        for count in range(patience + 1):
            linear = self.linearised(z, values[:-1])
            bordered = linear.bordered(normal)
            newton = NewtonMap(
                unknowns, self._padded, partial(self._step, bordered, guess, normal, is_fixed)
            )
            if not unknowns.is_finite(delta := newton.step(z, values)):
                raise Refused(Ending.SINGULAR)
            is_done = (unknowns.sizes(delta) <= allowed).all()
            if is_done or (count and newton.is_negligible(z, delta, allowed)):
                error = self._error(newton, z, values, delta)
                if error is not None:
                    # What is zero within its error is zero, which may be the edge of the domain.
                    vanishes = np.append((unknowns.sizes(z) <= error)[:-1], False)
                    z = np.where(vanishes[unknowns.labels], 0, z + delta)
                    return Point(z, bordered.tangent, error, metric.scale, linear)
            # Corrections must shrink over two steps: in a stiff solid, one only repairs J.
            lengths.append(metric.length(delta))
            if is_done or count == patience or not lengths[-1] <= 0.75 * max(lengths[-3:-1]):
                break
            z, values, delta = self._chord_steps(newton, z, delta, metric, allowed)
            if (distance := metric.length(z - guess)) > reach:
                raise Refused(shorter=min(max(reach / distance / 2, 0.1), 0.5))
            if not self.tolerances.verifies and (unknowns.sizes(delta) <= allowed).all():
                # The tangent is that of the last factorisation, mended by a difference along it.
                step = EPSILON**0.25 * length * metric.unit(bordered.tangent)
                mended = step - bordered.solve(self.residual(z + step) - values[:-1])
                if metric.length(mended - step) < self.tolerances.miss / 4 * metric.length(step):
                    return Point(z, mended, unknowns.sizes(delta), metric.scale, linear)
        raise Refused

    def on_arc(self, arc: Arc, fraction: float, s: float | None = None) -> Point:
        """The point at this fraction, or at the s that the arc has there. May raise `Refused`."""
        metric, guess, tangent = arc.metric, arc.at(fraction), arc.tangent_at(fraction)
        normal = metric.normal(arc.axis) if s is None else None
        guess[-1] = guess[-1] if s is None else s
        point = self.correct(guess, normal, metric, arc.length, arc.length)
        point.scale = np.maximum(arc.first.scale, arc.last.scale)
        if metric.dot(point.tangent, tangent) < 0:
            point.tangent = -point.tangent
        point.tangent = point.tangent * self.is_moving(point)
        noise = point.error + arc.first.error + arc.last.error
        has_strayed = (
            metric.distance(point.z - guess, noise) > 2 * self.tolerances.miss * arc.length
        )
        has_turned = metric.angle(point.tangent, tangent) > 2 * self.tolerances.turn
        if arc.is_smooth and (has_strayed or has_turned):
            raise Refused
        return point

    def at_singularity(self, arc: Arc, fraction: float, regular: Point, s: float | None) -> Point:
        """As `on_arc`, where the bordered matrix is singular: by interpolation, on a short arc.

        The residual must be rounding error, as measured there and at a `regular` point close by.
        That tells a branch point from a gap between two paths.
        """
        unknowns, guess = self.unknowns, arc.at(fraction)
        guess[-1] = guess[-1] if s is None else s

        def level_at(z: np.ndarray) -> np.ndarray:
            change = ROUNDING * unknowns.sizes(z)
            change[-1] = 4 * EPSILON * abs(z[-1])
            return rounding_error(self._padded, unknowns, z, change, regular.error)

        # A pole has rounding errors of any size, so those at the regular point bound them.
        level, z = level_at(regular.z), guess
        # Far fields may lie on a straight path if s moves too, and nearly solve G if it does not.
        at_its_s = partial(self.path.residual, s=regular.s)
        if excuses_anything(self._padded, unknowns, regular.z, level) and excuses_anything(
            at_its_s, self.path.unknowns, regular.x, level[:-1]
        ):
            raise Refused
        level += np.minimum(level_at(guess), RESOLVED * unknowns.sizes(level)[unknowns.labels])
        error, end = arc.first.error + arc.last.error, (arc.last, arc.first)[fraction > 0.5]
        for _ in range(4):
            if arc.metric.distance(z - guess, error) > arc.length / RESOLVED:
                break
            if not unknowns.total(int(not (np.abs(values := self._padded(z)) <= level).all())):
                return Point(z, arc.tangent_at(fraction), error, arc.last.scale)
            # The factors of an end still mend the directions that are regular.
            z = z - self.linearisation(end).bordered(arc.metric.normal(arc.axis)).solve(values[:-1])
            z[-1] = z[-1] if s is None else s
        raise Refused

    def land(self, first: Point, last: Point, s: float) -> Point:
        """The point at s between two that have no fold between them. May raise `Refused`."""
        for end in (first, last):
            if end.s == s:
                return end
        arc = Arc.between(self.unknowns, first, last)
        try:
            return self.on_arc(arc, arc.fraction_at(s), s)
        except Refused:
            return self.at_singularity(arc, arc.fraction_at(s), last, s)

    def passes_through(self, first: Point, last: Point, z: np.ndarray, error: np.ndarray) -> bool:
        """Whether a solution with this error lies on the path between two points."""
        unknowns = self.unknowns
        if any(are_same(unknowns.sizes(z - end.z), error, end.error) for end in (first, last)):
            return True
        try:
            arc = Arc.between(unknowns, first, last)
            slack = RESOLVED * (error + first.error + last.error)
            slack += 4 * self.tolerances.miss * arc.length * np.maximum(first.scale, last.scale)
            slack += unknowns.sizes(arc.tangent_at(1) - arc.tangent_at(0)) / 4
            fraction = arc.fraction_of(z)
            if not (0 <= fraction <= 1 and are_same(unknowns.sizes(arc.at(fraction) - z), slack)):
                return False
        except Refused:
            return False
        try:
            point = self.on_arc(arc, fraction)
        except Refused:  # only a singular point fails, and all paths that come so near meet there
            return True
        # The plane is only as exact as the two solutions, and their errors slide it along the path.
        rounding = INFLATION * EPSILON * (unknowns.sizes(first.z) + unknowns.sizes(last.z))
        slide = arc.metric.of_sizes(error + point.error + rounding) / arc.length
        slack = slide * unknowns.sizes(arc.tangent_at(fraction))
        return bool(are_same(unknowns.sizes(point.z - z), error, point.error, slack))

    def is_moving(self, point: Point) -> np.ndarray:
        """For each entry. The tangent of a component that rests at zero is rounding error."""
        may_move = (point.scale > 0) | (self.unknowns.sizes(point.z) > RESOLVED * point.error)
        return np.append(may_move[:-1], True)[self.unknowns.labels]

    def linearisation(self, point: Point) -> Linearisation:
        if point.linear is None:
            point.linear = self.linearised(point.z)
        return point.linear

    def _padded(self, z: np.ndarray) -> np.ndarray:
        """G with a zero for the border, so that it is laid out like z."""
        return np.append(self.residual(z), 0.0)

    def _step(
        self,
        bordered: Bordered,
        guess: np.ndarray,
        normal: np.ndarray,
        is_fixed: bool,
        z: np.ndarray,
        values: np.ndarray,
    ) -> np.ndarray:
        """Newton's step from z, onto the plane through the guess."""
        step = (
            -bordered.solve(values[:-1])
            - self.unknowns.total(normal @ (z - guess)) * bordered.tangent
        )
        if is_fixed:
            step[-1] = guess[-1] - z[-1]
        return step

    def _error(
        self, newton: NewtonMap, z: np.ndarray, values: np.ndarray, delta: np.ndarray
    ) -> np.ndarray | None:
        if self.tolerances.verifies:
            return newton.enclosure(z, values, delta)
        sizes = self.unknowns.sizes(delta)
        return sizes if (sizes <= EPSILON**0.25 * self.unknowns.sizes(z).max()).all() else None

    def _chord_steps(
        self,
        newton: NewtonMap,
        z: np.ndarray,
        delta: np.ndarray,
        metric: Metric,
        allowed: np.ndarray,
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Broyden's steps with one factorisation, while they pay. Gives z, G and the next step."""
        sizes, steps, plain = self.unknowns.sizes(delta), [], delta
        for _ in range(INFLATION):
            # A component on its way to zero never gains a digit, so it goes there at once.
            cancels = self.unknowns.sizes(z + plain) <= EPSILON**0.25 * self.unknowns.sizes(z)
            delta = np.where(cancels[self.unknowns.labels], -z, delta)
            if (moved := into_domain(newton.residual, self.unknowns, z, delta)) is None:
                raise Refused(Ending.UNDEFINED)
            steps.append((moved[0] - z, metric.of_sizes(sizes) or math.inf))
            z, values = moved
            before, delta = sizes, (plain := newton.step(z, values))
            if ((sizes := self.unknowns.sizes(delta)) <= allowed).all():
                break
            for (step, length), (following, _) in pairwise(steps):
                delta = delta + following * (metric.dot(delta, step / length) / length)
            remainder = 1 - metric.dot(delta, steps[-1][0] / steps[-1][1]) / steps[-1][1]
            sizes = self.unknowns.sizes(delta := delta / remainder if remainder > 0.4 else delta)
            converges = ((sizes > allowed) & (sizes <= before / 2)).any()
            if not converges or not metric.of_sizes(sizes) <= metric.of_sizes(before) / 2:
                break
        return z, values, delta

    def _slope(self, z: np.ndarray, values: np.ndarray) -> np.ndarray:
        """∂G/∂s by a central difference, which is shortened while its two sides disagree."""
        unknowns, x, s = self.path.unknowns, z[:-1], float(z[-1])
        longest = self.longest(s)
        step = (EPSILON * max(abs(s) / longest, 1)) ** (1 / 3) * longest
        slope, best = values * np.nan, np.full(unknowns.count, np.inf)
        may_be_zero = np.ones(unknowns.count, bool)
        for attempt in range(4):
            step = max(step, INFLATION * math.ulp(s))
            below, above = (
                (self.path.residual(x, other) - values) / (other - s)
                for other in (s - step, s + step)
            )
            mean = (above + below) / 2
            gap, size = unknowns.sizes(above - below), unknowns.sizes(mean)
            # Zero may mean that G does not feel the step, unless a longer one gave it on one side.
            doubt = np.where((gap == 0) & (size == 0), np.where(may_be_zero, 0, np.inf), gap / size)
            may_be_zero &= np.minimum(unknowns.sizes(above), unknowns.sizes(below)) == 0
            if not attempt:  # at the edge of G's domain, one side has to do
                slope = (
                    mean if np.isfinite(size).all() else np.where(np.isfinite(above), above, below)
                )
            # The sides of rounding error always disagree, and a shorter step only magnifies it.
            is_better = doubt < best / 2
            slope = np.where(is_better[unknowns.labels], mean, slope)
            best, step = np.fmin(best, doubt), step / 1e3
            if (best <= EPSILON**0.25).all() or (np.isfinite(size).all() and not is_better.any()):
                break
        return slope
