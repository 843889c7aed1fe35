"""A search at the present values of a built problem's parameters. A diagram runs many."""

from collections.abc import Callable, Iterable, Mapping
from functools import partial

import numpy as np

from .._parallel import on_root
from .._teams import Teams
from ..guesses.family import Guesses
from ..newton.rule import StepRule
from ..operators.choice import ProblemOperator
from ..problems.identity import checksum
from ..results.folder import DAMAGE, StoredRun
from .collection import Collection, Entry, Examiner
from .effort import Effort
from .rounds import Rounds
from .strategies import strategy_for


class Searcher:
    """Holds what is built once. Every rank has one, on its team's mesh."""

    def __init__(
        self, operator: ProblemOperator, given: Guesses | None, step: StepRule | None, engine: str
    ) -> None:
        self.examiner, self._given = Examiner(operator), given
        self.strategy = strategy_for(self.examiner, engine, step)
        self.given_count = 0 if given is None else len(given)
        if given is not None:
            self._make = given._maker(self.strategy.domain, given._basis(self.strategy.domain))

    def given_fields(self, rows: slice | np.ndarray) -> np.ndarray:
        """Some of the user's guesses."""
        assert self._given is not None
        return self._make(self._given.parameters[rows])

    def marks_of_guesses(self) -> list[float] | None:
        """By which a stored run knows the user's guesses."""
        rows = np.linspace(0, self.given_count - 1, 7).astype(np.int64)
        return [checksum(self.given_fields(rows))] if self.given_count else None

    def effort(self, effort: float) -> Effort:
        operator = self.examiner.operator
        return Effort.of(effort, operator.problem.size, operator.entries)

    def run(
        self,
        effort: Effort,
        seed: int,
        teams: Teams,
        *,
        store: tuple[StoredRun, str] | None = None,
        known: Iterable[Entry] = (),
        tries_given: bool = True,
        skips_rough: bool = False,
        report: Callable[[Rounds], object] = lambda rounds: None,
    ) -> Rounds:
        """Search until the effort is spent. Collective.

        Args:
            effort: When to end.
            seed: Chooses the guesses.
            teams: They share the work.
            store: A folder and a file in it, which holds the state after each round.
            known: Solutions to begin with.
            tries_given: Whether the user's guesses come first.
            skips_rough: Whether only to count the solutions that differ from a known one at the
                scale of the mesh. There are countless such ones.
            report: Called after each round.
        """
        with teams.working(), np.errstate(all="ignore"):
            self.strategy.prepare()
        rounds = Rounds(Collection(self.examiner), self.strategy, seed, teams, skips_rough)
        for entry in known:
            rounds.known.admit(entry)
        if store and (state := on_root(teams.world, partial(stored_state, *store))):
            rounds.restore(state)
        given = self.given_count * tries_given
        while not effort.is_over(rounds.known, rounds.tally, given):
            if rounds.tally.given < given:
                rounds.follow(self.given_fields, given)
            else:
                rounds.explore(effort.first_round)
            if store:
                on_root(teams.world, partial(store[0].write, store[1], rounds.state()))
            report(rounds)
        return rounds


def stored_state(run: StoredRun, name: str) -> Mapping[str, np.ndarray] | None:
    """The arrays of a file, unless it is missing or damaged."""
    try:
        return run.read(name)
    except DAMAGE:
        return None
