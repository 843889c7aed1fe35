"""One whole solve: its history, its limit, and who is watching."""

from collections.abc import Callable, Iterable

import numpy as np

from ..newton.equations import Vector
from ..newton.iterates import Iterate
from ..newton.status import Status
from ..rescue.ladder import Stage
from .result import Iteration, SolveResult

# Gets the count of iterations, the iterate, and its entry in the history. It returns the status
# with which the whole solve ends there, or None.
type Judge = Callable[[int, Iterate, Iteration | None], Status | None]


def verdict_alone(count: int, iterate: Iterate, entry: Iteration | None) -> Status | None:
    return iterate.status if iterate.status is Status.CONVERGED else None


class Run:
    """Takes the stages of a solve in turn, until one converges or the limit is reached."""

    def __init__(self, limit: int, judge: Judge = verdict_alone) -> None:
        self._limit, self._judge, self._count = limit, judge, 0
        self._history: list[Iteration] = []

    @np.errstate(all="ignore")
    def solve(self, first: Iterate, stages: Iterable[Stage]) -> tuple[SolveResult, Vector]:
        """The result and the last iterate; after a failed rescue, those of the flow."""
        status = self._judge(0, first, None)
        if status is not None or (status := first.status):
            return self.result(status), first.x

        flow = first
        for method, start, iterates in stages:
            residual = start.residual
            for iterate in iterates:
                entry, residual = self._record(iterate, residual, method), iterate.residual
                flow = flow if method else iterate
                status = self._judge(self._count, iterate, entry)
                if status is Status.CONVERGED:
                    return self.result(status, method), iterate.x
                if status is None and self._count == self._limit:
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
