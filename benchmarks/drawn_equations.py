"""Newton's method in SciPy on a drawn model, for its guesses and for the check of a claim."""

from contextlib import suppress
from typing import NamedTuple

import numpy as np
import scipy.sparse as sparse
import ufl
from dolfinx import fem
from drawn_models import Model
from scipy.sparse.linalg import splu

# The largest correction of a solution, beside its field. It is 100 times the solvers' defaults.
TOLERANCE = 1e-6
# A field counts as this large, in its own unit. The floor serves fields that are zero. The ceiling
# stops an iterate that has run away along a null space from excusing any error.
_LEAST_SIZE, _GREATEST_SIZE = 1e-3, 1e3
ROUNDING = 100 * np.finfo(float).eps


class Correction(NamedTuple):
    step: np.ndarray
    is_rounding: bool
    """Whether each row of the residual is at the rounding error of its terms."""
    is_balanced: bool
    """Whether the step accounts for the residual, which a null space can prevent."""


class Equations:
    """A serial model as functions of the whole vector."""

    def __init__(self, model: Model) -> None:
        self.model, fields = model, model.fields
        forms = model.F if model.is_list else [model.F]
        self._F = fem.form(forms)
        self._J = fem.form([[ufl.derivative(F, u) for u in model.functions] for F in forms])
        second = model.functions[0].x.array.size * model.is_list
        self._order = model.gathered([f.entries + second * i for i, f in enumerate(fields)])
        self.labels = model.gathered([np.full(f.entries.size, i) for i, f in enumerate(fields)])
        self.units = model.evaluate([1.0] * len(fields))
        self.fixed = np.isfinite(self.with_boundary_values(np.full(self.units.size, np.nan)))

    def with_boundary_values(self, x: np.ndarray) -> np.ndarray:
        self.model.write(x)
        for bc, (u, _, _) in zip(self.model.bcs, self.model.boundary_data, strict=True):
            bc.set(u.x.array)
        return self.model.read()

    def residual(self, x: np.ndarray) -> np.ndarray:
        self.model.write(x)
        return np.concatenate([fem.assemble_vector(F).array for F in self._F])[self._order]

    def jacobian(self, x: np.ndarray, forms: list | None = None) -> sparse.csr_array:
        self.model.write(x)
        blocks = [[fem.assemble_matrix(J).to_scipy() for J in row] for row in forms or self._J]
        return sparse.block_array(blocks, format="csr")[self._order][:, self._order]

    def residual_norm(self, x: np.ndarray, J: ufl.Form | None) -> float:
        """‖F‖ as DOLFINx defines it, which lifts unmet Dirichlet values with the Jacobian given."""
        unmet, r = x - self.with_boundary_values(x), self.residual(x)
        if unmet.any():
            r -= self.jacobian(x, None if J is None else [[fem.form(J)]]) @ unmet
        return float(np.linalg.norm(np.where(self.fixed, unmet, r)))

    def sizes(self, x: np.ndarray) -> np.ndarray:
        """For each entry, the size of its field."""
        largest = np.zeros(self.labels.max() + 1)
        np.maximum.at(largest, self.labels, abs(x / self.units))
        return self.units * np.clip(largest, _LEAST_SIZE, _GREATEST_SIZE)[self.labels]

    def correction(self, x: np.ndarray) -> Correction | None:
        """The Newton step at an x that meets the Dirichlet values, or None if it is not finite."""
        free, step = ~self.fixed, np.zeros_like(x)
        r = self.residual(x)[free]
        if not r.any():
            return Correction(step, True, True)
        A, sizes = self.jacobian(x)[free], self.sizes(x)
        terms, reach = abs(A) @ np.minimum(abs(x), sizes), abs(A) @ sizes
        # Scaling the rows and the columns takes all units out of the choice of pivots.
        rows = 1 / np.where(reach > 0, reach, 1)
        scaled = sparse.diags_array(rows) @ A[:, free] @ sparse.diags_array(sizes[free])
        if not (np.isfinite(rows * r).all() and np.isfinite(scaled.data).all()):
            return None
        step[free] = -sizes[free] * _least_squares(scaled.tocsc(), rows * r)
        is_balanced = (abs(r + A @ step) <= 1e-11 * reach).all()
        return Correction(step, (abs(r) <= ROUNDING * terms).all(), is_balanced)

    def solution(self, load: float) -> np.ndarray | None:
        """A solution by load steps and plain Newton, if that is soon found."""
        x = self.model.evaluate(self.model.good_start or self.model.rest)
        reached, stride = 0.0, 1.0
        for _ in range(8):
            share = min(reached + stride, 1.0)
            self.model.set_load(share * load)
            if (found := self._newton(self.with_boundary_values(x))) is None:
                stride /= 4
            else:
                x, reached, stride = found, share, 2 * stride
            if reached == 1:
                break
        self.model.set_load(self.model.load_factor)
        return x if reached == 1 else None

    def _newton(self, x: np.ndarray) -> np.ndarray | None:
        for _ in range(16):
            if (correction := self.correction(x)) is None:
                return None
            x = x + correction.step
            if (abs(correction.step) <= 1e-9 * self.sizes(x)).all():
                return x if correction.is_balanced else None
            if abs(x / self.units).max() > 1e6:
                return None
        return None


def _least_squares(A: sparse.csc_array, b: np.ndarray) -> np.ndarray:
    """Solve with a matrix whose rows are of size 1, leaving out its null space."""
    with suppress(RuntimeError):
        factors = splu(A)
        if abs(factors.U.diagonal()).min() > 1e-10:
            return factors.solve(b)
    # This is Tikhonov's method, in the form that does not square the condition number.
    shift = 1e-12 * sparse.eye_array(b.size)
    both = sparse.block_array([[shift, A], [A.T, -shift]], format="csc")
    return splu(both).solve(np.concatenate([b, 0 * b]))[b.size :]
