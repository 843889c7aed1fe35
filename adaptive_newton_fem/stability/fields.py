"""The spectrum at a solution of a `Problem`, on its distributed matrices."""

from collections.abc import Callable
from functools import cache

from mpi4py import MPI  # noqa: F401

import numpy as np
import ufl

from ..newton.verdict import ROUNDING
from ..numerics.krylov import NotConverged
from ..numerics.sparse import Factors, Matrix
from ..numerics.verification import EPSILON, INFLATION
from ..operators.forms import FormOperator
from .growth import MOST_EIGENVALUES, near_the_axis
from .pencil import Pairs, Pencil
from .result import Spectrum
from .roles import BlockStructure, Roles


class FieldStability:
    """Every method is collective."""

    def __init__(self, operator: FormOperator) -> None:
        self._operator, self._unknowns, problem = operator, operator.unknowns, operator.problem
        trial, test = ufl.TrialFunction(problem.space), ufl.TestFunction(problem.space)
        fields = [
            np.zeros(problem.size),
            *problem.sample_fields()[::3] * (self._unknowns.count > 1),
        ]
        zero, *_ = vectors = [operator.owned(values) for values in fields]
        gram = operator.matrix(problem.compiled(ufl.inner(trial, test) * ufl.dx), zero)
        self._mass = None if problem.mass is None else problem.compiled(problem.mass)
        samples = [operator.matrix(operator.jacobian_form, x) for x in vectors]
        self._structure = BlockStructure(self._unknowns, gram, samples)
        self._is_free = ~np.isin(np.arange(zero.size), operator.held)
        self._factors = {symmetric: Factors(symmetric) for symmetric in (False, True)}
        self._unit_mass = cache(
            lambda signs: gram.scaled(np.array(signs)[operator.unknowns.labels])
        )

    def spectrum(
        self, x: np.ndarray, count: int, error: np.ndarray, counts_anyway: bool
    ) -> Spectrum:
        operator, unknowns = self._operator, self._unknowns
        if not unknowns.total(int(self._is_free.sum())):
            return Spectrum.of(np.empty(0), np.empty(0), np.empty((0, x.size)), True, 0)
        whole = operator.matrix(operator.jacobian_form, x)
        jacobian = whole.without(operator.held, 1.0)
        if not unknowns.is_finite(jacobian.times(unknowns.random(0))):
            return Spectrum.unknown()

        @cache
        def change() -> Matrix:
            """Of J, within the error of the field."""
            shares = np.nan_to_num(error / unknowns.sizes(x), posinf=0)[unknowns.labels]
            moved = operator.matrix(operator.jacobian_form, x * (1 + np.minimum(shares, 1)))
            return moved.without(operator.held, 1.0).plus(-1.0, jacobian)

        try:
            return self._spectrum(x, whole, jacobian, change, count, counts_anyway)
        except NotConverged:
            return Spectrum.unknown()

    def _spectrum(
        self,
        x: np.ndarray,
        whole: Matrix,
        jacobian: Matrix,
        change: Callable[[], Matrix],
        count: int,
        counts_anyway: bool,
    ) -> Spectrum:
        operator, unknowns, problem = self._operator, self._unknowns, self._operator.problem
        roles, symmetric = self._structure.roles(whole), problem.symmetric
        if not symmetric and problem.values and self._is_symmetric(jacobian):
            symmetric = problem.is_symmetric_now()
        has_energy, plain = (
            symmetric and roles.has_index,
            self._unit_mass(tuple(1.0 * roles.primary)),
        )

        def pencil(sign: float, mass: Matrix, symmetric: bool) -> Pencil:
            signed = jacobian if sign > 0 else whole.scaled(-1.0).without(operator.held, 1.0)
            mass = mass.without(operator.held, 0.0)
            return Pencil(unknowns, signed, mass, self._factors[symmetric])

        def of_energy(mass: Matrix, count: int) -> Spectrum:
            eliminated = unknowns.total(
                int((self._is_free & ~roles.primary[unknowns.labels]).sum())
            )
            return _about_zero(pencil(roles.sign, mass, True), change, count, eliminated)

        def of_dynamics(sign: float, mass: Matrix) -> Spectrum:
            own = pencil(sign, mass, False)
            pairs = near_the_axis(own, count, self._structure.reaction_rate(whole, mass))
            errors = _errors(own, change(), pairs)
            return Spectrum.of(pairs.values, errors, pairs.modes, pairs.radius == np.inf)

        if self._mass is not None:
            mass = operator.matrix(self._mass, x)
            if not unknowns.total(int(mass.without(operator.held, 0.0).row_maxima().any())):
                raise ValueError("mass is zero on all free values. Give u * v * ufl.dx, say.")
            sign = self._orientation(roles, mass)
            if has_energy and sign == roles.sign and self._is_gradient_flow(mass, plain):
                return of_energy(mass, count)
            index = of_energy(plain, 0).morse_index if has_energy else None
            return of_dynamics(sign, mass)._replace(morse_index=index)
        if has_energy:
            return of_energy(plain, count)
        if counts_anyway and not roles.coupled:
            # With these signs every component diffuses forwards, so that few modes grow.
            signs = np.where(roles.leading != 0, roles.leading, roles.sign) * roles.primary
            return of_dynamics(1, self._unit_mass(tuple(signs)))._replace(unstable=None)
        return _about_zero(pencil(roles.sign, plain, False), change, count, None)

    def _orientation(self, roles: Roles, mass: Matrix) -> float:
        """−1 if the residual has the sign with which diffusion would run backwards."""
        signs = np.sign(self._unknowns.sums(mass.diagonal())) * roles.leading
        return -1.0 if (signs[self._unknowns.sums(mass.row_maxima()) > 0] < 0).all() else 1.0

    def _is_gradient_flow(self, mass: Matrix, plain: Matrix) -> bool:
        """Whether the mass weighs just the unknowns of the energy, which then falls in time."""
        differs = ((mass.diagonal() > 0) != (plain.diagonal() > 0)) & self._is_free
        return not self._unknowns.total(int(differs.any())) and self._is_symmetric(mass)

    def _is_symmetric(self, matrix: Matrix) -> bool:
        probe, sizes = self._unknowns.random(2) * self._is_free, self._unknowns.sizes
        product = matrix.times(probe) * self._is_free
        gap = product - matrix.transposed_times(probe) * self._is_free
        return bool((sizes(gap) <= ROUNDING * sizes(product)).all())


