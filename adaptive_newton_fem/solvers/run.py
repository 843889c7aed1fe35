"""One whole solve: its history, its limit, and who is watching."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass

import numpy as np

from ..newton.equations import Equations, Vector
from ..newton.iterates import Iterate, arrived_at
from ..newton.status import Status
from ..rescue.ladder import Stage
from .result import Iteration, SolveResult

# Gets the count of iterations, the iterate, and its entry in the history. It returns the status
# with which the whole solve ends there, or None.
type Judge = Callable[[int, Iterate, Iteration | None], Status | None]


def verdict_alone(count: int, iterate: Iterate, entry: Iteration | None) -> Status | None:
    return iterate.status if iterate.status is Status.CONVERGED else None


@dataclass
class Run:
    """Takes the stages of a solve in turn, until one converges or the limit is reached."""

    equations: Equations
    limit: int
    judge: Judge = verdict_alone

    def __post_init__(self) -> None:
        self._history: list[Iteration] = []
        self._count = 0

    @np.errstate(all="ignore")
    def solve(self, guess: Vector, stages: Iterable[Stage]) -> tuple[SolveResult, Vector]:
        """The result and the last iterate; after a failed rescue, those of the flow."""
        flow = arrived_at(self.equations, guess, 0.0, np.inf)
        status = self.judge(0, flow, None)
        if status is None:
            status = flow.status if self.limit or flow.status else Status.ITERATION_LIMIT
        if status is not None:
            return self.result(status), guess

        for method, start, iterates in stages:
            last = arrived_at(self.equations, start, 0.0, np.inf) if self._count else flow
            for iterate in iterates:
                entry, last = self._record(iterate, last.residual, method), iterate
                flow = flow if method else iterate
                status = self.judge(self._count, iterate, entry)
                if status is Status.CONVERGED:
                    return self.result(status, method), iterate.x
                if status is None and self._count == self.limit:
                    status = Status.ITERATION_LIMIT
                if status is not None:
                    at_limit = status is Status.ITERATION_LIMIT
                    return self.result((at_limit and flow.status) or status), flow.x
                if iterate.status:
                    break
        return self.result(flow.status or Status.ITERATION_LIMIT), flow.x

    def result(self, status: Status, rescued_by: str | None = None) -> SolveResult:
        return SolveResult(status, self._count, tuple(self._history), rescued_by=rescued_by)

    def _record(self, iterate: Iterate, residual: float, method: str | None) -> Iteration | None:
        self._count += 1
        if not iterate.update_norm < np.inf:
            return None
        entry = Iteration(iterate.step_size, iterate.update_norm, residual)
        entry.method = method
        self._history.append(entry)
        return entry
