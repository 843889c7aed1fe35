"""The matrix that is singular at a special point, and its critical modes."""

from collections.abc import Callable
from functools import cache, cached_property

import numpy as np

from ..newton.verdict import TOLERANCE
from ..numerics.bordered import Bordered, Linear
from ..numerics.protocols import INFLATION
from ..numerics.sparse import Factors, Matrix
from ..numerics.unknowns import as_real
from ..stability.matrices import ProblemMatrices
from .discretisation import Discretisation

_MOST_CORRECTIONS = 8


class Linearisations:
    """With the conditions applied. Each is factorised when it is first solved with."""

    def __init__(self, space: Discretisation, mass_signs: np.ndarray | None) -> None:
        self._operator, self._signs = space.operator, mass_signs
        self._matrices, self._complex_factors = ProblemMatrices(space.operator), Factors()

    def at(self, x: np.ndarray, frequency: float | None) -> tuple[Linear, Linear]:
        """J, and the critical matrix: J − iωM with a frequency, and J again without."""
        jacobian = self._operator.jacobian(x)
        J = jacobian.matrix
        solve, transposed = _solves(lambda: J, jacobian.factors, lambda vector: vector)
        real = Linear(J.times, solve, J.transposed_times, transposed)
        if frequency is None:
            return real, real
        M = self.mass(x)
        solve, adjoint = _solves(
            cache(lambda: J.with_imaginary_part(M.scaled(-frequency))),
            self._complex_factors,
            lambda vector: as_real(vector + 0j),
        )
        return real, Linear(
            lambda v: J.times(v) - 1j * frequency * M.times(v),
            lambda v: solve(v).view(complex),
            lambda v: J.transposed_times(v) + 1j * frequency * M.transposed_times(v),
            lambda v: adjoint(v).view(complex),
        )

    def mass(self, x: np.ndarray) -> Matrix:
        return (self._matrices.mass(x) or self._unit_mass).without(self._operator.held, 0.0)

    @cached_property
    def _unit_mass(self) -> Matrix:
        assert self._signs is not None
        return self._matrices.gram().scaled(self._signs[self._operator.unknowns.labels])


def _solves(matrix: Callable[[], Matrix], factors: Factors, real: Callable) -> list[Callable]:
    def with_factors(solve: Callable) -> Callable:
        def solved(vector: np.ndarray) -> np.ndarray:
            factors.set_up(matrix())
            return solve(real(vector))

        return solved

    return [with_factors(factors.solve), with_factors(factors.solve_transposed)]


