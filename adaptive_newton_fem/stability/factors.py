"""Factorising a sparse matrix on one rank; if it is symmetric, with the signs of its pivots."""

from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from typing import NamedTuple

from mpi4py import MPI  # noqa: F401

import numpy as np
import scipy.sparse.linalg
from petsc4py import PETSc
from scipy.sparse import csr_array

from .._hashing import scattered
from ..solvers.options import scoped_options

type Solve = Callable[[np.ndarray], np.ndarray]

# PETSc's count needs 13 and 24, and 14 leaves room for pivoting. Small pivots keep their signs.
_MUMPS_OPTIONS = {
    "mat_mumps_icntl_13": 1,
    "mat_mumps_icntl_14": 200,
    "mat_mumps_icntl_24": 1,
    "mat_mumps_cntl_3": 1e-30,
}
# Up to this many unknowns, MUMPS's own choice of dissection takes longer than it saves.
_MINIMUM_FILL, _DISSECTION_PAYS = {"mat_mumps_icntl_7": 2}, 30_000
# Beyond this many unknowns MUMPS is faster than PETSc's own factorisation.
_SMALL = 5000
# A factorisation without pivoting is trusted if a solve leaves this share of its terms.
_BACKWARD_ERROR = 1e-12


class Factors(NamedTuple):
    solve: Solve
    negative: int  # how many eigenvalues are


def general_solver(matrix: csr_array) -> Solve:
    try:
        return scipy.sparse.linalg.splu(matrix.tocsc()).solve
    except RuntimeError as error:
        raise np.linalg.LinAlgError(str(error)) from None


@contextmanager
def symmetric_factors(matrix: csr_array) -> Iterator[Factors]:
    """LDLᵀ, by the fastest package that does it accurately."""
    pivoting = ["mumps"] if PETSc.Sys.hasExternalPackage("mumps") else []
    plain = ["petsc"] if matrix.shape[0] < _SMALL or not pivoting else []
    for package in plain + pivoting:
        with ExitStack() as stack:
            factors = _factorised(matrix, package, stack)
            if factors and (package in pivoting or _is_accurate(matrix, factors.solve)):
                yield factors
                return
    raise np.linalg.LinAlgError("The matrix is singular.")


def _factorised(matrix: csr_array, package: str, stack: ExitStack) -> Factors | None:
    if package == "petsc" and not matrix.diagonal().all():
        return None
    matrix.sort_indices()
    rows = (matrix.indptr.astype(PETSc.IntType), matrix.indices.astype(PETSc.IntType), matrix.data)
    operator = PETSc.Mat().createAIJ(matrix.shape, csr=rows, comm=PETSc.COMM_SELF)
    factor = PETSc.PC().create(PETSc.COMM_SELF)
    right, left = operator.createVecs()
    for made in (operator, factor, right, left):
        stack.callback(made.destroy)
    factor.setOptionsPrefix("adaptive_inertia_")
    factor.setType("cholesky")
    factor.setFactorSolverType(package)
    factor.setOperators(operator)
    if package == "petsc":
        factor.setFactorOrdering("qmd")
    options = _MUMPS_OPTIONS | (_MINIMUM_FILL if matrix.shape[0] < _DISSECTION_PAYS else {})
    with scoped_options("adaptive_inertia_", options if package == "mumps" else {}):
        factor.setUp()
    if factor.getFailedReason():
        return None

    def solve(values: np.ndarray) -> np.ndarray:
        right.array[:] = values
        factor.apply(right, left)
        return left.array.copy()

    return Factors(solve, factor.getFactorMatrix().getInertia()[0])


def _is_accurate(matrix: csr_array, solve: Solve) -> bool:
    right = matrix @ scattered(np.arange(matrix.shape[0]), stream=4)
    x = solve(right)
    terms = abs(matrix) @ np.full(x.size, np.abs(x).max())
    return bool((np.abs(matrix @ x - right) <= _BACKWARD_ERROR * terms).all())
