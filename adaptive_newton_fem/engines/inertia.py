"""The Morse index of a solution, from the signs of a symmetric factorisation."""

from collections.abc import Iterator

from mpi4py import MPI  # noqa: F401

import numpy as np
from petsc4py import PETSc

from ..problems.discrete import DiscreteProblem
from ..solvers.options import scoped_options
from .petsc import pivoting_package

UNDEFINED = -1
# PETSc's count needs 13 and 24; 14 leaves room for pivoting.
_MUMPS_OPTIONS = {"mat_mumps_icntl_13": 1, "mat_mumps_icntl_14": 200, "mat_mumps_icntl_24": 1}


def morse_indices(problem: DiscreteProblem, fields: list[np.ndarray]) -> Iterator[int]:
    """Count the Jacobian's negative eigenvalues at each field, where it is symmetric. Collective.

    The residual may be written with either sign; the count is for the one that makes the
    operator's leading part positive.
    """
    package = "mumps" if pivoting_package() == "mumps" else "petsc"
    if not fields or not problem.symmetric or (package == "petsc" and problem.comm.size > 1):
        yield from [UNDEFINED] * len(fields)
        return
    free = np.isnan(problem.prescribed)
    matrix = problem.jacobian_matrix(np.zeros(problem.size))
    diagonal = matrix.createVecLeft()

    def diagonal_sign() -> float:
        return np.nansum(np.sign(problem.gather(matrix.getDiagonal(diagonal).array)[free]))

    # At zero the leading part rules the diagonal, unless it degenerates there.
    sign_at_zero = diagonal_sign()

    factor = PETSc.PC().create(problem.comm)
    factor.setOptionsPrefix("adaptive_inertia_")
    factor.setType("cholesky")
    factor.setFactorSolverType(package)
    with scoped_options("adaptive_inertia_", _MUMPS_OPTIONS):
        for values in fields:
            factor.setOperators(problem.jacobian_matrix(values, matrix))
            factor.setUp()
            if factor.getFailedReason():
                yield UNDEFINED
                continue
            negative, zero, _ = factor.getFactorMatrix().getInertia()
            flipped = (sign_at_zero or diagonal_sign()) < 0
            yield int(free.sum()) - negative - zero if flipped else negative
    for made in (factor, diagonal, matrix):
        made.destroy()
