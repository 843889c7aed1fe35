"""The peer of the sweep engines: a plain DOLFINx loop over guesses, on one reused problem."""

from mpi4py import MPI

import numpy as np
import ufl
from dolfinx import fem, mesh
from dolfinx.fem import petsc
from petsc4py import PETSc

FACTORISATIONS = {
    f"{kind}-{ordering}": {"pc_type": kind, "pc_factor_mat_ordering_type": ordering}
    for kind in ("cholesky", "lu")
    for ordering in ("nd", "metisnd", "qmd", "rcm")
} | {"mumps": {"pc_type": "cholesky", "pc_factor_mat_solver_type": "mumps"}}


class PlainLoop:
    """Δu + u³ = 0 under the paper's rule in the H¹ seminorm, with PETSc's own stopping test."""

    def __init__(
        self, dimension: int, cells: int, factorisation: str, tau: float, cap: int
    ) -> None:
        create = mesh.create_unit_interval if dimension == 1 else mesh.create_unit_square
        domain = create(MPI.COMM_SELF, *[cells] * dimension)
        space = fem.functionspace(domain, ("Lagrange", 1))
        self._u = u = fem.Function(space)
        v, w = ufl.TestFunction(space), ufl.TrialFunction(space)
        self._x = space.tabulate_dof_coordinates().T[:dimension].round(13)
        boundary = np.flatnonzero(((self._x == 0) | (self._x == 1)).any(axis=0)).astype(np.int32)
        options = {"snes_linesearch_type": "none", "snes_max_it": cap, "ksp_type": "preonly"}
        self._problem = petsc.NonlinearProblem(
            (ufl.inner(ufl.grad(u), ufl.grad(v)) - u**3 * v) * ufl.dx,
            u,
            bcs=[fem.dirichletbc(0.0, boundary, space)],
            petsc_options_prefix=f"plain_{factorisation}_",
            petsc_options=options | FACTORISATIONS[factorisation],
        )
        self._problem.solver.setDivergenceTolerance(PETSc.UNLIMITED)
        self._weights = fem.assemble_vector(fem.form(v * ufl.dx)).array
        gram = petsc.assemble_matrix(fem.form(ufl.inner(ufl.grad(w), ufl.grad(v)) * ufl.dx))
        gram.assemble()
        work = gram.createVecLeft()

        def damp(x: PETSc.Vec, y: PETSc.Vec) -> bool:
            gram.mult(y, work)
            y.scale((2 * tau / max(abs(y.dot(work)) ** 0.5, 2 * tau)) ** 0.5)
            return True

        self._problem.solver.setLineSearchPreCheck(damp)

    def run(self, rows: np.ndarray) -> tuple[np.ndarray, int]:
        """The integral reached from each hat or hill (NaN for none), and the total iterations."""
        integrals, iterations, solver = np.full(len(rows), np.nan), 0, self._problem.solver
        for index, row in enumerate(rows):
            self._u.x.array[:] = row[-1] * self._shape(row[:-1])
            self._problem.solve()
            iterations += solver.getIterationNumber()
            if solver.getConvergedReason() > 0:
                integrals[index] = self._weights @ self._u.x.array
        return integrals, iterations

    def _shape(self, place: np.ndarray) -> np.ndarray:
        if len(place) == 1:
            return np.minimum(self._x[0] / place[0], (1 - self._x[0]) / (1 - place[0]))

        def profile(x: np.ndarray, k: float) -> np.ndarray:
            return (x / (x + 1 / 40)) ** k * ((1 - x) / (1 - x + 1 / 40)) ** (40 - k)

        dense = np.linspace(0, 1, 2001)
        factors = [
            profile(x, k) / profile(dense, k).max() for x, k in zip(self._x, place, strict=True)
        ]
        return factors[0] * factors[1]
