"""Distributed matrices, and their factors by PETSc's KSP with MUMPS.

Vectors are the NumPy arrays of a rank's own entries. Every method is collective.
"""

from functools import cached_property

from mpi4py import MPI

import numpy as np
from petsc4py import PETSc

from ..newton.verdict import ROUNDING
from .protocols import EPSILON

# MUMPS's controls. With 6, 8 and 12 the analysis ignores the values, so no solve depends on an
# earlier matrix. The count of negative pivots needs 13.
_CONTROLS = {6: 0, 8: 7, 12: 1, 13: 1}
# Control 14 is the room for pivoting, in per cent. It grows while MUMPS runs out of it.
_FIRST_ROOM, _MOST_ROOM, _OUT_OF_ROOM = 200, 10_000, PETSc.PC.FailedReason.FACTOR_OUTMEMORY
# Up to this many unknowns, MUMPS's own choice of dissection takes longer than it saves.
_DISSECTION_PAYS = 30_000
_WITH_INERTIA = {"pc_type": "cholesky", "pc_factor_mat_solver_type": "mumps"}


class Matrix:
    """A PETSc matrix that is never changed."""

    def __init__(self, mat: PETSc.Mat) -> None:
        self.mat, self._vectors = mat, mat.createVecs()

    def times(self, vector: np.ndarray) -> np.ndarray:
        if np.iscomplexobj(vector):
            return self.times(vector.real) + 1j * self.times(vector.imag)
        given, got = self._vectors
        given.array_w[:] = vector
        self.mat.mult(given, got)
        return got.array_r.copy()

    def transposed_times(self, vector: np.ndarray) -> np.ndarray:
        if np.iscomplexobj(vector):
            return self.transposed_times(vector.real) + 1j * self.transposed_times(vector.imag)
        got, given = self._vectors
        given.array_w[:] = vector
        self.mat.multTranspose(given, got)
        return got.array_r.copy()

    def diagonal(self) -> np.ndarray:
        return self.mat.getDiagonal(self._vectors[0]).array_r.copy()

    @cached_property
    def absolute(self) -> "Matrix":
        """With the size of each entry, and zero for those that are not finite."""
        starts, columns, values = self.mat.getValuesCSR()
        return self._of_nonzero(starts, columns, np.where(np.isfinite(values), abs(values), 0))

    @cached_property
    def compressed(self) -> "Matrix":
        """Without the zeros that it stores, which are most of a mixed form's mass."""
        return self._of_nonzero(*self.mat.getValuesCSR())

    def _of_nonzero(self, starts: np.ndarray, columns: np.ndarray, values: np.ndarray) -> "Matrix":
        kept = np.flatnonzero(values)
        rows = np.searchsorted(kept, starts).astype(starts.dtype), columns[kept], values[kept]
        return Matrix(PETSc.Mat().createAIJ(self.mat.getSizes(), csr=rows, comm=self.mat.comm))

    @cached_property
    def row_maxima(self) -> np.ndarray:
        """The size of each row's largest entry."""
        starts, _, values = self.mat.getValuesCSR()
        return np.maximum.reduceat(np.append(abs(values), 0), starts[:-1]) * (np.diff(starts) > 0)

    def transposed(self) -> "Matrix":
        return Matrix(self.mat.transpose(PETSc.Mat()))

    def plus(self, factor: float, other: "Matrix") -> "Matrix":
        mat = self.mat.copy()
        mat.axpy(factor, other.mat)
        return Matrix(mat)

    def plus_diagonal(self, values: np.ndarray) -> "Matrix":
        mat = self.mat.copy()
        mat.setOption(PETSc.Mat.Option.NEW_NONZERO_ALLOCATION_ERR, False)
        self._vectors[0].array_w[:] = values
        mat.setDiagonal(self._vectors[0], PETSc.InsertMode.ADD)
        return Matrix(mat)

    def scaled(self, rows: np.ndarray | float, columns: np.ndarray | float = 1.0) -> "Matrix":
        mat, (right, left) = self.mat.copy(), self._vectors
        left.array_w[:], right.array_w[:] = rows, columns
        mat.diagonalScale(left, right)
        return Matrix(mat)

    def without(self, held: np.ndarray, diagonal: float) -> "Matrix":
        """With only this diagonal in the rows and columns of the `held` entries."""
        mat = self.mat.copy()
        mat.zeroRowsColumns((held + mat.getOwnershipRange()[0]).astype(PETSc.IntType), diagonal)
        return Matrix(mat)

    def with_imaginary_part(self, imaginary: "Matrix") -> "Matrix":
        """The real form of self + i·imaginary, for vectors whose two parts alternate."""
        (size, whole), _ = self.mat.getSizes()
        starts, columns, values = self.mat.getValuesCSR()
        # The sum has the pattern of both, so that their entries line up.
        others = self.scaled(0.0).plus(1.0, imaginary).mat.getValuesCSR()[2]
        blocks = np.stack([values, -others, others, values], axis=1)
        mat = PETSc.Mat().createBAIJ(
            ((2 * size, 2 * whole),) * 2, 2, csr=(starts, columns, blocks), comm=self.mat.comm
        )
        return Matrix(mat.convert("aij"))


