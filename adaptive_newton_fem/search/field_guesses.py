"""Guesses on a mesh: smooth fields of the probed sizes, and variations of known solutions."""

from typing import NamedTuple

import numpy as np
import scipy.spatial

from ..guesses.base import unit_coordinates
from ..guesses.laplacian import Laplacian
from ..newton.components import Components
from ..operators.amplitudes import Amplitudes, probed
from ..operators.forms import FormOperator
from .collection import Collection, Entry

_MODES = 48  # of the Laplacian, from which smooth guesses are made


class Guess(NamedTuple):
    """The field anchor + offset. The residual is defined at the anchor, if anywhere near."""

    anchor: np.ndarray
    offset: np.ndarray


class SmoothFields:
    """What the mesh and the conditions offer to guess with, in the layout's order.

    Attributes:
        shapes: Row m has each component's m-th mode, of height 1, and zero where values are held.
        points: The coordinates of each value, in the unit box.
    """

    def __init__(self, operator: FormOperator) -> None:
        self._operator, problem, layout = operator, operator.problem, operator.problem.layout
        self.is_free, self.components = np.isnan(problem.prescribed), Components(problem.component)
        self.field_components = int(layout.component.max()) + 1
        # Scalars lie nowhere and have one shape. They are fitted to each guess.
        scalars = problem.size - problem.field_size
        self.points = np.pad(unit_coordinates(layout), [(0, 0), (0, scalars)])
        shapes, self._laplacians = np.zeros((_MODES, problem.size)), []
        shapes[0, problem.field_size :], is_free = 1, self.is_free[: problem.field_size]
        for index in range(self.field_components):
            if ((own := layout.component == index) & is_free).any():
                laplacian = Laplacian(layout, own & ~is_free, index)
                modes = laplacian.modes(min(_MODES, laplacian.size))
                shapes[: len(modes), np.flatnonzero(own)] = modes[:, own]
                self._laplacians.append((np.flatnonzero(own), laplacian))
        self.shapes = (shapes * self.is_free)[: max(shapes.any(axis=1).sum(), 1)]

    def base(self) -> np.ndarray:
        """The harmonic extension of the present Dirichlet data."""
        prescribed, base = self._operator.problem.prescribed, np.zeros(self.is_free.size)
        for own, laplacian in self._laplacians:
            base[own] = laplacian.extension(prescribed[own[~self.is_free[own]]])[own]
        return np.where(self.is_free, base, prescribed)

    def probed(self) -> Amplitudes:
        operator = self._operator

        def residuals(fields: np.ndarray) -> np.ndarray:
            return np.array([operator.whole(operator.residual(operator.owned(x))) for x in fields])

        return probed(residuals, self.components.labels, self.base(), self.shapes[:2])


