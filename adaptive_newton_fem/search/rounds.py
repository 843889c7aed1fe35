"""One round of a search: its tasks are shared among the teams, and what they reach is merged."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import asdict, dataclass
from functools import partial
from typing import NamedTuple

import numpy as np

from .._teams import Teams
from ..problems.building import is_admissible
from .collection import Collection, Index
from .strategies import FOR_FEW, Method, Strategy
from .system_solves import Reached

# Each of the user's guesses is solved by these methods.
_FOR_GIVEN = (Method(careful=True), Method())


@dataclass
class Tally:
    """How far a search has come."""

    tried: int = 0
    given: int = 0  # how many of the user's guesses are done
    last_new: int = 0  # how many guesses had been tried when something new last turned up
    examined: int = 0  # fields that were tested, and whose eigenvalues were sought
    converged: int = 0
    rejected: int = 0  # solves that converged, to a field that failed the test
    unlisted: int = 0  # solves that reached a further point of a family

    @property
    def tried_given(self) -> int:
        return self.given * len(_FOR_GIVEN)


class Task(NamedTuple):
    first_guess: int
    size: int
    method: Method
    given: slice = slice(0)  # which of the user's guesses it solves


class Candidate(NamedTuple):
    """A field that some solves reached, and that is not known yet."""

    first_guess: int
    times: int
    values: np.ndarray
    error: np.ndarray


class Rounds:
    """A task's outcome depends on the seed and on earlier rounds alone, whichever team does it."""

    def __init__(
        self, known: Collection, strategy: Strategy, seed: int, teams: Teams, skips_rough: bool
    ) -> None:
        self.known, self._strategy, self._seed, self._teams = known, strategy, seed, teams
        self.tally, self._skips_rough = Tally(), skips_rough
        self.left_out = 0  # rough solutions that were skipped

    def explore(self, least: int = 0) -> None:
        """A round of about `least` guesses of the search's own, or more. Collective."""
        strategy, repeats, methods = self._strategy, self._repeats, self._strategy.methods
        if 0 < least < 16 * len(methods):  # the engine's steps cost the same for a few guesses
            methods = methods[::4]
        size = max(self.tally.tried // 8, least / sum(m.share for m in methods) + 1)
        size = np.clip(size, max(strategy.task_size // 16, 8), strategy.task_size)
        if 0 < least < 16:
            methods, size = [FOR_FEW], least
        sizes = [int(method.share * size) for method in methods] * repeats
        starts = self.tally.tried + np.cumsum([0, *sizes])[:-1]

        def solve(task: Task) -> Reached:
            random = np.random.default_rng([self._seed, task.first_guess])
            return strategy.explore(self.known, task.method, random, task.size)

        self._run(list(map(Task, starts.tolist(), sizes, [*methods] * repeats)), solve)

    def follow(self, make: Callable[[slice], np.ndarray], count: int) -> None:
        """A round from the next of the user's `count` guesses. Collective."""
        tally, strategy, tasks = self.tally, self._strategy, []
        per_round = self._repeats * len(strategy.methods) // len(_FOR_GIVEN) * strategy.task_size
        start, stop = tally.tried, min(tally.given + per_round, count)
        for row in range(tally.given, stop, strategy.task_size):
            size = min(strategy.task_size, stop - row)
            for method in _FOR_GIVEN:
                tasks.append(Task(start, size, method, slice(row, row + size)))
                start += size
        self._run(tasks, lambda task: strategy.follow(self.known, task.method, make(task.given)))
        tally.given = stop

    def state(self) -> dict[str, np.ndarray]:
        """All that the next round depends on."""
        entries = self.known.entries
        return {
            **{name: np.asarray(value) for name, value in asdict(self.tally).items()},
            "left_out": np.array(self.left_out),
            "fields": np.array([entry.values for entry in entries]),
            "first_guess": np.array([entry.first_guess for entry in entries], np.int64),
            "count": np.array([entry.count for entry in entries], np.int64),
        }

    def restore(self, state: Mapping[str, np.ndarray]) -> None:
        """Go on from a `state`, whose fields are tested again. Collective."""
        self.tally, known = Tally(**{n: int(state[n]) for n in asdict(self.tally)}), self.known
        self.left_out = int(state.get("left_out", 0))
        entries = self._shared(partial(known.examiner.entry, keeps_values=True), state["fields"])
        for entry, first, count in zip(entries, state["first_guess"], state["count"], strict=True):
            if entry is None:
                self.tally.rejected += int(count)
            elif known.index.find(entry.values, entry.error) is None:
                entry.first_guess, entry.count = int(first), int(count)
                known.admit(entry)

    @property
    def _repeats(self) -> int:
        """Rounds grow to keep more ranks busy, but stay under a sixth of the work done."""
        return max(
            self.tally.tried // (6 * self._strategy.task_size * len(self._strategy.methods)), 1
        )

    def _run(self, tasks: Sequence[Task], solve: Callable[[Task], Reached]) -> None:
        known, tally = self.known, self.tally
        outcomes = self._shared(lambda task: self._sorted_out(task, solve(task)), tasks)
        for recognised, _ in outcomes:
            for index in recognised:
                known.entries[index].count += 1
            tally.converged += len(recognised)
        candidates = self._distinct([one for _, others in outcomes for one in others])
        if self._skips_rough:
            are_rough = self._shared(lambda one: known.is_rough(one.values, one.error), candidates)
            self.left_out += sum(are_rough)
            candidates = [
                one for one, rough in zip(candidates, are_rough, strict=True) if not rough
            ]
        entries = self._shared(known.examiner.entry, [one.values for one in candidates])
        for (first_guess, times, *_), entry in zip(candidates, entries, strict=True):
            tally.converged += times
            if entry is None:
                tally.rejected += times
            elif (same := known.index.find(entry.values, entry.error)) is not None:
                known.entries[same].count += times
            else:
                entry.first_guess, entry.count = first_guess, times
                groups = {other.group for other in known.entries}
                if not known.admit(entry):
                    tally.unlisted += times
                elif entry.group not in groups or not entry.invariants.zero_modes:
                    tally.last_new = first_guess + 1
        tally.examined += len(candidates)
        tally.tried += sum(task.size for task in tasks)

    def _sorted_out(self, task: Task, reached: Reached) -> tuple[list[int], list[Candidate]]:
        """The known entries that the guesses have reached, and the other fields."""
        recognised, others, problem = [], [], self.known.examiner.operator.problem
        for row, values, error in zip(*reached[:3], strict=True):
            if not is_admissible(problem, values, error):
                continue
            if (index := self.known.index.find(values, error)) is None:
                others.append(Candidate(task.first_guess + int(row), 1, values.copy(), error))
            else:
                recognised.append(index)
        return recognised, self._distinct(others)

    def _distinct(self, candidates: list[Candidate]) -> list[Candidate]:
        seen, distinct = Index(self.known.examiner.unknowns, self.known.examiner.symmetry), []
        for candidate in candidates:
            if (index := seen.find(candidate.values, candidate.error)) is None:
                seen.add(candidate.values, candidate.error)
                distinct.append(candidate)
            else:
                times = distinct[index].times + candidate.times
                distinct[index] = distinct[index]._replace(times=times)
        return distinct

    def _shared[S, T](self, work: Callable[[S], T], items: Sequence[S] | np.ndarray) -> list[T]:
        with np.errstate(all="ignore"):
            return self._teams.shared(work, items)
