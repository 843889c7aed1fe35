"""What the follower needs of a path G(x, s) = 0, and what it gives back."""

from dataclasses import dataclass
from enum import Enum
from typing import Protocol, Self


class Vector(Protocol):
    """NumPy arrays and PETSc vectors both serve. The follower never changes one in place."""

    def __add__(self, other: Self, /) -> Self: ...
    def __sub__(self, other: Self, /) -> Self: ...
    def __mul__(self, factor: float, /) -> Self: ...


class Path[V: Vector](Protocol):
    """The equation G(x, s) = 0 for a real s. Each vector that it returns must be a new one."""

    def residual(self, x: V, s: float) -> V:
        """G(x, s), which need not be finite."""

    def slope(self, x: V, s: float, residual: V) -> V:
        """∂G/∂s, given G at the same place."""

    def set_up(self, x: V, s: float) -> bool:
        """Assemble and factorise ∂G/∂x. False if that fails."""

    def solve(self, b: V) -> V | None:
        """Solve with the Jacobian last set up. None if that fails."""

    def inner(self, a: V, b: V) -> float:
        """The real part of an inner product, the same on every rank."""


@dataclass(frozen=True)
class Pair[V: Vector]:
    """A place or a direction in the space of x and s."""

    x: V
    s: float

    def __add__(self, other: "Pair[V]") -> "Pair[V]":
        return Pair(self.x + other.x, self.s + other.s)

    def __sub__(self, other: "Pair[V]") -> "Pair[V]":
        return Pair(self.x - other.x, self.s - other.s)

    def __mul__(self, factor: float) -> "Pair[V]":
        return Pair(self.x * float(factor), self.s * float(factor))


@dataclass(frozen=True)
class Point[V: Vector](Pair[V]):
    """A solution, with a tangent of any length that points onwards."""

    tangent: Pair[V]
    is_fold: bool = False

    def reversed(self) -> "Point[V]":
        return Point(self.x, self.s, self.tangent * -1.0, self.is_fold)


@dataclass(frozen=True)
class Pace:
    """What steps aim at. One that misses or turns by twice as much is taken again, shorter."""

    miss: float  # the correction over the step
    turn: float  # of the tangent, in radians
    longest: float  # in s, over the span
    furthest: float  # in all, with x over the way that it has come
    tolerance: float  # of each point, relative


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
