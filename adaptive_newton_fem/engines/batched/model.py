"""A problem as the tables and the compiled code that the lanes run on."""

from typing import Any

from mpi4py import MPI  # noqa: F401

import numpy as np
import scipy.sparse
from dolfinx import fem

from ...newton.status import Status
from ...problems.discrete import DiscreteProblem
from ...problems.layout import cell_dofs
from ...solvers.norms import inner_products
from ..protocol import NotBatchable
from .compiler import ffi, host_target, load_library
from .formatter import Dependence
from .kernels import Integral, assembly_source, integrals_of
from .sparsity import Supernodes, best_elimination

NEEDS_PIVOTING = -1
_MOST_UNKNOWNS = 50_000
_MOST_CELL_UNKNOWNS = 40


class BatchedModel:
    """Builds batch.h's `Model`, or raises `NotBatchable`.

    Attributes:
        order: For each unknown of the lanes, its place in the problem's layout.
        norm: The norm's matrix, on the unknowns of the lanes.
        slots: The Jacobian's free rows, holding for each entry its slot plus one.
    """

    def __init__(self, problem: DiscreteProblem) -> None:
        _check_supported(problem)
        target = host_target()
        integrals = [
            *integrals_of(problem.F, problem.residual, problem.u, target),
            *integrals_of(problem.J, problem.jacobian, problem.u, target),
        ]
        self.lanes, self.symmetric, self.size = target.lanes, problem.symmetric, problem.size
        self._arrays: list[np.ndarray] = []
        self.struct = ffi.new("Model *")
        dofs = self._number_unknowns(problem)
        cell_slots = self._number_entries(dofs)
        self._set_norm(problem)

        geometry = problem.space.mesh.geometry
        coordinates = geometry.x[geometry.dofmaps[0]].reshape(len(dofs), -1)
        self._integrals = self.struct.integrals = ffi.new("Integral[]", len(integrals))
        for struct, integral in zip(self._integrals, integrals, strict=True):
            self._fill(
                struct,
                count=len(integral.cells),
                dofs=dofs[integral.cells],
                slots=cell_slots[integral.cells if integral.rank == 2 else []],
                facets=integral.facets,
                coordinates=coordinates[integral.cells],
                coefficients=integral.coefficients,
                constants=integral.constants,
            )
        defines = {
            "DOFS": dofs.shape[1],
            "COORDINATES": coordinates.shape[1],
            "NON_FINITE": float(Status.NON_FINITE),
            "NEEDS_PIVOTING": float(NEEDS_PIVOTING),
        }
        source = assembly_source(integrals)
        self.library = load_library(target, self.symmetric, defines, source, problem.F.signature())
        component = problem.layout.component[self.order]
        self._assemble_fixed_parts(integrals, dofs, cell_slots, component)

    def _number_unknowns(self, problem: DiscreteProblem) -> np.ndarray:
        """Choose the order of elimination, and return the unknowns of each cell in it."""
        dofs = problem.positions[cell_dofs(problem.space)]
        is_free = np.isnan(problem.prescribed)
        free, held = np.flatnonzero(is_free), np.flatnonzero(~is_free)
        rows, columns = _pairs(dofs)
        pattern = scipy.sparse.csr_array((np.ones(rows.size), (rows.ravel(), columns.ravel())))
        pattern = pattern[free][:, free]
        pattern.sort_indices()
        self.elimination = best_elimination(pattern)
        self.order = np.concatenate([free[self.elimination.order], held])
        self.free = free.size
        self._fill(self.struct, size=self.size, free=self.free, prescribed=problem.prescribed[held])
        return np.argsort(self.order)[dofs]

    def _number_entries(self, dofs: np.ndarray) -> np.ndarray:
        """Give each entry of the free rows a slot, and return the slots of each cell."""
        size, free = self.size, self.free
        rows, columns = _pairs(dofs)
        entry_rows, entry_columns = np.divmod(np.unique((rows * size + columns)[rows < free]), size)

        def key(row: np.ndarray, column: np.ndarray) -> np.ndarray:
            if self.symmetric:
                row, column = np.minimum(row, column), np.maximum(row, column)
            # Rows with a prescribed value all go to one spare slot, the last.
            return np.minimum(row * size + column, free * size)

        keys = np.unique(key(entry_rows, entry_columns))
        self.supernodes = nodes = Supernodes(self.elimination)
        self.factor_size = nodes.factor_size * (1 if self.symmetric else 2)
        row, column = np.divmod(keys, size)
        inside = column < free
        low, high = np.sort([row[inside], column[inside]], axis=0)
        places = np.full(keys.size, nodes.factor_size)  # couplings to prescribed values come last
        places[inside] = nodes.place(high, low)
        # Slots lie in the order in which the factorisation takes them up.
        by_place = np.argsort(places, kind="stable")
        slot_of_key = np.append(np.argsort(by_place), keys.size)
        in_upper = (row < column) & (not self.symmetric)
        slot_targets = (places + in_upper * nodes.factor_size)[by_place]
        slots_ready = np.searchsorted(places[by_place], nodes.table[:, -1])

        def slots(row: np.ndarray, column: np.ndarray) -> np.ndarray:
            return slot_of_key[np.searchsorted(keys, key(row, column))]

        self.slots = scipy.sparse.csr_array(
            (slots(entry_rows, entry_columns) + 1, (entry_rows, entry_columns)), shape=(free, size)
        )
        self._fill(
            self.struct,
            slot_count=keys.size,
            factor_size=nodes.factor_size,
            supernode_count=len(nodes.table),
            row_starts=self.slots.indptr,
            row_columns=self.slots.indices,
            row_slots=self.slots.data - 1,
            supernodes=np.column_stack([nodes.table, slots_ready]),
            panel_rows=nodes.panel_rows,
            targets=nodes.targets,
            slot_targets=slot_targets,
        )
        return slots(rows, columns)

    def _assemble_fixed_parts(
        self,
        integrals: list[Integral],
        dofs: np.ndarray,
        cell_slots: np.ndarray,
        component: np.ndarray,
    ) -> None:
        """Assemble once what no guess changes: the b + Ku of F, and the constant part of J."""
        width = dofs.shape[1]

        def tensors(index: int, dependence: Dependence, u: np.ndarray) -> np.ndarray:
            out = np.empty((len(integrals[index].cells), width ** integrals[index].rank))
            buffers = (ffi.from_buffer("double[]", array) for array in (u.astype(float), out))
            self.library.tabulate(self._integrals + index, index, dependence, *buffers)
            return out

        load, matrix = np.zeros(self.size), np.zeros(self.struct.slot_count + 1)
        linear, row_sums = scipy.sparse.csr_array((self.size, self.size)), np.zeros(self.size)
        cell_component = component[dofs[0]]
        assembled = np.tri(width, dtype=bool).ravel() | (not self.symmetric)
        for index, integral in enumerate(integrals):
            constant = tensors(index, Dependence.CONSTANT, np.zeros(width))
            if integral.rank == 2:
                np.add.at(matrix, cell_slots[integral.cells][:, assembled], constant[:, assembled])
                continue
            np.add.at(load, dofs[integral.cells], constant)
            columns = [tensors(index, Dependence.LINEAR, unit) for unit in np.eye(width)]
            places = tuple(part.ravel() for part in _pairs(dofs[integral.cells]))
            entries = np.stack(columns, axis=-1).ravel()
            linear += scipy.sparse.csr_array((entries, places), shape=linear.shape)
            for own in cell_component == np.unique(cell_component)[:, None]:
                sums = tensors(index, Dependence.LINEAR, own)
                np.add.at(row_sums, dofs[integral.cells][:, own], sums[:, own])
        self._fill(self.struct, load=load, constant_matrix=matrix)
        self._set_linear_part(linear.tocoo(), row_sums, component)

    def _set_linear_part(
        self, linear: scipy.sparse.coo_array, row_sums: np.ndarray, component: np.ndarray
    ) -> None:
        """Apply K to differences within each component, as a kernel's gradient does.

        The terms of Ku are far larger than their sum, and so would be its rounding error.
        """
        within = component[linear.row] == component[linear.col]
        differences, across = linear.copy(), linear.copy()
        differences.data[~within | (linear.row == linear.col)] = across.data[within] = 0
        self._fill_matrix(self.struct.differences, differences.tocsr())
        self._fill_matrix(self.struct.linear, (across + scipy.sparse.diags_array(row_sums)).tocsr())

    def _set_norm(self, problem: DiscreteProblem) -> None:
        self.norm = scipy.sparse.eye_array(self.size, format="csr")
        if products := inner_products(problem.norm, [problem.space]):
            matrix = fem.assemble_matrix(problem.compiled(products[0])).to_scipy().tocsr()
            dofs = np.argsort(problem.positions)[self.order]
            self.norm = (matrix + matrix.T)[dofs][:, dofs] / 2
        half = scipy.sparse.tril(self.norm) - scipy.sparse.diags_array(self.norm.diagonal() / 2)
        self._fill_matrix(self.struct.norm, half.tocsr())

    def _fill_matrix(self, struct: Any, matrix: scipy.sparse.csr_array) -> None:
        matrix.eliminate_zeros()
        self._fill(struct, starts=matrix.indptr, columns=matrix.indices, values=matrix.data)

    def _fill(self, struct: Any, **members: Any) -> None:
        for name, value in members.items():
            if isinstance(value, np.ndarray):
                array = np.ascontiguousarray(value, float if value.dtype.kind == "f" else np.intc)
                self._arrays.append(array)  # C holds only the pointer
                value = ffi.cast("void *", array.ctypes.data)
            setattr(struct, name, value)


def _check_supported(problem: DiscreteProblem) -> None:
    free = np.isnan(problem.prescribed)
    if problem.comm.size > 1:
        raise NotBatchable("the mesh is distributed over a team of ranks")
    if not 0 < free.sum() <= _MOST_UNKNOWNS:
        raise NotBatchable(f"it takes 1 to {_MOST_UNKNOWNS:,} unknowns, not {free.sum():,}")
    if (count := problem.space.ufl_element().dim) > _MOST_CELL_UNKNOWNS:
        raise NotBatchable(f"it takes {_MOST_CELL_UNKNOWNS} unknowns in a cell, not {count}")
    matrix = problem.jacobian_matrix(problem.sample_fields()[2])
    diagonal = matrix.getDiagonal()
    zero_pivots = not problem.gather(diagonal.array).all()
    diagonal.destroy()
    matrix.destroy()
    if zero_pivots:
        raise NotBatchable("the Jacobian has zeros on its diagonal, so every solve needs pivoting")


def _pairs(dofs: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The row and the column of each entry of each cell's matrix."""
    return np.repeat(dofs, dofs.shape[1], axis=1), np.tile(dofs, dofs.shape[1])
