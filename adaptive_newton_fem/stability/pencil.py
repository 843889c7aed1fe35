"""The eigenvalues μ of J x = μ M x near a point, where M may be singular."""

from typing import NamedTuple

import numpy as np
import scipy.linalg
import scipy.sparse
import scipy.sparse.linalg
from scipy.sparse import csr_array

from .._hashing import scattered
from .factors import Solve

# The shift off zero, against the fastest rate of the mesh. It keeps a singular J invertible.
_OFF_ZERO = 1e-9
# Constraints yield by this much, so that an undetermined multiplier leaves the pencil regular.
_COMPLIANCE = 1e-12
# The inverse of an infinite eigenvalue comes out below this share of the upper quartile.
_INFINITE = 1e-9
# Up to this many unknowns beyond twice those wanted, all eigenvalues are cheaper than a few.
_DENSE = 40
# With a looser tolerance, ARPACK stops before the second of two equal eigenvalues shows.
_TOLERANCE = 1e-13
_MOST_RESTARTS = 100


class Pairs(NamedTuple):
    """All eigenvalues within `radius` of some point, and a mode in each column."""

    values: np.ndarray
    modes: np.ndarray
    radius: float


class Pencil:
    """J and M on the free values."""

    def __init__(self, jacobian: csr_array, mass: csr_array) -> None:
        self.size, self.mass = jacobian.shape[0], mass
        self.row_mass = abs(mass).sum(axis=1)
        row_size, has_mass = abs(jacobian).sum(axis=1), self.row_mass > 0
        rates = row_size[has_mass] / self.row_mass[has_mass]
        self.shift = -_OFF_ZERO * (float(np.median(rates[rates > 0])) if rates.any() else 1.0)
        self.jacobian = jacobian
        if (constraints := ~has_mass & (jacobian.diagonal() == 0)).any():
            weights = np.divide(1, row_size, out=np.zeros(self.size), where=row_size > 0)
            yielding = _COMPLIANCE * constraints * (jacobian.multiply(jacobian.T) @ weights)
            self.jacobian = csr_array(jacobian - scipy.sparse.diags_array(yielding))

    def shifted(self, shift: complex) -> csr_array:
        return self.jacobian - shift * self.mass

    def start(self, solve: Solve) -> np.ndarray:
        """A fixed vector that has some of every mode, and meets the constraints."""
        return solve(self.mass @ scattered(np.arange(self.size), stream=4))

    def nearest(self, shift: complex, solve: Solve, count: int) -> Pairs:
        """At least `count` eigenvalues next to a shift, given the solver for that shift."""
        if np.count_nonzero(self.row_mass) <= 2 * count + _DENSE:
            return self._all(shift, solve)
        start = scattered(np.arange(self.size), stream=4).astype(np.result_type(shift, float))
        operator = scipy.sparse.linalg.LinearOperator(
            self.mass.shape, lambda x: solve(self.mass @ x), dtype=start.dtype
        )
        try:
            inverses, modes = scipy.sparse.linalg.eigs(
                operator,
                count,
                v0=start,
                ncv=2 * count + 12,
                tol=_TOLERANCE,
                maxiter=_MOST_RESTARTS,
            )
        except scipy.sparse.linalg.ArpackNoConvergence as partly:  # the rest lie in a cluster
            inverses, modes = partly.eigenvalues, partly.eigenvectors
        except scipy.sparse.linalg.ArpackError as error:
            raise np.linalg.LinAlgError(str(error)) from None
        return Pairs(shift + 1 / inverses, modes, np.abs(1 / inverses).max(initial=0))

    def _all(self, shift: complex, solve: Solve) -> Pairs:
        moving = np.flatnonzero(abs(self.mass).sum(axis=0))
        columns = self.mass[:, moving].toarray().T.astype(np.result_type(shift, float))
        images = np.column_stack([solve(column) for column in columns])
        inverses, vectors = scipy.linalg.eig(images[moving], check_finite=False)
        finite = np.abs(inverses) > _INFINITE * np.quantile(np.abs(inverses), 0.75, method="lower")
        return Pairs(shift + 1 / inverses[finite], images @ vectors[:, finite], np.inf)
