"""Where to look: a field that meets the conditions, smooth shapes to add to it, and their sizes."""

from typing import NamedTuple

import numpy as np

from ..guesses.base import unit_coordinates
from ..guesses.laplacian import Laplacian
from .equations import Equations

_MODES, _HEIGHTS = 48, 9
# The amplitudes at which the residual is probed, two to a decade.
_LADDER = 10.0 ** np.arange(-12, 12.1, 0.5)
# The residual is nonlinear where its slope has changed by this share, or by half of the most.
_BENT = 0.5
# A smaller change of slope than this is rounding error.
_STRAIGHT = 1e-3
# A change of the residual below this share of its terms is rounding error too.
_ROUNDING = 1e-13
# A residual that balances more often than this oscillates, and only its first turns give a size.
_MOST_TURNS = 6
# A component counts as having at least this share of the least height that matters.
_LEAST_SIZE = 0.01


class Terrain(NamedTuple):
    """What the problem itself tells about its solutions."""

    base: np.ndarray  # meets the Dirichlet data, and lies in the residual's domain if possible
    shapes: np.ndarray  # row m: each component's m-th mode, of height 1; zero where values are held
    heights: np.ndarray  # for each component, a rising sample of the heights that matter
    nonlinear: np.ndarray  # which components have heights of their own
    points: np.ndarray  # the coordinates of each value, in the unit box; none for a System
    least_responses: np.ndarray  # of each component's equations, to a change of the least sizes

    @property
    def least_sizes(self) -> np.ndarray:
        """What stands in for the size of a component that vanishes."""
        return _LEAST_SIZE * self.heights[:, 0]

    @property
    def usual_heights(self) -> np.ndarray:
        return np.median(self.heights, axis=1)


@np.errstate(all="ignore")
def survey(equations: Equations) -> Terrain:
    """Probe the residual for the amplitudes at which it bends or balances."""
    if equations.layout is None:
        size = equations.size
        base, shapes, points = np.zeros(size), np.ones((1, size)), np.empty((0, size))
    else:
        base, shapes = _smooth_fields(equations)
        points = unit_coordinates(equations.layout)
    base = _into_domain(equations, base, shapes[0])
    marks, nonlinear = [], []
    for index in range(equations.components.count):
        own = shapes[:2] * (equations.component == index)
        probes = [_marks(equations, base, shape) for shape in (*own, *-own)]
        marks.append([mark for bends, balances in probes for mark in bends + balances])
        nonlinear.append(any(bends for bends, _ in probes))
    # A component in which the residual is linear, such as a pressure, borrows from the others.
    borrowed = [mark for own_marks in marks for mark in own_marks]
    borrowed = borrowed or [mark for found in _marks(equations, base, shapes[0]) for mark in found]
    borrowed = borrowed or [np.abs(base).max() or 1.0]
    shares = np.linspace(0, 1, _HEIGHTS)
    heights = [np.quantile(own or borrowed, shares, method="nearest") for own in marks]
    terrain = Terrain(base, shapes, np.array(heights), np.array(nonlinear), points, np.empty(0))
    change, at_base = terrain.least_sizes[equations.component] * shapes[0], equations.residual(base)
    responses = [equations.sizes(equations.residual(base + c) - at_base) for c in (change, -change)]
    return terrain._replace(least_responses=np.nan_to_num(np.fmin(*responses), posinf=0))


def _smooth_fields(equations: Equations) -> tuple[np.ndarray, np.ndarray]:
    """The harmonic extension of the Dirichlet data, and the Laplacian's modes."""
    assert equations.layout is not None
    base, shapes = np.zeros(equations.size), np.zeros((_MODES, equations.size))
    for index in range(equations.components.count):
        own = equations.component == index
        held = own & ~equations.free
        if (own & equations.free).any():
            laplacian = Laplacian(equations.layout, held, index)
            base[own] = laplacian.extension(equations.prescribed[held])[own]
            modes = laplacian.modes(min(_MODES, laplacian.size))
            shapes[: len(modes), own] = modes[:, own]
    base = np.where(equations.free, base, equations.prescribed)
    return base, (shapes * equations.free)[shapes.any(axis=1)]


def _into_domain(equations: Equations, base: np.ndarray, shape: np.ndarray) -> np.ndarray:
    """The base, or else the middle of the shifts of it at which the residual is finite."""
    if np.isfinite(equations.residual(base)).all():
        return base
    for shift in (shape, -shape):
        finite = [a for a in _LADDER if np.isfinite(equations.residual(base + a * shift)).all()]
        if finite:
            return base + np.clip(1.0, finite[0], finite[-1] / 2) * shift
    return base


def _marks(
    equations: Equations, base: np.ndarray, shape: np.ndarray
) -> tuple[list[float], list[float]]:
    """The heights of a shape at which the residual turns nonlinear, and at which it balances."""
    if not shape.any():
        return [], []
    at_base = equations.residual(base)
    residuals = np.array([equations.residual(base + a * shape) for a in _LADDER])
    # Along a null direction, such as a constant under natural conditions, all change is rounding.
    terms = np.nan_to_num(abs(equations.jacobian(base)) @ np.abs(shape), posinf=0).max()
    residuals[np.abs(residuals - at_base).max(axis=1) < _ROUNDING * terms * _LADDER] = at_base
    slopes = (residuals - at_base) / _LADDER[:, None]
    bend = np.abs(np.diff(slopes, axis=0)).max(axis=1) / np.abs(slopes[:-1]).max(axis=1)
    # Rounding error bends the foot of the ladder, ever less on the way up.
    foot = int(np.argmax(np.fmax(bend[:-1], bend[1:]) < max(_STRAIGHT, 2 * np.fmin.reduce(bend))))
    bend = np.nan_to_num(bend[foot:], nan=np.inf)
    bends = []
    if bend[0] < _BENT / 2 and bend.max() > _STRAIGHT:
        bends.append(_LADDER[foot + np.argmax(bend >= min(_BENT, bend.max() / 2))])
    balance = residuals @ shape
    clear = np.abs(balance) > _STRAIGHT * np.abs(residuals) @ np.abs(shape)
    turns = np.flatnonzero(np.diff(np.sign(balance[clear])))
    return bends, list(_LADDER[clear][(turns if turns.size <= _MOST_TURNS else turns[:2]) + 1])
