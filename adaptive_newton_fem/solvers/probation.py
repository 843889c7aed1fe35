"""Whether plain Newton steps have gone where the Newton flow would have led.

The flow follows the path F(x) = s·F(x₀) from the guess x₀ to a solution x*. The iterates must stay
near x₁, where the first update aimed, or go on in much the same direction. Then either of
two things shows that no other solution was jumped on the way:

- The path is nearly straight: its tangents at both ends are close to the chord x* − x₀.
- The residual falls steadily along the chord, and no eigenvalue of the Jacobian is seen to have
  passed through zero, which it never does along the flow.

Neither is a proof. `demos/reproduce_paper.py cost` counts how often they mislead.
"""

from collections.abc import Iterable
from itertools import pairwise

import numpy as np

from ..newton.equations import Vector, dot, inner, largest, norm
from ..newton.evidence import FALLEN
from ..newton.iterates import Iterate, Solve, free_residual
from ..newton.linear import LinearSolver
from ..newton.single import ACCURACY
from ..newton.verdict import TOLERANCE

# Iterates may stray from x₁ by the first multiple of the first update. It is only the second once
# an update has been longer than both of the two before it.
_REACH, _REACH_IF_ERRATIC = 2, 1
# So many updates in a row that are not halved, at a residual above the first, are a slow return
# from an overshoot, which the flow avoids. So is any return from a rise by 1/FALLEN.
_CREEPING = 3
# On a nearly straight path the tangents differ from the chord by less than this share of it.
_STRAIGHT = 0.25
# The tangent at x* is a difference over this share of the chord.
_NEAR_END = 1e-5
# The residual is sampled at these shares of the chord. Even ones could be in phase with a sine.
_SHARES = 0.268, 0.524, 0.775
# So many steps of Arnoldi's method estimate the eigenvalues.
_ARNOLDI_STEPS = 3
# A guess within so many times the solution's error was that solution already.
_SAME = 100


