"""Dense and sparse matrices on one rank."""

import warnings
from collections.abc import Callable

import numpy as np
import scipy.linalg
import scipy.sparse
import scipy.sparse.linalg

from .equations import Vector

type Matrix = np.ndarray | scipy.sparse.csc_array


def factorised(matrix: Matrix) -> Callable[[Vector], Vector] | None:
    """A function that solves with the matrix, or None if it has a zero or non-finite pivot."""
    if scipy.sparse.issparse(matrix):
        matrix = scipy.sparse.csc_array(matrix)
        try:
            return (
                scipy.sparse.linalg.splu(matrix).solve if np.isfinite(matrix.data).all() else None
            )
        except RuntimeError:
            return None
    with warnings.catch_warnings(action="ignore", category=scipy.linalg.LinAlgWarning):
        factors = scipy.linalg.lu_factor(matrix, check_finite=False)
    if not (np.isfinite(factors[0]).all() and factors[0].diagonal().all()):
        return None
    return lambda right: scipy.linalg.lu_solve(factors, right, check_finite=False)
