"""Locating and naming the places on a branch where eigenvalues cross the imaginary axis."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from ..paths.crossings import RESOLVED
from ..paths.follower import Follower
from ..paths.geometry import Arc
from ..paths.protocol import Point
from .equation import Eigenvalues, Equation

# Across a bracket an eigenvalue that crosses changes by less than this share of its size a step
# away. Otherwise it has jumped, as at a corner or a pole.
_CONTINUOUS = 0.5
# A crossing pair oscillates if its imaginary part is this many times its real part's change.
_OSCILLATING = 10.0


@dataclass
class Station:
    """A point of a branch, and what happens there."""

    point: Point[np.ndarray]
    eigenvalues: Eigenvalues
    kind: str = ""
    multiplicity: int = 0
    frequency: float = np.nan

    @property
    def unstable(self) -> int:
        return self.eigenvalues.growing


class Survey:
    """Adds the eigenvalues and the special points to the points of a follower."""

    def __init__(self, equation: Equation, follower: Follower[np.ndarray]) -> None:
        self.equation, self.follower = equation, follower

    def stations(self, points: Sequence[Point[np.ndarray]]) -> Iterator[Station]:
        """Each special point comes with a regular one close by on either side."""
        regular = [self._station(point) for point in points if not point.is_fold]
        yield regular[0]
        index, fold = 0, None
        for point in points[1:]:
            if point.is_fold:
                fold = point
                continue
            before, after = regular[index : index + 2]
            if fold is None:
                yield from self._crossings(before, after, regular[max(index - 1, 0) : index + 3])
            else:
                yield self._turn(before, fold, after)
            yield after
            index, fold = index + 1, None

    def _station(self, point: Point[np.ndarray]) -> Station:
        return Station(point, self.equation.eigenvalues(point.x, point.s, 0))

    def _ranked(self, station: Station, rank: int, lasting: int) -> complex:
        """The eigenvalue with this rank. Counts alone are cheaper, so it may not be known yet."""
        if np.isnan(station.eigenvalues.ranked(rank, lasting)):
            count = abs(rank - station.unstable) + 1
            station.eigenvalues = self.equation.eigenvalues(station.point.x, station.point.s, count)
        return station.eigenvalues.ranked(rank, lasting)

    def _turn(self, before: Station, fold: Point[np.ndarray], after: Station) -> Station:
        """At a fold one eigenvalue crosses. On a pitchfork's side branch it only touches zero."""
        kind = "fold" if abs(after.unstable - before.unstable) == 1 else "branch"
        return Station(fold, _stabler(before, after), kind, 1)

    def _crossings(self, first: Station, last: Station, around: list[Station]) -> Iterator[Station]:
        """The stations to insert between two, in their order."""
        if first.unstable == last.unstable:
            return
        known = {id(station.point): station for station in (first, last)}
        # In the order of real parts, this eigenvalue is the first to change sides.
        rank = first.unstable - (last.unstable < first.unstable)
        lasting = min(station.eigenvalues.zero_modes for station in around)
        ranked = partial(self._ranked, rank=rank, lasting=lasting)

        def estimate(*ends: Point[np.ndarray]) -> float:
            start, end = (ranked(known[id(point)]).real for point in ends)
            return float(np.clip(start / (start - end), 0, 1)) if abs(start - end) > 0 else 0.5

        def is_past(point: Point[np.ndarray]) -> bool:
            known[id(point)] = self._station(point)
            return (known[id(point)].unstable > rank) != (first.unstable > rank)

        ends = self.follower.brackets.narrow(first.point, last.point, estimate, is_past, RESOLVED)
        before, after = (known[id(point)] for point in ends)
        if before is not first:
            yield before
        start, end = (ranked(station) for station in (before, after))
        change = abs(start.real - end.real)
        further = np.fmax.reduce([abs(ranked(one).real) for one in around])
        if change < _CONTINUOUS * further:
            fraction, count = estimate(*ends), abs(after.unstable - before.unstable)
            point = Arc(self.follower.metric, *ends).at(fraction)
            station = Station(point, _stabler(before, after), "branch", count)
            frequency = (1 - fraction) * abs(start.imag) + fraction * abs(end.imag)
            if frequency > _OSCILLATING * change:
                station = replace(
                    station, kind="hopf", multiplicity=max(count // 2, 1), frequency=frequency
                )
            yield station
        if after is not last:
            yield after
            yield from self._crossings(after, last, around)


def _stabler(one: Station, other: Station) -> Eigenvalues:
    """At a special point, the eigenvalues that cross do not count as unstable."""
    return min(one, other, key=lambda station: station.unstable).eigenvalues
