"""Following one branch both ways from a solution, with its stability and its special points."""

from collections.abc import Callable
from dataclasses import replace
from itertools import takewhile

import numpy as np

from ..numerics.verification import is_on_continuum, verified
from ..paths.follower import Follower
from ..paths.points import RESOLVED, Ending, Point
from ..paths.special_points import Folds, TestFunction
from ..stability.spectrum import Stability
from .edges import on_the_edge
from .families import DRIFTS, MEETS, centred, end_of_a_family, repinned, root_of
from .hopf import HopfPoints, crossing_at, is_unexplained
from .problem_path import ProblemPath
from .records import KINDS, Trace
from .soft_modes import SoftModes

MOST_POINTS = 2000  # in each direction
LEAVES, TOO_LONG = "it leaves the interval", f"it was cut short at {MOST_POINTS} points"
OUTSIDE = "it leaves the admissible set"
FAILURES = Ending.STALLED.value, Ending.SINGULAR.value, TOO_LONG, DRIFTS
INTERRUPTED = "the run was interrupted"

type Watcher = Callable[[Point, Callable[[], Trace]], object]


class NotFollowed(Exception):
    """No branch leads away from a solution."""

    def __init__(self, is_on_continuum: bool) -> None:
        self.is_on_continuum = is_on_continuum


def trace(
    path: ProblemPath, stability: Stability, seed: Point, crossed: list[Point], watch: Watcher
) -> Trace:
    """The branch through a seed, whose tangent is zero if it is not known yet.

    `crossed` has the branch point behind the seed, if there is one; and then a seed beyond it, if
    no step can pass. `watch` gets each new point, and a function that gives the branch so far.
    """
    hopf, root = HopfPoints(path.set_parameter, stability), None
    if path.pinned_at(seed.z, seed.error).pin is not None:
        seed = centred(path, seed)
        root = root_of(path, seed, crossed[0]) if crossed else None
        path = path.pinned_at(seed.z, seed.error)
    follower, is_impassable = _follower(path, hopf), len(crossed) == 2 and path.pin is None
    start = seed if seed.scale.any() else follower.start(seed.x, seed.s, towards=np.inf)
    # With a zero mode, the solutions form a surface, on which a path would only wander.
    points = []
    path.set_parameter(seed.s)
    # A continuum may pass for regular, so its error counts.
    if start is not None and not is_impassable:
        start.spectrum = stability.at(start.x, 0, start.error[:-1], True)._replace(modes=None)
    if start is not None and (hopf.spectrum(start).zero_modes or 0) <= start.spectrum.free_motions:
        onwards, back = [start], [start.reversed()]

        def joined() -> list[Point]:
            return [point.reversed() for point in back[:0:-1]] + onwards

        def see(point: Point) -> None:
            watch(point, lambda: _recorded(path, joined(), (INTERRUPTED,) * 2))

        first_end = last_end = _extend(path, follower, hopf, onwards, None, see)
        if root is not None and last_end != Ending.CLOSED.value:
            back, first_end = [start.reversed(), root], MEETS
        elif last_end != Ending.CLOSED.value:
            back[0] = start.reversed()  # the first step has settled its scale
            # The way back starts with the steps' later length, unless a branch point lies there.
            ahead = onwards[1 : 2 if start is seed else 4]
            regular = list(takewhile(lambda point: not point.kind, ahead))
            behind = regular[-1].reversed() if regular else None
            back[0].scale = regular[-1].scale if len(regular) > 1 else start.scale
            if is_impassable:
                (point, other), behind = crossed, None
                turns = (start.s - point.s) * (other.s - point.s) > 0
                back += [
                    replace(point, tangent=other.z - start.z, scale=start.scale, turns=turns),
                    other,
                ]
                hopf.spectrum(other)
            first_end = _extend(path, follower, hopf, back, behind, see)
        points = joined()
        # Steps that fail at once on both sides have only moved about within rounding error.
        reach = np.ptp([point.s for point in points]) / path.longest_step(seed.s)
        if {first_end, last_end} <= set(FAILURES[:2]) and reach < 1 / RESOLVED:
            points = []
    if len(points) < 2:
        raise NotFollowed(is_on_continuum(path.operator_at(seed.s), seed.x))
    return _recorded(path, points, (first_end, last_end))


