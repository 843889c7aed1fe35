"""One whole solve: its history, its limit, and who is watching."""

from collections.abc import Iterable
from typing import NamedTuple

from ..newton.equations import Vector
from ..newton.iterates import Iterate
from ..newton.status import Status
from ..rescue.ladder import Stage
from .probation import Probation
from .result import Iteration, SolveResult

PLAIN_NEWTON = "plain Newton"


class Observer:
    """Sees each iterate. This one is nobody, so the verdict decides alone."""

    def test(self, count: int, iterate: Iterate) -> Status | None:
        """The status with which the attempt ends after so many of its steps, or None."""
        return iterate.status if iterate.status is Status.CONVERGED else None

    def show(self, number: int, iterate: Iterate, entry: Iteration | None, goes_on: bool) -> None:
        """Take note of the iterate, after its test."""

    def prepare(self, count: int, start: Iterate) -> None:
        """The next step goes from `start`, after so many in its attempt."""


class Ending(NamedTuple):
    status: Status
    iterate: Iterate
    method: str | None = None  # that of the stage which converged


class Run:
    """Keeps the books of a solve, which is a row of attempts. The limit holds for each."""

    def __init__(self, first: Iterate, limit: int, observer: Observer) -> None:
        self._first, self.limit, self._observer = first, limit, observer
        self._history: list[Iteration] = []
        self._total = 0
        self.unconfirmed: Ending | None = None  # a solution that was taken back from probation
        # For the last iterate of each stage, the steps that have led there from the guess.
        self._routes: list[tuple[Vector, list[Iteration]]] = [(first.x, [])]

    @property
    def number(self) -> int:
        """The count of iterations. Callers size arrays by the limit, so it stops there."""
        return min(self._total, self.limit)

    def begin(self) -> Ending | None:
        """The ending, if there is one at the guess."""
        first = self._first
        status = self._observer.test(0, first)
        status = first.status if status is None else status
        self._observer.show(0, first, None, status is None)
        if status is None and self.limit == 0:
            status = Status.ITERATION_LIMIT
        return None if status is None else Ending(status, first)

    def on_probation(self, iterates: Iterable[Iterate], probation: Probation) -> Ending | None:
        """Take plain steps from the guess. None if they are taken back."""
        observer, last = self._observer, self._first
        for count, iterate in enumerate(iterates, start=1):
            entry = self._record(iterate, last.residual, None)
            allowed = probation.allows(iterate)
            status = observer.test(count, iterate) if allowed else None
            if status is Status.CONVERGED:
                if not (allowed := probation.confirms(iterate)):
                    self.unconfirmed = Ending(status, iterate, PLAIN_NEWTON)
                    self._routes.append((iterate.x, list(self._history)))
            elif status is not None or count == self.limit:
                # Without a test, the user wants exactly so many steps.
                allowed = allowed and status is Status.STOPPED and count == self.limit
            if not allowed:
                self.take_back()
                back = self._first._replace(step_size=iterate.step_size)
                observer.show(self.number, back, entry, True)
                return None
            observer.show(self.number, iterate, entry, status is None)
            if status is not None:
                self._routes.append((iterate.x, self._history))
                return Ending(status, iterate)
            observer.prepare(count, iterate)
            last = iterate
        return None

    def take_back(self) -> None:
        """Mark the steps so far as those of a probation that has failed."""
        for entry in self._history:
            entry.method, entry.taken_back = PLAIN_NEWTON, True

    def attempt(self, stages: Iterable[Stage], limit: int) -> Ending:
        """Take stages in turn, until one converges or the limit is reached.

        After a failure the ending has the last iterate of the step rule, or else of the last stage.
        """
        observer, count = self._observer, 0
        flow, last, status = None, self._first, None
        for method, start, iterates in stages:
            route, last = list(self.route_to(start.x)), start
            observer.prepare(count, start)
            for iterate in iterates:
                count, entry = count + 1, self._record(iterate, last.residual, method)
                route += [entry] if entry else []
                flow, last = flow if method else iterate, iterate
                status = observer.test(count, iterate)
                if status is None and count == limit:
                    status = Status.ITERATION_LIMIT
                observer.show(self.number, iterate, entry, status is None)
                if status is not None or iterate.status:
                    break
                observer.prepare(count, iterate)
            self._routes.append((last.x, route))
            if status is Status.CONVERGED:
                return Ending(status, last, method)
            if status is not None:
                break
        last = flow or last
        at_limit = status in (None, Status.ITERATION_LIMIT)
        return Ending((at_limit and last.status) or status or Status.ITERATION_LIMIT, last)

    def result(self, ending: Ending, seen: str | None = None) -> SolveResult:
        """`seen` is the message, where more is known than the status says."""
        kept = set(map(id, self.route_to(ending.iterate.x)))
        for entry in self._history:
            entry.taken_back = id(entry) not in kept
        history, method = tuple(self._history), ending.method
        return SolveResult(ending.status, self.number, history, rescued_by=method, _seen=seen)

    def route_to(self, x: Vector) -> list[Iteration]:
        """The steps that have led from the guess to the last iterate of a stage."""
        return next((route for end, route in self._routes if end is x), [])

    def _record(self, iterate: Iterate, residual: float, method: str | None) -> Iteration | None:
        self._total += 1
        if not iterate.update_norm < float("inf"):
            return None
        entry = Iteration(iterate.step_size, iterate.update_norm, residual)
        entry.method = method
        self._history.append(entry)
        return entry
