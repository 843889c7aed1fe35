"""The eigenvalues μ of J x = μ M x near a point, where M may be singular."""

from collections.abc import Sequence
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from ..newton.verdict import ROUNDING
from ..numerics.krylov import NotConverged, largest_eigenpairs
from ..numerics.protocols import EPSILON, INFLATION, Map
from ..numerics.sparse import Factors, Matrix
from ..numerics.unknowns import Unknowns


class Accuracy(NamedTuple):
    """What is asked of the eigensolver. Residuals are relative."""

    tolerance: float
    # Under a loose tolerance, the second of two equal eigenvalues near the shift takes so many.
    least_steps: int = 44
    # The answer is refused if a residual exceeds this, or for a mode that decays, the next.
    most: float = 1e-13
    most_if_decaying: float = 0.0  # times its decay per radian


# With a looser tolerance, the solver may stop before the second of two equal eigenvalues shows.
_EXACT = Accuracy(1e-13, 0, np.inf)
# Modes that only suggest guesses.
FOR_GUESSES = (Accuracy(1e-2, 0, np.inf),)
# In a dense cluster, no single one can be told apart.
_FOR_A_CLUSTER = Accuracy(1e-4, 0, np.inf)


class Pairs(NamedTuple):
    """All eigenvalues within `radius` of a shift, and a mode in each row."""

    values: np.ndarray
    modes: np.ndarray
    errors: np.ndarray  # of the eigensolver
    shift: complex
    radius: float

    def holds(self, values: np.ndarray | complex, error: float = 0.0) -> np.ndarray:
        """Whether they lie inside, wherever they are within this error."""
        return _distances(values, self.shift, error) < self.radius


