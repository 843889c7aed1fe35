"""Working through the seeds and the branch points, which teams share among them.

Tasks are numbered as they arise and their results are taken in that order, so neither the number
of ranks nor an interruption changes the diagram.
"""

import time
from collections import deque
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from itertools import compress, count, takewhile

import numpy as np

from .._parallel import on_root
from .._teams import Teams
from ..paths.points import Ending, Point
from ..results.folder import StoredRun
from ..search.collection import Examiner
from ..search.search import stored_state
from .families import MEETS
from .graph import BranchGraph, Junction, Sighting, owned, reordered
from .problem_path import ProblemPath
from .records import RowStore, Trace
from .switching import Seed, seeds_at
from .tracing import FAILURES, LEAVES, OUTSIDE, NotFollowed, continuum_lasts, trace

TASKS = "paths"
# The seconds after which what has been found is stored for a look at an unfinished run.
PATIENCE = 5.0

type Arrays = Mapping[str, np.ndarray]


@dataclass(frozen=True)
class _Follow:
    number: int
    rows: range  # of the seed's place and tangent, in the store
    error: np.ndarray
    scale: np.ndarray
    junction: Junction | None  # beside which it was found
    opposite: "_Follow | None" = None  # on the same branch, across that point


@dataclass(frozen=True)
class _Switch:
    number: int
    junction: Junction
    sighting: Sighting


def task_file(number: int) -> str:
    return f"{TASKS}/{number:06d}.npz"


def begun_file(number: int | str) -> str:
    return f"{TASKS}/begun_{number}.npz"


def seed_arrays(seeds: Sequence[Point]) -> dict[str, np.ndarray]:
    """Their vectors must be in the layout's order."""
    return {name: np.array([getattr(seed, name) for seed in seeds]) for name in _SEED}


_SEED = "z", "tangent", "error", "scale"


