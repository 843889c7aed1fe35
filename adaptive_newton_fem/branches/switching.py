"""Solutions on the other branches that pass through a branch point.

They are solved for in planes that run beside the known branch, so that no solve can fall back onto
it. See Keller, "Numerical solution of bifurcation and nonlinear eigenvalue problems" (1977).
"""

from collections import deque
from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import partial
from typing import NamedTuple

import numpy as np
import scipy.linalg

from ..numerics.krylov import NotConverged, projection
from ..numerics.protocols import EPSILON, INFLATION, Operator
from ..numerics.verification import is_on_continuum, verified
from ..paths.corrector import Corrector
from ..paths.points import RESOLVED, Arc, Metric, Point, Refused
from ..paths.special_points import null_vectors
from .problem_path import ProblemPath
from .reduction import Reduction

# New branches are sought at this share of a step from the branch point, and then nearer, if that
# fails or falls outside the interval.
_DISTANCES = (0.1, 1e-2, 1e-3)
# Where several eigenvalues cross, so many directions are tried for each, and in all.
_DIRECTIONS, _MOST_DIRECTIONS = 12, 400


class Seed(NamedTuple):
    point: Point
    # The number of the seed that lies across the branch point, if no step can pass between them.
    opposite: int = -1


def seeds_at(
    corrector: Corrector,
    steps: list[tuple[Point, Point]],
    contains: Callable[[float], bool],
    path: ProblemPath | None = None,
) -> list[Seed] | None:
    """Solutions near a branch point and off its branch, or None if no branch was found.

    `steps` lead from it to the points beside it, so no other special point is nearer. Only seeds
    whose s it `contains` are given. With the `path` of a problem, they may lie on a continuum, and
    each family under its symmetry has one.
    """
    unknowns, found = corrector.unknowns, None
    arcs = [Arc.between(unknowns, *ends) for ends in steps]
    arcs = sorted(arcs, key=lambda arc: arcs[0].metric.length(arc.last.z - arc.first.z))
    for arc, distance in [*((arcs[0], distance) for distance in _DISTANCES), (arcs[-1], 1.0)]:
        # So near, rounding error may defeat every solve. The last resort is a whole step.
        if distance == 1 and found is not None:
            break
        with suppress(Refused, np.linalg.LinAlgError):
            switch = _Switch(corrector, contains, arc, distance, path)
            if not (seeds := switch.seeds()) and path is not None:
                seeds = list(map(Seed, switch.on_a_continuum(path.operator_at)))
            inside = [seed for seed in seeds if contains(seed.point.s)]
            if len(inside) < len(seeds):  # which changes their numbers
                inside = [Seed(seed.point) for seed in inside]
            found = inside if seeds and len(inside) >= len(found or ()) else found
            if len(inside) == len(seeds) > 0:
                break
    return found


