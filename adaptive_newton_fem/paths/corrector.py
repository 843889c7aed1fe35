"""From a place near a path onto it, with as few factorisations as will do."""

import math
from contextlib import suppress
from dataclasses import dataclass

from .geometry import Metric
from .protocol import Ending, Pair, Path, Point, Refused, Vector

# Corrections that shrink more slowly than this are worth a new factorisation.
_SLOW = 0.4
# Newton's own corrections must shrink by this in two iterations. One would be too strict: in a
# stiff material, the first only repairs the Jacobian.
_NEWTON_CONTRACTION = 0.75
# Beyond these factorisations, and these updates of each, a shorter step is cheaper.
_PATIENCE, _MOST_UPDATES = 5, 12
# A correction that fails to shrink is rounding error if the equation is linear, to within
# _LINEAR, over one of these multiples of its length.
_MAGNIFIED, _LINEAR = (1e3, 1e6), 0.02
# A tangent is corrected by a difference of this length, unless it is out by more than _STALE.
_DIFFERENCE, _STALE = 1e-5, 0.05
# How far in s, over the span, a Jacobian is taken from a place where it is exactly singular.
_NUDGE = 1e-7


@dataclass(frozen=True)
class Corrected[V: Vector]:
    point: Point[V]
    contraction: float  # of the first two corrections
    factorisations: int


class Corrector[V: Vector]:
    """Newton's method across the path, with Broyden's updates between factorisations."""

    def __init__(
        self,
        path: Path[V],
        metric: Metric[V],
        tolerance: float,
        most_factorisations: float = math.inf,
    ) -> None:
        self._path, self._metric = path, metric
        self._tolerance, self._most = tolerance, most_factorisations
        self.factorisations = 0

    def correct(
        self,
        guess: Point[V],
        normal: Pair[V] | None,
        reach: float,
        *,
        patience: int = _PATIENCE,
        exact: bool = False,
    ) -> Corrected[V]:
        """The solution in the plane through `guess` with this normal, or at its s for None.

        Args:
            guess: Where to start. Its tangent says which way is onwards.
            normal: See above.
            reach: How far from the guess the solution may be.
            patience: The most factorisations to spend.
            exact: Whether the tangent is worth a factorisation at the solution itself.

        Raises:
            Refused: If there is no such solution, or it is hard to reach.
        """
        place: Pair[V] = guess
        residual = self._residual(place)
        newton = [math.inf, math.inf]
        for count in range(1, patience + 1):
            self._factorise(place, residual)
            steps = [self._correction(residual, normal)]
            lengths = [self._metric.length(steps[0])]
            if not lengths[0] <= _NEWTON_CONTRACTION * max(newton[-2:]):
                raise Refused
            newton, contraction = [*newton, lengths[0]], None
            while not (done := self._is_negligible(steps[-1], place)):
                before, place = place, place + steps[-1]
                if (distance := self._metric.length(place - guess)) > reach:
                    raise Refused(shorter=min(max(reach / distance / 2, 0.1), 0.5))
                residual = self._residual(place)
                plain = self._correction(residual, normal)
                step = self._accelerated(plain, steps, lengths)
                rate = self._metric.length(step) / lengths[-1]
                contraction = rate if contraction is None else contraction
                if not rate <= _SLOW or len(steps) == _MOST_UPDATES:
                    may_be_noise = (
                        len(steps) == 1 and self._metric.length(plain) < lengths[0] / _LINEAR
                    )
                    done = may_be_noise and self._is_noise(before, steps[0], normal)
                    steps.append(plain)
                    break
                steps.append(step)
                lengths.append(rate * lengths[-1])
            if done:
                tangent = self._tangent(guess.tangent)
                if contraction is not None:
                    tangent = self._updated(tangent, place, residual, exact)
                place = place + steps[-1]
                return Corrected(Point(place.x, place.s, tangent), contraction or 0.0, count)
        raise Refused

    def _factorise(self, place: Pair[V], residual: V) -> None:
        slope = self._path.slope(place.x, place.s, residual)
        for nudge in (0.0, _NUDGE * self._metric.span):
            if self.factorisations >= self._most:
                raise Refused(Ending.SPENT)
            self.factorisations += 1
            is_set_up = self._path.set_up(place.x, place.s + nudge)
            response = self._path.solve(slope) if is_set_up else None
            if response is not None and math.isfinite(self._metric.norm(response)):
                self._direction = Pair(response * -1.0, 1.0)
                return
        raise Refused(Ending.SINGULAR)

    def _tangent(self, onwards: Pair[V]) -> Pair[V]:
        along = self._metric.dot(self._metric.unit(self._direction), self._metric.unit(onwards))
        return self._metric.unit(self._direction) * math.copysign(1.0, along)

    def _updated(self, tangent: Pair[V], place: Pair[V], residual: V, exact: bool) -> Pair[V]:
        """The tangent at `place`, from that of the factorisation nearby."""
        if not exact:
            with suppress(Refused):  # as at the edge of the domain
                ahead = self._residual(place + tangent * _DIFFERENCE)
                change = self._correction((ahead - residual) * (1 / _DIFFERENCE), tangent)
                if self._metric.length(change) <= _STALE:
                    return tangent + change
        self._factorise(place, residual)
        return self._tangent(tangent)

    def _residual(self, place: Pair[V]) -> V:
        residual = self._path.residual(place.x, place.s)
        if not math.isfinite(self._path.inner(residual, residual)):
            raise Refused(Ending.UNDEFINED)
        return residual

    def _correction(self, residual: V, normal: Pair[V] | None) -> Pair[V]:
        solved = self._path.solve(residual)
        if solved is None:
            raise Refused(Ending.SINGULAR)
        step = Pair(solved * -1.0, 0.0)
        if normal is None:
            return step
        if not (across := self._metric.dot(self._direction, normal)):
            raise Refused
        return step - self._direction * (self._metric.dot(step, normal) / across)

    def _accelerated(self, plain: Pair[V], steps: list[Pair[V]], lengths: list[float]) -> Pair[V]:
        """Broyden's step, from the plain correction and the steps since the factorisation."""
        shares = [step * (1 / length) for step, length in zip(steps, lengths, strict=True)]
        for share, length, following in zip(shares, lengths, steps[1:], strict=False):
            plain = plain + following * (self._metric.dot(plain, share) / length)
        remainder = 1 - self._metric.dot(plain, shares[-1]) / lengths[-1]
        return plain * (1 / remainder) if remainder > _SLOW else plain

    def _is_negligible(self, step: Pair[V], place: Pair[V]) -> bool:
        metric = self._metric
        if abs(step.s) > self._tolerance * max(metric.span, abs(place.s)):
            return False
        return metric.norm(step.x) <= self._tolerance * max(metric.size, metric.norm(place.x))

    def _is_noise(self, place: Pair[V], step: Pair[V], normal: Pair[V] | None) -> bool:
        """Whether Newton's step from `place`, which did not help, is rounding error."""

        def is_linear(factor: float) -> bool:
            try:
                back = self._correction(self._residual(place + step * factor), normal)
            except Refused:
                return False
            miss = self._metric.length(back * (1 / factor) + step)
            return miss <= _LINEAR * self._metric.length(step)

        return any(is_linear(factor) and is_linear(-factor) for factor in _MAGNIFIED)
