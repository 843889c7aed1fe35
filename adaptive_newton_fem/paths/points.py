"""Points of a path G(x, s) = 0, lengths without units, and the cubic between two points.

A place is one vector z, which holds x and then s.
"""

import math
from dataclasses import dataclass, replace
from enum import Enum
from typing import Any, Protocol

import numpy as np

from ..numerics.dense import DenseJacobian
from ..numerics.protocols import UNDERFLOW, Jacobian
from ..numerics.unknowns import Unknowns

# A component moves if it changes by this many times its error.
RESOLVED = 100


class Path(Protocol):
    """The equation G(x, s) = 0 on real vectors. Its methods are collective."""

    unknowns: Unknowns

    def residual(self, x: np.ndarray, s: float) -> np.ndarray: ...

    def jacobian(self, x: np.ndarray, s: float) -> Jacobian: ...


class Ending(Enum):
    """Why a path cannot be followed further."""

    CLOSED = "it closes into a loop"
    RUNS_OFF = "it runs off to infinity"
    UNDEFINED = "the residual is not finite beyond it"
    SINGULAR = "the linear solver fails beyond it"
    STALLED = "no step from it converges, however short"
    SPENT = "the factorisations allowed are spent"


class Refused(Exception):
    """A step failed. `ending` is the verdict if shorter ones fail too."""

    def __init__(self, ending: Ending = Ending.STALLED, shorter: float = 0.4) -> None:
        self.ending, self.shorter = ending, shorter


class Linearisation:
    """The matrix [∂G/∂x, ∂G/∂s] at one place."""

    def __init__(
        self, unknowns: Unknowns, z: np.ndarray, jacobian: Jacobian, slope: np.ndarray
    ) -> None:
        self._unknowns, self.z, self.jacobian, self.slope = unknowns, z, jacobian, slope

    def times(self, vector: np.ndarray) -> np.ndarray:
        return self.jacobian.times(vector[:-1]) + np.multiply.outer(self.slope, vector[-1])

    def bordered(self, normal: np.ndarray) -> "Bordered":
        return Bordered(self._unknowns, self, normal)


class Bordered:
    """The linearisation with a last row, `normal`. It is regular at folds.

    See Keller, "Numerical solution of bifurcation and nonlinear eigenvalue problems" (1977).
    """

    def __init__(self, unknowns: Unknowns, linear: Linearisation, normal: np.ndarray) -> None:
        self._unknowns, self._jacobian, self._normal = unknowns, linear.jacobian, normal
        self._dense = None
        if isinstance(jacobian := linear.jacobian, DenseJacobian):
            matrix = np.empty((normal.size,) * 2)
            matrix[:-1, :-1], matrix[:-1, -1], matrix[-1] = jacobian.matrix, linear.slope, normal
            self._dense, last = DenseJacobian(matrix), np.eye(normal.size)[-1]
            self.tangent = self._dense.solve(last) * (np.nan if self._dense.is_singular else 1)
        else:
            direction = np.append(-jacobian.solve(linear.slope), 1.0)
            self.tangent = direction / unknowns.total(normal @ direction)

    def solve(self, right: np.ndarray) -> np.ndarray:
        """The solution that is orthogonal to the normal."""
        if self._dense is not None:
            return self._dense.solve(np.concatenate([right, np.zeros((1, *right.shape[1:]))]))
        solved = np.append(self._jacobian.solve(right), 0.0)
        return solved - self._unknowns.total(self._normal @ solved) * self.tangent


@dataclass(eq=False)
class Point:
    """A solution on a path. `error` and `scale` have one entry for each component, and s last."""

    z: np.ndarray
    tangent: np.ndarray  # of any length; it points onwards
    error: np.ndarray
    scale: np.ndarray  # how far each has moved in recent steps; 0 for one that is at rest
    linear: Linearisation | None = None
    kind: str = ""  # "fold", "branch" or "hopf" at a special point
    multiplicity: int = 0
    frequency: float = math.nan
    turns: bool = False  # whether s turns back here
    is_doubtful: bool = False  # whether something that was not resolved lies just behind
    mode: np.ndarray | None = None  # at a special point, one that is critical there
    spectrum: Any = None  # for whoever watches stability

    @property
    def x(self) -> np.ndarray:
        return self.z[:-1]

    @property
    def s(self) -> float:
        return float(self.z[-1])

    def reversed(self) -> "Point":
        return replace(self, tangent=-self.tangent)


