"""The spectrum at a solution of a `Problem`, from sparse matrices."""

from functools import partial

import numpy as np
import scipy.sparse
import ufl
from dolfinx import fem
from scipy.sparse import csr_array

from .._hashing import scattered
from .._parallel import on_root
from ..problems.discrete import DiscreteProblem
from .factors import Solve, general_solver, symmetric_factors
from .growth import near_the_axis
from .pencil import Pairs, Pencil
from .result import FIELD_ERROR, Spectrum, real_modes, uncertainties
from .roles import Components, Roles

# The share of an assembled entry that is rounding error.
_ROUNDING = 1e-14
# A matrix is symmetric if it differs from its transpose by less than this share.
_SYMMETRIC = 1e-12
# No more eigenvalues than this are computed for the sake of those on the far side of zero.
_MOST = 64
# Zero modes are looked for only if inverse iteration comes within this factor of one.
_SUSPICIOUS = 1e3


class FieldStability:
    """All ranks of the problem assemble, and the first of them finds the eigenvalues."""

    def __init__(self, problem: DiscreteProblem) -> None:
        self._problem = problem
        self._free = np.flatnonzero(np.isnan(problem.prescribed))
        self._component = problem.layout.component
        trial, test = ufl.TrialFunction(problem.space), ufl.TestFunction(problem.space)
        self._gram = self._matrix(problem.compiled(ufl.inner(trial, test) * ufl.dx))
        self._mass = None if problem.mass is None else problem.compiled(problem.mass)
        fields = [np.zeros(problem.size)]
        if self._component.any():
            fields += problem.sample_fields()[::3]
        samples = [self._jacobian(values) for values in fields]
        self._components = Components(self._component, self._gram, samples)
        self._plain_masses: dict[bytes, csr_array] = {}

    def spectrum(self, values: np.ndarray, count: int) -> Spectrum:
        problem = self._problem
        disturbed, jacobian = self._jacobian(values * (1 + FIELD_ERROR)), self._jacobian(values)
        mass = None if self._mass is None else self._matrix(self._mass)
        symmetric = problem.symmetric
        if not symmetric and problem.values and problem.comm.bcast(_is_symmetric(jacobian)):
            symmetric = problem.is_symmetric_now()
        work = partial(self._spectrum, jacobian, disturbed, mass, symmetric, count)
        return work() if problem.comm.size == 1 else on_root(problem.comm, work)

    def _spectrum(
        self,
        whole: csr_array,
        disturbed: csr_array,
        whole_mass: csr_array | None,
        symmetric: bool,
        count: int,
    ) -> Spectrum:
        unknown = Spectrum.unknown(self._problem.size)
        if not self._free.size:
            return unknown._replace(morse_index=0, unstable=0)
        jacobian, change = self._on_free(whole), self._on_free(disturbed - whole)
        if not np.isfinite(jacobian.data).all():
            return unknown
        change.data[~np.isfinite(change.data)] = 0
        whole.data[~np.isfinite(whole.data)] = 0
        roles = self._components.roles(whole)
        eliminated = int((~roles.primary[self._component[self._free]]).sum())

        def of_energy(mass: csr_array, count: int) -> Spectrum:
            return _of_energy(Pencil(roles.sign * jacobian, mass), change, eliminated, count)

        def of_dynamics(sign: float, mass: csr_array) -> Spectrum:
            reach = self._components.reaction_rate(whole, mass)
            pencil = Pencil(sign * jacobian, self._on_free(mass))
            values, columns, _ = near_the_axis(pencil, count, reach)
            return Spectrum.of(values, columns, _errors(pencil, change, columns))

        has_energy, plain = symmetric and roles.has_index, self._plain_mass(roles.primary)
        try:
            if whole_mass is not None:
                sign, mass = self._orientation(roles, whole_mass), self._on_free(whole_mass)
                if not mass.data.any():
                    raise ValueError("mass is zero on all free values. Give u * v * ufl.dx, say.")
                if has_energy and sign == roles.sign and _is_gradient_flow(mass, plain):
                    found = of_energy(mass, count)
                else:
                    index = of_energy(plain, 0).morse_index if has_energy else None
                    found = of_dynamics(sign, whole_mass)._replace(morse_index=index)
            elif has_energy:
                found = of_energy(plain, count)
            elif count and not roles.coupled:
                # With these signs every component diffuses forwards, so that few modes grow.
                signs = np.where(roles.leading != 0, roles.leading, roles.sign) * roles.primary
                found = of_dynamics(1, self._weighted_gram(signs))._replace(unstable=None)
            else:
                found = _without_dynamics(Pencil(roles.sign * jacobian, plain), change, count)
        except np.linalg.LinAlgError:
            return unknown
        assert found.modes is not None
        modes = np.zeros((len(found.modes), self._problem.size), found.modes.dtype)
        modes[:, self._free] = found.modes
        return found._replace(modes=modes)

    def _orientation(self, roles: Roles, mass: csr_array) -> float:
        """−1 if the residual has the sign with which diffusion would run backwards."""
        signs = np.sign(np.bincount(self._component, mass.diagonal())) * roles.leading
        rows = np.bincount(self._component, abs(mass).sum(axis=1)) > 0
        return -1.0 if (signs[rows] < 0).all() else 1.0

    def _plain_mass(self, primary: np.ndarray) -> csr_array:
        if (key := primary.tobytes()) not in self._plain_masses:
            self._plain_masses[key] = self._on_free(self._weighted_gram(primary.astype(float)))
        return self._plain_masses[key]

    def _weighted_gram(self, weights: np.ndarray) -> csr_array:
        return csr_array(scipy.sparse.diags_array(weights[self._component]) @ self._gram)

    def _on_free(self, matrix: csr_array) -> csr_array:
        return matrix[self._free][:, self._free]

    def _jacobian(self, values: np.ndarray) -> csr_array:
        self._problem.assign(values)
        return self._matrix(self._problem.jacobian)

    def _matrix(self, form: fem.Form) -> csr_array:
        """With no conditions, in the layout's order. Whole on the first rank only."""
        problem, matrix = self._problem, fem.assemble_matrix(form)
        local = matrix.to_scipy(ghosted=True).tocoo()
        # Columns beyond this rank's own values stay empty, since no rank adds to another's rows.
        here = local.col < len(problem.positions)
        piece = (local.data[here], *problem.positions[np.array([local.row, local.col])[:, here]])
        pieces = problem.comm.gather(piece) if problem.comm.size > 1 else None
        data, rows, columns = map(np.concatenate, zip(*pieces or [piece], strict=True))
        return csr_array((data, (rows, columns)), shape=(problem.size,) * 2)


