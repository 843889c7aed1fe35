"""The fields at which a problem's `admissible` expression is nowhere negative."""

from functools import cached_property
from typing import Any

from mpi4py import MPI  # noqa: F401

import basix
import numpy as np
import scipy.sparse
import ufl
from dolfinx import fem

from .._cache import compiling
from .numbering import cell_dofs

# By the cells' dimension, the most intervals of the lattice along an edge.
_FINEST = {1: 8, 2: 6, 3: 4}


class FieldSet:
    """An `AdmissibleSet` that samples each cell on a lattice. Its methods are collective.

    A linear expression is least at a vertex. Others get twice the points that determine them.
    """

    def __init__(self, margins: Any, u: fem.Function, positions: np.ndarray) -> None:
        self.expression, self._u, self._positions = margins, u, positions
        self._domain = domain = u.function_space.mesh
        self._cells = np.arange(domain.topology.index_map(domain.topology.dim).size_local)
        self._places = positions[cell_dofs(u.function_space)]
        plain = ufl.algorithms.expand_derivatives(margins)
        degree = ufl.algorithms.estimate_total_polynomial_degree(plain)
        intervals = 1 if degree <= 1 else min(2 * degree, _FINEST[domain.topology.dim])
        self._points = basix.create_lattice(
            domain.basix_cell(), intervals, basix.LatticeType.equispaced, True
        )
        self._values, self._per_cell = self._compiled(margins), len(self._points) * len(margins)
        self._counts = domain.comm.allgather(self._cells.size * self._per_cell)

    def margins(self, x: np.ndarray) -> np.ndarray:
        rows = np.empty((len(x), self._counts[self._domain.comm.rank]))
        for row, values in zip(rows, x, strict=True):
            self._u.x.array[:] = values[self._positions]
            row[:] = self._values.eval(self._domain, self._cells).ravel()
        return np.hstack(self._domain.comm.allgather(rows)) if len(self._counts) > 1 else rows

    def effects(
        self, x: np.ndarray, step: np.ndarray, chosen: np.ndarray
    ) -> scipy.sparse.coo_array:
        lanes, places = np.divmod(chosen, sum(self._counts))
        cells, within = np.divmod(
            places - sum(self._counts[: self._domain.comm.rank]), self._per_cell
        )
        is_own, found = (cells >= 0) & (cells < self._cells.size), [np.empty((3, 0))]
        for lane in np.unique(lanes):
            rows = np.flatnonzero(is_own & (lanes == lane))
            used, among_used = np.unique(cells[rows], return_inverse=True)
            self._u.x.array[:] = x[lane, self._positions]
            slopes = self._slopes.eval(self._domain, used)
            slopes = slopes.reshape(used.size, self._per_cell, self._places.shape[1])
            entries = self._places[cells[rows]]
            changes = slopes[among_used, within[rows]] * step[lane, entries]
            row, _ = acts = np.nonzero(changes)
            found.append(np.array([changes[acts], rows[row], lane * x.shape[1] + entries[acts]]))
        data, *indices = np.hstack(self._domain.comm.allgather(np.hstack(found)))
        return scipy.sparse.coo_array((data, np.array(indices, int)), (chosen.size, x.size))

    @cached_property
    def _slopes(self) -> fem.Expression:
        change = ufl.derivative(self.expression, self._u, ufl.TestFunction(self._u.function_space))
        return self._compiled(ufl.algorithms.expand_derivatives(change))

    def _compiled(self, expression: Any) -> fem.Expression:
        with compiling() as options:
            return fem.Expression(expression, self._points, self._domain.comm, jit_options=options)