def _about_zero(
    pencil: Pencil, change: Callable[[], Matrix], count: int, eliminated: int | None
) -> Spectrum:
    """All zero modes and `count` more on each side.

    With an energy, the inertia counts the eigenvalues below the shift, however far they lie. So
    many of its negative pivots as there are `eliminated` multipliers belong to those.
    """
    nothing = np.empty(0)
    pairs, errors = (
        Pairs(nothing, np.empty((0, pencil.unknowns.labels.size)), nothing, 0.0, 0.0),
        nothing,
    )
    wanted = 2 * count or 2 * _may_have_zero_modes(pencil, change())
    while wanted:
        pairs = pencil.about_zero(wanted)
        errors = _errors(pencil, change(), pairs)
        below = 0 if eliminated is None else pencil.factors.negative_pivots - eliminated
        left, right = (pairs.values.real < 0).sum(), (pairs.values.real > errors).sum()
        is_enough = (
            (abs(pairs.values) > errors).any() and left >= min(count, below) and right >= count
        )
        if is_enough or pairs.radius == np.inf or wanted >= MOST_EIGENVALUES / 4:
            break
        wanted *= 2
    is_complete = pairs.radius == np.inf
    if eliminated is None or (below := pencil.factors.negative_pivots - eliminated) < 0:
        found = Spectrum.of(pairs.values, errors, pairs.modes, is_complete)
        return found._replace(unstable=None, growing=None)
    values = pairs.values.real
    index = below + int((values < -errors).sum() - (values < pairs.shift.real).sum())
    modes = np.where(pairs.values.imag[:, None] < 0, pairs.modes.imag, pairs.modes.real)
    return Spectrum.of(values, errors, modes, is_complete, index)


def _may_have_zero_modes(pencil: Pencil, change: Matrix) -> bool:
    """Whether the errors of J come near to making it singular, by a power iteration."""
    unknowns, solve = pencil.unknowns, pencil.solver(0.0)
    rounding, vector = INFLATION**2 * EPSILON * abs(pencil.jacobian.diagonal()), unknowns.random(3)
    for _ in range(3):
        vector = solve(rounding * vector + change.times(vector))
        vector = vector / (growth := np.sqrt(unknowns.dot(vector, vector)))
    return not growth < INFLATION**-2


def _errors(pencil: Pencil, change: Matrix, pairs: Pairs) -> np.ndarray:
    """How far each eigenvalue moves under a change of J, and under rounding of J's entries."""
    total, jacobian, mass = (
        pencil.unknowns.total,
        pencil.jacobian.absolute(),
        pencil.mass.absolute(),
    )
    errors, labels = [], pencil.unknowns.labels

    def terms(sizes: np.ndarray) -> np.ndarray:
        return pencil.unknowns.sizes(jacobian.times(sizes))

    for mode in pairs.modes:
        left = np.abs(mode)
        if not pencil.factors.is_symmetric:
            # The left mode is about as large as this, in the units of the equations.
            left = left / pencil.unknowns.sizes(left)[labels] / terms(left)[labels]
        left = np.nan_to_num(left, posinf=0)
        sizes, phases = np.abs(mode), np.exp(-1j * np.angle(mode))
        moved = np.nan_to_num(abs(total(left * phases @ change.times(mode))), posinf=0)
        rounded = 2 * INFLATION * EPSILON * total(left @ jacobian.times(sizes))
        errors.append((moved + rounded) / total(left @ mass.times(sizes)))
    return np.nan_to_num(errors, posinf=0) + pairs.errors