def _of_energy(pencil: Pencil, change: csr_array, eliminated: int, count: int) -> Spectrum:
    """Sylvester's law counts the eigenvalues below the shift, however far they lie."""
    with symmetric_factors(pencil.shifted(pencil.shift)) as (solve, negative):
        if (below := negative - eliminated) < 0:
            return _without_dynamics(pencil, change, count)
        pairs = _about_zero(pencil, change, solve, count, below)
    values, columns = pairs.values.real, real_modes(pairs.values, pairs.modes)
    errors = _errors(pencil, change, columns)
    index = below + int((values < -errors).sum() - (values < pencil.shift).sum())
    return Spectrum.of(values, columns, errors, index)


def _without_dynamics(pencil: Pencil, change: csr_array, count: int) -> Spectrum:
    solve = general_solver(pencil.shifted(pencil.shift))
    values, columns, _ = _about_zero(pencil, change, solve, count, 0)
    return Spectrum.of(values, columns, _errors(pencil, change, columns))._replace(unstable=None)


def _about_zero(pencil: Pencil, change: csr_array, solve: Solve, count: int, below: int) -> Pairs:
    """All zero modes and `count` more on each side, of which the left is known to have `below`."""
    if count == 0 and _is_clear_of_zero(pencil, change, solve):
        return Pairs(np.empty(0), np.empty((pencil.size, 0)), 0.0)
    wanted = max(2 * count, 2)
    while True:
        pairs = pencil.nearest(pencil.shift, solve, wanted)
        margins = _errors(pencil, change, pairs.modes) - 2 * pencil.shift
        left, right = (pairs.values.real < pencil.shift).sum(), (pairs.values.real > 0).sum()
        enough = (np.abs(pairs.values) > margins).any() and left >= min(count, below)
        if (enough and right >= count) or pairs.radius == np.inf or wanted >= _MOST:
            return pairs
        wanted *= 2


def _is_clear_of_zero(pencil: Pencil, change: csr_array, solve: Solve) -> bool:
    before = solve(pencil.mass @ pencil.start(solve))
    after = solve(pencil.mass @ before)
    nearest = np.linalg.norm(before) / np.linalg.norm(after)
    return bool(
        nearest > _SUSPICIOUS * _errors(pencil, change, after[:, None])[0] - 10 * pencil.shift
    )


def _errors(pencil: Pencil, change: csr_array, columns: np.ndarray) -> np.ndarray:
    return uncertainties(columns, pencil.jacobian, change, pencil.mass, _ROUNDING)


def _is_gradient_flow(mass: csr_array, plain: csr_array) -> bool:
    """Whether the mass weighs just the unknowns of the energy, which the dynamics then lowers."""
    weighed = np.array_equal(mass.diagonal() > 0, plain.diagonal() > 0)
    return bool(weighed and _is_symmetric(mass))


def _is_symmetric(matrix: csr_array) -> bool:
    probe = scattered(np.arange(matrix.shape[0]), stream=2)
    product = matrix @ probe
    return bool(np.abs(product - probe @ matrix).max() <= _SYMMETRIC * np.abs(product).max())
