"""Solving with a Jacobian that may have a null space, such as that of an unpinned pressure.

A factorisation then ends in a pivot of rounding error, which blows the rounding error of the right
side up into a null vector of any size. That hides the real update, so it is found and taken out.
"""

import numpy as np

from .equations import NO_EVALUATION, Equations, Vector, largest, local_dot
from .status import Status

# That pivot may by luck be zero, or magnify by the first and leave no digit of the update. These
# shares, added to the diagonal, draw another.
_SWAMPING, NUDGES = 1e20, (2e-15, -3e-15)
# A Jacobian that magnifies errors by the first may be singular. It is so to working precision if it
# cancels a vector's terms by the second.
_SUSPECT, _SINGULAR = 1e10, 1e13
# It looks again when an update is this many times as large as the last.
_LEAP = 1e4
# A right side whose part outside the Jacobian's range is above this share cannot be balanced.
_UNBALANCED = 1e-6
# More than the rigid motions of a solid, with a pressure.
_MOST_NULL_VECTORS = 8
# A linear solver has done as asked if it leaves no more than this share of its right side.
_DIRECT_REST, KRYLOV_REST = 1e-6, 0.1
_TINY = float(np.finfo(float).tiny)


def unsolved_share(equations: Equations, right: Vector, solution: Vector) -> float:
    """The share of its right side that a linear solve has left over; 0 if it did as asked."""
    whole, rest = largest(equations, right, right - equations.times(solution))
    allowed = _DIRECT_REST if equations.is_direct else KRYLOV_REST
    return 0.0 if rest <= allowed * whole + _TINY else rest / whole


class LinearSolver:
    """Lives for one solve. It looks for a null space at first, and while it finds one."""

    def __init__(self, equations: Equations, looks_at_first: bool = True) -> None:
        self._equations, self._last_size = equations, np.inf
        self._looking, self._repeated = looks_at_first and equations.is_direct, NO_EVALUATION
        self._null: list[tuple[Vector, float]] = []  # orthonormal, each with its magnification

    @property
    def has_null_space(self) -> bool:
        return bool(self._null)

    def repeat(self, x: Vector, delta: Vector) -> None:
        """Give this last update again when next asked for it, with no new factorisation."""
        self._repeated = x, delta

    def update(self, x: Vector, residual: Vector) -> Vector | Status:
        """Factorise at x. Return the Newton update, or why there is none."""
        equations, (place, known), self._repeated = self._equations, self._repeated, NO_EVALUATION
        if x is place:
            return known
        delta = self._solved(-residual) if self.set_up(x) else None
        if delta is None or not (size := largest(equations, delta)[0]) < np.inf:
            finite = largest(equations, equations.times(np.ones_like(x)))[0] < np.inf
            return Status.LINEAR_SOLVE_FAILED if finite else Status.NON_FINITE
        if equations.is_direct and not self._null and size > _LEAP * self._last_size:
            self._find_null_space(x.size)
        self._last_size = size
        if self._null and not self._can_balance(x, residual, delta):
            return Status.SINGULAR_JACOBIAN
        return self._projected(delta)

    def set_up(self, x: Vector) -> bool:
        done = self._factorise(x)
        for nudge in NUDGES:
            if done and all(size < _SWAMPING for _, size in self._null):
                break
            done = self._factorise(x, nudge * self._equations.diagonal())
        return done

    def correction(self, right: Vector, accuracy: float) -> Vector | None:
        solved = self._solved(right, accuracy)
        return None if solved is None else self._projected(solved)

    def _solved(self, right: Vector, accuracy: float | None = None) -> Vector | None:
        equations = self._equations
        solved = equations.solve(right, accuracy)
        # A Krylov solver around the factors may see the huge null part alone, and spoil the rest.
        if self._null and solved is not None and (rest := unsolved_share(equations, right, solved)):
            plain = equations.substitute(right)
            return plain if unsolved_share(equations, right, plain) < rest else solved
        return solved

    def _factorise(self, x: Vector, shift: Vector | None = None) -> bool:
        if (done := self._equations.factorise(x, shift)) and self._looking:
            self._find_null_space(x.size)
        return done

    def _find_null_space(self, size: int) -> None:
        """Probe with right sides that stand for random errors of size 1 in x."""
        self._null, random = [], np.random.default_rng(size)
        self._rows = rows = self._equations.term_sizes(np.ones(size))
        while len(self._null) < _MOST_NULL_VECTORS:
            errors = random.standard_normal(size)
            if (first := self._magnified(rows * errors)) is None:
                break
            # A second round of inverse iteration makes up for an unlucky draw.
            second = self._magnified(rows * (first[0] + errors / np.sqrt(size)))
            if second is None or not self._is_null(second[0]):
                break
            self._null.append((second[0], first[1]))
        self._looking = bool(self._null)

    def _can_balance(self, x: Vector, residual: Vector, delta: Vector) -> bool:
        # Beside the probes' null parts, that of δ gives the imbalance in the units of x.
        imbalance = max(abs(self._dot(vector, delta)) / size for vector, size in self._null)
        scale = largest(self._equations, x, np.where(self._rows, residual / self._rows, 0)).max()
        return bool(imbalance <= _UNBALANCED * scale)

    def _magnified(self, right: Vector) -> tuple[Vector, float] | None:
        """The direction and length of J⁻¹·right, if that is huge."""
        solved = self._projected(self._equations.substitute(right))
        length = np.sqrt(self._dot(solved, solved).real)
        return (solved / length, length) if _SUSPECT < length < np.inf else None

    def _is_null(self, vector: Vector) -> bool:
        equations = self._equations
        # Unknowns in very different units magnify too, but J does not cancel them row by row.
        components = equations.components
        (sizes,) = components.largest(vector[None])
        vector = vector * (sizes > sizes.max() / _SINGULAR**0.5)[components.labels]
        images = np.array([equations.times(vector), equations.term_sizes(np.abs(vector))])
        image, terms = components.largest(images)
        return bool((image <= terms / _SINGULAR).all())

    def _projected(self, vector: Vector) -> Vector:
        # Twice, since the first pass leaves the rounding error of a huge null part.
        for null, _ in 2 * self._null:
            vector = vector - self._dot(null, vector) * null
        return vector

    def _dot(self, a: Vector, b: Vector) -> complex:
        return self._equations.total(np.array([local_dot(a, b)]))[0]
