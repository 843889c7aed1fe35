"""Whether a residual is rounding error, by measuring the rounding error of F.

Constants in F, such as the I of I + ∇u, leave an error that neither x nor the Jacobian shows. So F
is sampled along a short line, and what no cubic explains is its noise. The idea is from Moré and
Wild, "Estimating Computational Noise", SIAM J. Sci. Comput. 33 (2011).
"""

import numpy as np

from .equations import Equations, Vector, euclidean

# F is smooth, and far above its noise, if it follows J to within the second share over a move that
# changes it by the first share of itself.
_FINE_MOVE, _FOLLOWS = 1e-2, 0.25
# The line is the shortest on which F follows J to within _STRAIGHT. Its length is one of these
# multiples of the move that changes F by as much as itself.
_LINE_LENGTHS, _STRAIGHT = (1e3, 1e6, 1e9, 1e12), 0.01
# Chebyshev's points, since even steps could stay in phase with the spacing of the numbers.
_PLACES = np.polynomial.chebyshev.chebpts1(12)
_CUBICS = np.linalg.qr(np.vander(_PLACES, 4))[0]
# The errors at a state of rest add up with one sign, and so exceed those of the samples.
_MARGIN = 100


def is_rounding_error(equations: Equations, x: Vector, values: Vector, sizes: np.ndarray) -> bool:
    """Whether every row of F(x) is as small as its own noise. The Jacobian must be that at x.

    Args:
        equations: The system.
        x: The point.
        values: F(x).
        sizes: For each component, the size of a change, in proportion to those of the others.
    """
    components = equations.components
    move = sizes[components.labels] * equations.scatter()
    move[equations.held] = 0
    change = equations.times(move)
    if not 0 < (scale := _ratio(equations, values, change)) < np.inf:
        return False
    move, change = float(scale) * move, float(scale) * change

    def deviation(length: float) -> Vector:
        return (equations.residual(x + length * move) - values) / length - change

    if not _ratio(equations, deviation(_FINE_MOVE), change) > _FOLLOWS:
        return False
    for length in _LINE_LENGTHS:
        deviations, changes = components.largest(np.array([deviation(length), change]))
        if (deviations <= _STRAIGHT * changes).all():
            # The line begins half its length away, since a kink at x would pass for noise.
            return _is_within_noise(equations, values, x + length * move, length * move / 2)
    return False


def _is_within_noise(equations: Equations, values: Vector, middle: Vector, reach: Vector) -> bool:
    samples = np.array([equations.residual(middle + float(place) * reach) for place in _PLACES])
    noise = np.abs(samples - _CUBICS @ (_CUBICS.T @ samples)).max(axis=0)
    noise[equations.held] = np.spacing(np.abs(middle[equations.held]))
    exceeds = not (np.abs(values) <= _MARGIN * noise).all()
    return not equations.greatest(np.array([exceeds], float))[0]


def _ratio(equations: Equations, a: Vector, b: Vector) -> float:
    return np.divide(euclidean(equations, a), euclidean(equations, b))
