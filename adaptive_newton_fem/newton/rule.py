"""What a step rule sees and what it answers. It never touches a vector."""

from abc import ABC, abstractmethod
from typing import ClassVar, NamedTuple, Protocol

import numpy as np

from .lanes import Indices, LaneState, Mask, Numbers


class Update(NamedTuple):
    """The Newton update δ at the iterate x."""

    norm: Numbers  # ‖δ‖ in the problem's norm
    relative_size: Numbers  # max |δ| / max |x|, which is infinite at x = 0
    residual: Numbers  # ‖F(x)‖
    negligible: Mask  # whether δ is small enough to end the solve


class Trial(NamedTuple):
    """The correction e = −J(x)⁻¹[F(y) − (1−t)F(x)] from a trial point y towards the flow's path."""

    error: Numbers  # ‖e‖/‖δ‖; infinite where F(y) is not finite or the linear solve failed
    along: Numbers  # ⟨e, δ⟩/‖δ‖²
    residual: Numbers  # ‖F(y)‖/‖F(x)‖
    negligible: Mask  # whether y is a full step, and e small enough to end the solve

    def update_left(self, t: Numbers) -> Numbers:
        """The update that the old Jacobian gives at y, which is e + (1 − t)δ, beside δ."""
        return np.sqrt(abs(self.error**2 + 2 * (1 - t) * self.along + (1 - t) ** 2))


class Step(NamedTuple):
    """The move to x + tδ, plus the kept correction w where `corrected`. At t = 0 there is none."""

    t: Numbers
    corrected: Mask
    negligible: Mask  # whether it ends with a negligible update or correction
    off_path: Mask  # whether it was chosen with no regard to the flow's path

    @classmethod
    def plain(cls, t: Numbers, update: Update) -> "Step":
        return cls(t, t < 0, update.negligible, t < 0)


class Ray(Protocol):
    """Trial points along δ, measured with the factorisation that gave δ.

    Most trials of a batch concern a few lanes, so t and the answers have entries for those only.
    """

    def trial(self, t: Numbers, corrected: bool, lanes: Indices) -> Trial:
        """Measure y = x + tδ, or y = x + tδ + w if `corrected`."""

    def keep(self, lanes: Indices, accumulate: bool) -> None:
        """Set w to the last trial's e, or add e to w."""


class StepRule(ABC):
    """Base of the step rules. Only this package's rules are supported, and only it calls them."""

    uses_trials: ClassVar[bool] = False
    memory_type: ClassVar[type[LaneState]] = LaneState

    @abstractmethod
    def choose(self, update: Update, ray: Ray, memory: LaneState, active: Mask) -> Step:
        """Choose the step in the active lanes."""

    @property
    def iteration_limit(self) -> int:
        return 500
