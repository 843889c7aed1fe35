"""A problem as the tables and the compiled code that the lanes run on."""

from typing import NamedTuple

from mpi4py import MPI  # noqa: F401

import numpy as np
import scipy.sparse
from dolfinx import fem

from ...problems.discrete import DiscreteProblem
from ...problems.numbering import cell_dofs
from ...solvers.norms import inner_products
from ..protocol import NotBatchable
from .compiler import RUN, Struct, aligned, ffi, host_target, load_library, pointer
from .entries import Slots, coupling, padded, pairs
from .fronts import fronts_of
from .integrals import integrals_of
from .kernels import Dependence, Loop, assembly_source
from .ordering import Pattern, best_elimination
from .scaling import equilibrating_scales

_MOST_UNKNOWNS = 100_000
# Larger kernels take minutes to compile.
_MOST_CELL_UNKNOWNS = 81
# Multiplications in the factorisation, for each entry of the matrix.
_WORTH_CONVERTING = 10
# The lanes and DOLFINx must assemble the same, to this share of the largest entry.
_AGREEMENT = 1e-6


class _Sample(NamedTuple):
    """What DOLFINx assembles at one field, in the layout's order."""

    field: np.ndarray
    residual: np.ndarray
    jacobian: scipy.sparse.csr_array


