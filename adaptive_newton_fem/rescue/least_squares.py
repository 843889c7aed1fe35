"""Levenberg and Marquardt's descent on ‖F‖², which needs the Jacobian as a matrix on one rank."""

from collections.abc import Callable, Iterator

import numpy as np
import scipy.sparse

from ..newton.equations import Equations, Vector, euclidean
from ..newton.iterates import Iterate, arrived_at
from ..newton.matrices import Matrix, factorised

# The damping at first, beside the diagonal of JᴴJ.
_FIRST_DAMPING = 1e-3
# It falls by at most the first factor after a good step, and rises by the second after a bad one.
_FALL, _RISE = 10, 4
_MOST_TRIALS = 30
# A step that leaves less than this share of the residual, or promises to, is nearly Newton's.
_NEARLY_NEWTON, _PROMISED = 0.3, 1e-3
# A step that gains less than this share has met a minimum that is no root.
_STUCK = 1e-7


def least_squares(
    jacobian: Callable[[Vector], Matrix], equations: Equations, first: Iterate, budget: int
) -> Iterator[Iterate]:
    """Ends near a solution, with `is_near` set, or gives up."""
    last, damping = first, _FIRST_DAMPING
    while True:
        x, values = last.x, equations.residual(last.x)
        matrix = jacobian(x)
        normal, gradient = matrix.conj().T @ matrix, matrix.conj().T @ values
        scales = scipy.sparse.eye_array(x.size) * (abs(normal.diagonal()).max() or 1)
        for _ in range(_MOST_TRIALS):
            if solve := factorised(normal + damping * scales):
                step = -solve(gradient)
                promised = euclidean(equations, values + matrix @ step) / last.residual
                reached = arrived_at(equations, x + step, 1.0, euclidean(equations, step))
                if (left := reached.residual / last.residual) < 1:
                    break
            damping *= _RISE
        else:
            yield last.staying()
            return
        # Nielsen's rule, from how much of the promised gain came true.
        quality = np.divide(1 - left**2, 1 - promised**2)
        damping, last = damping * max(1 / _FALL, 1 - (2 * quality - 1) ** 3), reached
        yield last._replace(is_near=left < _NEARLY_NEWTON and promised < _PROMISED)
        if left > 1 - _STUCK:
            return