class CriticalModes:
    """The solutions of A·φ + P·g = 0, Qᴴφ = I and its adjoint, where Q and P are earlier modes.

    Attributes:
        right, left: In rows, for the matrix last given.
        given: Those that the borders are made of.
        weights: Of the norms of the right and the left modes.
        bordered: The factors that served.
    """

    def __init__(
        self,
        space: Discretisation,
        modes: tuple,
        factors: np.ndarray | None,
        held: list[np.ndarray],
    ) -> None:
        """Each argument has a right and a left part. `held` is about the free motions."""
        self._space, self._total = space, space.operator.unknowns.total
        labels = space.operator.unknowns.labels
        self.weights = space.free_weights * (
            np.ones((2, 1)) if factors is None else factors[:, labels]
        )
        self.right, self.left = self.given = [*map(space.orthonormal, modes, self.weights)]
        self._rows, self._columns = (
            np.vstack([others * space.free_weights, own * weights])
            for others, own, weights in zip(held, self.given, self.weights, strict=True)
        )
        # Where several modes cross together, the test function is their mean eigenvalue.
        overlaps = self._total(self.left.conj() * np.sqrt(self.weights.prod(axis=0)) @ self.right.T)
        self._mixing = np.linalg.pinv(overlaps) if len(overlaps) > 1 else np.eye(len(overlaps))
        self.bordered: Bordered | None = None

    @property
    def mixed_left(self) -> np.ndarray:
        """The test function is the sum of ψᴴ·A·φ over these and `right`."""
        return self._mixing.conj() @ self.left

    def reduced(self, matrix: Linear) -> np.ndarray:
        """The matrix on its critical modes. Its trace is the test function."""
        images = np.transpose([*map(matrix.times, self.right)])
        return self._total(self.mixed_left.conj() @ images)

    def have_turned(self) -> bool:
        """Whether they lie over 60° from the earlier modes, and so are others."""
        squares = self._total(abs(self.right) ** 2 @ self.weights[0])
        return bool(squares.max(initial=0) > 4)

    def renew(self, matrix: Linear) -> bool:
        """Old factors serve while they contract. False if there are no such modes."""
        for is_fresh in (False, True)[self.bordered is None :]:
            if is_fresh:
                self.bordered = Bordered(matrix, self._columns, self._rows, self._total)
            assert self.bordered is not None
            right = left = self._corrected(self.bordered, matrix, 0, is_fresh)
            if right is not None and (np.iscomplexobj(right) or not self._space.problem.symmetric):
                left = self._corrected(self.bordered.adjoint, matrix.adjoint, 1, is_fresh)
            if right is not None and left is not None:
                self.right, self.left = right, left
                return True
        return False

    def _corrected(
        self, bordered: Bordered, matrix: Linear, side: int, is_fresh: bool
    ) -> np.ndarray | None:
        modes, weights = (self.right, self.left)[side], self.weights[side]
        size, found = weights.size, []
        for mode, unit in zip(modes, np.eye(len(self._rows))[-len(modes) :], strict=True):
            z, wanted, last = np.append(mode, 0 * unit), np.append(0 * mode, unit), np.inf
            for _ in range(_MOST_CORRECTIONS):
                z = z + (step := bordered.solve_roughly(wanted - bordered.times(z, matrix.times)))
                length = np.sqrt(self._total(abs(step[:size]) ** 2 @ weights))
                # The test function is stationary in the modes, so they need half of the digits.
                if (is_exact := length <= INFLATION * TOLERANCE) or not length < last / 4:
                    break
                last = length
            if not (is_exact or (is_fresh and length < np.inf)):
                return None
            found.append(z[:size])
        return np.array(found)


def null_vectors(
    space: Discretisation, bordered: Bordered, count: int, borders: int = 0
) -> tuple[np.ndarray, np.ndarray]:
    """The right and left ones of a matrix that is all but singular, by inverse iteration."""
    random, is_free = space.operator.unknowns.random, space.free_weights > 0

    def null_vector(of: Bordered, stream: int) -> np.ndarray:
        vector = random(stream)
        for _ in range(2):  # the first round finds each equation's unit
            load = of.matrix.times(vector * random(0)) * random(stream + 1) * is_free
            vector = of.solve(np.append(load, np.zeros(borders)))[: load.size]
        return vector

    right, left = (
        np.array([null_vector(of, 1 + 2 * index) for index in range(count)])
        for of in (bordered, bordered.adjoint)
    )
    return right, right if space.problem.symmetric and not np.iscomplexobj(right) else left


def mode_factors(
    space: Discretisation, matrix: Linear, right: np.ndarray, left: np.ndarray
) -> np.ndarray:
    """A weight for each component of the right modes and of the left, which no unit changes.

    A component counts by its share of the terms in ψᴴ·A·φ. So one that is only rounding error in
    a large unit, as a multiplier may be, counts for nothing.
    """
    unknowns, signs = space.operator.unknowns, space.operator.unknowns.random(0)
    right, left = abs(right).sum(axis=0), abs(left).sum(axis=0)
    terms = left * abs(matrix.times(right * signs)) + right * abs(
        matrix.adjoint_times(left * signs)
    )
    shares = unknowns.sums(terms) / unknowns.sums(terms).sum()
    return np.nan_to_num([shares / unknowns.sizes(one) ** 2 for one in (right, left)], posinf=0)
