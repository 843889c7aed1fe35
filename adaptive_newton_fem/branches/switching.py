"""Solutions on the other branches that pass through a branch point."""

from collections import deque
from collections.abc import Iterator
from contextlib import suppress
from functools import cache, partial

import numpy as np

from ..paths.corrector import Corrector
from ..paths.geometry import Metric
from ..paths.protocol import Pair, Point, Refused
from ..paths.scale import LARGEST, SMALLEST, nonlinear_scale
from .equation import Equation
from .records import Curve
from .tracing import PACE, Seed

# New branches are sought at about this share of the interval from the branch point, and then
# nearer, if that fails or falls outside the interval.
_DISTANCES = (3e-3, 3e-4, 1e-5)
# A solution this many times further away in the parameter may not come from the branch point.
_STRAYED = 30.0
# Where several eigenvalues cross, so many directions are tried for each, and in all.
_DIRECTIONS, _MOST_DIRECTIONS = 12, 400
_SAME_DIRECTION = 0.9999  # the cosine beyond which two solves have reached the same branch
_ABOVE_ROUNDING = 1e-7  # the least amplitude to try, over the size of the solution
_PATIENCE = 12  # factorisations for each direction, in which the equation is nearly singular


def seeds_at(equation: Equation, curve: Curve, index: int) -> list[Seed]:
    """Solutions near the branch point with this index, and off this branch."""
    beside = index + 1 if index + 1 < len(curve.prints) else index - 1
    here, near = curve.point(index), curve.point(beside)
    try:
        if curve.numbers.turns[index]:
            return list(_on_trunk(equation, here, near, curve.size))
        modes = equation.modes(near.x, near.s, int(curve.numbers.multiplicity[index]))
        return list(_on_side_branches(equation, curve, index, modes))
    except (Refused, np.linalg.LinAlgError):  # the diagram warns of it, and keeps all the rest
        return []


def _on_trunk(
    equation: Equation, here: Point[np.ndarray], near: Point[np.ndarray], size: float
) -> Iterator[Seed]:
    """Without its part along the critical mode, a side branch's tangent is the trunk's."""
    metric = Metric(equation, size, equation.span)
    response = near.tangent.x / near.tangent.s
    (mode,) = equation.modes(near.x, near.s, 1)
    tangent = Pair(response - mode * equation.inner(mode, response), 1.0)
    for side in (1, -1):
        for distance in _DISTANCES:
            guess = here + metric.unit(tangent) * (side * distance)
            corrector = Corrector(equation, metric, PACE.tolerance)
            with suppress(Refused):
                found = corrector.correct(Point(guess.x, guess.s, tangent), None, distance).point
                if equation.contains(found.s):
                    yield Seed(found.x, found.s, size)
                    break


def _on_side_branches(
    equation: Equation, curve: Curve, index: int, modes: np.ndarray
) -> Iterator[Seed]:
    """Solve in planes that run beside this branch, so that no solve can fall back onto it."""
    here = curve.point(index)
    amplitude_at = cache(partial(_amplitude, equation, curve, index, modes[0]))

    def seed_towards(direction: np.ndarray) -> Seed | None:
        for distance in _DISTANCES:
            across = Pair(direction @ modes * amplitude_at(distance), 0.0)
            metric = Metric(equation, amplitude_at(distance) / PACE.longest, equation.span)
            own, guess = metric.unit(here.tangent), Point(here.x + across.x, here.s, across)
            with suppress(Refused):
                normal = metric.unit(across - own * metric.dot(across, own))
                corrector = Corrector(equation, metric, PACE.tolerance)
                found = corrector.correct(guess, normal, np.inf, patience=_PATIENCE).point
                is_near = abs(found.s - here.s) < _STRAYED * distance * equation.span
                if is_near and equation.contains(found.s):
                    return Seed(found.x, found.s, metric.norm(found.x - here.x) / PACE.longest)
        return None

    # With three modes or more, narrow basins escape the first directions. But under a symmetry,
    # branches tend to lie halfway between others.
    pending = deque(_directions(len(modes)))
    reached: list[np.ndarray] = []
    for _ in range(_MOST_DIRECTIONS):
        if not pending:
            return
        if seed := seed_towards(pending.popleft()):
            found = _unit(np.array([equation.inner(mode, seed.x - here.x) for mode in modes]))
            if all(found @ other < _SAME_DIRECTION for other in reached):
                yield seed
                if len(modes) > 2:
                    pending += [_unit(found + other) for other in reached if found @ other > -0.5]
                reached.append(found)


def _unit(vectors: np.ndarray) -> np.ndarray:
    return vectors / np.linalg.norm(vectors, axis=-1, keepdims=True)


def _directions(count: int) -> np.ndarray:
    """Unit vectors spread over the sphere in this many dimensions."""
    if count == 1:
        return np.array([[1.0], [-1.0]])
    if count == 2:
        angles = np.linspace(0, 2 * np.pi, 2 * _DIRECTIONS, endpoint=False)
        return np.column_stack([np.cos(angles), np.sin(angles)])
    return _unit(np.random.default_rng(0).normal(size=(_DIRECTIONS * count, count)))


def _amplitude(
    equation: Equation, curve: Curve, index: int, mode: np.ndarray, distance: float
) -> float:
    """How far along a mode the Jacobian changes as much as over this distance along the branch."""
    here, metric = curve.point(index), Metric(equation, curve.size, equation.span)
    aside, scale = here + metric.unit(here.tangent) * distance, 0.0
    if equation.set_up(aside.x, aside.s):
        least = max(_ABOVE_ROUNDING * max(metric.norm(here.x), curve.size), SMALLEST)
        scale = nonlinear_scale(equation, metric, here, mode, 0 * mode, least)
    return scale if 0 < scale < LARGEST else distance * max(metric.norm(here.x), 1.0)
