"""The path of an `AdaptiveNonlinearProblem`, with its own assembly and its own linear solver."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager

from mpi4py import MPI  # noqa: F401

import numpy as np
from dolfinx import fem, la
from petsc4py import PETSc

from .._hashing import scattered
from ..paths.arrays import slope_by_difference
from ..problems.layout import cell_dofs
from ..solvers.assembly import read, write
from ..solvers.problem import AdaptiveNonlinearProblem

# A solve has dropped an inconsistent part if it leaves this share of the right side, and more than
# _ROUNDING of the terms that make up the residual.
_DROPPED, _ROUNDING = 0.1, 1e-8


class SnesPath:
    """A `Path` on the values that this rank owns. Every method is collective."""

    def __init__(
        self, problem: AdaptiveNonlinearProblem, set_parameter: Callable[[float], None], span: float
    ) -> None:
        self._problem, self._set_parameter, self._span = problem, set_parameter, span
        self._snes, self._comm = problem.solver, problem.A.comm.tompi4py()
        self._unknowns = [problem.u] if isinstance(problem.u, fem.Function) else list(problem.u)
        self.probe = np.concatenate(
            [_random(u.function_space, block) for block, u in enumerate(self._unknowns)]
        )
        self._terms = 0.0

    def current(self) -> np.ndarray:
        """The values that the problem's unknown has now."""
        return np.concatenate([u.x.array[: _owned(u.function_space)] for u in self._unknowns])

    def show(self, x: np.ndarray, s: float) -> None:
        """Put a point into the problem's unknown and the parameter."""
        self._place(x, s)
        start = 0
        for u in self._unknowns:
            count = _owned(u.function_space)
            u.x.array[:count] = x[start : start + count]
            u.x.scatter_forward()
            start += count

    @contextmanager
    def solving(self) -> Iterator[None]:
        """The problem's options are in force, and a failed linear solve is no error."""
        snes, ksp = self._snes, self._snes.getKSP()
        strict, adapts = ksp.getErrorIfNotConverged(), snes.getUseEW()
        ksp.setErrorIfNotConverged(False)
        snes.setUseEW(False)
        try:
            with snes.options_in_force(), np.errstate(all="ignore"):
                yield
        finally:
            ksp.setErrorIfNotConverged(strict)
            snes.setUseEW(adapts)

    def residual(self, x: np.ndarray, s: float) -> np.ndarray:
        self._place(x, s)
        self._snes.computeFunction(self._problem.x, self._problem.b)
        return read(self._problem.b)

    def slope(self, x: np.ndarray, s: float, residual: np.ndarray) -> np.ndarray:
        return slope_by_difference(self, x, s, residual, self._span)

    def set_up(self, x: np.ndarray, s: float) -> bool:
        problem = self._problem
        self._place(x, s)
        self._snes.computeJacobian(problem.x, problem.A, problem.P_mat)
        self._snes.getKSP().setOperators(problem.A, problem.P_mat)
        self._terms = self._euclidean(self._times(problem.A, x * np.sign(self.probe)))
        return bool(np.isfinite(self._terms))

    def solve(self, b: np.ndarray) -> np.ndarray | None:
        problem, ksp, size = self._problem, self._snes.getKSP(), self._euclidean(b)
        if not np.isfinite(size):
            return None
        # At unit size, an absolute tolerance of the KSP cannot pass a small residual for zero.
        write(problem.b, b / (size or 1.0))
        problem.x.zeroEntries()
        ksp.solve(problem.b, problem.x)
        if ksp.getConvergedReason() <= 0:
            return None
        solved = read(problem.x) * size
        left = self._euclidean(self._times(problem.A, solved) - b)
        return solved if left <= max(_DROPPED * size, _ROUNDING * self._terms) else None

    def inner(self, a: np.ndarray, b: np.ndarray) -> float:
        gram = self._snes.gram
        weighted = b if gram is None else self._times(gram, b)
        return self._comm.allreduce(float(np.vdot(a, weighted).real))

    def _place(self, x: np.ndarray, s: float) -> None:
        self._set_parameter(s)
        write(self._problem.x, x)

    def _times(self, matrix: PETSc.Mat, x: np.ndarray) -> np.ndarray:
        matrix.mult(write(self._problem.x, x), self._problem.b)
        return read(self._problem.b)

    def _euclidean(self, x: np.ndarray) -> float:
        return self._comm.allreduce(float(np.vdot(x, x).real)) ** 0.5


def _owned(space: fem.FunctionSpace) -> int:
    return space.dofmap.index_map.size_local * space.dofmap.index_map_bs


def _random(space: fem.FunctionSpace, block: int) -> np.ndarray:
    """Random owned values that no partition of the mesh changes, so neither do the steps."""
    topology = space.mesh.topology
    cells = np.asarray(topology.original_cell_index)[: topology.index_map(topology.dim).size_local]
    dofs = cell_dofs(space)[: len(cells)]
    keys = cells[:, None] * dofs.shape[1] + np.arange(dofs.shape[1])
    vector = la.vector(space.dofmap.index_map, space.dofmap.index_map_bs)
    np.add.at(vector.array, dofs.ravel(), scattered(keys.ravel(), stream=12 + block))
    vector.scatter_reverse(la.InsertMode.add)
    return vector.array[: _owned(space)].copy()
