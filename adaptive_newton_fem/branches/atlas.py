"""The branches found so far, with each branch and each special point listed once."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from ..basins.fingerprints import fingerprints
from ..paths.geometry import Arc
from ..paths.protocol import Pair, Refused
from .equation import Equation
from .records import KINDS, Curve, Shelf, Trace
from .tracing import follower_of

# Two solutions are the same within this share of their size, as in a catalogue.
_SAME = 1e-6
# The cubic between two points of a branch misses it by less than this share of the step.
_NEAR = 0.05
# Two branches see the same special point within these shares of the interval and of their extent.
_SAME_PARAMETER, _SAME_FIELD = 1e-5, 1e-3


@dataclass
class Landmark:
    """A special point, by the branch and the index of each place where it was seen."""

    sightings: list[tuple[int, int]]


class Atlas:
    """Branches in the order of their finding."""

    def __init__(self, span: float) -> None:
        self._span, self._shelf = span, Shelf()
        self.curves: list[Curve] = []
        self.landmarks: list[Landmark] = []

    def add(self, trace: Trace) -> list[tuple[int, int]]:
        """Add a branch. Returns its branch points at which others are still to be sought."""
        number, unexplored = len(self.curves), []
        self.curves.append(Curve(trace, self._shelf))
        for index in map(int, np.flatnonzero(trace.kind)):
            sighting = (number, index)
            same = (mark for mark in self.landmarks if self._coincide(mark.sightings[0], sighting))
            if (landmark := next(same, None)) is None:
                self.landmarks.append(landmark := Landmark([]))
            # From a side branch only the trunk is sought, and from the trunk all side branches.
            is_best = all(self._rank(sighting) > self._rank(old) for old in landmark.sightings)
            landmark.sightings.insert(0 if is_best else len(landmark.sightings), sighting)
            if is_best and KINDS[trace.kind[index]] == "branch":
                unexplored.append(sighting)
        return unexplored

    def covers(self, equation: Equation, x: np.ndarray, s: float) -> bool:
        """Whether a solution lies on a known branch."""
        place, mark = Pair(x, s), fingerprints(x[None])[0]
        for curve in self.curves:
            for index in curve.steps_across(s, _SAME * self._span):
                first, last = curve.prints[index : index + 2]
                slack = 10 * _SAME * max(first[-1], curve.size)
                is_near = abs(mark - first).max() <= 5 * abs(last - first).max() + slack
                if is_near and _is_on_step(equation, curve, index, place):
                    return True
        return False

    def solutions_at(self, equation: Equation, s: float) -> Iterator[np.ndarray]:
        """The solution on each branch that passes s. Where branches meet, it comes repeatedly."""
        for curve in self.curves:
            brackets = follower_of(equation, curve.size).brackets
            for index in curve.steps_across(s):
                first, last = curve.point(index), curve.point(index + 1)
                try:
                    yield brackets.land(first, last, s).x
                except Refused:
                    # Beside a singular point, steps are so short that the cubic is exact.
                    if not curve.numbers.kind[index : index + 2].any():
                        raise RuntimeError(
                            f"The solve at {s} failed between two points of a branch. Try a value "
                            "close by."
                        ) from None
                    arc = Arc(follower_of(equation, curve.size).metric, first, last)
                    yield arc.at(arc.fraction_at(s)).x

    def _rank(self, sighting: tuple[int, int]) -> tuple[bool, bool]:
        """A crossing tells more than a turn, and a branch point's turn more than a fold's."""
        numbers, index = self.curves[sighting[0]].numbers, sighting[1]
        return not numbers.turns[index], KINDS[numbers.kind[index]] == "branch"

    def _coincide(self, one: tuple[int, int], other: tuple[int, int]) -> bool:
        (a, i), (b, j) = ((self.curves[number], index) for number, index in (one, other))
        if abs(a.numbers.parameter[i] - b.numbers.parameter[j]) > _SAME_PARAMETER * self._span:
            return False
        if (KINDS[a.numbers.kind[i]] == "hopf") != (KINDS[b.numbers.kind[j]] == "hopf"):
            return False
        if a is b and self._rank(one) == self._rank(other):  # close, but told apart on one branch
            return False
        return abs(a.values(i) - b.values(j)).max() <= _SAME_FIELD * max(a.extent, b.extent)


def _is_on_step(equation: Equation, curve: Curve, index: int, place: Pair[np.ndarray]) -> bool:
    follower = follower_of(equation, curve.size)
    metric, first, last = follower.metric, curve.point(index), curve.point(index + 1)
    if not metric.length(last - first):
        return False
    arc, same = Arc(metric, first, last), _SAME * max(1.0, metric.norm(place.x) / metric.size)
    fraction = metric.dot(place - first, arc.axis) / arc.length
    if not -_NEAR <= fraction <= 1 + _NEAR:
        return False
    distance = metric.length(arc.at(fraction) - place)
    if not same < distance <= _NEAR * arc.length:
        return distance <= same
    try:
        return metric.length(follower.brackets.between(first, last, fraction) - place) <= same
    except Refused:
        return True
