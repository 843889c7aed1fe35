"""The residual beside the size of the terms that make it up, where the update alone misleads."""

from collections.abc import Sequence

from mpi4py import MPI

import numpy as np
from dolfinx import fem
from petsc4py import PETSc


class BackwardError:
    """Tests of |F| against |J||x|, by field and by row. All calls are collective."""

    def __init__(self, u: fem.Function | Sequence[fem.Function], template: PETSc.Vec) -> None:
        self._comm = template.comm.tompi4py()
        self._fields = _field_rows(u)
        self._initial_sizes = np.zeros(len(self._fields))

    def begin(self, x: PETSc.Vec) -> None:
        if self._fields:
            self._initial_sizes = self._by_field(x.array_r)

    def every_field_is_solved(self, snes: PETSc.SNES, tolerance: float) -> bool:
        """Guard a field far smaller than the others, which one norm of the update cannot see."""
        if not self._fields:
            return True
        residuals = self._by_field(snes.getFunction()[0].array_r)
        terms = self._by_field(_term_sizes(snes, samples=1))
        vanished = self._by_field(snes.getSolution().array_r) < 1e-13 * self._initial_sizes
        return bool(np.all((residuals <= max(tolerance, 1e-13) * terms) | vanished))

    def only_rounding_remains(self, snes: PETSc.SNES) -> bool:
        """Detect the end where a bad condition number keeps the update from shrinking."""
        residual = np.abs(snes.getFunction()[0].array_r)
        within = np.all(residual <= 1e-13 * _term_sizes(snes, samples=4))
        return self._comm.allreduce(bool(within), op=MPI.LAND)

    def _by_field(self, values: np.ndarray) -> np.ndarray:
        largest = np.array([np.abs(values[rows]).max(initial=0.0) for rows in self._fields], float)
        self._comm.Allreduce(MPI.IN_PLACE, largest, op=MPI.MAX)
        return largest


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


def _field_rows(u: fem.Function | Sequence[fem.Function]) -> list[np.ndarray]:
    """The owned rows of each unknown or part of a mixed one; none if there is only one field."""
    functions = [u] if isinstance(u, fem.Function) else list(u)
    fields, offset = [], 0
    for function in functions:
        space = function.function_space
        owned = space.dofmap.index_map.size_local * space.dofmap.index_map_bs
        if space.ufl_element().is_mixed:
            parts = [np.unique(space.sub(i).dofmap.list) for i in range(space.num_sub_spaces)]
        else:
            parts = [np.arange(owned)]
        fields += [offset + part[part < owned] for part in parts]
        offset += owned
    return fields if len(fields) > 1 else []