class Pencil:
    """J and M, with the conditions applied. Every method is collective."""

    def __init__(
        self,
        unknowns: Unknowns,
        jacobian: Matrix,
        mass: Matrix,
        factors: Factors,
        ready: Factors | None,
        tangents: np.ndarray,
    ) -> None:
        """`factors` may be overwritten. `ready` are those of J itself, if it is regular.

        The rows of `tangents` would be null vectors, if the mesh kept a symmetry exactly.
        """
        self.tangents = tangents
        self.unknowns, self.factors, self._own = unknowns, factors, factors
        # Sums are quick if both terms have one pattern, and products if it holds no zeros.
        self._summand, self.mass = mass, mass.compressed
        self._ready = ready if ready and ready.is_symmetric == factors.is_symmetric else None
        self._sizes = jacobian.absolute
        diagonal, has_mass = jacobian.diagonal(), mass.row_maxima > 0
        self._rank = unknowns.total(int(has_mass.sum()))
        # A change at the level of rounding keeps a zero mode from stopping the factorisation.
        nudge = 4 * EPSILON * np.abs(diagonal)
        if unknowns.total(int((constraints := ~has_mass & (diagonal == 0)).sum())):
            # Constraints yield a little, so that an undetermined multiplier is no zero mode.
            sizes, others = self._sizes, np.where(diagonal == 0, np.inf, abs(diagonal))
            nudge -= (
                ROUNDING / 4 * constraints * sizes.times(sizes.times(1.0 * constraints) / others)
            )
        self.jacobian = jacobian.plus_diagonal(nudge)

    def solver(self, shift: float) -> Map:
        """Solves with J − shift·M, until the next call."""
        self.factors = self._ready if self._ready and not shift else self._own
        if self.factors is self._own:
            self.factors.set_up(self._shifted(shift))
        if self.factors.has_failed:
            raise NotConverged
        return self.factors.solve

    def about_zero(self, count: int, quickly: Sequence[Accuracy] = ()) -> Pairs:
        """As `nearest`. The factors are left at its shift."""
        found = self.nearest(0.0, count, quickly)
        sizes = np.sort(np.abs(found.values))[:count]
        if sizes.size and sizes[0] < EPSILON**0.25 * min(found.radius, sizes[-1]):
            # An eigenvalue that lies on the shift costs all others their digits.
            return self.nearest(-(EPSILON**0.2) * sizes[-1], count, quickly)
        return found

    def nearest(self, shift: complex, count: int, quickly: Sequence[Accuracy] = ()) -> Pairs:
        """About `count` eigenvalues next to a shift and its conjugate, by shift and invert.

        Looser accuracies may be tried `quickly`, before the full one.
        """
        count = min(count + 2, self._rank)
        if shift.imag:
            operator = self._imaginary_part(shift)
        else:
            solve = self.solver(shift.real)
            operator = lambda vector: solve(self.mass.times(vector))  # noqa: E731
        for attempt in (*quickly, _EXACT):
            with suppress(NotConverged):
                return self._pairs(operator, shift, count, attempt)
        return self._pairs(operator, shift, count, _FOR_A_CLUSTER)

    def _pairs(self, operator: Map, shift: complex, count: int, accuracy: Accuracy) -> Pairs:
        tolerance, steps = accuracy.tolerance, accuracy.least_steps
        inverses, modes, residuals = largest_eigenpairs(
            operator, self.unknowns, count, tolerance, steps
        )
        # Infinite eigenvalues have the inverse zero, and show as noise about it.
        is_finite = np.abs(inverses) > EPSILON**0.5 * np.abs(inverses[: count // 2 + 1]).min()
        is_finite[self._rank :] = False
        is_complete = len(inverses) >= self._rank or not is_finite.all()
        inverses, modes, residuals = inverses[is_finite], modes[is_finite], residuals[is_finite]
        values, misfits = shift + 1 / inverses, np.zeros(1)
        if shift.imag:
            found = zip(*(self._eigenvalue_of(mode, shift) for mode in modes), strict=True)
            values, misfits, modes = map(np.array, found)
        distances = _distances(values, shift)
        errors = np.clip(residuals, _EXACT.tolerance, tolerance) * np.abs(values - shift.real)
        errors += 4 * misfits
        # Inverses are only as exact as the largest is, which costs far eigenvalues their digits.
        errors += INFLATION**2 * EPSILON * distances**2 / distances.min()
        # The furthest may be one of several equal ones, so it only marks the radius.
        rim = distances[: count if steps else None].max()
        radius = np.inf if is_complete else rim * (1 - tolerance**0.5)
        inside = distances < radius
        allowed = np.fmax(accuracy.most, accuracy.most_if_decaying * values.real / abs(values))
        if (residuals > allowed)[inside].any():
            raise NotConverged
        return Pairs(values[inside], modes[inside], errors[inside], shift, radius)

    def errors(self, change: Matrix | None, pairs: Pairs) -> np.ndarray:
        """How far each eigenvalue moves under a change of J, and under rounding of J's entries."""
        unknowns, jacobian, mass = self.unknowns, self._sizes, self.mass.absolute
        total, labels, errors = unknowns.total, unknowns.labels, []
        for mode in pairs.modes:
            left = sizes = np.abs(mode)
            terms, moved = jacobian.times(sizes), 0.0
            if not self.factors.is_symmetric:
                # The left mode is about as large as this, in the units of the equations.
                left = sizes / unknowns.sizes(sizes)[labels] / unknowns.sizes(terms)[labels]
            left = np.nan_to_num(left, posinf=0)
            if change is not None:
                phases = np.exp(-1j * np.angle(mode))
                moved = np.nan_to_num(abs(total(left * phases @ change.times(mode))), posinf=0)
            rounded = 2 * INFLATION * EPSILON * total(left @ terms)
            errors.append((moved + rounded) / total(left @ mass.times(sizes)))
        return (
            np.nan_to_num(errors, posinf=0)
            + pairs.errors
            + 2 * abs(pairs.values) * self._are_motions(pairs)
        )

    def _are_motions(self, pairs: Pairs) -> np.ndarray:
        """Which modes lie most nearly along the tangents, one for each."""
        are_motions, dot = np.zeros(len(pairs.modes), bool), self.unknowns.dot
        if len(self.tangents) and len(pairs.modes):
            gram = np.array([dot(self.tangents, row) for row in self.tangents])
            parts = [dot(self.tangents, mode) for mode in pairs.modes]
            shares = np.abs([part.conj() @ np.linalg.solve(gram, part) for part in parts])
            shares /= np.abs([dot(mode.conj(), mode) for mode in pairs.modes])
            # Fronts that lie far apart slide singly, so their modes share the tangent among them.
            nearest = np.argsort(-shares)[: len(gram)]
            are_motions[nearest] = shares[nearest] > 1 / INFLATION
        return are_motions

    def _shifted(self, shift: float) -> Matrix:
        return self.jacobian.plus(-shift, self._summand) if shift else self.jacobian

    def _imaginary_part(self, shift: complex) -> Map:
        """Im (J − shift·M)⁻¹M in real numbers: Parlett and Saad, Lin. Alg. Appl. 88 (1987)."""
        factors, real = self._own.for_complex, self._shifted(shift.real)
        factors.set_up(real.with_imaginary_part(self._summand.scaled(-shift.imag)))
        return lambda v: factors.solve(self.mass.times(v).astype(complex).view(float))[1::2]

    def _eigenvalue_of(self, mode: np.ndarray, shift: complex) -> tuple[complex, float, np.ndarray]:
        """With its misfit, and the mode after inverse iteration.

        The real operator hardly tells a mode from its conjugate, which the complex one does.
        """
        value, misfit = self._quotient(mode)
        side = np.conj if value.imag * shift.imag < 0 else np.asarray
        for _ in range(3):
            right = np.ascontiguousarray(self.mass.times(side(mode)), complex)
            other = side(self._own.for_complex.solve(right.view(float)).view(complex))
            # It leads away from an eigenvalue that lies further from the shift than others do.
            if not (better := self._quotient(other))[1] < misfit:
                break
            (value, misfit), mode = better, other / self.unknowns.sizes(abs(other)).max()
        return value, misfit, mode

    def _quotient(self, mode: np.ndarray) -> tuple[complex, float]:
        """Rayleigh's and its misfit, in the component in which the mode leaves the least."""
        weighed, image = self.mass.times(mode), self.jacobian.times(mode)

        def sums(a: np.ndarray, b: np.ndarray) -> np.ndarray:
            products = a.conj() * b
            return self.unknowns.sums(products.real) + 1j * self.unknowns.sums(products.imag)

        values = sums(weighed, image) / (weights := sums(weighed, weighed).real)
        misfit = image - values[self.unknowns.labels] * weighed
        squares = np.nan_to_num(sums(misfit, misfit).real / weights, nan=np.inf, posinf=np.inf)
        return complex(values[squares.argmin()]), float(squares.min()) ** 0.5


def _distances(values: np.ndarray | complex, shift: complex, more: float = 0.0) -> np.ndarray:
    """The geometric mean of the distances from a shift and from its conjugate."""
    return np.sqrt((np.abs(values - shift) + more) * (np.abs(values - np.conj(shift)) + more))