class _Switch:
    """The neighbourhood of the branch point at the start of an arc."""

    def __init__(
        self,
        corrector: Corrector,
        contains: Callable[[float], bool],
        arc: Arc,
        distance: float,
        path: ProblemPath | None,
    ) -> None:
        self._path = path
        self._corrector, self._contains = corrector, contains
        self._unknowns, self._point = self._corrector.unknowns, arc.first
        self._near = arc.last if distance == 1 else corrector.on_arc(arc, distance)
        normal = arc.metric.normal(arc.axis)
        modes = self._aligned(null_vectors(self._corrector, self._point, self._near, normal))
        self._solve = self._corrector.linearisation(self._near).bordered(normal).solve
        self._most_in_s = max(distance * arc.range_of_s(), RESOLVED * self._point.error[-1])
        share = min(distance, _DISTANCES[0])
        self._aim = max(self._most_in_s, share * corrector.longest(self._point.s))
        self._modes = np.array([mode * self._amplitude(mode) for mode in modes])

    def seeds(self) -> list[Seed]:
        unknowns, modes, origin = self._unknowns, self._modes, self._point.z
        along = self._near.z - origin
        responses = [self._solve(self._corrector.residual(origin + m)) for m in (*modes, *-modes)]
        scale = np.fmax.reduce([unknowns.sizes(vector) for vector in (along, *modes, *responses)])
        # A component that symmetry keeps at zero moves by rounding error, which must tilt no plane.
        scale = np.fmax(scale, RESOLVED**2 * self._noise(origin + modes.sum(axis=0)) * (scale > 0))
        metric = Metric(unknowns, scale).resolving(1.0, self._near.error)
        # Each normal is orthogonal to this branch, and to all modes but its own.
        rows = np.array([metric.normal(vector) for vector in (along, *modes)])
        normals = np.linalg.solve(unknowns.total(rows @ np.vstack([along, modes]).T), rows)[1:]
        # Where a symmetry moves the new branches, no direction among their images is preferred.
        is_isolated = self._motions(
            origin + np.pi ** -np.arange(len(modes)) @ modes
        ) <= self._motions(origin)
        if len(modes) > 1 and is_isolated and (stiff := self._by_reduction(normals)) is not None:
            return stiff
        return [Seed(point) for point in self._by_correction(metric, normals)]

    def _noise(self, z: np.ndarray) -> np.ndarray:
        """How far the rounding errors of the residual at z move each component."""
        unknowns, residual = self._unknowns, self._corrector.residual
        change = residual(z + unknowns.scattered(4 * EPSILON * unknowns.sizes(z), 1)) - residual(z)
        return unknowns.sizes(self._solve(change * unknowns.random(5)[:-1]))

    def _by_reduction(self, normals: np.ndarray) -> list[Seed] | None:
        """None unless the problem is stiff, so that its modes hold for a very short way only."""
        near = self._corrector.linearisation(self._near)
        forces = np.array([near.times(mode) for mode in self._modes])
        reduction = Reduction(self._corrector, self._point.z, self._modes, normals, forces)
        try:
            reduction.widen(self._most_in_s / RESOLVED, self._aim, self._point.error[-1])
        except (Refused, np.linalg.LinAlgError):
            return None
        try:
            found = reduction.seeds(_directions(len(normals))) if reduction.radius > 1 else []
        except (Refused, np.linalg.LinAlgError):
            return []  # some branches without the others would pass for all
        if not found:
            return None
        return [
            Seed(point, next((i for i, (_, other) in enumerate(found) if other @ own < -0.99), -1))
            for point, own in found
        ]

    def _by_correction(self, metric: Metric, normals: np.ndarray) -> Iterator[Point]:
        unknowns, modes, origin = self._unknowns, self._modes, self._point.z
        along = self._near.z - origin
        # With three modes or more, narrow basins escape the first directions. But under a symmetry,
        # branches tend to lie halfway between others.
        pending, reached = deque(_directions(len(modes))), np.empty((0, len(modes)))
        for _ in range(_MOST_DIRECTIONS):
            if not pending:
                return
            guess, normal = origin + (direction := pending.popleft()) @ modes, direction @ normals
            if self._is_an_image(direction, reached):
                continue
            with suppress(Refused):
                solve = partial(self._corrector_at(guess).correct, reach=INFLATION**2, patience=12)
                try:
                    seed = solve(guess, normal, metric, 1.0)
                except Refused:  # at the point's own s, the other modes may still be neutral
                    seed = solve(guess + along, normal, metric, 1.0)
                found = _unit(unknowns.total(normals @ (seed.z - origin)))
                if (reached @ found < 1 - 1 / RESOLVED**2).all() and not self._is_an_image(
                    found, reached
                ):
                    if len(modes) > 2:
                        pending += list(_unit(found + reached[reached @ found > -0.5]))
                    reached = np.vstack([reached, found])
                    yield self._further_out(seed, normal)

    def _corrector_at(self, z: np.ndarray) -> Corrector:
        path = self._path
        return path.pinned_at(z).corrector() if path and path.symmetry else self._corrector

    def _motions(self, z: np.ndarray) -> int:
        pin = self._path and self._path.pinned_at(z).pin
        return len(pin.tangents) if pin else 0

    def _is_an_image(self, direction: np.ndarray, others: np.ndarray) -> bool:
        """Whether a symmetry of the branch point takes a direction to one of the others."""
        if self._path is None or (symmetry := self._path.symmetry) is None:
            return False
        whole, sizes = self._path.operator.whole, self._path.unknowns.sizes
        # Any length will do, and one like the point's own shows the most.
        factor = max(sizes(self._point.x).max() / sizes(self._modes[0, :-1]).max(), 1)
        own, *rest = (
            whole(self._point.x + factor * row @ self._modes[:, :-1])
            for row in (direction, *others)
        )
        return any(symmetry.likeness(own, other) > 1 - 1 / RESOLVED**2 for other in rest)

    def _further_out(self, seed: Point, normal: np.ndarray) -> Point:
        """In a stiff solid a mode holds for a very short way only. So go on along a parabola."""
        unknowns, origin = self._unknowns, self._point.z
        for _ in range(5):
            chord = seed.z - origin
            seed.scale = (moved := unknowns.sizes(chord)) / 2 * (moved > RESOLVED * seed.error)
            if (factor := min(np.sqrt(self._most_in_s / abs(chord[-1])), 8)) < 3:
                break
            square = seed.tangent * unknowns.total(normal @ chord) - chord
            guess = origin + factor * (chord - square) + factor**2 * square
            metric = Metric(unknowns, unknowns.sizes(guess - origin)).resolving(1.0, seed.error)
            try:
                further = self._corrector_at(seed.z).correct(guess, normal, metric, 1.0, 1.0)
            except Refused:
                break
            if not self._contains(further.s):
                break
            seed = further
        return seed

    def on_a_continuum(self, operator_at: Callable[[float], Operator]) -> Iterator[Point]:
        """A continuum has no tangent, so the corrector fails on it. Newton's method does not."""
        origin = self._point.z
        for s in (self._near.s, 2 * self._point.s - self._near.s):
            if self._contains(s) and len(self._modes):
                operator = operator_at(s)
                root = verified(operator, (origin + 4 * self._modes.sum(axis=0))[:-1])
                if root is not None and is_on_continuum(operator, root.values):
                    z, error = np.append(root.values, s), np.append(root.error, 0)
                    yield Point(z, 0 * z, error, 0 * error)

    def _aligned(self, modes: np.ndarray) -> np.ndarray:
        """The basis that mixes components least, so that their units cannot crowd directions."""
        if not len(modes):
            raise Refused
        unknowns = self._unknowns
        scaled = (
            modes
            / np.where((sizes := np.max([unknowns.sizes(m) for m in modes], 0)) > 0, sizes, 1)[
                unknowns.labels
            ]
        )
        grams = [unknowns.total(scaled * w @ scaled.T) for w in (1 + unknowns.labels, 1)]
        return scipy.linalg.eigh(*grams)[1].T @ modes

    def _amplitude(self, mode: np.ndarray) -> float:
        """How far along a mode B changes about half as much as on the way to the near point."""
        corrector, origin = self._corrector, self._point.z
        at_point, most = corrector.linearisation(self._point), self._most_in_s / abs(mode[-1])
        amplitude = first = min(1 / self._unknowns.sizes(mode).max(), most)
        for _ in range(INFLATION):
            # On the edge of the domain, only one side is there.
            is_inside = self._unknowns.is_finite(corrector.residual(origin + amplitude * mode))
            moved = corrector.linearised(origin + (amplitude if is_inside else -amplitude) * mode)
            operators = [lambda v: self._solve(moved.times(v) - at_point.times(v))]  # noqa: B023
            try:
                matrices = projection(operators, self._unknowns, range(4, 8), 0.05).matrices
                change = np.abs(np.linalg.eigvals(matrices)).max(initial=0)
            except (NotConverged, np.linalg.LinAlgError):
                change = np.inf
            if change < 1 and (change > 1 / 4 or amplitude == most):
                return amplitude
            amplitude = min(amplitude * np.clip((2 * change) ** -0.5, 1e-3, 1e3), most)
        return min(amplitude, first)  # along this mode the problem is linear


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