class FieldGuesses:
    """They depend on the generator and the collection alone."""

    def __init__(
        self,
        known: Collection,
        smooth: SmoothFields,
        amplitudes: Amplitudes,
        random: np.random.Generator,
    ) -> None:
        self._known, self._smooth, self._amplitudes, self._random = (
            known,
            smooth,
            amplitudes,
            random,
        )
        self._component, self._count = smooth.components.labels, smooth.components.count
        self._chances, self._spacing = np.cumsum(known.chances()), amplitudes.usual
        if len(known) > 1:  # for each component, how far apart the solutions of lowest index are
            leading = sorted(known.entries, key=lambda entry: entry.invariants.growing)[:8]
            fields = np.array([entry.values for entry in leading])
            spread = smooth.components.largest(fields - np.median(fields, axis=0))
            self._spacing = np.maximum(spread.max(axis=0), amplitudes.heights[:, 0])

    def weights(self) -> np.ndarray:
        """To measure distances with. A linear component, such as a pressure, follows the others."""
        nonlinear = self._amplitudes.nonlinear
        watched = nonlinear if nonlinear.any() else ~nonlinear
        return (watched / self._spacing)[self._component] * self._smooth.is_free

    def guesses(self, count: int, reflects: bool) -> list[Guess]:
        """Each way that applies takes its turn."""
        base = self._amplitudes.base
        ways = [
            lambda: Guess(base, self._heights() * self._shape()),
            lambda: Guess(base, self._heights() * self._peak()),
        ]
        if len(self._known) > 0:
            ways += [self._pushed, self._pushed, self._shaken, self._mirrored]
        if len(self._known) > 1:
            ways += [self._pushed, self._summed, self._spliced, self._in_line]
        first = self._random.integers(len(ways))
        made = [ways[(first + turn) % len(ways)]() for turn in range(count)]
        if not len(self._known):
            made[0] = Guess(base, 0 * base)
        elif reflects:
            # The two outer solutions of a pitchfork are the more stable ones.
            stablest = sorted(self._known.entries, key=lambda entry: entry.invariants.growing)
            for turn, entry in enumerate(stablest[: (count + 1) // 2]):
                made[turn] = self._reflected(entry)
        return [Guess(anchor, offset * self._smooth.is_free) for anchor, offset in made]

    def _reflected(self, entry: Entry) -> Guess:
        """A solution with its softest mode turned over, as across a broken pitchfork."""
        if not len(modes := self._known.modes_of(entry)):
            return self._shaken()
        weighted = modes[0] * self.weights() ** 2
        share = weighted @ (entry.values - self._amplitudes.base) / (weighted @ modes[0])
        return Guess(entry.values, -2 * share * modes[0])

    def _shaken(self) -> Guess:
        shape = self._shape() if self._random.random() < 0.5 else self._peak()
        return Guess(self._solution(), self._heights() * shape)

    def _pushed(self) -> Guess:
        """A solution, moved along one or two of its softest modes."""
        entry, random = self._known.entries[self._parent()], self._random
        if not len(modes := self._known.modes_of(entry)):
            return self._shaken()
        chosen = (len(modes) * random.random(random.integers(1, 3)) ** 2).astype(int)
        push = random.normal(size=chosen.size) @ modes[chosen]
        relative = np.abs(push / self._heights())
        watched = relative[self._amplitudes.nonlinear[self._component]]
        return Guess(entry.values, push / (watched.max(initial=0) or relative.max()))

    def _mirrored(self) -> Guess:
        """A solution under a random symmetry of the bounding box, with random signs."""
        values, random, points = self._solution(), self._random, self._smooth.points
        turned = np.where(random.random((len(points), 1)) < 0.5, 1 - points, points)
        turned, image = random.permutation(turned), values.copy()
        count = self._smooth.field_components
        order = random.permutation(count) if random.random() < 0.3 else range(count)
        for target, source in enumerate(order):
            to, of = self._component == target, self._component == source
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
        first, second, points = self._solution(), self._solution(), self._smooth.points
        across = self._random.normal(size=len(points)) @ (points - self._point())
        width = self._spread(0.01, 0.2) * (np.abs(across).max() or 1)
        return Guess(first, (1 + np.tanh(across / width)) / 2 * (second - first))

    def _parent(self) -> int:
        return int(np.searchsorted(self._chances[:-1], self._random.random()))

    def _solution(self) -> np.ndarray:
        return self._known.entries[self._parent()].values

    def _point(self) -> np.ndarray:
        points = self._smooth.points
        return points[:, [self._random.integers(points.shape[1])]]

    def _spread(self, low: float, high: float) -> float:
        """Uniform in the logarithm."""
        return low * (high / low) ** self._random.random()

    def _heights(self) -> np.ndarray:
        """For each value: about the solutions' spacing, the size of one, or a probed height."""
        random, heights = self._random, self._amplitudes.heights
        if len(self._known) > 1 and random.random() < 0.5:
            return self._spacing[self._component] * self._spread(0.15, 2)
        if len(self._known) and random.random() < 0.4:
            (sizes,) = self._smooth.components.largest(
                (self._solution() - self._amplitudes.base)[None]
            )
            return np.maximum(sizes, heights[:, 0])[self._component] * self._spread(0.3, 3)
        columns = random.integers(heights.shape[1], size=len(heights))
        factor = self._spread(*((0.03, 100) if random.random() < 0.25 else (0.3, 5)))
        return factor * heights[np.arange(len(heights)), columns][self._component]

    def _shape(self) -> np.ndarray:
        """A random sum of the lowest few modes, or of many. In some, one mode rules."""
        shapes = self._smooth.shapes
        count = int(self._spread(1, len(shapes) + 1))
        weights = self._random.normal(size=(count, self._count))
        if self._random.random() < 0.4:
            weights[:-1] *= self._random.random() ** 4
        shape = np.einsum("mp,mp->p", weights[:, self._component], shapes[:count])
        return shape / (np.abs(shape).max() or 1)

    def _peak(self) -> np.ndarray:
        squares = ((self._smooth.points - self._point()) ** 2).sum(axis=0)
        weights = self._random.normal(size=self._count)[self._component]
        # The lowest mode lets the peak fade towards the Dirichlet data.
        fading = np.sqrt(np.abs(self._smooth.shapes[0]))
        peak = weights * fading * np.exp(-squares / self._spread(0.03, 0.5) ** 2)
        return peak / (np.abs(peak).max() or 1)