class Metric:
    """Measures each component by its scale, and ignores those that are at rest."""

    def __init__(self, unknowns: Unknowns, scale: np.ndarray) -> None:
        self.unknowns, self.scale = unknowns, scale
        self._inverse = 1 / np.where(scale > UNDERFLOW, scale, np.inf)
        self._of_entries = self._inverse[unknowns.labels]

    def resolving(self, length: float, error: np.ndarray) -> "Metric":
        """Without the components whose error would swamp a step of this length."""
        moves = length * self.scale > RESOLVED * error
        is_same = moves.all() or not moves.any()
        return self if is_same else Metric(self.unknowns, self.scale * moves)

    def of_sizes(self, sizes: np.ndarray) -> float:
        return math.hypot(*(sizes * self._inverse))

    def length(self, vector: np.ndarray) -> float:
        return self.of_sizes(self.unknowns.sizes(vector))

    def distance(self, gap: np.ndarray, error: np.ndarray) -> float:
        """The length of what the error does not explain."""
        return self.of_sizes(np.maximum(self.unknowns.sizes(gap) - error, 0))

    def dot(self, a: np.ndarray, b: np.ndarray) -> float:
        return float(self.unknowns.dot(a * self._of_entries, b * self._of_entries))

    def unit(self, vector: np.ndarray) -> np.ndarray:
        if not 0 < (length := self.length(vector)) < math.inf:
            raise Refused
        return vector / length

    def angle(self, a: np.ndarray, b: np.ndarray) -> float:
        return 2 * math.asin(min(self.length(self.unit(a) - self.unit(b)) / 2, 1.0))

    def normal(self, direction: np.ndarray) -> np.ndarray:
        """The row whose product with a vector is that vector's `dot` with the direction."""
        return self.unknowns.weighted(direction * self._of_entries) * self._of_entries


class Arc:
    """Hermite's cubic from `first` at 0 to `last` at 1, as a graph over an axis (or the chord)."""

    def __init__(
        self, metric: Metric, first: Point, last: Point, axis: np.ndarray | None = None
    ) -> None:
        self.metric, self.first, self.last, chord = metric, first, last, last.z - first.z
        self.axis = metric.unit(chord if axis is None else axis)
        self.length = metric.dot(chord, self.axis)
        tangents = [metric.unit(point.tangent) for point in (first, last)]
        cosines = [metric.dot(tangent, self.axis) for tangent in tangents]
        # A tangent that is far from the axis belongs to a corner, which no cubic fits.
        self.is_smooth = min(cosines) > 0.5 and self.length > 0
        start, end = (
            tangent * (self.length / cosine) if self.is_smooth else chord
            for tangent, cosine in zip(tangents, cosines, strict=True)
        )
        self._terms = start, 3 * chord - 2 * start - end, start + end - 2 * chord
        self.s_terms = tuple(float(term[-1]) for term in self._terms)

    @classmethod
    def between(cls, unknowns: Unknowns, first: Point, last: Point) -> "Arc":
        metric = Metric(unknowns, np.maximum(first.scale, last.scale))
        length = metric.length(last.z - first.z)
        # The error of a special point lies along the path, so it blurs no component.
        errors = [point.error for point in (first, last) if not point.kind] or [0 * first.error]
        return cls(metric.resolving(length, errors[0] + errors[-1]), first, last)

    def at(self, fraction: float) -> np.ndarray:
        linear, square, cube = self._terms
        return self.first.z + (linear + (square + cube * fraction) * fraction) * fraction

    def tangent_at(self, fraction: float) -> np.ndarray:
        linear, square, cube = self._terms
        return linear + (2 * square + 3 * fraction * cube) * fraction

    def rise_at(self, fraction: float) -> float:
        """The change of s from the first point."""
        linear, square, cube = self.s_terms
        return (linear + (square + cube * fraction) * fraction) * fraction

    def range_of_s(self, start: float = 0.0, end: float = 1.0) -> float:
        rises = [self.rise_at(start + (end - start) * share / 4) for share in range(5)]
        return max(rises) - min(rises)

    def fraction_of(self, z: np.ndarray) -> float:
        return self.metric.dot(z - self.first.z, self.axis) / self.length

    def fraction_at(self, s: float) -> float:
        """Where the arc has this s, which must lie between those of its ends."""
        low, high, rise = 0.0, 1.0, s - self.first.s
        for _ in range(50):
            middle = (low + high) / 2
            low, high = (
                (middle, high) if (rise - self.rise_at(middle)) * rise > 0 else (low, middle)
            )
        return middle
