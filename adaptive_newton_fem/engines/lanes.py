"""Newton's method on many guesses in step, one to a lane, with lanes refilled as they end."""

from collections.abc import Callable, Iterator
from typing import Any, NamedTuple, Protocol

import numpy as np

from ..steps import stopping
from ..steps.rule import MEMORY_SLOTS, StepRule, Trial, Update
from ..steps.status import Status
from .protocol import Chunks, Observer, Outcomes


class Measures(NamedTuple):
    """The sizes of a vector d (an update or a correction) at a point y, for each lane."""

    failure: np.ndarray  # 0, or the Status that ends the lane
    norm: np.ndarray  # ‖d‖
    along: np.ndarray  # ⟨d, δ⟩
    largest: np.ndarray  # max |d|
    point_largest: np.ndarray  # max |y|
    landing: np.ndarray  # max |y + d|


class Lanes(Protocol):
    """The vectors of a batch. Masks and step sizes have one entry for each lane."""

    count: int

    def load(self, lanes: np.ndarray, fields: np.ndarray) -> None: ...

    def unload(self, lanes: np.ndarray) -> np.ndarray: ...

    def linearise(self, active: np.ndarray) -> Measures:
        """Factorise the Jacobian and compute the update δ."""

    def trial(self, t: np.ndarray, corrected: bool, active: np.ndarray) -> Measures: ...

    def keep(self, chosen: np.ndarray, accumulate: bool) -> None: ...

    def advance(self, t: np.ndarray, corrected: np.ndarray, active: np.ndarray) -> None: ...


class LaneEngine:
    """An engine on any kind of `Lanes`."""

    name = "batched"

    def __init__(
        self, make_lanes: Callable[[int], Lanes], size: int, rule: StepRule, max_iterations: int
    ) -> None:
        """`make_lanes(n)` gives the lanes that best serve chunks of n guesses of `size` values."""
        self._make_lanes, self._rule, self._max_iterations = make_lanes, rule, max_iterations
        most = int(np.clip(2**20 // size, 16, 2**16))
        self.chunk_limits = (min(max(2**17 // size, 16), most), most)

    def solve(
        self, chunks: Chunks, observer: Observer | None = None
    ) -> Iterator[tuple[int, Outcomes]]:
        queue = _Queue(chunks)
        if not queue.has_more():
            return
        lanes = self._make_lanes(len(queue.waiting))
        state = _State(lanes.count)
        while True:
            free = np.flatnonzero(~state.active)
            while free.size and queue.has_more():
                key, rows, guesses = queue.take(free.size)
                taken, free = free[: rows.size], free[rows.size :]
                lanes.load(taken, guesses)
                state.begin(taken, key, rows, queue.outcomes[key].guess_size[rows])
            busy = np.flatnonzero(state.active)
            if not busy.size:
                return
            if busy.size < 0.9 * busy[-1]:
                # Towards the end, scattered guesses would each keep a whole register busy.
                lanes.load(np.arange(busy.size), lanes.unload(busy))
                state.pack(busy)

            status, moved = self._iterate(lanes, state)
            if observer is not None:
                seen = np.flatnonzero(moved)
                for lane, field in zip(seen, lanes.unload(seen), strict=True):
                    observer(state.key[lane], state.row[lane], field)
            ended = np.flatnonzero(state.active & (status >= 0))
            state.active[ended] = False
            for key in np.unique(state.key[ended]).tolist():
                mine = ended[state.key[ended] == key]
                state.record(mine, status[mine], lanes.unload(mine), queue.outcomes[key])
                queue.unfinished[key] -= mine.size
                if queue.unfinished[key] == 0:
                    del queue.unfinished[key]
                    yield key, queue.outcomes.pop(key)

    @np.errstate(all="ignore")
    def _iterate(self, lanes: Lanes, state: "_State") -> tuple[np.ndarray, np.ndarray]:
        """Take one step. Return each lane's status (−1 if it goes on), and which lanes moved."""
        sizes = lanes.linearise(state.active)
        overflowed = (sizes.failure == 0) & ~(sizes.norm < np.inf)
        failure = np.where(overflowed, Status.NON_FINITE, sizes.failure)
        exact = (failure == 0) & (sizes.largest == 0)
        stepping = state.active & (failure == 0) & ~exact

        small = stopping.is_negligible(
            sizes.largest, sizes.landing, state.initial, state.contracted
        )
        update = Update(sizes.norm, sizes.largest, sizes.point_largest, small)
        ray = _LaneRay(lanes, sizes.largest, state.initial)
        step = self._rule._choose(update, ray, state.memory, stepping)
        moved = stepping & ~np.asarray(step.stalled)
        t = np.where(moved, step.t, 0.0)
        lanes.advance(t, moved & step.corrected, moved)

        state.steps += stepping
        state.step_sum += t
        state.contracted = stopping.contraction_after(t, sizes.largest)
        status = np.where(state.steps >= self._max_iterations, Status.ITERATION_LIMIT, -1)
        status = np.where(step.converged | exact, Status.CONVERGED, status)
        status = np.where(stepping & ~moved, Status.SINGULAR_JACOBIAN, status)
        return np.where(failure > 0, failure, status), moved


class _Queue:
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


class _State:
    """What is known of the guess in each lane."""

    def __init__(self, count: int) -> None:
        self.active = np.zeros(count, bool)
        self.key, self.row, self.steps = np.zeros((3, count), np.int64)
        self.step_sum, self.initial, self.contracted = np.zeros((3, count))
        self.memory = np.zeros((MEMORY_SLOTS, count))

    def begin(self, lanes: np.ndarray, key: int, rows: np.ndarray, sizes: np.ndarray) -> None:
        self.active[lanes], self.key[lanes], self.row[lanes] = True, key, rows
        self.steps[lanes] = self.step_sum[lanes] = self.contracted[lanes] = 0
        self.initial[lanes], self.memory[:, lanes] = sizes, 0

    def pack(self, busy: np.ndarray) -> None:
        for values in vars(self).values():
            values[..., : busy.size] = values[..., busy]
        self.active[busy.size :] = False

    @np.errstate(invalid="ignore")
    def record(
        self, lanes: np.ndarray, status: np.ndarray, fields: np.ndarray, outcomes: Outcomes
    ) -> None:
        rows, steps = self.row[lanes], self.steps[lanes]
        outcomes.status[rows], outcomes.fields[rows] = status, fields
        outcomes.iterations[rows] = steps + (status == Status.LINEAR_SOLVE_FAILED)
        outcomes.mean_step[rows] = self.step_sum[lanes] / steps


class _LaneRay:
    def __init__(self, lanes: Lanes, update_largest: np.ndarray, initial: np.ndarray) -> None:
        self._lanes, self._update_largest, self._initial = lanes, update_largest, initial

    def trial(self, t: Any, corrected: bool, active: Any) -> Trial:
        sizes = self._lanes.trial(t, corrected, active)
        contracted = stopping.contraction_within(self._update_largest)
        small = stopping.is_negligible(sizes.largest, sizes.landing, self._initial, contracted)
        solved = sizes.failure == 0
        norm, along = np.where(solved, sizes.norm, np.inf), np.where(solved, sizes.along, np.nan)
        return Trial(norm, along, small & solved)

    def keep(self, chosen: Any, accumulate: bool) -> None:
        self._lanes.keep(chosen, accumulate)
