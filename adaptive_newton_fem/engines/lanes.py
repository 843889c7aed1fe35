"""Newton's method on many guesses in step, one to a lane, with lanes refilled as they end."""

from collections.abc import Callable, Iterator
from typing import Any, NamedTuple, Protocol

import numpy as np

from ..steps import stopping
from ..steps.rule import StepRule, Trial, Update
from ..steps.status import Status
from .lane_state import Queue, State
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

    def update(self, lanes: np.ndarray) -> np.ndarray:
        """The last δ, laid out like the fields."""

    def linearise(self, active: np.ndarray) -> Measures:
        """Factorise the Jacobian and compute the update δ."""

    def trial(self, t: np.ndarray, corrected: bool, active: np.ndarray) -> Measures: ...

    def keep(self, chosen: np.ndarray, accumulate: bool) -> None: ...

    def advance(self, t: np.ndarray, corrected: np.ndarray, active: np.ndarray) -> None: ...


class LaneEngine:
    """An engine on any kind of `Lanes`."""

    name = "batched"

    def __init__(
        self,
        make_lanes: Callable[[int], Lanes],
        component: np.ndarray,
        rule: StepRule,
        max_iterations: int,
    ) -> None:
        """`make_lanes(n)` gives lanes for chunks of n guesses; `component` labels their values."""
        size = len(component)
        self._components = [component == index for index in range(component.max() + 1)]
        self._make_lanes, self._rule, self._max_iterations = make_lanes, rule, max_iterations
        most = int(np.clip(2**20 // size, 16, 2**16))
        self.chunk_limits = (min(max(2**17 // size, 16), most), most)

    def solve(
        self, chunks: Chunks, observer: Observer | None = None
    ) -> Iterator[tuple[int, Outcomes]]:
        queue = Queue(chunks)
        if not queue.has_more():
            return
        lanes = self._make_lanes(len(queue.waiting))
        state = State(lanes.count, len(self._components))
        while True:
            free = np.flatnonzero(~state.active)
            while free.size and queue.has_more():
                key, rows, guesses = queue.take(free.size)
                taken, free = free[: rows.size], free[rows.size :]
                lanes.load(taken, guesses)
                state.begin(taken, key, rows, queue.outcomes[key].guess_size[rows])
                if len(self._components) > 1:
                    state.initial_by_component[:, taken] = self._by_component(guesses)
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
    def _iterate(self, lanes: Lanes, state: State) -> tuple[np.ndarray, np.ndarray]:
        """Take one step. Return each lane's status (−1 if it goes on), and which lanes moved."""
        sizes = lanes.linearise(state.active)
        overflowed = (sizes.failure == 0) & ~(sizes.norm < np.inf)
        failure = np.where(overflowed, Status.NON_FINITE, sizes.failure)
        exact = (failure == 0) & (sizes.largest == 0)
        stepping = state.active & (failure == 0) & ~exact

        small = stopping.is_negligible(
            sizes.largest, sizes.landing, state.initial, state.contracted
        )
        update = Update(sizes.norm, sizes.largest, sizes.point_largest, state.initial, small)
        ray = _LaneRay(lanes, sizes.largest, state.initial)
        step = self._rule._choose(update, ray, state.memory, stepping)
        moved = stepping & ~np.asarray(step.stalled)
        t = np.where(moved, step.t, 0.0)
        lanes.advance(t, moved & step.corrected, moved)

        state.steps += stepping
        state.step_sum += t
        state.contracted = stopping.contraction_after(t, sizes.largest)
        status = np.where(state.steps >= self._max_iterations, Status.ITERATION_LIMIT, -1)
        converged = moved & step.converged
        if len(self._components) > 1 and (ending := np.flatnonzero(converged)).size:
            delta, x = map(self._by_component, (lanes.update(ending), lanes.unload(ending)))
            initial = state.initial_by_component[:, ending]
            converged[ending] = stopping.is_negligible_in_each(delta, x, initial)
        status = np.where(converged | exact | step.noise, Status.CONVERGED, status)
        status = np.where(stepping & ~moved, Status.SINGULAR_JACOBIAN, status)
        return np.where(failure > 0, failure, status), moved

    def _by_component(self, fields: np.ndarray) -> np.ndarray:
        return np.array([np.abs(fields[:, values]).max(axis=1) for values in self._components])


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
