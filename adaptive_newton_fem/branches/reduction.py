"""The branches through a multiple point of a stiff problem, by Lyapunov and Schmidt's reduction.

A square column bends almost as easily in any direction. Near the point, rounding hides which
directions it prefers; further out, Newton's method loses its way among the others.
So the amplitudes of the modes are held by forces, and are then turned until no force is needed. See
Golubitsky and Schaeffer, "Singularities and Groups in Bifurcation Theory" (1985), chapter VII.
"""

from contextlib import suppress
from itertools import combinations
from typing import NamedTuple

import numpy as np
import scipy.linalg
import scipy.optimize

from ..numerics.protocols import INFLATION
from ..paths.corrector import Corrector
from ..paths.points import RESOLVED, Metric, Point, Refused

# The most by which one stage multiplies the amplitude, and one step turns it, in radians.
_GROWTH, _TURN = 8, 0.2
_MOST_STAGES = 14


class _Held(NamedTuple):
    z: np.ndarray
    turn: np.ndarray  # Newton's correction of the amplitudes, were they let go
    force: np.ndarray  # that holds them, as a sum of the `forces`


def _direction(angle: float) -> np.ndarray:
    return np.array([np.cos(angle), np.sin(angle)])


class Reduction:
    """Amplitudes are in units of the `modes`, and `normals` read them off a place."""

    def __init__(
        self,
        corrector: Corrector,
        origin: np.ndarray,
        modes: np.ndarray,
        normals: np.ndarray,
        forces: np.ndarray,
    ) -> None:
        """`forces` has a residual for each mode, which no change of z can balance at the origin."""
        self._corrector, self._unknowns, self._origin = corrector, corrector.unknowns, origin
        self._modes, self._normals, self._forces = modes, normals, forces
        # The terms of first and second order in the amplitudes, which predict a place.
        self._slopes, self._squares = modes, np.zeros((len(modes), *modes.shape))
        self.radius = 1.0

    def widen(self, least: float, aim: float, error: float) -> None:
        """If s moves by less than `least`, raise `radius` until it moves by about `aim`.

        `error` is that of the origin's s. May raise `Refused`.
        """
        for _ in range(_MOST_STAGES):
            try:
                rise = self._fitted()
            except Refused:
                # At first, rounding error may swamp what the modes do.
                if self._squares.any() or self.radius > _GROWTH**2:
                    raise
                self.radius *= _GROWTH
                continue
            if self.radius > 1 and rise > RESOLVED * error and self._evened_out():
                continue
            if not 0 < rise < (least if self.radius == 1 else aim / 2):
                return
            self.radius *= min(np.sqrt(aim / rise), _GROWTH)
        raise Refused

    def _fitted(self) -> float:
        """Fit the predictor at the present radius. Gives how far s moves there."""
        unit, radius, squares = np.eye(len(self._modes)), self.radius, np.zeros_like(self._squares)
        up, down = (
            np.array([self._held(side * row).z - self._origin for row in unit])
            for side in (radius, -radius)
        )
        slopes, bends = (up - down) / (2 * radius), (up + down) / (2 * radius**2)
        squares[unit > 0] = bends
        for i, j in combinations(range(len(unit)), 2):
            amplitudes = radius * (unit[i] + unit[j]) / 2**0.5
            rest = self._held(amplitudes).z - self._origin - amplitudes @ slopes
            squares[i, j] = squares[j, i] = rest / radius**2 - (bends[i] + bends[j]) / 2
        self._slopes, self._squares = slopes, squares
        return np.abs([up, down])[..., -1].max()

    def _evened_out(self) -> bool:
        """Stretch the modes until s moves alike in all directions, so that no branches crowd.

        Gives whether that has changed much.
        """
        rises, axes = np.linalg.eigh(self._squares[..., -1])
        if rises[0] * rises[-1] <= 0:  # a mode that is far too short shows no sign
            rises, axes = self._squares[..., -1].diagonal(), np.eye(len(rises))
        if not 0 < 2 * abs(rises).min() < abs(rises).max():
            return False
        stretch = axes * np.minimum(np.sqrt(abs(rises).max() / abs(rises)), _GROWTH) @ axes.T
        self._modes, self._slopes = stretch @ self._modes, stretch @ self._slopes
        self._forces, self._normals = stretch @ self._forces, np.linalg.inv(stretch) @ self._normals
        self._squares = np.einsum("ai,bj,ijn->abn", stretch, stretch, self._squares)
        return True

    def seeds(self, directions: np.ndarray) -> list[tuple[Point, np.ndarray]]:
        """The solutions that are reached from these directions, each with its own.

        With two modes they go round the circle, and a failure on the way raises `Refused`.
        """
        if len(self._modes) == 2:
            return self._on_the_circle(len(directions))
        found: list[tuple[Point, np.ndarray]] = []
        for direction in directions:
            with suppress(Refused, np.linalg.LinAlgError):
                if reached := self._turned(direction, [known for _, known in found]):
                    found.append(reached)
        return found

    def _on_the_circle(self, count: int) -> list[tuple[Point, np.ndarray]]:
        """Where the force changes its sign. It keeps digits that the stiffness across has lost."""
        shift, places = 0 * self._origin, {}

        def force(angle: float) -> float:
            nonlocal shift
            if angle not in places:
                amplitudes = self.radius * _direction(angle)
                places[angle] = held = self._held(amplitudes, shift)
                shift = held.z - self._predicted(amplitudes)
            return places[angle].force @ _direction(angle + np.pi / 2)

        # Under a symmetry, branches lie at round angles, where the force has no sign.
        angles = 2 * np.pi * (np.arange(count + 1) + 1 / np.e) / count
        signs, found = [force(angle) > 0 for angle in angles[:-1]], []
        places[angles[-1]] = places[angles[0]]
        for index in np.flatnonzero(signs != np.roll(signs, -1)):
            root = scipy.optimize.brentq(force, *angles[index : index + 2], xtol=1 / RESOLVED**3)
            force(root)
            found.append(self._let_go(places[root].z, _direction(root)))
        return found

    def _let_go(self, z: np.ndarray, direction: np.ndarray) -> tuple[Point, np.ndarray]:
        metric = Metric(self._unknowns, moved := self._unknowns.sizes(z - self._origin))
        seed = self._corrector.correct(z, direction @ self._normals, metric, 1.0, 1.0)
        seed.scale = moved / 2 * (moved > RESOLVED * seed.error)
        return seed, direction

    def _turned(
        self, direction: np.ndarray, known: list[np.ndarray]
    ) -> tuple[Point, np.ndarray] | None:
        shift = 0 * self._origin
        for _ in range(INFLATION // 2):
            if any(np.linalg.norm(direction - other) < _TURN / 2 for other in known):
                return None
            z, turn, _ = self._held(amplitudes := self.radius * direction, shift)
            shift, angle = z - self._predicted(amplitudes), np.linalg.norm(turn) / self.radius
            if angle < 1 / RESOLVED**2:
                return self._let_go(z, direction)
            if angle > 2 * _TURN:  # another start is nearer to that branch, if there is one
                return None
            direction = direction + turn / self.radius * min(_TURN / angle, 1)
            direction /= np.linalg.norm(direction)
        return None

    def _predicted(self, amplitudes: np.ndarray) -> np.ndarray:
        second = np.einsum("i,j,ijn->n", amplitudes, amplitudes, self._squares)
        return self._origin + amplitudes @ self._slopes + second

    def _held(self, amplitudes: np.ndarray, shift: np.ndarray | float = 0.0) -> _Held:
        """The place with these amplitudes that solves G but for forces across them."""
        corrector, unknowns, z = (
            self._corrector,
            self._unknowns,
            self._predicted(amplitudes) + shift,
        )
        across = scipy.linalg.null_space(amplitudes[None]).T
        radial, rows = amplitudes @ self._normals, across @ self._normals
        for _ in range(INFLATION // 2):
            bordered, last = corrector.linearised(z).bordered(radial), np.inf
            responses = np.array([bordered.solve(force) for force in across @ self._forces])
            for count in range(INFLATION):
                gap = amplitudes @ amplitudes - unknowns.total(radial @ (z - self._origin))
                free = gap * bordered.tangent - bordered.solve(corrector.residual(z))
                if not unknowns.is_finite(free + responses.sum(axis=0)):
                    raise Refused
                turn = unknowns.total(rows @ (z + free - self._origin))
                force = np.linalg.solve(unknowns.total(rows @ responses.T), turn)
                step = free - force @ responses
                # Beside the largest component, since symmetry may keep others at zero.
                sizes, moved = unknowns.sizes(step), unknowns.sizes(z - self._origin)
                share = (
                    sizes / np.fmax(moved, unknowns.sizes(self.radius * abs(self._modes).sum(0)))
                )[:-1]
                length = np.nan_to_num(share).max()
                # Only a Jacobian of the very place feels the weak stiffness across.
                if not count and length < 1 / RESOLVED**3:
                    return _Held(z + step, turn @ across, force @ across)
                if count > 1 and not length < last / 2:
                    break
                z, last = z + step, length
        raise Refused
