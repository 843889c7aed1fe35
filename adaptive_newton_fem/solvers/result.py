"""What one solve reports."""

from dataclasses import dataclass, field
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from ..newton.status import Status

# So many last steps, each full and yet leaving more than this share of the update, are not
# Newton's quadratic convergence.
_LAST_STEPS, _LINEAR_RATE = 6, 0.2


class _Numbers(NamedTuple):
    step_size: float
    update_norm: float
    residual_norm: float


class Iteration(_Numbers):
    """One step: its size t, and ‖δ‖ and the Euclidean ‖F‖ at the iterate that it started from.

    Attributes:
        method: The rescue that took the step; None for the step rule. It is no part of the tuple.
        taken_back: Whether the solve went back on this step, so that it did not lead to the result.
            Steps that were taken back from probation have the method "plain Newton".
    """

    method: str | None = None
    taken_back: bool = False


@dataclass(frozen=True)
class SolveResult:
    """The outcome of one solve.

    Attributes:
        status: How it ended; `status.message` suggests a remedy.
        iterations: The number of Jacobians factorised, counted up to the iteration limit.
        history: One entry for each update that was computed.
        rescued_by: The method that reached the solution after the flow was left, or None.
    """

    status: Status
    iterations: int
    history: tuple[Iteration, ...]
    rescued_by: str | None = field(default=None, kw_only=True)
    _seen: str | None = field(default=None, kw_only=True, repr=False, compare=False)

    @property
    def converged(self) -> bool:
        """Whether a solution was reached."""
        return self.status is Status.CONVERGED

    def __str__(self) -> str:
        count = f"{self.iterations} iteration{'' if self.iterations == 1 else 's'}"
        if not self.converged:
            tried = ", ".join(dict.fromkeys(step.method for step in self.history if step.method))
            also = f" Tried in vain besides the flow: {tried}." if tried else ""
            return f"Not converged after {count}. {self._seen or self.status.message}{also}"
        text = f"Converged in {count}."
        if self.rescued_by:
            text += f" The Newton flow was left, for {self.rescued_by}."
        if self._was_linear():
            text += " The Jacobian is singular at this solution, or inexact."
        return text

    def _was_linear(self) -> bool:
        last = [step for step in self.history if step.step_size and not step.taken_back]
        last = last[-_LAST_STEPS:]
        return len(last) == _LAST_STEPS and all(
            old.step_size == 1 and _LINEAR_RATE * old.update_norm < new.update_norm
            for old, new in pairwise(last)
        )


@dataclass(frozen=True, eq=False)
class RootResult(SolveResult):
    """The outcome of `find_root`: a `SolveResult` with the last iterate `x`."""

    x: np.ndarray