class Factors:
    """LU or LDLᵀ factors of one matrix at a time. Matrices of one pattern share the analysis."""

    def __init__(self, symmetric: bool = False, prefix: str = "") -> None:
        """PETSc's options under a `prefix` may choose another linear solver."""
        self.is_symmetric, self.prefix = symmetric, prefix
        self._ksp: PETSc.KSP | None = None
        self.matrix: Matrix | None = None  # the one last given
        self.has_failed, self._entries, self._room = False, 0, _FIRST_ROOM

    def set_up(self, matrix: Matrix) -> None:
        if matrix is self.matrix:
            return
        self.matrix, comm = matrix, matrix.mat.comm.tompi4py()
        sizes = matrix.times(np.ones(matrix.mat.getLocalSize()[1]))
        self.has_failed = not comm.allreduce(bool(np.isfinite(sizes).all()), MPI.LAND)
        if not self.has_failed and not self._factorised(matrix):
            # A pivot may be zero by luck. A change at the level of rounding draws another.
            nudge = 4 * EPSILON * matrix.row_maxima
            self._ksp, self.has_failed = None, not self._factorised(matrix.plus_diagonal(nudge))
        if comm.size > 1:
            PETSc.garbage_cleanup(matrix.mat.comm)

    def solve_transposed(self, right: np.ndarray) -> np.ndarray:
        """As `solve`, with the transposed matrix."""
        if self.is_symmetric or self.has_failed or self._ksp is None:
            return self.solve(right)
        given, got = self._vectors
        given.array_w[:] = right
        self._ksp.getPC().applyTranspose(given, got)
        return got.array_r.copy()

    def solve(self, right: np.ndarray) -> np.ndarray:
        """The solution, or NaN."""
        if self.has_failed or self._ksp is None:
            return right * np.nan
        given, got = self._vectors
        given.array_w[:] = right
        if self._is_direct:
            # KSPSolve would take a right side that is not finite for a failure of the factors.
            self._ksp.getPC().apply(given, got)
            return got.array_r.copy()
        self._ksp.solve(given, got)
        return got.array_r * (1.0 if self._ksp.getConvergedReason() > 0 else np.nan)

    @cached_property
    def for_complex(self) -> "Factors":
        """Others, for the real forms of complex matrices, which have a pattern of their own."""
        return Factors(False, self.prefix)

    @property
    def has_inertia(self) -> bool:
        """Whether `negative_pivots` can be asked for."""
        options = PETSc.Options(self.prefix)
        chosen = [options.getString(name, own) for name, own in _WITH_INERTIA.items()]
        return self.is_symmetric and (not self.prefix or chosen == [*_WITH_INERTIA.values()])

    @property
    def negative_pivots(self) -> int:
        """By Sylvester's law, the number of negative eigenvalues of a symmetric matrix."""
        assert self._ksp is not None and self.is_symmetric
        return self._ksp.getPC().getFactorMatrix().getMumpsInfog(12)

    def _factorised(self, matrix: Matrix) -> bool:
        entries = matrix.mat.getInfo()["nz_used"]
        if self._ksp is None or entries != self._entries:
            self._work, self._entries = matrix.mat.copy(), entries
            self._vectors, self._ksp = self._work.createVecs(), self._solver(self._work)
        else:
            matrix.mat.copy(self._work, PETSc.Mat.Structure.SAME_NONZERO_PATTERN)
        self._ksp.getPC().setUp()
        reasons = matrix.mat.comm.tompi4py().allgather(self._ksp.getPC().getFailedReason())
        if any(reasons):
            self._ksp = None  # MUMPS would remember the failure
        if _OUT_OF_ROOM in reasons and self._room < _MOST_ROOM:
            self._room *= 4
            return self._factorised(matrix)
        return self._ksp is not None

    def _solver(self, mat: PETSc.Mat) -> PETSc.KSP:
        if not PETSc.Sys.hasExternalPackage("mumps"):
            raise RuntimeError("Searches, stability and diagrams need a PETSc built with MUMPS.")
        ksp = PETSc.KSP().create(mat.comm)
        ksp.setOptionsPrefix(self.prefix or "adaptive_factors_")
        ksp.setType("preonly")
        ksp.setOperators(mat)
        pc = ksp.getPC()
        pc.setType("cholesky" if self.is_symmetric else "lu")
        pc.setFactorSolverType("mumps")
        if self.prefix:
            ksp.setTolerances(rtol=ROUNDING, atol=0.0)
            ksp.setFromOptions()
        is_factored = pc.getType() in ("lu", "cholesky")
        self._is_direct = is_factored and ksp.getType() == "preonly"
        if ksp.getType() == "preonly" and not is_factored:  # one sweep would be no solve
            ksp.setType("gmres")
        if is_factored and pc.getFactorSolverType() == "mumps":
            pc.setFactorSetUpSolverType()
            ordering = {7: 2} if mat.getSize()[0] < _DISSECTION_PAYS else {}
            for control, value in (_CONTROLS | ordering | {14: self._room}).items():
                pc.getFactorMatrix().setMumpsIcntl(control, value)
        return ksp


class SparseJacobian:
    """A `Jacobian` that shares its `Factors` with others, and takes them over when it solves."""

    is_singular = False

    def __init__(self, matrix: Matrix, factors: Factors) -> None:
        self.matrix, self.factors, self.times = matrix, factors, matrix.times

    def solve(self, right: np.ndarray) -> np.ndarray:
        self.factors.set_up(self.matrix)
        return self.factors.solve(right)
