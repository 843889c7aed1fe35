"""How a solve has gone so far, as the verdict remembers it."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from .lanes import LaneState, Mask, Measures, Numbers

# A residual has fallen at this share of the first, where PETSc's own test would be content.
FALLEN = 1e-8
# Updates that shrink by a constant factor up to this converge, to a root of multiplicity ≤ 10.
SLOWEST_RATE = 0.9
# That factor is constant if it changes by less than this from one step to the next.
_STEADY = 0.05
# Updates that fall faster than this still converge, whatever the residual says.
_FAST_RATE = 0.01
# An iterate that grows this much while its residual does not fall is adrift along a null space.
ADRIFT = 1e3
# The fall of the residual that vouches for the iterate's new size.
_REAL_FALL = 0.1
# After an update this many times the last, only a residual that has FALLEN does so.
_LEAP = 1e6


class Past(NamedTuple):
    """An iterate and its update."""

    residual: float
    update_largest: float
    point_largest: float


@dataclass
class Evidence(LaneState):
    guess_largest: Numbers
    first_residual: Numbers
    last_update: Numbers  # max |δ|
    last_t: Numbers
    rate: Numbers  # the last update over the one before
    steady_steps: Numbers  # for how many steps that rate has been constant
    vouched_residual: Numbers  # at the last real fall of the residual
    vouched_largest: Numbers  # max |x| there
    peak_residual: Numbers  # the largest since the iterate has had its present size
    peak_largest: Numbers  # max |x| there
    faded_residual: Numbers  # when it last fell by updates that kept their size; 0 if never
    balanced_update: (
        Numbers  # max |δ| when the residual last looked like rounding error; 0 if never
    )

    def observe(self, residual: Numbers, update_largest: Numbers, point_largest: Numbers) -> None:
        """Take note of a new iterate and its update."""
        first = self.last_update == 0
        self.first_residual = np.where(self.first_residual > 0, self.first_residual, residual)
        rate = update_largest / self.last_update
        self.steady_steps = (self.steady_steps + 1) * (abs(rate / self.rate - 1) < _STEADY)
        self.rate, self.last_update = rate, update_largest.copy()

        fades = (self.steady_steps > 1) & (rate > SLOWEST_RATE)
        fades &= residual < self.vouched_residual
        self.faded_residual = np.where(fades, residual, self.faded_residual)

        fell = first | (residual <= _REAL_FALL * self.vouched_residual)
        demanded = np.where(~first & (rate > _LEAP), FALLEN * self.first_residual, np.inf)
        self.vouched_residual = np.fmin(np.where(fell, residual, self.vouched_residual), demanded)

        # A solution's rounding error may exceed the first residual. But no drift leaves a residual
        # that falls by many orders while the iterate keeps its size.
        renewed = (residual > self.peak_residual) | (point_largest > 2 * self.peak_largest)
        self.peak_residual = np.where(renewed, residual, self.peak_residual)
        self.peak_largest = np.where(renewed, point_largest, self.peak_largest)
        fell |= residual <= FALLEN * self.peak_residual
        self.vouched_largest = np.where(fell, point_largest, self.vouched_largest)

    def contracts(self) -> Mask:
        """Whether the update has shrunk by half of what the last step promised, or steadily."""
        return (self.rate <= 1 - self.last_t / 2) | self._shrinks_steadily()

    def stagnates(self, update: Measures) -> Mask:
        """Where the residual has fallen, and yet the updates have stopped shrinking."""
        return self.has_fallen(update) & ~(self.rate < _FAST_RATE) & ~self._shrinks_steadily()

    def has_fallen(self, update: Measures) -> Mask:
        return update.residual <= FALLEN * self.first_residual

    def is_adrift(self, d: Measures) -> Mask:
        """So large an iterate would make any update look small."""
        grown = d.point_largest > ADRIFT * self.vouched_largest
        return grown & ~(d.residual <= _REAL_FALL * self.vouched_residual)

    def may_excuse(self, update: Measures) -> Mask:
        """Whether x may excuse a residual as its rounding error, which a huge x always could."""
        grown = update.point_largest > ADRIFT * self.guess_largest
        return (self.has_fallen(update) | ~grown) & ~self.is_adrift(update)

    def _shrinks_steadily(self) -> Mask:
        return (self.steady_steps > 0) & (self.rate <= SLOWEST_RATE)