class Explorer:
    """Every rank has one, and all call its methods together.

    Attributes:
        parts: For each branch, its task and the range of its points there.
        dead_ends: The branch points that gave no seed.
        is_whole: False once there are more branches than are allowed.
    """

    def __init__(
        self,
        path: ProblemPath,
        examiner: Examiner,
        teams: Teams,
        run: StoredRun | None,
        most_branches: int,
    ) -> None:
        self._path, self._stability, self._teams = path, examiner.stability, teams
        self._run, self._most_branches = run, most_branches
        self._tasks: deque[_Follow | _Switch] = deque()
        self._store, self._numbers = RowStore(), count()
        self._stalled: deque[tuple[_Follow, Trace]] = deque()
        self._lost: list[tuple[_Follow, bool]] = []
        self.graph, self.is_whole = (
            BranchGraph(examiner.unknowns, path.problem.field_size, path.symmetry),
            True,
        )
        self.parts: list[tuple[int, int, int]] = []
        self.dead_ends: list[Junction] = []

    def add_seeds(self, seeds: Arrays, junction: Junction | None = None) -> None:
        tasks = [
            _Follow(
                next(self._numbers), self._store.put(np.array([z, tangent])), error, scale, junction
            )
            for z, tangent, error, scale in zip(*(seeds[name] for name in _SEED), strict=True)
        ]
        for task, other in zip(tasks, seeds.get("opposite", [-1] * len(tasks)), strict=True):
            self._tasks.append(task if other < 0 else replace(task, opposite=tasks[other]))

    def run(self, tick: Callable[[], object], see: Callable[[Point], object]) -> None:
        """Work until nothing is left.

        `tick` is called for each new branch, and `see` for each point of this rank's team.
        """
        while (self._tasks or self._stalled) and self.is_whole:
            if self._tasks:
                self._run_wave(tick, see)
                continue
            task, found = self._stalled.popleft()
            if (branch := self._teams.on_first(partial(self._branch_of, task))) is None:
                self._take_branch(task, found, tick)
            else:
                self._note(task, branch)

    @np.errstate(all="ignore")
    def lost(self) -> list[tuple[float, bool]]:
        """The parameter of each seed that lies on no branch, and whether it is on a continuum."""
        seeds = (owned(self._path, self._seed(task)) for task, flag in self._lost if flag)
        lasts = any(continuum_lasts(self._path, seed, side) for seed in seeds for side in (1, -1))
        lost = [(task, flag and lasts) for task, flag in self._lost]
        left = [(task, flag) for task, flag in lost if flag or self._branch_of(task) is None]
        return [(self._seed(task).s, flag) for task, flag in left]

    def _run_wave(self, tick: Callable[[], object], see: Callable[[Point], object]) -> None:
        teams, wave = self._teams, []
        known = teams.on_first(self._next_wave)
        for branch in known:
            task = self._tasks.popleft()
            wave += [task] if branch is None else self._note(task, branch)
        with teams.working():
            own = self._result(wave[teams.index], see) if teams.index < len(wave) else None
        before = len(self.parts)
        for index, task in enumerate(wave):
            arrays = teams.world.bcast(own, root=index * teams.comm.size)
            if not self.is_whole:
                continue
            if isinstance(task, _Switch):
                self.add_seeds(arrays, task.junction)
                self.dead_ends += [task.junction] * (not arrays["is_found"])
            # Another team may just have followed the same branch.
            elif len(self.parts) > before and (
                (branch := self._teams.on_first(partial(self._branch_of, task))) is not None
            ):
                self._note(task, branch)
            elif "is_on_continuum" in arrays:
                self._lost.append((task, bool(arrays["is_on_continuum"])))
            elif all(end in FAILURES for end in arrays["ends"]):
                # Its seed may be next to a singular point, and a better one may yet come.
                self._stalled.append((task, Trace(**arrays)))
            else:
                self._take_branch(task, Trace(**arrays), tick)

    def _seed(self, task: _Follow) -> Point:
        z, tangent = map(self._store.get, task.rows)
        return Point(z, tangent, task.error, task.scale)

    @np.errstate(all="ignore")
    def _branch_of(self, task: _Follow) -> int | None:
        return self.graph.branch_of_seed(self._path, self._seed(task).z, task.error)

    def _next_wave(self) -> list[int | None]:
        """The known branch of each of the next tasks, until every team has one with none."""
        known: list[int | None] = []
        for task in self._tasks:
            known.append(self._branch_of(task) if isinstance(task, _Follow) else None)
            if known.count(None) == self._teams.count:
                break
        return known

    def _note(self, task: _Follow | _Switch, branch: int) -> list[_Follow | _Switch]:
        """A branch that ends at a branch point does not see it, but meets the others there."""
        if task.junction is not None:
            task.junction.branches.append(branch)
        return []

    @np.errstate(all="ignore")
    def _result(self, task: _Follow | _Switch, see: Callable[[Point], object]) -> Arrays:
        run, file, team = self._run, task_file(task.number), self._teams.comm
        if run is not None and (stored := on_root(team, partial(stored_state, run, file))):
            return stored
        arrays = self._switched(task) if isinstance(task, _Switch) else self._followed(task, see)
        if run is not None:
            on_root(team, partial(run.write, file, arrays))
        return arrays

    def _followed(self, task: _Follow, see: Callable[[Point], object]) -> Arrays:
        seed, run, due = owned(self._path, self._seed(task)), self._run, time.monotonic() + PATIENCE

        def watch(point: Point, so_far: Callable[[], Trace]) -> None:
            nonlocal due
            see(point)
            if run is not None and self._teams.comm.bcast(time.monotonic() > due):
                write = partial(run.write, begun_file(task.number), so_far()._asdict())
                on_root(self._teams.comm, write)
                due = time.monotonic() + PATIENCE

        behind = []
        if task.junction is not None:
            number, index = task.junction.sightings[0]
            curve = self.graph.curves[number]
            point = replace(curve.point(index), multiplicity=curve.numbers.multiplicity[index])
            beyond = [self._seed(task.opposite)] if task.opposite else []
            behind = [owned(self._path, one) for one in (point, *beyond)]
        try:
            return trace(self._path, self._stability, seed, behind, watch)._asdict()
        except NotFollowed as failure:
            return {"is_on_continuum": np.array(failure.is_on_continuum)}

    def _switched(self, task: _Switch) -> Arrays:
        path, (number, index) = self._path, task.sighting
        curve = self.graph.curves[number]
        point = owned(path, curve.point(index))
        ends = [owned(path, curve.point(i)) for i in (index - 1, index + 1) if 0 <= i < len(curve)]
        steps = [(point.reversed(), ends[0].reversed())] * (index > 0)
        steps += [(point, ends[-1])] * (index + 1 < len(curve))
        pinned = path.pinned_at(point.z, point.error)
        found = seeds_at(pinned.corrector(), steps, path.contains, pinned)
        if found and not all(kept := [path.admits(one.point.z, one.point.error) for one in found]):
            found = [Seed(one.point) for one in compress(found, kept)]
        seeds = seed_arrays([reordered(seed.point, path.operator.whole) for seed in found or ()])
        opposite = np.array([seed.opposite for seed in found or ()], int)
        return seeds | {"opposite": opposite, "is_found": np.array(found is not None)}

    @np.errstate(all="ignore")
    def _new_part(self, found: Trace) -> range:
        """The points to keep, if a branch that had stalled was followed from its far side."""

        def is_known(row: int) -> bool:
            z = np.append(found.fields[row], found.parameter[row])
            return self.graph.branch_through(self._path, z, found.errors[row]) is not None

        rows = range(len(found.parameter))
        first = len(list(takewhile(is_known, rows)))
        last = len(list(takewhile(is_known, rows[first:][::-1])))
        if (last > 1 and found.ends[0] in FAILURES) or (first > 1 and found.ends[1] in FAILURES):
            return range(0)  # it only reaches a little further into where that branch stalled
        # Only a branch that has stalled can be continued. Otherwise this is a known one again.
        ends = {end for curve in self.graph.curves for end in curve.numbers.ends}
        if first + last > len(rows) / 2 and ends <= {LEAVES, OUTSIDE, MEETS, Ending.CLOSED.value}:
            return range(0)
        # The last steps onto a more symmetric branch lie within its error.
        first, last = (
            0 if end == MEETS and 2 * n < len(rows) else n
            for n, end in zip((first, last), found.ends, strict=True)
        )
        # One point in common is only a meeting. Of an overlap, one stays to join the two.
        return (
            range(0)
            if first == len(rows)
            else rows[max(first - 1, 0) : len(rows) - max(last - 1, 0)]
        )

    def _take_branch(self, task: _Follow, found: Trace, tick: Callable[[], object]) -> None:
        if not (part := self._teams.on_first(partial(self._new_part, found))):
            return
        if len(self.parts) == self._most_branches:
            self.is_whole = False
            return
        self._note(task, len(self.parts))
        self.parts.append((task.number, part.start, part.stop))
        for junction in self.graph.add(found.part(part.start, part.stop)):
            self._tasks.append(_Switch(next(self._numbers), junction, junction.sightings[0]))
        tick()
