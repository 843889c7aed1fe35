"""The points of `follow_path`: with their stability, and onto the branches that cross."""

from collections.abc import Iterator
from itertools import chain

import numpy as np

from .._tables import number
from ..newton.verdict import ROUNDING, TOLERANCE
from ..paths.corrector import Corrector, Tolerances
from ..paths.follower import Follower
from ..paths.points import Ending, Point
from ..paths.special_points import BranchPoints, Folds, TestFunction
from ..stability.spectrum import Stability
from .hopf import HopfPoints, crossing_at, is_unexplained
from .line import Line
from .snes_path import SnesPath
from .soft_modes import SoftModes
from .switching import seeds_at

_DOUBTS = {
    "unknown": "The eigenvalues were not found at {}, so stability is unknown there.",
    "no mass": "The form does not show how its parts evolve in time, so stability is unknown from "
    "{} on. Give a mass.",
    "unexplained": "Stability changes or the Jacobian is singular near {}, but no special point "
    "could be located there.",
    "no branch": "No branch was found that crosses at {}, so the path goes straight on. A body "
    "that can buckle in any direction needs a flaw.",
}


class ScriptFollower:
    """Collective.

    Attributes:
        doubts: Sentences that the caller has yet to pass on.
    """

    def __init__(
        self, path: SnesPath, line: Line, stability: Stability | None, switches: bool
    ) -> None:
        self._path, self._line, self._switches = path, line, switches
        self._hopf = None if stability is None else HopfPoints(line.set, stability)
        self.doubts: list[str] = []
        self._said: set[str] = set()

    @property
    def ending(self) -> str:
        """Why the points have ended."""
        return (self._follower.ending or Ending.STALLED).value

    def points(self, x: np.ndarray) -> Iterator[tuple[Point, int | None]]:
        """The solution x, and the points that follow. Each comes with its growing modes."""
        z = np.append(x, self._line.start)
        error = np.append(TOLERANCE * self._path.unknowns.sizes(x), 0)
        yield (behind := Point(z, 0 * z, error, 0 * error)), self._growing(behind)
        if (start := self._started(x)) is None:
            return
        start.spectrum, behind, points = behind.spectrum, start, self._follower.follow(start)
        while (point := next(points, None)) is not None:
            if not point.kind:
                yield point, self._growing(point, None if behind.kind else behind)
                behind = point
                continue
            # At a special point, the eigenvalues that cross do not count as growing.
            ahead = next(points, None)
            beside = [other for other in (behind, ahead) if other and not other.kind]
            counts = [count for other in beside if (count := self._growing(other)) is not None]
            if self._hopf and len(sides := [self._hopf.spectrum(other) for other in beside]) == 2:
                point.is_doubtful |= is_unexplained(sides[0], sides[1], crossing_at(point))
            if point.is_doubtful:
                self._doubt("unexplained", point)
            yield point, min(counts, default=None)
            if ahead is None:
                return
            may_switch = self._switches and point.kind == "branch"
            if may_switch and (seed := self._crossing(behind, point, ahead)):
                ahead, points = seed, self._follower.follow(seed)
            behind, points = point, chain([ahead], points)

    def _started(self, x: np.ndarray) -> Point | None:
        line = self._line

        # No ball contracts along a null space that the linear solver has been told to leave out, as
        # that of a pressure. Such a path has only the size of its corrections to go by.
        for tolerances in (Tolerances(), Tolerances(verifies=False)):

            def longest(s: float, share: float = tolerances.longest) -> float:
                return share * max(line.span, abs(s - line.start))

            self._corrector = corrector = Corrector(self._path, longest, tolerances)
            tests: list[TestFunction] = [BranchPoints(corrector, is_quadratic=False), Folds()]
            if self._hopf is not None:
                tests = [SoftModes(corrector, self._hopf), Folds(), self._hopf]
            self._follower = Follower(corrector, ROUNDING * line.span, line.stops, tests)
            if (start := self._follower.start(x, line.start, line.end)) is not None:
                break
        return start

    def _growing(self, point: Point, behind: Point | None = None) -> int | None:
        if self._hopf is None:
            return None
        found = self._hopf.spectrum(point)
        if found.growing is None:
            self._doubt("unknown" if found.zero_modes is None else "no mass", point, once=True)
        elif point.is_doubtful or (behind and is_unexplained(self._hopf.spectrum(behind), found)):
            self._doubt("unexplained", point)
        return found.growing

    def _crossing(self, behind: Point, point: Point, ahead: Point) -> Point | None:
        """The first point on the branch to leave by."""

        def passes_no_stop(s: float) -> bool:
            return not any((stop - point.s) * (stop - s) < 0 for stop in self._line.stops)

        def rank(seed: Point) -> tuple[float, bool]:
            growing = self._growing(seed)
            goes_back = (seed.s - point.s) * (self._line.end - point.s) < 0
            return np.inf if growing is None else growing, goes_back

        steps = [(point.reversed(), behind.reversed()), (point, ahead)]
        if not (seeds := seeds_at(self._corrector, steps, passes_no_stop)):
            self._doubt("no branch", point)
            return None
        return min((seed.point for seed in seeds), key=rank)

    def _doubt(self, name: str, point: Point, once: bool = False) -> None:
        if not (once and name in self._said):
            value = self._line.value(point.s)
            self.doubts.append(_DOUBTS[name].format(value if np.ndim(value) else number(point.s)))
        self._said.add(name)