class Probation:
    """Watches the plain Newton steps of one solve."""

    def __init__(self, solve: Solve, linear: LinearSolver) -> None:
        self._equations, self._linear = solve.equations, linear
        self._guess, self._first_values = solve.first.x, solve.equations.residual(solve.first.x)
        self._lengths: list[float] = []
        self._reach, self._furthest, self._slow_steps = _REACH, 0.0, 0
        self._first_residual = self._residual = free_residual(solve.equations, solve.first)

    def allows(self, iterate: Iterate) -> bool:
        """Whether the steps may go on from this iterate, which is the next."""
        lengths, length = self._lengths, iterate.update_norm
        lengths.append(length)
        rise, self._residual = iterate.residual / self._residual, iterate.residual
        if len(lengths) == 1:
            self._aim = iterate.x
        elif iterate.step_size:
            if len(lengths) > 2 and length > max(lengths[-3:-1]):
                self._reach = _REACH_IF_ERRATIC
            # Corrections at most double a step, so this bound spares most iterates the norm.
            if 2 * sum(lengths[1:]) > lengths[0]:
                self._furthest = max(self._furthest, norm(self._equations, iterate.x - self._aim))
            is_slow = 2 * length > lengths[-2] and iterate.residual > self._first_residual
            self._slow_steps = self._slow_steps + 1 if is_slow else 0
        if iterate.status or rise > 1 / FALLEN or self._slow_steps >= _CREEPING:
            return False
        if self._furthest <= self._reach * lengths[0]:
            return True
        # Where F flattens, as when a material yields, the updates grow but keep their direction.
        # One that swings back past the guess is longer than the distance from there.
        distance = norm(self._equations, iterate.x - self._guess)
        return distance >= max(length, sum(lengths) / 2)

    def confirms(self, solution: Iterate) -> bool:
        """Whether the flow leads to this last iterate too."""
        equations, x = self._equations, solution.x
        chord = x - self._guess
        moved, size = largest(equations, chord, x).tolist()
        length = norm(equations, chord)
        at_noise = not solution.step_size and length <= _SAME * solution.update_norm
        if moved <= _SAME * TOLERANCE * size or at_noise or not length:
            return True
        values = equations.residual(x)
        fall = self._first_values - values

        def residual_at(share: float) -> Vector:
            return equations.residual(self._guess + share * chord)

        def distance_from_path(share: float, sample: Vector) -> Vector:
            return self._solved((1 - share) * fall + (values - sample))

        def turn() -> Vector:
            """At x* the path's tangent is the chord less this."""
            return distance_from_path(1 - _NEAR_END, residual_at(1 - _NEAR_END)) / _NEAR_END

        allowed, bound = _STRAIGHT * length, 2 * sum(self._lengths[1:])
        starts_straight = bound <= allowed or norm(equations, x - self._aim) <= allowed
        if starts_straight and norm(equations, turn()) <= allowed:
            return True
        if not inner(equations, chord, self._aim - self._guess) > 0:
            return False

        samples = [residual_at(share) for share in _SHARES]
        # Where F is the gradient of an energy, these are the energy's slopes along the chord.
        work = np.array([dot(equations, chord, row) for row in (self._first_values, *samples)])
        if not _falls_steadily(work / work[0]):
            # Otherwise measure the residual by the part of J(x*)⁻¹F that lies along the chord.
            whole = inner(equations, chord, chord - turn())
            left = [
                (1 - share) * whole + inner(equations, chord, distance_from_path(share, sample))
                for share, sample in zip(_SHARES, samples, strict=True)
            ]
            if not _falls_steadily([whole, *left]):
                return False
        return self._keeps_eigenvalues(x, chord, length)

    def _keeps_eigenvalues(self, x: Vector, chord: Vector, length: float) -> bool:
        later = chord if x is self._aim else x - self._aim
        if not (self._eigenvalues(self._guess, later, length).real > 0).all():
            return False
        # Where the field flips, they must also be nearer to the real axis than to the imaginary.
        flips = self._flips(chord) or self._flips(self._aim - self._guess)
        spectra = (self._eigenvalues(point, chord, length) for point in flips)
        return all((values.real > abs(values.imag)).all() for values in spectra)

    def _solved(self, right: Vector) -> Vector:
        """J(x*)⁻¹·right, roughly."""
        solved = self._linear.correction(right, ACCURACY[1])
        return np.full_like(right, np.nan) if solved is None else solved

    def _eigenvalues(self, point: Vector, direction: Vector, length: float) -> np.ndarray:
        """Roughly those of J(x*)⁻¹J(point). One is negative if a singular J lies between."""
        equations, span = self._equations, _NEAR_END * length
        basis, hessenberg = [], np.zeros((_ARNOLDI_STEPS + 1, _ARNOLDI_STEPS))
        size = norm(equations, direction)
        values = self._first_values if point is self._guess else equations.residual(point)
        for column in range(_ARNOLDI_STEPS):
            basis.append(direction / size)
            change = equations.residual(point + span * basis[-1]) - values
            direction = self._solved(change / span)
            weighted = equations.weighted(direction)
            for row, vector in enumerate(basis):
                hessenberg[row, column] = part = dot(equations, vector, weighted)
                direction = direction - part * vector
            hessenberg[column + 1, column] = size = norm(equations, direction)
            if not size > ACCURACY[1] * np.abs(hessenberg[:, column]).max():
                break  # the rest is the error of the solve
        square = hessenberg[: len(basis), : len(basis)]
        return np.linalg.eigvals(square) if np.isfinite(square).all() else np.array([np.nan])

    def _flips(self, chord: Vector) -> list[Vector]:
        """The points of a chord from the guess where the field passes zero, or the guess's mean.

        Other solutions gather around that plain state. The mean stands for it where the unit has an
        offset, as a temperature's has.
        """
        equations, guess = self._equations, self._guess
        labels, count = equations.components.labels, equations.components.count
        sums = [np.bincount(labels, weights, count) for weights in (guess.real, None)]
        totals, counts = equations.total(np.array(sums, float))
        weighted = equations.weighted(chord)
        square, means = dot(equations, chord, weighted), (totals / counts).astype(guess.dtype)
        shares = [dot(equations, zero - guess, weighted) / square for zero in (0, means[labels])]
        return [guess + share * chord for share in shares if TOLERANCE < share < 1]


def _falls_steadily(values: Iterable[float]) -> bool:
    return all(a > b for a, b in pairwise([*values, 0.0]))
