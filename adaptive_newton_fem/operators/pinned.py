"""Holding one member of a continuous family of solutions, by a phase condition.

The equation is F(x) + Σ φⱼ(x)·wⱼ = 0, where φ measures how far x has moved along the family from a
reference, and the forces w lie outside the range of J. It is regular. Where φ vanishes it solves
F(x) = 0. See Beyn and Thümmler, "Phase conditions, symmetries and PDE continuation" (2007).
"""

from functools import cached_property

import numpy as np
import scipy.linalg

from ..newton.verdict import ROUNDING
from ..numerics.dense import DenseJacobian
from ..numerics.protocols import INFLATION
from ..numerics.sparse import Factors, Matrix
from ..numerics.verification import Root, verified
from .choice import ProblemOperator
from .forms import FormOperator

# A family that has turned further from its reference, in radians, needs a new one.
_MOST_TURN = 0.7


class Pinned:
    """An `Operator`. Every method is collective."""

    def __init__(self, operator: FormOperator, reference: np.ndarray, tangents: np.ndarray) -> None:
        self._operator, self._reference, self.tangents = operator, reference, tangents
        self.unknowns = unknowns = operator.unknowns
        weighted = unknowns.weighted(tangents)
        self._rows = np.linalg.solve(unknowns.total(weighted @ tangents.T), weighted)

    def residual(self, x: np.ndarray) -> np.ndarray:
        return self.phases(x - self._reference) @ self._forces[0] + self._operator.residual(x)

    def jacobian(self, x: np.ndarray) -> "_Updated":
        forces, pivots, shifts = self._forces
        jacobian = self._operator.jacobian(x)
        columns, rows = np.vstack([forces, -pivots * shifts]), np.vstack([self._rows, pivots])
        return _Updated(
            self, jacobian.matrix.plus_diagonal(shifts), jacobian.factors, columns, rows
        )

    def phases(self, change: np.ndarray) -> np.ndarray:
        """How far a change goes along each of the `tangents`."""
        return self.unknowns.total(self._rows @ change)

    def needs_no_force(self, x: np.ndarray) -> bool:
        """Whether a solution is one of F too. A travelling wave is not."""
        sizes = self.unknowns.sizes
        slip = sizes(self.phases(x - self._reference) @ self.tangents)
        return bool((slip <= INFLATION * ROUNDING * (sizes(x) + sizes(self._reference))).all())

    def has_turned(self, tangents: np.ndarray) -> bool:
        """Whether a family with these tangents lies too far askew to be held well."""
        dot = self.unknowns.dot
        along = np.reshape([self.phases(row) @ self.tangents for row in tangents], tangents.shape)
        return any(
            dot(a, a) < np.cos(_MOST_TURN) ** 2 * dot(t, t)
            for a, t in zip(along, tangents, strict=True)
        )

    @cached_property
    def _forces(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The w; and some entries, with shifts of their diagonal that make J regular."""
        operator, sizes = self._operator, self.unknowns.sizes
        whole = np.array([operator.whole(row) for row in self.tangents])
        chosen = scipy.linalg.qr(whole, mode="r", pivoting=True)[1][: len(whole)]
        pivots = np.array([operator.owned(1.0 * (np.arange(whole.shape[1]) == i)) for i in chosen])
        matrix = operator.jacobian(self._reference).matrix
        shifts, left = pivots.sum(axis=0) * matrix.row_maxima, self.tangents
        if not operator.problem.symmetric:
            factors = Factors()
            factors.set_up(matrix.plus_diagonal(shifts).transposed())
            left = np.array([factors.solve(row) for row in pivots])
        # Each equation is pushed in its own unit.
        terms = sizes(matrix.absolute.times(np.abs(self.tangents).sum(axis=0)))
        scales = np.nan_to_num(terms / sizes(np.abs(left).sum(axis=0)), posinf=0)
        return left * scales[self.unknowns.labels], pivots, shifts


class _Updated:
    """A sparse matrix plus a few products of a column and a row, by Woodbury's formula."""

    is_singular = False

    def __init__(
        self,
        pinned: Pinned,
        matrix: Matrix,
        factors: Factors,
        columns: np.ndarray,
        rows: np.ndarray,
    ) -> None:
        self._total, self._matrix, self._factors = pinned.unknowns.total, matrix, factors
        self._columns, self._rows = columns, rows

    def times(self, vector: np.ndarray) -> np.ndarray:
        return self._matrix.times(vector) + self._total(self._rows @ vector) @ self._columns

    def solve(self, right: np.ndarray) -> np.ndarray:
        self._factors.set_up(self._matrix)
        solved, (responses, small) = self._factors.solve(right), self._responses
        return solved - small.solve(self._total(self._rows @ solved)) @ responses

    @cached_property
    def _responses(self) -> tuple[np.ndarray, DenseJacobian]:
        responses = np.array([self._factors.solve(column) for column in self._columns])
        small = np.eye(len(responses)) + self._total(self._rows @ responses.T)
        return responses, DenseJacobian(small)


def pinned_at(
    operator: ProblemOperator, x: np.ndarray, error: np.ndarray | None = None
) -> Pinned | None:
    """None if no symmetry moves x. Collective."""
    if not isinstance(operator, FormOperator) or not len(tangents := operator.tangents(x, error)):
        return None
    return Pinned(operator, x, tangents)


@np.errstate(all="ignore")
def verified_member(operator: ProblemOperator, x: np.ndarray, centres: bool = False) -> Root | None:
    """As `verified`, also for a member of a family. It is moved if the mesh pushes it. Collective.

    One that it `centres` stays free of that push along its branch.
    """
    if (symmetry := operator.symmetry) is None:
        return verified(operator, x)
    last = x
    for moves in (True, True, True, False) if centres else (False, True, True, True):
        start = operator.owned(symmetry.centred(operator.whole(last))) if moves else x
        if (pinned := pinned_at(operator, start)) is None or (
            root := verified(pinned, start)
        ) is None:
            break
        if root.is_regular and pinned.needs_no_force(root.values):
            return root
        last = root.values
    return verified(operator, x)
