"""The branches found so far, with each branch and each special point listed once."""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace

import numpy as np

from ..numerics.protocols import Map
from ..numerics.symmetry import Symmetry
from ..numerics.unknowns import Unknowns
from ..numerics.verification import Root, are_same, verified
from ..paths.points import RESOLVED, Arc, Ending, Point, Refused
from ..search.collection import Index
from .problem_path import ProblemPath
from .records import KINDS, Curve, RowStore, Trace

type Sighting = tuple[int, int]  # a branch, and a point on it


@dataclass
class Junction:
    """A special point: where it was seen, the best place first, and the branches through it."""

    sightings: list[Sighting]
    branches: list[int] = field(default_factory=list)


def reordered(point: Point, order: Map) -> Point:
    z, tangent = (np.append(order(v[:-1]), v[-1]) for v in (point.z, point.tangent))
    return replace(point, z=z, tangent=tangent)


def owned(path: ProblemPath, point: Point) -> Point:
    """A point in the layout's order, on the path's own vectors."""
    return reordered(point, path.operator.owned)


class BranchGraph:
    """Branches in the order of their finding. Fields come and go in the layout's order."""

    def __init__(
        self, unknowns: Unknowns, field_size: int, symmetry: Symmetry | None = None
    ) -> None:
        """Any values after the first `field_size` are scalars."""
        self.unknowns, self._store = unknowns, RowStore()
        self._field_size, self._symmetry = field_size, symmetry
        self.curves: list[Curve] = []
        self.junctions: list[Junction] = []

    def add_curve(self, trace: Trace) -> None:
        self.curves.append(Curve(trace, self._store, self._field_size))

    def add(self, trace: Trace) -> list[Junction]:
        """Add a branch. Returns the branch points at which others are still to be sought."""
        number, unexplored = len(self.curves), []
        self.add_curve(trace)
        for index in map(int, np.flatnonzero(trace.kind)):
            sighting = (number, index)
            same = (
                j for j in self.junctions if any(self._coincide(s, sighting) for s in j.sightings)
            )
            junction = self.note(sighting, next(same, None))
            # Just two branches pass through a simple point.
            is_open = len(junction.sightings) < 2 or trace.multiplicity[index] > 1
            if (
                junction.sightings[0] == sighting
                and is_open
                and KINDS[trace.kind[index]] == "branch"
            ):
                unexplored.append(junction)
        return unexplored

    def note(self, sighting: Sighting, junction: Junction | None) -> Junction:
        """Add a sighting to a special point, or for None to a new one."""
        if junction is None:
            self.junctions.append(junction := Junction([]))
        is_best = all(self.rank(sighting) > self.rank(old) for old in junction.sightings)
        junction.sightings.insert(0 if is_best else len(junction.sightings), sighting)
        junction.branches.append(sighting[0])
        return junction

    def branch_through(self, path: ProblemPath, z: np.ndarray, error: np.ndarray) -> int | None:
        """The known branch on which a solution lies. `z` and `error` end with the parameter's."""
        place = np.append(path.operator.owned(z[:-1]), z[-1])
        for number, curve in enumerate(self.curves):
            for index in curve.steps_across(z[-1], error[-1]):
                first, last = (owned(path, curve.point(i)) for i in (index, index + 1))
                if path.passes_through(first, last, place, error):
                    return number
        return None

    def branch_of_seed(self, path: ProblemPath, z: np.ndarray, error: np.ndarray) -> int | None:
        """As `branch_through`, with the last bit of each branch that runs off or meets an edge.

        That bit lies within rounding error of one s. Any other branch there is found at other s.
        """
        reasons = Ending.RUNS_OFF.value, Ending.UNDEFINED.value
        for number, curve in enumerate(self.curves):
            for end in np.array([0, -1])[np.isin(curve.numbers.ends, reasons)]:
                last = curve.point(end)
                width = (
                    4 * (path.resolution + RESOLVED * last.error[-1]) + last.scale[-1] / RESOLVED
                )
                if abs(z[-1] - last.s) <= width:
                    return number
        return self.branch_through(path, z, error)

    def solutions_at(self, path: ProblemPath, s: float) -> Iterator[tuple[Root, int]]:
        """Each solution at s once, with the growing modes of a point beside it, or −1."""
        seen, operator = Index(self.unknowns, path.symmetry), path.operator
        for curve in self.curves:
            special = _special_points_at(curve, s)
            for index in curve.steps_across(s):
                first, last = (owned(path, curve.point(i)) for i in (index, index + 1))
                if (place := special[index : index + 2].max()) >= 0:
                    point = owned(path, curve.point(place))
                    root: Root | None = Root(point.x, point.error[:-1], is_regular=False)
                else:
                    root = _solution_between(path, first, last, s)
                if root is None or not path.admits(
                    np.append(root.values, s), np.append(root.error, 0)
                ):
                    continue
                root = root._replace(values=operator.whole(root.values))
                if seen.find(root.values, root.error) is None:
                    seen.add(root.values, root.error)
                    yield root, int(curve.numbers.unstable[index : index + 2].max())

    def rank(self, sighting: Sighting) -> tuple[bool, bool]:
        """A crossing tells more than a turn, and a branch point's turn more than a fold's."""
        numbers, index = self.curves[sighting[0]].numbers, sighting[1]
        return not numbers.turns[index], KINDS[numbers.kind[index]] == "branch"

    def _coincide(self, one: Sighting, other: Sighting) -> bool:
        (a, i), (b, j) = ((self.curves[number], index) for number, index in (one, other))
        errors = a.numbers.errors[i], b.numbers.errors[j]
        if not are_same(
            abs(a.numbers.parameter[[i]] - b.numbers.parameter[[j]]), *(e[-1] for e in errors)
        ):
            return False
        if (KINDS[a.numbers.kind[i]] == "hopf") != (KINDS[b.numbers.kind[j]] == "hopf"):
            return False
        if self._symmetry is not None:
            return self._symmetry.are_same(a.values(i), b.values(j), errors[0][:-1], errors[1][:-1])
        return bool(
            are_same(self.unknowns.sizes(a.values(i) - b.values(j)), *(e[:-1] for e in errors))
        )


def _special_points_at(curve: Curve, s: float) -> np.ndarray:
    """For each point, the fold or branch point at s from which the errors do not part it, or −1."""
    numbers, special = curve.numbers, np.full(len(curve), -1)
    for index in np.flatnonzero(numbers.kind):
        is_level = abs(numbers.parameter - s) <= numbers.errors[index, -1]
        if is_level[index] and KINDS[numbers.kind[index]] != "hopf":
            runs = np.cumsum(~is_level)
            special[is_level & (runs == runs[index])] = index
    return special


def _solution_between(path: ProblemPath, first: Point, last: Point, s: float) -> Root | None:
    if not min(first.s, last.s) <= s <= max(first.s, last.s):
        return None
    regular = last if first.kind else first
    path = path.pinned_at(regular.z, regular.error)
    try:
        point = path.corrector().land(first, last, s)
        return Root(point.x, point.error[:-1])
    except Refused:
        arc = Arc.between(path.unknowns.with_parameter, first, last)
        if (root := verified(path.operator_at(s), arc.at(arc.fraction_at(s))[:-1])) is None:
            raise RuntimeError(
                f"The solve at {s} failed between two points of a branch. Try a value close by."
            ) from None
        return root
