"""Following one branch both ways from a solution, with its stability and its special points."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import islice

import numpy as np

from ..paths.escape import Escape
from ..paths.follower import Follower
from ..paths.protocol import Ending, Pace, Point
from .equation import Equation
from .events import Station, Survey
from .records import KINDS, Trace

# Fine enough for a smooth picture, and for eigenvalues to cross one at a time. The longest step is
# not round, since bifurcations often are, and a point should not fall on one.
PACE = Pace(miss=0.03, turn=0.15, longest=1 / (8 * np.pi), furthest=0.5, tolerance=1e-9)
MOST_POINTS = 1000  # in each direction
LEAVES, TOO_LONG = "it leaves the interval", f"it was cut short at {MOST_POINTS} points"
_FAILURES = {Ending.STALLED.value, Ending.SINGULAR.value, Ending.UNDEFINED.value}
# Of a branch that runs off, the part within this share of the interval of its limit is left out.
# One that fails before it has come so far is no branch.
_TAIL = 1e-3


@dataclass(frozen=True)
class Seed:
    """A solution to start from. `size` is the norm of a change that matters, or 0 if unknown."""

    x: np.ndarray
    s: float
    size: float = 0.0


def follower_of(equation: Equation, size: float) -> Follower[np.ndarray]:
    return Follower(
        equation,
        equation.span,
        stops=equation.interval,
        pace=PACE,
        size=size,
        locates_folds=True,
        probe=equation.probe,
    )


def trace(equation: Equation, seed: Seed, largest_norm: float) -> Trace | None:
    """The branch through a seed, or None if it cannot be followed.

    It is not taken to run off before it outgrows `largest_norm`, that of the solutions known.
    """
    follower = follower_of(equation, seed.size)
    start = follower.start(seed.x, seed.s, towards=seed.s + equation.span)
    # With a zero mode, the solutions form a surface, on which a path would only wander.
    if start is None or equation.eigenvalues(start.x, start.s, 1).zero_modes:
        return None
    survey = Survey(equation, follower)
    onwards, last_end = _half(survey, start, largest_norm)
    back, first_end = onwards[:1], last_end
    if last_end != Ending.CLOSED.value:
        back, first_end = _half(survey, start.reversed(), largest_norm)
    stations = [replace(one, point=one.point.reversed()) for one in back[:0:-1]] + onwards
    points = [station.point for station in stations]
    has_failed = {first_end, last_end} & _FAILURES
    if len(points) < 2 or (has_failed and np.ptp([p.s for p in points]) < _TAIL * equation.span):
        return None
    return Trace(
        parameter=np.array([point.s for point in points]),
        fields=np.array([point.x for point in points]),
        field_tangents=np.array([point.tangent.x for point in points]),
        parameter_tangents=np.array([point.tangent.s for point in points]),
        measures=np.array([equation.measures(point.x, point.s) for point in points]),
        unstable=np.array(
            [one.unstable if one.eigenvalues.is_stability else -1 for one in stations]
        ),
        kind=np.array([KINDS.index(station.kind) for station in stations]),
        multiplicity=np.array([station.multiplicity for station in stations]),
        frequency=np.array([station.frequency for station in stations]),
        turns=np.array([point.is_fold for point in points]),
        size=np.array(follower.metric.size),
        ends=np.array([first_end, last_end]),
    )


def _half(survey: Survey, start: Point[np.ndarray], beyond: float) -> tuple[list[Station], str]:
    """The stations from `start` onwards, and why they end."""
    follower, (low, high) = survey.follower, survey.equation.interval
    escape, points = Escape(follower.metric, beyond), []
    end = LEAVES
    for point in _with_start(follower, start):
        points.append(point)
        is_leaving = point.s <= low if point.tangent.s < 0 else point.s >= high
        if is_leaving and not point.is_fold:
            break
        if escape.has_run_off(point):
            end = Ending.RUNS_OFF.value
            points = _without_tail(points, follower, beyond)
            break
    else:
        end = follower.ending.value if follower.ending else TOO_LONG
    return list(survey.stations(points)), end


def _with_start(
    follower: Follower[np.ndarray], start: Point[np.ndarray]
) -> Iterator[Point[np.ndarray]]:
    yield start
    yield from islice(follower.follow(start), MOST_POINTS)


def _without_tail(
    points: list[Point[np.ndarray]], follower: Follower[np.ndarray], beyond: float
) -> list[Point[np.ndarray]]:
    """The far tail would crowd all else out of a picture, and no mesh resolves it."""
    metric, count = follower.metric, len(points)
    least = max(beyond, metric.norm(points[min(2, count - 1)].x))
    while count > 2 and abs(points[count - 2].s - points[-1].s) < _TAIL * metric.span:
        if metric.norm(points[count - 2].x) <= least:
            break
        count -= 1
    return points[: count + points[count - 1].is_fold]
