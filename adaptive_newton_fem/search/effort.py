"""When a search ends. Everything is counted in guesses, so no clock decides the result."""

import numpy as np

from .collection import SOFT_MODES, Collection
from .rounds import Tally

# At effort 1, a search waits for something new during this many guesses, divided by the entries
# of the Jacobian, and within these limits.
_PATIENCE_ENTRIES, _PATIENCE = 2e7, (300, 3000)
# Whatever the effort, a shorter wait than this is no evidence.
_LEAST_WAIT = 100
# The most guesses that it tries. A factorisation costs about the entries to the power 1.5.
_BUDGET_WORK, _BUDGET = 3e10, (800, 30_000)
# Checking a new field and finding its eigenvalues costs about as much as this many guesses.
_EXAMINING = 10
# At effort 1 it holds at most these bytes of solutions and modes, and solutions within the limits.
_BYTES, _SOLUTIONS = 2**28, (32, 2000)


class Effort:
    """The limits that an effort sets on a problem."""

    def __init__(self, effort: float, known: Collection, tally: Tally, given: int) -> None:
        """`given` guesses are the user's. They do not count against the effort."""
        self._known, self._tally, self._given = known, tally, given
        entries = known.equations.jacobian(known.terrain.base).nnz or 1
        self._patience = effort * float(np.clip(_PATIENCE_ENTRIES / entries, *_PATIENCE))
        self._budget = effort * float(np.clip(_BUDGET_WORK / entries**1.5, *_BUDGET))
        each = known.equations.size * (8 + 4 * SOFT_MODES)
        self._most_solutions = max(effort, 1) * np.clip(_BYTES // each, *_SOLUTIONS)

    def is_exhausted(self) -> bool:
        """Whether it has gone on in vain for as long as it took to find the last solution."""
        tally, wait = self._tally, self._patience
        if any(entry.count == 1 and not entry.traits.zero_modes for entry in self._known.entries):
            wait *= 2
        last_new = max(tally.last_new - tally.tried_given, 0)
        return tally.tried - tally.tried_given - last_new >= max(wait, last_new, _LEAST_WAIT)

    def is_over(self) -> bool:
        tally = self._tally
        if len(self._known) >= self._most_solutions:
            return True
        work = tally.tried - tally.tried_given + _EXAMINING * tally.examined
        return tally.given == self._given and (work >= self._budget or self.is_exhausted())