class BatchedModel:
    """Builds batch.h's `Model` at the present values of all constants, or raises `NotBatchable`.

    Kernels, compiled code and the symbolic factorisation are cached, so a second build is cheap.

    Attributes:
        order: For each unknown of the lanes, its place in the problem's layout.
        norm: The norm's matrix, on the unknowns of the lanes.
        factor_size: The entries of both factors.
    """

    def __init__(self, problem: DiscreteProblem) -> None:
        _check_supported(problem)
        self._target = host_target()
        self._integrals = [
            *integrals_of(problem.F, problem.residual, problem.u, self._target),
            *integrals_of(problem.J, problem.jacobian, problem.u, self._target),
        ]
        self.lanes, self.symmetric, self.size = self._target.lanes, problem.symmetric, problem.size
        self._arrays: list[np.ndarray] = []
        self.struct = ffi.new("Model *")
        sample = _sample(problem)
        self._number(problem, sample)
        self._set_norm(problem)
        self._set_scales(problem.component, sample)
        # Half of each element matrix is enough, unless only their sum is symmetric.
        on_cells = all(integral.cells.shape[1] == 1 for integral in self._integrals)
        for halved in [True, False] if self.symmetric and on_cells else [False]:
            self._set_integrals(problem, halved)
            if self._agrees_with(sample):
                return
        raise NotBatchable("its kernels disagree with those of DOLFINx on this form")

    @property
    def gains_by_single(self) -> bool:
        """On an interval, converting the matrix would cost as much as single precision saves."""
        return self.elimination.multiplications > _WORTH_CONVERTING * self.slots.count

    def assembled(self, x: np.ndarray) -> tuple[np.ndarray, scipy.sparse.csr_array]:
        """The residual and the Jacobian's free rows at one field, all in the order of the lanes."""
        sizes = self.size, self.size, self.slots.count + 1
        point, residual, matrix = vectors = aligned(*((size, self.lanes) for size in sizes))
        point[:] = x[:, None]
        self.library.assemble(self.struct, *map(pointer, vectors))
        return residual[:, 0], self.slots.matrix(matrix[:, 0])

    def _number(self, problem: DiscreteProblem, sample: _Sample) -> None:
        """Choose the order of elimination, and number the unknowns and the entries in it."""
        dofs = problem.positions[cell_dofs(problem.space)]
        across = [part.of_entities(dofs) for part in self._integrals if part.cells.shape[1] > 1]
        pattern = coupling([dofs, *across], self.size)
        is_free = np.isnan(problem.prescribed)
        free, held = np.flatnonzero(is_free), np.flatnonzero(~is_free)
        self.elimination = best_elimination(
            Pattern.of(pattern[free][:, free]), sample.jacobian[free][:, free]
        )
        self.fronts = fronts = fronts_of(self.elimination, self._target.tile)
        self.order, self.free = np.concatenate([free[fronts.order], held]), free.size
        self._cell_dofs = np.argsort(self.order)[dofs]
        self.slots = slots = Slots(pattern[self.order][:, self.order], fronts, self.symmetric)
        self.factor_size = fronts.factor_size * (1 if self.symmetric else 2)
        starts, columns, row_slots = padded(slots.rows, RUN, nothing=slots.count + 1)
        self._fill(
            self.struct,
            size=self.size,
            free=self.free,
            prescribed=problem.prescribed[held],
            slot_count=slots.count,
            row_starts=starts,
            row_entries=self._bytes(np.column_stack([row_slots, columns])),
            front_count=len(slots.of_fronts) - 1,
            fronts=np.column_stack([*fronts.table.values(), slots.of_fronts]),
            factor_size=fronts.factor_size,
            updates_size=fronts.updates_size,
            rows=self._bytes(fronts.rows),
            places=self._bytes(fronts.places),
            pivots=self._bytes(fronts.in_factor(*[np.arange(self.free)] * 2)),
            descendants=fronts.descendants,
            factor_slots=self._bytes(slots.of_factors),
        )

    def _set_integrals(self, problem: DiscreteProblem, halved: bool) -> None:
        geometry = problem.space.mesh.geometry
        cell_coordinates = geometry.x[geometry.dofmaps[0]]
        self._structs = self.struct.integrals = ffi.new("Integral[]", len(self._integrals))
        loops, tables = [], []
        for struct, integral in zip(self._structs, self._integrals, strict=True):
            dofs = integral.of_entities(self._cell_dofs)
            # In the order of their unknowns, the entities pass through memory just once.
            turn = np.argsort(dofs.min(axis=1), kind="stable")
            dofs, coordinates = dofs[turn], integral.of_entities(cell_coordinates)[turn]
            slots = self.slots.of(dofs, halved) if integral.rank == 2 else dofs[:0]
            self._fill(
                struct,
                count=len(dofs),
                dofs=self._bytes(dofs),
                slots=self._bytes(slots),
                facets=integral.facets[turn],
                permutations=integral.permutations[turn],
                coordinates=coordinates,
                coefficients=integral.coefficients[turn],
                constants=integral.constants,
            )
            loops.append(
                Loop(
                    integral.kernel,
                    integral.rank,
                    dofs=dofs.shape[1],
                    cells=integral.cells.shape[1],
                    coordinates=coordinates.shape[1],
                    coefficients=integral.coefficients.shape[1],
                    entities=integral.cells.tobytes() + integral.facets.tobytes(),
                )
            )
            tables.append((dofs, slots))
        source = assembly_source(loops, halved)
        self.library = load_library(self._target, self.symmetric, source, problem.F.signature())
        self._assemble_fixed_parts(tables, problem.component[self.order], halved)

    def _tabulated(self, index: int, dependence: Dependence, values: np.ndarray) -> np.ndarray:
        """An integral's tensors (entity, entry, column), with each column of values as unknowns."""
        integral, pieces = self._integrals[index], []
        (u,) = aligned((len(values), self.lanes))
        for start in range(0, values.shape[1], self.lanes):
            count = min(self.lanes, values.shape[1] - start)
            u[:, :count] = values[:, start : start + count]
            pieces.append(out := np.empty((len(integral.cells), len(u) ** integral.rank, count)))
            struct = self._structs + index
            self.library.tabulate(struct, index, dependence, pointer(u), count, pointer(out))
        return np.concatenate(pieces, axis=2)

    def _assemble_fixed_parts(
        self, tables: list[tuple[np.ndarray, np.ndarray]], component: np.ndarray, halved: bool
    ) -> None:
        """Assemble once what no guess changes: the b + Ku of F, and the constant part of J."""
        load, matrix = np.zeros(self.size), np.zeros(self.slots.count + 1)
        linear, row_sums = scipy.sparse.csr_array((self.size, self.size)), np.zeros(self.size)
        for index, (dofs, slots) in enumerate(tables):
            width = dofs.shape[1]
            constant = self._tabulated(index, Dependence.CONSTANT, np.zeros((width, 1)))
            if self._integrals[index].rank == 2:
                added = constant[:, np.tri(width, dtype=bool).ravel() | (not halved)]
                matrix += np.bincount(slots.ravel(), added.ravel(), matrix.size)
                continue
            load += np.bincount(dofs.ravel(), constant.ravel(), self.size)
            components, own = np.unique(component[dofs[0]], return_inverse=True)
            values = np.hstack([np.eye(width), np.eye(components.size)[own]])
            tensors = self._tabulated(index, Dependence.LINEAR, values)
            rows, columns = pairs(dofs)
            entries = tensors[..., :width].ravel(), (rows.ravel(), columns.ravel())
            linear += scipy.sparse.csr_array(entries, shape=linear.shape)
            sums = tensors[:, np.arange(width), width + own]
            row_sums += np.bincount(dofs.ravel(), sums.ravel(), self.size)
        self.constant_matrix = matrix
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
        self._fill_matrix(self.struct.differences, differences.tocsr(), RUN)
        self._fill_matrix(self.struct.linear, (across + scipy.sparse.diags_array(row_sums)).tocsr())

    def _set_scales(self, component: np.ndarray, sample: _Sample) -> None:
        free, entries = self.order[: self.free], self.slots.rows.tocoo()
        _, own = np.unique(component[free], return_inverse=True)
        rows, columns = equilibrating_scales(sample.jacobian[free][:, free], own, self.symmetric)
        slots = np.zeros(self.slots.count)  # a solve has no use for the prescribed columns
        slots[entries.data] = (
            rows[entries.row] * np.pad(columns, (0, self.size - self.free))[entries.col]
        )
        self._fill(
            self.struct,
            row_scales=rows,
            column_scales=columns,
            slot_scales=slots,
            components=own,
            component_count=int(own.max()) + 1,
        )

    def _set_norm(self, problem: DiscreteProblem) -> None:
        self.norm = scipy.sparse.eye_array(self.size, format="csr")
        if products := inner_products(problem.norm, [problem.space]):
            matrix = problem.matrix(problem.compiled(products[0]))
            self.norm = (matrix + matrix.T)[self.order][:, self.order] / 2
        half = scipy.sparse.tril(self.norm) - scipy.sparse.diags_array(self.norm.diagonal() / 2)
        self._fill_matrix(self.struct.norm, half.tocsr())

    @np.errstate(all="ignore")
    def _agrees_with(self, sample: _Sample) -> bool:
        residual, jacobian = self.assembled(sample.field[self.order])
        free = self.order[: self.free]
        ours = residual[: self.free], jacobian
        theirs = sample.residual[free], sample.jacobian[free][:, self.order]
        # Comparisons with NaN are false, so a form that is nowhere finite passes.
        return not any(
            abs(one - other).max() > _AGREEMENT * abs(other).max()
            for one, other in zip(ours, theirs, strict=True)
        )

    def _fill_matrix(self, struct: Struct, matrix: scipy.sparse.csr_array, run: int = 1) -> None:
        matrix.eliminate_zeros()
        starts, columns, values = padded(matrix, run, nothing=0)
        self._fill(struct, starts=starts, columns=self._bytes(columns), values=values)

    def _bytes(self, vectors: np.ndarray) -> np.ndarray:
        return vectors * (8 * self.lanes)

    def _fill(self, struct: Struct, **members: int | np.ndarray) -> None:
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


def _sample(problem: DiscreteProblem) -> _Sample:
    """A small, rough field if the form is finite and not zero there, or else another."""
    fields = problem.sample_fields()
    for field in [*fields[2:], *fields[:2], *problem.boundary_level_fields()]:
        problem.assign(field)
        residual = problem.gather(fem.assemble_vector(problem.residual).array)
        jacobian = problem.matrix(problem.jacobian)
        if (
            np.isfinite(residual).all()
            and np.isfinite(entries := jacobian.data).all()
            and entries.any()
        ):
            break
    return _Sample(field, residual, jacobian)
