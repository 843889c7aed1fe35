"""What a step rule sees and what it answers.

Every quantity is one number, for one solve, or an array with one entry for each lane of a batch.
A rule never touches a vector: it asks a `Ray` to, and gets norms back.
"""

from abc import ABC, abstractmethod
from typing import Any, NamedTuple, Protocol

import numpy as np

MEMORY_SLOTS = 6


class Update(NamedTuple):
    """The Newton update δ at the iterate x."""

    norm: Any  # ‖δ‖ in the problem's norm
    largest: Any  # max |δ|
    iterate_largest: Any  # max |x|
    guess_largest: Any  # max |x₀|
    negligible: Any  # whether δ passes the stopping test


class Trial(NamedTuple):
    """The correction e = −J(x)⁻¹[F(y) − (1−t)F(x)] from a trial point y towards the flow's path."""

    norm: Any  # ‖e‖; not finite where F(y) is not
    along: Any  # ⟨e, δ⟩
    negligible: Any  # whether e passes the stopping test; meaningful where t = 1


class Step(NamedTuple):
    """The move to x + tδ, plus the kept correction w where `corrected`."""

    t: Any
    converged: Any
    corrected: Any = False
    stalled: Any = False
    noise: Any = False  # δ is all rounding error, so the solve has converged as far as it can


class Ray(Protocol):
    """Trial points along δ, measured with the factorisation that gave δ."""

    def trial(self, t: Any, corrected: bool, active: Any) -> Trial:
        """Measure y = x + tδ, or y = x + tδ + w if `corrected`, in the active lanes."""

    def keep(self, chosen: Any, accumulate: bool) -> None:
        """Set w to the last trial's e, or add e to w, in the chosen lanes."""


class StepRule(ABC):
    """Base of the step rules. Only the rules of this package are supported."""

    _uses_trials = False

    @abstractmethod
    def _choose(self, update: Update, ray: Ray, memory: np.ndarray, active: Any) -> Step:
        """Choose the step. `memory` has MEMORY_SLOTS rows, which are zero when a solve begins."""

    @property
    def _iteration_limit(self) -> int:
        return 500

    @property
    def iteration_limit(self) -> int:
        return self._iteration_limit

    @property
    def uses_trials(self) -> bool:
        return self._uses_trials
