"""What one solve reports."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..steps.status import Status


class Iteration(NamedTuple):
    """One step: its size t, and ‖δ‖ and the Euclidean ‖F‖ at the iterate that it started from."""

    step_size: float
    update_norm: float
    residual_norm: float


@dataclass(frozen=True)
class SolveResult:
    """The outcome of one solve.

    Attributes:
        status: How it ended; `status.message` suggests a remedy.
        iterations: The number of Jacobians factorised.
        history: One entry for each Newton update that was computed.
    """

    status: Status
    iterations: int
    history: tuple[Iteration, ...]

    @property
    def converged(self) -> bool:
        """Whether a solution was reached."""
        return self.status is Status.CONVERGED

    def __str__(self) -> str:
        count = f"{self.iterations} iteration{'' if self.iterations == 1 else 's'}"
        if self.converged:
            return f"Converged in {count}."
        return f"Not converged after {count}. {self.status.message}"


@dataclass(frozen=True, eq=False)
class RootResult(SolveResult):
    """The outcome of `find_root`: a `SolveResult` with the last iterate `x`."""

    x: np.ndarray
