"""One round of a search: its tasks are shared among the ranks, and what they reach is merged."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import asdict, dataclass
from typing import NamedTuple

from mpi4py import MPI

import numpy as np

from .._parallel import failing_together
from .collection import Collection, Entry, Sieve
from .methods import METHODS, Method, Solvers
from .moves import Guess, Moves

# A task has about this many values in its guesses, and a number of guesses within these limits.
_TASK_VALUES, _TASK_GUESSES = 2**15, (16, 128)
# The first tasks have only so many guesses, so that their finds soon guide the next.
_FIRST_TASK = 8
# Rounds grow to keep more ranks busy, but stay under about this share of the work done.
_ROUND_SHARE = 1 / 6
# Each of the user's guesses is solved by these methods.
_FOR_GIVEN = (Method(careful=True), Method())


@dataclass
class Tally:
    """How far a search has come."""

    tried: int = 0
    given: int = 0  # how many of the user's guesses are done
    last_new: int = 0  # how many guesses had been tried when something new last turned up
    examined: int = 0  # fields that were checked, and whose eigenvalues were sought
    converged: int = 0
    rejected: int = 0  # solves that converged, to a field that failed the residual check
    unlisted: int = 0  # solves that reached a further point of a family

    @property
    def tried_given(self) -> int:
        return self.given * len(_FOR_GIVEN)


class Task(NamedTuple):
    first_guess: int
    size: int
    method: Method
    given: slice = slice(0)  # which of the user's guesses it solves


class Sighting(NamedTuple):
    """A field that a task reached."""

    first_guess: int
    times: int
    values: np.ndarray


class Rounds:
    """A task's outcome depends on the seed and on earlier rounds alone, whichever rank does it."""

    def __init__(self, known: Collection, solvers: Solvers, seed: int, comm: MPI.Comm) -> None:
        self._known, self._solvers, self._seed, self._comm = known, solvers, seed, comm
        self.task_size = int(np.clip(_TASK_VALUES // known.equations.size, *_TASK_GUESSES))
        self.tally = Tally()

    def explore(self) -> None:
        """A round of guesses of the search's own. Collective."""
        size = np.clip(self.tally.tried // _FIRST_TASK, _FIRST_TASK, self.task_size)
        sizes = [int(method.share * size) for method in METHODS]
        repeats = self._repeats
        starts = self.tally.tried + np.cumsum([0, *sizes * repeats])[:-1]
        tasks = list(map(Task, starts.tolist(), sizes * repeats, METHODS * repeats))

        def guesses(task: Task) -> list[Guess]:
            random = np.random.default_rng([self._seed, task.first_guess])
            return Moves(self._known, random).guesses(task.size)

        self._run(tasks, guesses)

    def follow(self, make: Callable[[slice], np.ndarray], count: int) -> None:
        """A round from the next of the user's `count` guesses. Collective."""
        tally, base, tasks = self.tally, self._known.terrain.base, []
        per_round = self._repeats * len(METHODS) // len(_FOR_GIVEN) * self.task_size
        start, stop = tally.tried, min(tally.given + per_round, count)
        for row in range(tally.given, stop, self.task_size):
            size = min(self.task_size, stop - row)
            for method in _FOR_GIVEN:
                tasks.append(Task(start, size, method, slice(row, row + size)))
                start += size
        self._run(tasks, lambda task: [Guess(base, field - base) for field in make(task.given)])
        tally.given = stop

    def state(self) -> dict[str, np.ndarray]:
        """All that the next round depends on."""
        entries = self._known.entries
        return {
            **{name: np.asarray(value) for name, value in asdict(self.tally).items()},
            "fields": np.array([entry.values for entry in entries]),
            "first_guess": np.array([entry.first_guess for entry in entries], np.int64),
            "count": np.array([entry.count for entry in entries], np.int64),
        }

    def restore(self, state: Mapping[str, np.ndarray]) -> None:
        """Go on from a `state`. Collective."""
        self.tally = Tally(**{name: int(state[name]) for name in asdict(self.tally)})
        for row, entry in enumerate(self._shared(self._known.entry, list(state["fields"]))):
            entry.first_guess, entry.count = (
                int(state["first_guess"][row]),
                int(state["count"][row]),
            )
            self._known.admit(entry)

    @property
    def _repeats(self) -> int:
        return max(int(_ROUND_SHARE * self.tally.tried / self.task_size / len(METHODS)), 1)

    def _run(self, tasks: Sequence[Task], guesses: Callable[[Task], list[Guess]]) -> None:
        known, tally = self._known, self.tally
        outcomes = self._shared(lambda task: self._solve(task, guesses(task)), tasks)
        for recognised, _ in outcomes:
            for index in recognised:
                known.entries[index].count += 1
            tally.converged += len(recognised)
        sightings = self._distinct([s for _, strangers in outcomes for s in strangers])
        entries = self._shared(self._examine, [sighting.values for sighting in sightings])
        for (first_guess, times, _), entry in zip(sightings, entries, strict=True):
            tally.converged += times
            if entry is None:
                tally.rejected += times
            elif (same := known.sieve.find(entry.values)) is not None:
                known.entries[same].count += times
            else:
                entry.first_guess, entry.count = first_guess, times
                groups = {other.group for other in known.entries}
                if not known.admit(entry):
                    tally.unlisted += times
                elif entry.group not in groups or not entry.traits.zero_modes:
                    tally.last_new = first_guess + 1
        tally.examined += len(sightings)
        tally.tried += sum(task.size for task in tasks)

    def _solve(self, task: Task, guesses: list[Guess]) -> tuple[list[int], list[Sighting]]:
        """The known entries that the guesses reach, and the other fields."""
        recognised, strangers = [], []
        for row, values in self._solvers.solve(guesses, task.method).items():
            if (index := self._known.sieve.find(values)) is None:
                strangers.append(Sighting(task.first_guess + row, 1, values.copy()))
            else:
                recognised.append(index)
        return recognised, self._distinct(strangers)

    def _examine(self, values: np.ndarray) -> Entry | None:
        return self._known.examine(values) or self._known.examine(self._solvers.polished(values))

    def _distinct(self, sightings: list[Sighting]) -> list[Sighting]:
        sieve, distinct = Sieve(self._known.equations, self._known.terrain), []
        for sighting in sightings:
            if (index := sieve.find(sighting.values)) is None:
                sieve.add(sighting.values)
                distinct.append(sighting)
            else:
                times = distinct[index].times + sighting.times
                distinct[index] = distinct[index]._replace(times=times)
        return distinct

    def _shared[S, T](self, work: Callable[[S], T], items: Sequence[S]) -> list[T]:
        """The work on each item, dealt out to the ranks. Collective."""
        comm = self._comm
        with failing_together(comm):
            mine = [work(item) for item in items[comm.rank :: comm.size]]
        pieces = comm.allgather(mine) if comm.size > 1 else [mine]
        return [pieces[index % comm.size][index // comm.size] for index in range(len(items))]
