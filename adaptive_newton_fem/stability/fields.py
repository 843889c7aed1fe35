"""The spectrum at a solution on a mesh, from its distributed matrices."""

from collections.abc import Callable, Sequence
from functools import cache, lru_cache

from mpi4py import MPI  # noqa: F401

import numpy as np

from ..newton.verdict import ROUNDING
from ..numerics.krylov import NotConverged
from ..numerics.protocols import EPSILON, INFLATION
from ..numerics.sparse import Factors, Matrix
from .growth import MOST_EIGENVALUES, near_the_axis
from .leading import confirmed, lowest
from .matrices import Matrices
from .pencil import FOR_GUESSES, Accuracy, Pairs, Pencil
from .result import Spectrum, Wish
from .roles import BlockStructure, Roles


class FieldStability:
    """Every method is collective."""

    def __init__(self, matrices: Matrices) -> None:
        self._matrices, self._unknowns = matrices, matrices.unknowns
        gram, labels = matrices.gram(), matrices.unknowns.labels
        fields = [np.zeros(labels.size), *matrices.samples()]
        self._structure = BlockStructure(self._unknowns, gram, map(matrices.jacobian, fields))
        self._is_free = ~np.isin(np.arange(labels.size), matrices.held)
        self._factors = {kind: Factors(kind, matrices.prefix) for kind in (False, True)}
        # Most masses are the same at each field, and so is all that is read off them.
        self._on_free = lru_cache(2)(lambda mass: mass.without(matrices.held, 0.0))
        self._unit_mass = cache(lambda signs: gram.scaled(np.array(signs)[labels]))

    def spectrum(self, x: np.ndarray, error: np.ndarray, wish: Wish) -> Spectrum:
        matrices, unknowns = self._matrices, self._unknowns
        if not unknowns.total(int(self._is_free.sum())):
            return Spectrum.of(np.empty(0), np.empty(0), np.empty((0, x.size)), True, 0)
        whole = matrices.jacobian(x)
        jacobian = whole.without(matrices.held, 1.0)
        if not unknowns.is_finite(jacobian.times(unknowns.random(0))):
            return Spectrum.unknown()

        @cache
        def change() -> Matrix | None:
            """Of J, within the error of the field."""
            if wish.is_regular:
                return None
            shares = np.nan_to_num(error / unknowns.sizes(x), posinf=0)[unknowns.labels]
            moved = matrices.jacobian(x * (1 + np.minimum(shares, 1)))
            return moved.without(matrices.held, 1.0).plus(-1.0, jacobian)

        try:
            found = self._spectrum(x, whole, jacobian, change, wish)
        except NotConverged:
            return Spectrum.unknown()
        return found._replace(free_motions=min(len(wish.tangents), found.zero_modes or 0))

    def _spectrum(
        self,
        x: np.ndarray,
        whole: Matrix,
        jacobian: Matrix,
        change: Callable[[], Matrix | None],
        wish: Wish,
    ) -> Spectrum:
        matrices, unknowns, count = self._matrices, self._unknowns, wish.wanted
        roles = self._structure.roles(whole)
        has_energy = roles.has_index and matrices.is_symmetric(lambda: self._is_symmetric(jacobian))
        has_inertia = has_energy and self._factors[True].has_inertia
        plain = self._unit_mass(tuple(1.0 * roles.primary))

        def pencil(sign: float, mass: Matrix, symmetric: bool) -> Pencil:
            signed = jacobian if sign > 0 else whole.scaled(-1.0).without(matrices.held, 1.0)
            ready = matrices.factors_of(whole) if wish.is_regular and sign > 0 else None
            return Pencil(
                unknowns,
                signed,
                self._on_free(mass),
                self._factors[symmetric],
                ready,
                wish.tangents,
            )

        def of_energy(mass: Matrix, count: int) -> Spectrum:
            others = self._is_free & ~roles.primary[unknowns.labels]
            own, eliminated = pencil(roles.sign, mass, True), unknowns.total(int(others.sum()))
            eliminated -= self._structure.positive_scalars(whole, roles.sign)
            found = _about_zero(own, change, count, eliminated, FOR_GUESSES * wish.is_near_zero)
            is_leading = wish.is_leading and count and found.growing is not None
            return lowest(own, change(), found, count, eliminated) if is_leading else found

        def of_dynamics(sign: float, mass: Matrix) -> Spectrum:
            own = pencil(sign, mass, False)
            if wish.is_near_zero:
                pairs = own.about_zero(2 * count, FOR_GUESSES)
            else:
                reach = self._structure.reaction_rate(whole, mass)
                pairs = near_the_axis(own, count, reach, wish.is_leading)
            errors = own.errors(change(), confirmed(own, pairs) if wish.is_leading else pairs)
            errors = np.maximum(errors, _scatter_about_the_axis(pairs.values))
            return Spectrum.of(pairs.values, errors, pairs.modes, pairs.radius == np.inf)

        if (mass := matrices.mass(x)) is not None:
            if not unknowns.total(int(self._on_free(mass).row_maxima.any())):
                raise ValueError("mass is zero on all free values. Give u * v * ufl.dx, say.")
            # In a mixed form of fourth order, the highest derivatives are not on the diagonal.
            of_coupled = roles.sign if has_energy else 1.0
            sign = of_coupled if roles.coupled else self._orientation(roles, mass)
            if has_inertia and sign == roles.sign and self._is_gradient_flow(mass, plain):
                return of_energy(mass, count)
            index = of_energy(plain, 0).morse_index if has_inertia else None
            return of_dynamics(sign, mass)._replace(morse_index=index)
        if has_energy:
            return of_energy(plain, count) if has_inertia else of_dynamics(roles.sign, plain)
        if (wish.counts_anyway or count) and not roles.coupled:
            signs = self._signs(whole, roles, bool(wish.is_leading or matrices.prefix))
            return of_dynamics(1, self._unit_mass(tuple(signs)))._replace(unstable=None)
        return _about_zero(pencil(roles.sign, plain, False), change, count, None)

    def unit_mass_signs(self, x: np.ndarray) -> np.ndarray:
        """For each component, its factor in the mass with which a diagram finds Hopf points."""
        jacobian = self._matrices.jacobian(x)
        return self._signs(jacobian, self._structure.roles(jacobian), False)

    def _signs(self, jacobian: Matrix, roles: Roles, is_asked_for: bool) -> np.ndarray:
        """With these signs every component diffuses forwards, so that few modes grow."""
        evolves = roles.primary | self._structure.are_no_constraints(jacobian)
        if is_asked_for:
            evolves |= self._unknowns.sums(np.abs(jacobian.diagonal())) > 0
        evolves &= ~self._structure.is_scalar
        return np.where(roles.leading != 0, roles.leading, roles.sign) * evolves

    def _orientation(self, roles: Roles, mass: Matrix) -> float:
        """−1 if the residual has the sign with which diffusion would run backwards."""
        signs = np.sign(self._unknowns.sums(mass.diagonal())) * roles.leading
        return -1.0 if (signs[self._unknowns.sums(mass.row_maxima) > 0] < 0).all() else 1.0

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
    pencil: Pencil,
    change: Callable[[], Matrix | None],
    count: int,
    eliminated: int | None,
    quickly: Sequence[Accuracy] = (),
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
    wanted = 2 * (count or len(pencil.tangents) or _may_have_zero_modes(pencil, change()))
    while wanted:
        pairs = pencil.about_zero(wanted, quickly)
        errors = pencil.errors(change(), pairs)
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


def _scatter_about_the_axis(values: np.ndarray) -> np.ndarray:
    """Without damping many frequencies lie on the axis, and their real parts show their errors."""
    shares = np.nan_to_num(np.abs(values.real / values.imag), nan=np.inf, posinf=np.inf)
    is_neutral = shares < EPSILON**0.4
    frequencies = np.sort(np.abs(values.imag[is_neutral]))
    if (np.diff(frequencies) > EPSILON**0.25 * frequencies[1:]).sum() < 2:
        return np.zeros(values.size)
    return INFLATION * shares[is_neutral].max() * np.abs(values) * is_neutral


def _may_have_zero_modes(pencil: Pencil, change: Matrix | None) -> bool:
    """Whether the errors of J come near to making it singular, by a power iteration."""
    unknowns, solve = pencil.unknowns, pencil.solver(0.0)
    rounding, vector = INFLATION**2 * EPSILON * abs(pencil.jacobian.diagonal()), unknowns.random(3)
    for _ in range(3):
        vector = solve(rounding * vector + (change.times(vector) if change else 0))
        vector = vector / (growth := np.sqrt(unknowns.dot(vector, vector)))
    return not growth < INFLATION**-2
