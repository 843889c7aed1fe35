"""An equation's own scale for x, which a path that stays at zero cannot show."""

import math

from .geometry import Metric
from .protocol import Pair, Path, Point, Vector

# No choice of units is expected to put a solution outside these norms.
SMALLEST, LARGEST = 1e-30, 1e30
_FACTOR = 4.0  # from one amplitude to the next
# An x below this share of the equation's scale may be nothing but rounding error. It is then
# measured by _SHARE of that scale.
_AT_REST, _SHARE = 1e-7, 1e-2
# Any other x is measured by this share of that scale, or of its norm if that is less.
_MOVING_SHARE = 0.1
_TRIAL = 1e-5  # the change of s, over the span, that tells a true motion from rounding error


def least_size[V: Vector](path: Path[V], metric: Metric[V], start: Point[V], probe: V) -> float:
    """A unit for x that holds even if x stands still at first; 0 if there is none.

    The Jacobian at `start` must be set up.
    """
    shift = start.tangent * (_TRIAL * metric.span / start.tangent.s)
    response = path.solve(path.residual(start.x, start.s + shift.s))
    if response is None:
        return 0.0
    moves = metric.norm(response + shift.x) < metric.norm(shift.x) / 10
    direction = shift.x if moves else path.solve(probe)
    if direction is None or not 0 < metric.norm(direction) < math.inf:
        return 0.0
    direction = direction * (1 / metric.norm(direction))
    norm, motion = metric.norm(start.x), metric.norm(response) / (_TRIAL if moves else 1)

    def scale(least: float, most: float) -> float:
        return nonlinear_scale(path, metric, start, direction, direction, least, most)

    if 0 < (own := scale(max(max(norm, motion) / _AT_REST, SMALLEST), LARGEST)) < LARGEST:
        return _SHARE * own
    return _MOVING_SHARE * scale(_SHARE**2 * norm, norm) if norm else 0.0


def nonlinear_scale[V: Vector](
    path: Path[V],
    metric: Metric[V],
    place: Pair[V],
    direction: V,
    response: V,
    least: float,
    most: float = LARGEST,
) -> float:
    """How far x can move along a unit direction before G stops being linear, up to `most`.

    `response` is the derivative of G in that direction, solved with the Jacobian last set up.
    Amplitudes from `least` upwards are tried. If none is linear, the answer is 0.
    """
    base, amplitude, linear = path.residual(place.x, place.s), least, 0.0
    while amplitude < most:
        solved = path.solve(path.residual(place.x + direction * amplitude, place.s) - base)
        miss = math.inf if solved is None else metric.norm(solved * (1 / amplitude) - response)
        if miss < 0.5:
            linear = amplitude
        elif linear or least > SMALLEST:  # far enough down, rounding errors look nonlinear too
            return linear
        amplitude *= _FACTOR
    return most if linear else 0.0
