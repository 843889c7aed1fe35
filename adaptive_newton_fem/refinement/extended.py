"""The regular system of equations that defines a solution or a special point on one mesh.

Its vector is the field, then the parameter and the frequency as far as they are unknown, then the
forces. With J the Jacobian of F, M the mass, and φ, ψ the right and left critical modes:

    solution       F = 0
    fold           F = 0         ψᵀJφ = 0
    branch point   F + f·ψ = 0   ψᵀJφ = 0          ψᵀ∂F/∂λ = 0
    Hopf point     F = 0         ψᴴ(J − iωM)φ = 0

The modes come from bordered solves; see Griewank and Reddien, SIAM J. Numer. Anal. 21 (1984). The
force f keeps a branch point on a mesh that lacks its symmetry; see Moore, Numer. Funct. Anal.
Optim. 2 (1980). A free motion is held by a further force. All forces vanish for the PDE.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ..numerics.bordered import Bordered, Linear
from ..numerics.protocols import EPSILON
from ..problems.description import functionals_of
from .critical import CriticalModes, Linearisations
from .discretisation import Discretisation
from .target import Target


class State(NamedTuple):
    """Fields are whole, and modes lie in rows."""

    field: np.ndarray
    numbers: np.ndarray  # the parameter and the frequency, as far as they are unknown
    right: np.ndarray
    left: np.ndarray
    free: np.ndarray  # the motions that cost nothing
    holding: np.ndarray  # the forces that hold them

    def mapped(self, transfer: Callable[[np.ndarray], np.ndarray]) -> "State":
        field = transfer(self.field)
        rows = (np.reshape([*map(transfer, own)], (len(own), field.size)) for own in self[2:])
        return State(field, self.numbers, *rows)


class Extended:
    """The system about a state, which fixes its borders. Every method is collective.

    Attributes:
        start: That state's vector.
        size: How many of its entries are the field's.
        forces: Where the forces lie in it.
        pushed: The motion along which each force pushes.
        loads: What each adds to F.
        tests: Where the test function lies in a residual.
    """

    def __init__(self, space: Discretisation, target: Target, state: State) -> None:
        self.space, self.target, self._operator = space, target, space.operator
        self._total, own = space.operator.unknowns.total, state.mapped(space.operator.owned)
        self.size, self._is_hopf = own.field.size, target.kind == "hopf"
        self._free, self._holding = held = [*map(space.orthonormal, own[4:])]
        self.modes = CriticalModes(
            space,
            own[2:4],
            target.mode_factors,
            [one[:0] for one in held] if self._is_hopf else held,
        )
        self.pushed, self.loads = self._holding, self._holding * space.free_weights
        if target.kind == "branch":
            self.pushed = np.vstack([self.pushed, self.modes.left])
            self.loads = np.vstack([self.loads, self.modes.left * self.modes.weights[1]])
        self.start = np.concatenate([own.field, own.numbers, np.zeros(len(self.loads))])
        self.forces = slice(self.size + own.numbers.size, None)
        self.tests = slice(first := self.size + len(self._free), first + own.numbers.size)
        self.unknowns = space.operator.unknowns
        for _ in self.start[self.size :]:
            self.unknowns = self.unknowns.with_parameter
        self._linearisations = Linearisations(space, target.mass_signs)
        self._last: tuple = (None,)

    def state(self, z: np.ndarray) -> State:
        """With the modes of the last residual."""
        modes = self.modes.right, self.modes.left, self._free, self._holding
        own = State(self.field(z), z[self.size : self.forces.start], *modes)
        return own.mapped(self._operator.whole)

    def field(self, z: np.ndarray) -> np.ndarray:
        """With its prescribed values. It also sets the problem to z's parameter."""
        x, problem, held = z[: self.size].copy(), self.space.problem, self._operator.held
        if self.target.kind:
            problem.set_parameter(self.target.parameter, float(z[self.size]))
        x[held] = self._operator.owned(problem.prescribed)[held]
        return x

    def equations(self, z: np.ndarray) -> np.ndarray:
        """F alone."""
        self.field(z)
        return self._operator.residual(z[: self.size])

    def matrices(self, z: np.ndarray) -> tuple[Linear, Linear]:
        """The Jacobian of F, and the critical matrix."""
        if self._total(int((key := z[: self.forces.start].tobytes()) != self._last[0])):
            self._last = key, self._assembled(z)
        return self._last[1]

    def residual(self, z: np.ndarray) -> np.ndarray:
        if not self.unknowns.is_finite(z):
            return z * np.nan
        moved = z[: self.size] - self.start[: self.size]
        rows = [
            self.equations(z) + z[self.forces] @ self.loads,
            self._total(self._free * self.space.free_weights @ moved),
        ]
        if self.target.kind:
            if not self.modes.renew(critical := self.matrices(z)[1]):
                return z * np.nan
            rows.append(self._in_parts(np.trace(self.modes.reduced(critical))))
        if self.target.kind == "branch":
            rows.append(self._total(self.modes.left @ self._slope(self.equations, z)))
        return np.concatenate(rows)

    def linearised(self, z: np.ndarray) -> tuple[np.ndarray, Bordered]:
        """The residual and its Jacobian."""
        self.modes.bordered = None
        values, added = self.residual(z), z.size - self.size
        columns, rows = np.zeros((2, added, self.size))
        corner, free = np.zeros((added, added)), len(self._free)
        columns[added - len(self.loads) :] = self.loads
        rows[:free] = self._free * self.space.free_weights
        if self.target.kind and self.unknowns.is_finite(values):
            columns[0] = self._slope(self.equations, z)
            rows[free:], corner[free:, : 1 + self._is_hopf] = self._test_derivatives(z, columns[0])
        return values, Bordered(self.matrices(z)[0], columns, rows, self._total, corner)

    def scatter(self, z: np.ndarray, terms: np.ndarray) -> np.ndarray:
        """A sample of the residual's rounding error, over machine precision, from F's terms."""
        errors = np.zeros(z.size)
        errors[: self.size] = terms * self._operator.unknowns.random(5)
        if self.target.kind == "branch":  # differences in the parameter magnify it
            squares = self._total(self.modes.left**2 @ terms**2)
            errors[self.tests.stop :] = np.sqrt(squares) / self._step(z)[self.size]
        return errors

    def value(self, z: np.ndarray) -> float:
        """Of the measure."""
        if (place := self._place_of_measure()) is not None:
            return float(z[place])
        problem, whole = self.space.problem, self._operator.whole(self.field(z))
        if (index := self._functional()) is None:
            return float(problem.weights @ whole[: problem.field_size])
        return float(problem.functionals(whole)[index])

    def gradient(self, z: np.ndarray) -> np.ndarray:
        """Of the measure."""
        gradient, problem = np.zeros(z.size), self.space.problem
        if (place := self._place_of_measure()) is not None:
            gradient[place] = 1
            return gradient
        whole, forms = np.zeros(problem.size), problem.functional_forms
        if (index := self._functional()) is None:
            whole[: problem.field_size] = problem.weights
        elif index >= len(forms):
            whole[problem.field_size + index - len(forms)] = 1
        gradient[: self.size] = self._operator.owned(whole) * (self.space.free_weights > 0)
        if index is not None and index < len(forms):
            gradient[: self.size] = self.space.gradient(forms[index], self.field(z))
        if self.target.kind:
            gradient[self.size] = self._slope(self.value, z)
        return gradient

    def _functional(self) -> int | None:
        description = self.space.problem.description
        names = [*functionals_of(description), *description.scalars]
        return names.index(self.target.measure) if self.target.measure in names else None

    def _place_of_measure(self) -> int | None:
        """In the vector, if it is an entry."""
        if self.target.kind and self.target.measure == self.target.parameter:
            return self.size
        is_frequency = self.target.measure == "frequency" and self._functional() is None
        return self.size + 1 if is_frequency else None

    def _test_derivatives(self, z: np.ndarray, slope: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Of the equations after F and the free motions: by the field, and by the numbers."""
        modes, problem, second = self.modes, self.space.problem, self.space.second_derivative
        step, critical = self._step(z), self.matrices(z)[1]
        ahead, length = self._assembled(z + step)[1], step[self.size]

        def change(left: np.ndarray) -> np.ndarray:
            return (ahead.adjoint_times(left) - critical.adjoint_times(left)).conj() / length

        x, pairs = self.field(z), list(zip(modes.mixed_left, modes.right, strict=True))
        row = np.sum([second(problem.J, x, *pair) for pair in pairs], axis=0)
        entries = [sum(change(left) @ right for left, right in pairs)]
        if self._is_hopf:
            mass = self._linearisations.mass(x)
            entries.append(-1j * sum(left.conj() @ mass.times(right) for left, right in pairs))
            if problem.mass is not None:
                row = row - 1j * z[self.size + 1] * sum(second(problem.mass, x, *p) for p in pairs)
        rows, corner = [*self._in_parts(row)], [*self._in_parts(np.array(entries))]
        if self.target.kind == "branch":
            assert modes.bordered is not None
            drift = modes.bordered.solve(np.append(slope, np.zeros(len(self.loads))))[: self.size]
            drift[self._operator.held] = 0
            bend = 2 * (self.equations(z + step) - self.equations(z) - length * slope) / length**2
            for left in modes.left:
                rows.append(change(left) - second(problem.J, x, left, drift))
                corner.append([left @ bend - change(left) @ drift])
        return np.array(rows), self._total(np.array(corner))

    def _assembled(self, z: np.ndarray) -> tuple[Linear, Linear]:
        frequency = float(z[self.size + 1]) if self._is_hopf else None
        return self._linearisations.at(self.field(z), frequency)

    def _in_parts(self, values: np.ndarray) -> np.ndarray:
        return np.array([values.real, values.imag] if self._is_hopf else [values])

    def _step(self, z: np.ndarray) -> np.ndarray:
        """In the parameter, for differences. It is exact in floating point."""
        step, value = np.zeros(z.size), z[self.size]
        length = max(EPSILON**0.25 * self.target.scale, EPSILON**0.75 * abs(value))
        step[self.size] = (value + length) - value
        return step

    def _slope(self, function: Callable, z: np.ndarray) -> np.ndarray:
        step = self._step(z)
        return (function(z + step) - function(z - step)) / (2 * step[self.size])
