"""The residual beside the size of the terms that make it up, where the update alone misleads."""

from mpi4py import MPI

import numpy as np
from petsc4py import PETSc

from .fields import Fields


class BackwardError:
    """Tests of |F| against |J||x|, by field and by row. All calls are collective."""

    def __init__(self, fields: Fields) -> None:
        self._fields, self._initial_sizes = fields, np.zeros(1)

    def begin(self, x: PETSc.Vec) -> None:
        if self._fields:
            self._initial_sizes = self._fields.largest(x.array_r)

    def every_field_is_solved(self, snes: PETSc.SNES, tolerance: float) -> bool:
        """Guard a field far smaller than the others, which one norm of the update cannot see."""
        return not self._fields or self.is_small(snes, tolerance)

    def is_small(self, snes: PETSc.SNES, tolerance: float) -> bool:
        """Whether each field's residual is small beside its own terms."""
        residuals = self._fields.largest(snes.getFunction()[0].array_r)
        terms = self._fields.largest(_term_sizes(snes, samples=1))
        sizes = self._fields.largest(snes.getSolution().array_r)
        vanished = sizes < np.maximum(1e-13 * self._initial_sizes, 1e-15 * sizes.max())
        return bool(np.all((residuals <= max(tolerance, 1e-13) * terms) | vanished))

    def only_rounding_remains(self, snes: PETSc.SNES, rounding: float = 1e-13) -> bool:
        """Detect the end where a bad condition number keeps the update from shrinking."""
        comm, residual = snes.comm.tompi4py(), np.abs(snes.getFunction()[0].array_r)
        terms = _term_sizes(snes, samples=4)
        # Elimination spreads the rounding error of typical rows into those with small terms.
        typical = comm.allreduce(np.median(terms) if terms.size else np.inf, op=MPI.MIN)
        within = np.all(residual <= rounding * np.clip(typical, terms, 1e3 * terms))
        return comm.allreduce(bool(within), op=MPI.LAND)


def _term_sizes(snes: PETSc.SNES, samples: int) -> np.ndarray:
    """Estimate |J||x| by products with random weights, which any kind of matrix can form."""
    x, jacobian = snes.getSolution(), snes.getJacobian()[0]
    weighted, product = x.duplicate(), x.duplicate()
    random, sizes = np.random.default_rng(x.comm.rank), np.zeros(x.getLocalSize())
    for _ in range(samples):
        weighted.array_w[:] = x.array_r * random.uniform(-1, 1, sizes.size)
        jacobian.mult(weighted, product)
        sizes = np.maximum(sizes, np.abs(product.array_r))
    weighted.destroy()
    product.destroy()
    return sizes
