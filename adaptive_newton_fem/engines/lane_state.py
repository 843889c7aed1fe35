"""The bookkeeping of a batch: which guess is in which lane, and which chunks are in flight."""

import numpy as np

from ..newton.lanes import Indices, Rows
from ..newton.status import Status
from .protocol import Chunks, Outcomes


class Queue:
    """The chunks in flight, and the guesses of the newest that still wait for a lane."""

    def __init__(self, chunks: Chunks) -> None:
        self._chunks, self.waiting = iter(chunks), np.empty(0)
        self.outcomes: dict[int, Outcomes] = {}
        self.unfinished: dict[int, int] = {}

    def has_more(self) -> bool:
        if not len(self.waiting) and (chunk := next(self._chunks, None)):
            self._key, self.waiting = chunk
            self._row = 0
            self.outcomes[self._key] = Outcomes.blank(self.waiting)
            self.unfinished[self._key] = len(self.waiting)
        return len(self.waiting) > 0

    def take(self, count: int) -> tuple[int, np.ndarray, np.ndarray]:
        guesses, self.waiting = self.waiting[:count], self.waiting[count:]
        self._row += len(guesses)
        return self._key, np.arange(self._row - len(guesses), self._row), guesses


class Occupants:
    """Which guess is in each lane, and how far it has come."""

    def __init__(self, count: int) -> None:
        self.active = np.zeros(count, bool)
        self.key, self.row, self.steps = np.zeros((3, count), np.int64)
        self.step_sum = np.zeros(count)

    def begin(self, lanes: Indices, key: int, rows: Indices) -> None:
        self.active[lanes], self.key[lanes], self.row[lanes] = True, key, rows
        self.steps[lanes] = self.step_sum[lanes] = 0

    def left_over(self, together: int) -> Indices:
        """The lanes that would only part fill a register. Those nearest the cap can wait best."""
        count = np.count_nonzero(self.active)
        if count < together or not count % together:
            return np.empty(0, np.intp)
        lanes = np.flatnonzero(self.active)
        return lanes[np.argsort(self.steps[lanes])[-(count % together) :]]

    @np.errstate(invalid="ignore")
    def record(self, lanes: Indices, status: np.ndarray, fields: Rows, outcomes: Outcomes) -> None:
        rows, steps = self.row[lanes], self.steps[lanes]
        outcomes.status[rows], outcomes.fields[rows] = status, fields
        outcomes.iterations[rows] = steps + (status == Status.LINEAR_SOLVE_FAILED)
        outcomes.mean_step[rows] = self.step_sum[lanes] / steps