def _follower(path: ProblemPath, hopf: HopfPoints) -> Follower:
    corrector = path.corrector()
    tests: list[TestFunction] = [SoftModes(corrector, hopf), Folds(), hopf]
    return Follower(corrector, path.resolution, path.interval, tests)


def continuum_lasts(path: ProblemPath, seed: Point, side: int) -> bool:
    """Whether the seed is on a continuum that is still there after a step of the parameter.

    A free phase stays free. Beside a multiple point, branches only blur within rounding error.
    """
    path = path.pinned_at(seed.z, seed.error)
    x, step = seed.x, side * path.longest_step(seed.s)
    for s in seed.s + step * 4.0 ** np.arange(-8, 1):
        if not path.contains(s) or (root := verified(operator := path.operator_at(s), x)) is None:
            return False
        x = root.values
    return is_on_continuum(operator, x)


def _extend(
    path: ProblemPath,
    follower: Follower,
    hopf: HopfPoints,
    points: list[Point],
    behind: Point | None,
    see: Callable[[Point], None],
) -> str:
    """Add the points that follow the last in the list, and say why they end."""
    (low, high), start = path.interval, points[-1]

    def is_leaving(point: Point) -> bool:
        return not point.turns and (point.s <= low if point.tangent[-1] < 0 else point.s >= high)

    if is_leaving(start):
        return LEAVES
    following = follower.follow(start, behind)
    for _ in range(MOST_POINTS):
        if (point := next(following, None)) is None:
            return (follower.ending or Ending.STALLED).value
        if not path.contains(point.s):  # it has turned outwards, right at the end
            return LEAVES
        end = None
        if not path.admits(point.z, point.error):
            point, end = on_the_edge(path, points[-1], point), OUTSIDE
        elif path.pin is not None and not point.kind:
            point, end = end_of_a_family(path, points, point)
        if point is not None:
            if not point.kind:
                hopf.spectrum(point)
            points.append(point)
            see(point)
        if point is None or end or is_leaving(point):
            return end or LEAVES
        if len(points) > 8:  # the follower needs the matrices of its last few points only
            points[-8].linear = None
        if path.pin is not None and not point.kind and (anew := repinned(path, point)):
            path, follower = anew[0], _follower(anew[0], hopf)
            following = follower.follow(anew[1])
    return TOO_LONG


def _recorded(path: ProblemPath, points: list[Point], ends: tuple[str, str]) -> Trace:
    problem, whole = path.problem, path.operator.whole
    fields, measures = np.array([whole(point.x) for point in points]), []
    unstable, doubt = np.full(len(points), -1), np.array([int(p.is_doubtful) for p in points])
    for index, (point, values) in enumerate(zip(points, fields, strict=True)):
        path.set_parameter(point.s)
        measures.append(
            [problem.weights @ values[: problem.field_size], *problem.functionals(values)]
        )
        # At a special point, the eigenvalues that cross do not count as unstable.
        beside = points[max(index - 1, 0) : index + 2] if point.kind else [point]
        counts = [
            p.spectrum.unstable for p in beside if not p.kind and p.spectrum.unstable is not None
        ]
        unstable[index] = min(counts, default=-1)
        if not point.kind and point.spectrum.zero_modes is None:
            doubt[index] = 2
        elif index and not point.kind and not (before := points[index - 1]).kind:
            doubt[index] |= is_unexplained(before.spectrum, point.spectrum)
        elif point.kind and len(sides := [p.spectrum for p in beside if not p.kind]) == 2:
            doubt[index] |= is_unexplained(sides[0], sides[1], crossing_at(point))
    return Trace(
        parameter=np.array([point.s for point in points]),
        fields=fields,
        parameter_tangents=np.array([point.tangent[-1] for point in points]),
        field_tangents=np.array([whole(point.tangent[:-1]) for point in points]),
        errors=np.array([point.error for point in points]),
        scales=np.array([point.scale for point in points]),
        measures=np.array(measures),
        unstable=unstable,
        kind=np.array([KINDS.index(point.kind) for point in points]),
        multiplicity=np.array([point.multiplicity for point in points]),
        frequency=np.array([point.frequency for point in points]),
        turns=np.array([point.turns for point in points]),
        doubt=doubt,
        ends=np.array(ends),
        modes=np.reshape(
            [whole(p.tangent[:-1] if p.mode is None else p.mode) for p in points if p.kind],
            (-1, problem.size),
        ),
    )
