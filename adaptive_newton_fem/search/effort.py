"""When a search ends. Everything is counted in guesses, so no clock decides the result."""

from typing import NamedTuple

import numpy as np

from .collection import SOFT_MODES, Collection
from .rounds import Tally

# Whatever the effort, a shorter wait than this is no evidence.
LEAST_WAIT = 100


class Effort(NamedTuple):
    """The limits of a search."""

    patience: float  # it waits for something new during this many guesses
    budget: float  # the most guesses that it tries
    most_solutions: float
    first_round: int = 0  # its guesses; by default few, so that their finds soon guide the next

    @classmethod
    def of(cls, effort: float, size: int, entries: int) -> "Effort":
        """For a problem with so many unknowns, and entries in its Jacobian.

        A factorisation costs about the entries to the power 1.5. Solutions may fill 256 MB.
        """
        return cls(
            max(effort * float(np.clip(2e7 / entries, 300, 3000)), LEAST_WAIT),
            effort * float(np.clip(3e10 / entries**1.5, 800, 30_000)),
            max(effort, 1) * np.clip(2**28 // (size * (8 + 4 * SOFT_MODES)), 32, 2000),
        )

    def is_exhausted(self, known: Collection, tally: Tally) -> bool:
        """Whether it has gone on in vain for as long as it took to find the last solution."""
        is_any_rare = any(e.count == 1 and not e.invariants.zero_modes for e in known.entries)
        last_new = max(tally.last_new - tally.tried_given, 0)
        wait = max(self.patience * (1 + is_any_rare), last_new)
        return tally.tried - tally.tried_given - last_new >= wait

    def is_over(self, known: Collection, tally: Tally, given: int) -> bool:
        """`given` guesses are the user's. They do not count against the effort."""
        if len(known) >= self.most_solutions:
            return True
        # Testing a new field and finding its eigenvalues costs about as much as ten guesses.
        work = tally.tried - tally.tried_given + 10 * tally.examined
        return tally.given == given and (work >= self.budget or self.is_exhausted(known, tally))
