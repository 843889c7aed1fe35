"""The peer of the search, and the check of its results, in plain DOLFINx and PETSc."""

import time

from mpi4py import MPI

import numpy as np
import scipy.sparse.linalg
from dolfinx import fem
from dolfinx.fem import petsc
from petsc4py import PETSc

from adaptive_newton_fem.problems import Problem
from adaptive_newton_fem.problems.discrete import DiscreteProblem
from adaptive_newton_fem.problems.spaces import build_space

ITERATIONS = 100


class PlainProblem:
    """Only the forms and the conditions come from this package."""

    def __init__(self, problem: Problem) -> None:
        built = DiscreteProblem(problem, build_space(problem, MPI.COMM_SELF))
        self.u, self._bcs = built.u, built.bcs
        self._F, self._J = built.residual, built.jacobian
        self.points = built.layout.points[built.positions]
        self.component = built.layout.component[built.positions]
        self.data = np.full(len(self.points), np.nan)
        for bc in self._bcs:
            bc.set(self.data)
        self.free = np.isnan(self.data)
        self._matrix = petsc.create_matrix(self._J)
        self._right, self._update = self._matrix.createVecs()
        self._solver = PETSc.KSP().create(MPI.COMM_SELF)
        self._solver.setOperators(self._matrix)
        self._solver.setType("preonly")
        factors = self._solver.getPC()
        factors.setType("lu")
        # PETSc's own factorisation is the fastest here, but a saddle point needs pivoting.
        factors.setFactorSolverType("mumps" if problem.name.startswith("Sudden") else "petsc")

    def residual(self, values: np.ndarray) -> np.ndarray:
        self.u.x.array[:] = values
        return np.where(self.free, fem.assemble_vector(self._F).array, values - self.data)

    def update(self, values: np.ndarray) -> np.ndarray:
        """Newton's update, which also brings the boundary values into place."""
        self._right.array[:] = self.residual(values)
        petsc.apply_lifting(self._right, [self._J], [self._bcs], [self.u.x.petsc_vec], -1.0)
        petsc.set_bc(self._right, self._bcs, self.u.x.petsc_vec, -1.0)
        self._matrix.zeroEntries()
        petsc.assemble_matrix(self._matrix, self._J, bcs=self._bcs)
        self._matrix.assemble()
        self._solver.solve(self._right, self._update)
        return -self._update.array

    def negative_pivots(self, values: np.ndarray) -> int:
        """The Morse index, by Sylvester's law from SuperLU without pivoting."""
        self.u.x.array[:] = values
        matrix = fem.assemble_matrix(self._J).to_scipy().tocsc()[self.free][:, self.free]
        options = {"diag_pivot_thresh": 0, "options": {"SymmetricMode": True}}
        factors = scipy.sparse.linalg.splu(matrix, "MMD_AT_PLUS_A", **options)
        return int((factors.U.diagonal() < 0).sum())


@np.errstate(all="ignore")
def deflation(problem: Problem, size: float, seconds: float, wanted: float) -> list[float]:
    """The times at which deflated Newton finds solutions, given their rough size.

    It is the shifted deflation of Farrell, Birkisson and Funke, with power 2 and shift 1. It starts
    from zero until that fails, and then from known solutions plus random waves.
    """
    start, random = time.process_time(), np.random.default_rng(0)
    plain, times = PlainProblem(problem), []
    roots = np.empty((0, len(plain.points)))
    unit = size**2 * len(plain.points)
    places = plain.points / np.maximum(np.ptp(plain.points, axis=0), 1e-300)
    guess = np.zeros(len(places))
    while time.process_time() - start < seconds and len(roots) < wanted:
        values, is_new = guess.copy(), False
        for _ in range(ITERATIONS):
            update, offsets = plain.update(values), values - roots
            if not np.abs(update).max() < 1e12 * size:
                break
            squares = (offsets**2).sum(axis=1) / unit
            if np.abs(update).max() < 1e-8 * size:
                is_new = (squares > 1e-10).all() and np.abs(plain.residual(values)).max() < 1e-2
                break
            values += update / (1 + (2 * offsets @ update / unit / squares / (1 + squares)).sum())
        if is_new:
            roots = np.vstack([roots, values])
            times.append(time.process_time() - start)
        else:
            waves = np.cos(places @ random.normal(0, 5, (3, 4)) + random.uniform(0, 7, 4))
            weights = random.normal(0, size / 2, (plain.component.max() + 1, 4))[plain.component]
            anchor = roots[random.integers(len(roots))] if len(roots) else 0
            guess = anchor + (waves * weights).sum(axis=1) * plain.free
    return times
