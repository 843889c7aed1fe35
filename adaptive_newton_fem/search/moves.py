"""The ways of making a guess, from the terrain and from the solutions that are known."""

from typing import NamedTuple

import numpy as np
import scipy.spatial

from .collection import Collection

# Factors on the terrain's heights: the usual range, and the wide one that a share of guesses takes.
_NEAR, _FAR, _FAR_SHARE = (0.3, 5.0), (0.03, 100.0), 0.25
# Factors on the distance between two solutions, and the share of guesses that is sized by it.
_BETWEEN, _BETWEEN_SHARE = (0.15, 2.0), 0.5
# Factors on the size of one solution, and the share of the other guesses that is sized by it.
_OWN_SIZE, _OWN_SIZE_SHARE = (0.3, 3.0), 0.4
# The widths of peaks, and of the seam between two spliced solutions, as shares of the domain.
_PEAK_WIDTHS, _SEAM_WIDTHS = (0.03, 0.5), (0.01, 0.2)
# In this share of shapes, one mode rules.
_PURE_SHARE = 0.4


class Guess(NamedTuple):
    """The field anchor + offset. The residual is defined at the anchor, if anywhere near."""

    anchor: np.ndarray
    offset: np.ndarray


class Moves:
    """Makes guesses, which depend on the generator and the collection alone."""

    def __init__(self, known: Collection, random: np.random.Generator) -> None:
        self._known, self._terrain, self._random = known, known.terrain, random
        self._equations, self._component = known.equations, known.equations.component
        self._chances, self._units = np.cumsum(known.promise()), known.units()

    def guesses(self, count: int) -> list[Guess]:
        """Each move that applies takes its turn."""
        moves = [self._smooth, self._peaked]
        if len(self._known) > 0:
            moves += [self._pushed, self._pushed, self._shaken, self._mirrored]
        if len(self._known) > 1:
            moves += [self._pushed, self._summed, self._spliced, self._in_line]
        first = self._random.integers(len(moves))
        made = [moves[(first + turn) % len(moves)]() for turn in range(count)]
        if not len(self._known):
            made[0] = Guess(self._terrain.base, 0 * self._terrain.base)
        return [Guess(anchor, offset * self._equations.free) for anchor, offset in made]

    def _smooth(self) -> Guess:
        return Guess(self._terrain.base, self._heights() * self._shape())

    def _peaked(self) -> Guess:
        return Guess(self._terrain.base, self._heights() * self._peak())

    def _shaken(self) -> Guess:
        shape = self._shape() if self._random.random() < 0.5 else self._peak()
        return Guess(self._solution(), self._heights() * shape)

    def _pushed(self) -> Guess:
        """A solution, moved along one or two of its softest modes."""
        entry, random = self._known.entries[self._parent()], self._random
        if not len(entry.modes):
            return self._shaken()
        chosen = (len(entry.modes) * random.random(random.integers(1, 3)) ** 2).astype(int)
        push = random.normal(size=chosen.size) @ entry.modes[chosen]
        relative = np.abs(push / self._heights())
        watched = relative[self._terrain.nonlinear[self._component]]
        return Guess(entry.values, push / (watched.max(initial=0) or relative.max()))

    def _mirrored(self) -> Guess:
        """A solution under a random symmetry of the bounding box, with random signs."""
        values, random, points = self._solution(), self._random, self._terrain.points
        image, count = values.copy(), self._equations.components.count
        turned = np.where(random.random((len(points), 1)) < 0.5, 1 - points, points)
        turned = random.permutation(turned)
        order = random.permutation(count) if random.random() < 0.3 else np.arange(count)
        for target, source in enumerate(order):
            to, of = self._component == target, self._component == source
            nearest = 0
            if len(points):
                _, nearest = scipy.spatial.KDTree(points.T[of]).query(turned.T[to])
            image[to] = random.choice([1, 1, -1]) * values[of][nearest]
        return Guess(values, image - values)

    def _summed(self) -> Guess:
        """What tells two solutions apart, done to a third."""
        return Guess(self._solution(), self._solution() - self._solution())

    def _in_line(self) -> Guess:
        first, second = self._solution(), self._solution()
        return Guess(first, self._random.uniform(-1.5, 1) * (second - first))

    def _spliced(self) -> Guess:
        """One solution on one side of a random plane, and another on the other."""
        first, second, points = self._solution(), self._solution(), self._terrain.points
        if not len(points):
            return Guess(first, self._random.integers(2, size=first.size) * (second - first))
        across = self._random.normal(size=len(points)) @ (points - self._point())
        width = self._spread(*_SEAM_WIDTHS) * (np.abs(across).max() or 1)
        return Guess(first, (1 + np.tanh(across / width)) / 2 * (second - first))

    def _parent(self) -> int:
        return int(np.searchsorted(self._chances[:-1], self._random.random()))

    def _solution(self) -> np.ndarray:
        return self._known.entries[self._parent()].values

    def _point(self) -> np.ndarray:
        points = self._terrain.points
        return points[:, [self._random.integers(points.shape[1])]]

    def _spread(self, low: float, high: float) -> float:
        """Uniform in the logarithm."""
        return low * (high / low) ** self._random.random()

    def _heights(self) -> np.ndarray:
        """For each value, the height of its component."""
        random, heights = self._random, self._terrain.heights
        if len(self._known) > 1 and random.random() < _BETWEEN_SHARE:
            return self._units[self._component] * self._spread(*_BETWEEN)
        if len(self._known) and random.random() < _OWN_SIZE_SHARE:
            sizes = self._equations.sizes(self._solution() - self._terrain.base)
            return np.maximum(sizes, heights[:, 0])[self._component] * self._spread(*_OWN_SIZE)
        columns = random.integers(heights.shape[1], size=len(heights))
        factor = self._spread(*(_FAR if random.random() < _FAR_SHARE else _NEAR))
        return factor * heights[np.arange(len(heights)), columns][self._component]

    def _shape(self) -> np.ndarray:
        """A random sum of the lowest few modes, or of many."""
        shapes = self._terrain.shapes
        count = int(self._spread(1, len(shapes) + 1))
        weights = self._random.normal(size=(count, self._equations.components.count))
        if self._random.random() < _PURE_SHARE:
            weights[:-1] *= self._random.random() ** 4
        shape = np.einsum("mp,mp->p", weights[:, self._component], shapes[:count])
        return shape / (np.abs(shape).max() or 1)

    def _peak(self) -> np.ndarray:
        terrain = self._terrain
        if not len(terrain.points):
            return self._shape()
        squares = ((terrain.points - self._point()) ** 2).sum(axis=0)
        weights = self._random.normal(size=self._equations.components.count)[self._component]
        # The lowest mode lets the peak fade towards the Dirichlet data.
        fading = np.sqrt(np.abs(terrain.shapes[0]))
        peak = weights * fading * np.exp(-squares / self._spread(*_PEAK_WIDTHS) ** 2)
        return peak / (np.abs(peak).max() or 1)
