"""Giving all members of a continuous family one fingerprint, so that a sweep lists it once."""

import numpy as np

from .._hashing import scattered
from ..newton.verdict import TOLERANCE
from ..numerics.unknowns import Unknowns
from ..numerics.verification import are_same, verified
from ..operators.choice import ProblemOperator
from ..operators.pinned import pinned_at
from ..results.fingerprints import fingerprints

# So many families are remembered, to spare their later members the solves.
_REMEMBERED = 50
# Each round of moving and solving gains as many digits as the mesh resolves. Only a family that
# takes few has one member for all its starts, so no other is remembered.
_MOST_ROUNDS, _FEW_ROUNDS = 12, 4


class Families:
    """A family stands by the member that lies nearest to a fixed field. Collective in a team."""

    def __init__(self, operator: ProblemOperator) -> None:
        self._operator, self._symmetry, problem = operator, operator.symmetry, operator.problem
        self._probe = scattered(np.arange(problem.size), stream=11)
        self._sizes, self._known = Unknowns(problem.component).sizes, []  # type: ignore[var-annotated]

    @np.errstate(all="ignore")
    def fingerprints(self, solutions: np.ndarray) -> np.ndarray:
        """Of the fields, without any scalars. Each keeps its own size."""
        size = self._operator.problem.field_size
        prints = fingerprints(solutions[:, :size])
        if self._symmetry is not None and len(solutions):
            members = np.array([self._member(x) for x in solutions])
            prints[:, :-1] = fingerprints(members[:, :size])[:, :-1]
        return prints

    def _member(self, x: np.ndarray) -> np.ndarray:
        operator, symmetry, error = self._operator, self._symmetry, TOLERANCE * self._sizes(x)
        assert symmetry is not None
        for member in self._known:
            if symmetry.are_same(x, member, error, error):
                return member
        for rounds in range(_MOST_ROUNDS):
            moved = symmetry.aligned(x, self._probe * self._sizes(x).max())
            if are_same(self._sizes(moved - x), error / 10):
                if rounds <= _FEW_ROUNDS:
                    self._known = [x, *self._known[: _REMEMBERED - 1]]
                break
            x = moved
            if pinned := pinned_at(operator, start := operator.owned(x)):
                root = verified(pinned, start)
                x = x if root is None else operator.whole(root.values)
        return x
