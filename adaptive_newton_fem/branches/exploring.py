"""Working through the seeds and the branch points, which ranks share among them.

Tasks are numbered as they arise and their results are taken in that order, so neither the number
of ranks nor an interruption changes the diagram.
"""

from collections import deque
from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from itertools import takewhile

from mpi4py import MPI

import numpy as np

from .._parallel import failing_together, on_root
from ..basins.folder import DAMAGE, StoredRun
from .atlas import Atlas
from .equation import Equation
from .records import Shelf, Trace
from .switching import seeds_at
from .tracing import Seed, trace

TASKS = "tasks"

type Arrays = Mapping[str, np.ndarray]


@dataclass(frozen=True)
class _Follow:
    number: int
    row: int  # of the seed's field, on the shelf
    s: float
    size: float


@dataclass(frozen=True)
class _Switch:
    number: int
    branch: int
    index: int


def task_file(number: int) -> str:
    return f"{TASKS}/{number:06d}.npz"


def seed_arrays(seeds: list[Seed]) -> Arrays:
    return {
        "fields": np.array([seed.x for seed in seeds]),
        "parameter": np.array([seed.s for seed in seeds]),
        "size": np.array([seed.size for seed in seeds]),
    }


class Explorer:
    """Every rank has one, and all call its methods together."""

    def __init__(self, equation: Equation, comm: MPI.Comm, run: StoredRun | None) -> None:
        self._equation, self._comm, self._run = equation, comm, run
        self._tasks: deque[_Follow | _Switch] = deque()
        self._shelf, self._count, self._largest_norm = Shelf(), 0, 0.0
        self.atlas = Atlas(equation.span)
        self.parts: list[tuple[int, int, int]] = []  # each branch's task, and its points there
        self.lost: list[float] = []  # the parameter of each seed that could not be followed
        self.dead_ends: list[float] = []  # and of each branch point that gave no seed

    def add_seeds(self, seeds: Arrays) -> None:
        for x, s, size in zip(seeds["fields"], seeds["parameter"], seeds["size"], strict=True):
            (row,) = self._shelf.put(x[None])
            self._tasks.append(_Follow(self._next_number(), row, float(s), float(size)))
            if not size:
                self._largest_norm = max(self._largest_norm, self._equation.inner(x, x) ** 0.5)

    def run(self, most_branches: int, tick: Callable[[], object]) -> bool:
        """Work until nothing is left, and say whether that was before the limit."""
        while wave := on_root(self._comm, self._next_wave):
            while self._tasks and self._tasks[0].number <= wave[-1].number:
                self._tasks.popleft()
            with failing_together(self._comm):
                own = self._result(wave[self._comm.rank]) if self._comm.rank < len(wave) else None
            for rank, task in enumerate(wave):
                arrays = self._comm.bcast(own, root=rank)
                if isinstance(task, _Switch):
                    self._take_seeds(task, arrays)
                elif not arrays:
                    if not on_root(self._comm, partial(self._is_known, task)):
                        self.lost.append(task.s)
                elif part := on_root(self._comm, partial(self._new_part, task, arrays)):
                    if len(self.parts) == most_branches:
                        return False
                    self._take_branch(task, arrays, part)
                    tick()
        return True

    def _next_number(self) -> int:
        self._count += 1
        return self._count - 1

    def _next_wave(self) -> list[_Follow | _Switch]:
        """One task for each rank, leaving out seeds on known branches."""
        wave: list[_Follow | _Switch] = []
        for task in self._tasks:
            if isinstance(task, _Switch) or not self._is_known(task):
                wave.append(task)
            if len(wave) == self._comm.size:
                break
        return wave

    def _is_known(self, task: _Follow) -> bool:
        return self._covers(self._shelf.get(task.row), task.s)

    def _covers(self, x: np.ndarray, s: float) -> bool:
        with np.errstate(all="ignore"):
            return self.atlas.covers(self._equation, x, s)

    def _result(self, task: _Follow | _Switch) -> Arrays:
        if self._run is not None:
            with suppress(*DAMAGE):
                return self._run.read(task_file(task.number))
        with np.errstate(all="ignore"):
            if isinstance(task, _Switch):
                curve = self.atlas.curves[task.branch]
                arrays = seed_arrays(seeds_at(self._equation, curve, task.index))
            else:
                seed = Seed(self._shelf.get(task.row), task.s, task.size)
                traced = trace(self._equation, seed, self._largest_norm)
                arrays = {} if traced is None else traced._asdict()
        if self._run is not None:
            self._run.write(task_file(task.number), arrays)
        return arrays

    def _new_part(self, task: _Follow, arrays: Arrays) -> range:
        """The points to keep. Another rank may just have followed the same branch."""
        if self._is_known(task):
            return range(0)
        places = list(zip(arrays["fields"], arrays["parameter"], strict=True))
        first = len(list(takewhile(lambda place: self._covers(*place), places)))
        last = len(list(takewhile(lambda place: self._covers(*place), places[first:][::-1])))
        # One point in common is only a meeting. Of an overlap, one stays to join the two.
        return range(
            max(first - 1, 0) if last + first < len(places) else len(places),
            len(places) - max(last - 1, 0),
        )

    def _take_branch(self, task: _Follow, arrays: Arrays, part: range) -> None:
        self.parts.append((task.number, part.start, part.stop))
        for branch, index in self.atlas.add(Trace(**arrays).part(part.start, part.stop)):
            self._tasks.append(_Switch(self._next_number(), branch, index))

    def _take_seeds(self, task: _Switch, seeds: Arrays) -> None:
        self.add_seeds(seeds)
        if not len(seeds["parameter"]):
            self.dead_ends.append(self.atlas.curves[task.branch].numbers.parameter[task.index])
