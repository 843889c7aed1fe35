"""The path of an `AdaptiveNonlinearProblem`, with its own assembly and its own linear solver."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager

from mpi4py import MPI  # noqa: F401

import numpy as np
from petsc4py import PETSc

from ..newton.linear import KRYLOV_REST
from ..newton.verdict import TOLERANCE
from ..numerics.protocols import Jacobian
from ..numerics.sparse import Factors, Matrix, SparseJacobian
from ..numerics.unknowns import as_real, as_type
from ..operators.scripts import ScriptFunctions
from ..solvers.assembly import read, write
from ..solvers.operators import DIRECT, forget_failure
from ..solvers.problem import AdaptiveNonlinearProblem

# Up to this many unknowns, MUMPS stands in for a linear solver that the user has not chosen.
_CHEAP_TO_FACTORISE = 50_000


class SnesPath:
    """A `Path` on the values that this rank owns. Every method is collective."""

    def __init__(
        self,
        problem: AdaptiveNonlinearProblem,
        set_parameter: Callable[[float], None],
        is_watched: bool,
    ) -> None:
        """`is_watched` says that stability will factorise each Jacobian anyway."""
        self._problem, self.set_parameter, self._snes = problem, set_parameter, problem.solver
        self.vector = ScriptFunctions(problem)
        self.unknowns = self.vector.unknowns
        self._assembled: np.ndarray | None = None  # the place of the problem's matrix
        self._is_set_up, self._has_failed, self.factorisations = False, False, 0
        self._factors = Factors() if self._needs_factors(is_watched) else None

    def _needs_factors(self, is_watched: bool) -> bool:
        """A Krylov solver gives too few digits beside a branch point, and may fail there."""
        problem, ksp, pc = self._problem, self._snes.getKSP(), self._snes.getKSP().getPC()
        is_plain = self.vector.dtype == np.float64 and not problem.A.getNullSpace()
        if pc.getType() in DIRECT or not is_plain or not PETSc.Sys.hasExternalPackage("mumps"):
            return False
        with self._snes.options_in_force():
            names = PETSc.Options().getAll()
        prefix = self._snes.getOptionsPrefix()
        if is_watched:
            return not any(name.startswith(f"{prefix}stability_") for name in names)
        is_default = ksp.getType() == "gmres" and pc.getType() in (None, "ilu", "bjacobi")
        is_chosen = any(name.startswith((f"{prefix}ksp_", f"{prefix}pc_")) for name in names)
        return is_default and not is_chosen and problem.x.size <= _CHEAP_TO_FACTORISE

    def show(self, x: np.ndarray, s: float) -> None:
        """Put a point into the problem's unknown and the parameter."""
        self._place(x, s)
        self.vector.assign(x)

    @contextmanager
    def solving(self) -> Iterator[None]:
        """The problem's options are in force, and a failed linear solve is no error."""
        snes, ksp = self._snes, self._snes.getKSP()
        strict, adapts = ksp.getErrorIfNotConverged(), snes.getUseEW()
        ksp.setErrorIfNotConverged(False)
        snes.setUseEW(False)
        self._assembled = None  # the caller may have solved in between
        try:
            with snes.options_in_force(), np.errstate(all="ignore"):
                yield
        finally:
            ksp.setErrorIfNotConverged(strict)
            snes.setUseEW(adapts)
            PETSc.garbage_cleanup(self._problem.A.comm)

    def residual(self, x: np.ndarray, s: float) -> np.ndarray:
        self._place(x, s)
        self._snes.computeFunction(self._problem.x, self._problem.b)
        return as_real(read(self._problem.b))

    def jacobian(self, x: np.ndarray, s: float) -> Jacobian:
        self._assemble(z := np.append(x, s))
        if self._factors is not None:
            self.factorisations += 1
            return SparseJacobian(
                Matrix(self._problem.A.convert("aij", PETSc.Mat())), self._factors
            )
        return _SnesJacobian(self, z, self._problem.A.copy())

    def times(self, matrix: PETSc.Mat, vector: np.ndarray) -> np.ndarray:
        matrix.mult(self._written(self._problem.x, vector), self._problem.b)
        return as_real(read(self._problem.b))

    def solve(self, z: np.ndarray, right: np.ndarray) -> np.ndarray:
        """With the Jacobian at z. NaN if the linear solver fails."""
        problem, ksp, size = self._problem, self._snes.getKSP(), self._euclidean(right)
        if z is not self._assembled:
            self._assemble(z)
        if not np.isfinite(size + self._terms):
            return right * np.nan
        if not self._is_set_up:
            if self._has_failed:
                forget_failure(ksp.getPC())
            ksp.setOperators(problem.A, problem.P_mat)
            ksp.getPC().setReusePreconditioner(False)
            self._is_set_up, self._has_failed = True, False
            self.factorisations += 1
        elif self._has_failed:
            return right * np.nan
        # At unit size, an absolute tolerance of the KSP cannot pass a small residual for zero.
        problem.x.zeroEntries()
        ksp.solve(self._written(problem.b, right / (size or 1.0)), problem.x)
        self._has_failed = ksp.getConvergedReason() <= 0
        solved = as_real(read(problem.x)) * size
        # With a null space, a linear solver may drop the part that it cannot balance.
        left = self._euclidean(self.times(problem.A, solved) - right)
        is_solved = not self._has_failed and left <= max(
            KRYLOV_REST * size, TOLERANCE * self._terms
        )
        return solved if is_solved else right * np.nan

    def _assemble(self, z: np.ndarray) -> None:
        """By the callback itself. SNES lags it by its count of iterations, which stands still."""
        problem, (callback, arguments, keywords) = self._problem, self._snes.getJacobian()[2]
        self._place(z[:-1], float(z[-1]))
        callback(
            self._snes, problem.x, problem.A, problem.P_mat or problem.A, *arguments, **keywords
        )
        self._terms = self._euclidean(self.times(problem.A, z[:-1] * self.unknowns.random(0)))
        self._assembled, self._is_set_up = z, False

    def _place(self, x: np.ndarray, s: float) -> None:
        self.set_parameter(s)
        self._written(self._problem.x, x)

    def _written(self, vector: PETSc.Vec, values: np.ndarray) -> PETSc.Vec:
        return write(vector, as_type(values, self.vector.dtype))

    def _euclidean(self, x: np.ndarray) -> float:
        return self.unknowns.total(float(x @ x)) ** 0.5


class _SnesJacobian:
    """It keeps a copy of its matrix, and takes the problem's linear solver over when it solves."""

    is_singular = False

    def __init__(self, path: SnesPath, z: np.ndarray, matrix: PETSc.Mat) -> None:
        self._path, self._z, self._matrix = path, z, matrix

    def times(self, vector: np.ndarray) -> np.ndarray:
        return self._path.times(self._matrix, vector)

    def solve(self, right: np.ndarray) -> np.ndarray:
        return self._path.solve(self._z, right)
