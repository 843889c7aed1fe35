"""Where the error of the measure arises: residuals, weighted by the adjoint solution.

See Becker and Rannacher, Acta Numerica 10 (2001). The adjoint is solved with elements of the next
degree, and the products are taken node by node, as by Braack and Ern, Multiscale Model. Simul. 1
(2003). So nothing but the user's form is needed.
"""

from typing import NamedTuple

import numpy as np
import scipy.sparse

from ..numerics.bordered import Bordered, Linear
from ..numerics.protocols import EPSILON
from .discretisation import Discretisation
from .solving import Solved, terms
from .transfer import interpolation


class Indicators(NamedTuple):
    cells: np.ndarray
    rounding: float  # a high estimate of the measure's rounding error
    leverage: float  # how the measure changes with the test function


def indicators(
    space: Discretisation,
    solve: Solved,
    jacobian: Bordered,
    critical: Linear,
    upwards: scipy.sparse.csr_array,
) -> Indicators:
    """For the solution in a space, at which the enriched solve began with these two matrices."""
    enriched = solve.system
    z, size, operator = enriched.start, enriched.size, enriched.space.operator
    nodes, is_free = enriched.space.nodes, enriched.space.free_weights > 0
    downwards = interpolation(nodes, space.nodes, space.mesh.unsplit)

    def weighted(residual: np.ndarray, weight: np.ndarray) -> np.ndarray:
        residual, weight = (operator.whole(one * is_free) for one in (residual, weight))
        smooth = downwards @ weight
        # The second part is zero but for quadrature, boundary data and stabilisation.
        return nodes.collected(abs(residual * (weight - upwards @ smooth))) + space.nodes.collected(
            abs((upwards.T @ residual) * smooth)
        )

    # The gradient halfway is exact for a quadratic measure, such as an energy.
    adjoint = jacobian.adjoint.solve(enriched.gradient((z + solve.z) / 2))
    cells = weighted(enriched.equations(z), adjoint[:size])
    rounding = abs(adjoint[:size]) @ terms(enriched, jacobian, z)
    if leverage := float(np.linalg.norm(adjoint[enriched.tests])):
        modes = enriched.modes
        for left, given in zip(modes.mixed_left, modes.given[0], strict=True):
            cells += leverage * weighted(critical.times(given), left)
            scrambled = critical.times(given * operator.unknowns.random(0))
            rounding += leverage * abs(left) @ abs(scrambled)
    return Indicators(cells, EPSILON * operator.unknowns.total(rounding), leverage)
