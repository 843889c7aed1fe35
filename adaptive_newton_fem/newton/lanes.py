"""The vector work that the iteration asks for, and the numbers that it gets back.

A lane holds one solve. A batch has many, and SNES and `find_root` have one.
"""

from dataclasses import dataclass, fields
from typing import NamedTuple, Protocol, Self

import numpy as np
from numpy.typing import NDArray

type Numbers = NDArray[np.float64]  # one for each lane
type Mask = NDArray[np.bool_]  # one for each lane
type Indices = NDArray[np.intp]  # some of the lanes
type Rows = NDArray[np.inexact]  # a vector for each of those


class Measures(NamedTuple):
    """The sizes of a vector d, an update or a correction, that was solved for at a point y."""

    failure: Numbers  # 0, or the Status that ends the lane
    norm: Numbers  # ‖d‖
    along: Numbers  # ⟨d, δ⟩
    largest: Numbers  # max |d|
    point_largest: Numbers  # max |y|
    landing: Numbers  # max |y + d|
    residual: Numbers  # the Euclidean ‖F(y)‖


class Lanes(Protocol):
    """Holds for each lane the iterate x, the update δ and a kept correction w."""

    count: int

    def load(self, lanes: Indices, fields: Rows) -> None:
        """Set x."""

    def unload(self, lanes: Indices) -> Rows:
        """Get x."""

    def update(self, lanes: Indices) -> Rows:
        """Get δ."""

    def linearise(self, active: Mask) -> Measures:
        """Factorise J(x), and solve for δ = −J⁻¹F(x). Where F(x) is zero, so is δ."""

    def trial(self, t: Numbers, corrected: bool, lanes: Indices) -> Measures:
        """Solve for e = −J⁻¹[F(y) − (1−t)F(x)] at y = x + tδ, plus w if `corrected`.

        Here t and the measures have entries for these lanes only.
        """

    def keep(self, lanes: Indices, accumulate: bool) -> None:
        """Set w to the last trial's e, or add e to w."""

    def advance(self, t: Numbers, corrected: Mask, active: Mask) -> None:
        """Add tδ to x, and w where `corrected`."""

    def unsolved(self, lanes: Indices) -> Numbers:
        """The share of its right side that the last linear solve left over; 0 if as asked."""

    def balance(self, lanes: Indices, changes: Rows) -> tuple[Rows, Rows]:
        """|F(x)|, and about |J(x)|·changes: how far F would move if x moved by so much."""


@dataclass
class LaneState:
    """Base of what is remembered for each lane. Every field is zero when a solve begins."""

    @classmethod
    def blank(cls, count: int) -> Self:
        return cls(*np.zeros((len(fields(cls)), count)))

    def among(self, lanes: Indices) -> Self:
        return type(self)(*(numbers[lanes] for numbers in vars(self).values()))

    def restore(self, lanes: Indices, earlier: Self) -> None:
        """Put back what `among` took from these lanes."""
        for numbers, saved in zip(vars(self).values(), vars(earlier).values(), strict=True):
            numbers[lanes] = saved

    def clear(self, lanes: Indices) -> None:
        for numbers in vars(self).values():
            numbers[lanes] = 0
