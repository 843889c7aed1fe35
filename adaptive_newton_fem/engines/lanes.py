"""Many guesses in step, one to a lane, with lanes refilled as they end."""

from collections.abc import Callable, Iterator

import numpy as np

from ..newton.admissible import Confine
from ..newton.components import Components
from ..newton.iteration import GOES_ON, Newton, Stretch
from ..newton.lanes import Lanes
from ..newton.rule import StepRule
from ..newton.status import Status
from .lane_state import Occupants, Queue
from .protocol import Chunks, Observer, Outcomes

# With fewer unknowns, a part-filled register costs less than the steps that waiting adds.
_WORTH_A_WAIT = 500


class LaneEngine:
    """An engine on any kind of `Lanes`."""

    name = "batched"

    def __init__(
        self,
        make_lanes: Callable[[int], Lanes],
        component: np.ndarray,
        rule: StepRule,
        max_iterations: int,
        together: int = 1,
        confine: Confine | None = None,
        precision: str = "double",
        own_guesses: int = 0,
    ) -> None:
        """`make_lanes(n)` gives lanes for up to n guesses; `component` labels their values.

        A step of `together` lanes costs as much as a step of one. So many `own_guesses` are sure to
        come to this engine, and to no other.
        """
        self.precision, self._own_guesses = precision, own_guesses
        size, self._components = len(component), Components(component)
        self._make_lanes, self._rule, self._max_iterations = make_lanes, rule, max_iterations
        self._confine = confine
        # Under a rule with trials, each further step adds many part-filled registers.
        self._together = together if size >= _WORTH_A_WAIT and not rule.uses_trials else 1
        most = int(np.clip(2**20 // size, 16, 2**16))
        self.chunk_limits = (min(max(2**17 // size, 16), most), most)

    def solve(
        self, chunks: Chunks, observer: Observer | None = None, stretch: Stretch | None = None
    ) -> Iterator[tuple[int, Outcomes]]:
        queue = Queue(chunks)
        if not queue.has_more():
            return
        # More lanes take fewer steps, but holding over two chunks might keep them from other ranks.
        lanes = self._make_lanes(max(2 * len(queue.waiting), self._own_guesses))
        newton = Newton(lanes, self._rule, self._components, stretch=stretch, confine=self._confine)
        state = Occupants(lanes.count)
        while True:
            free = np.flatnonzero(~state.active)
            while free.size and queue.has_more():
                key, rows, guesses = queue.take(free.size)
                taken, free = free[: rows.size], free[rows.size :]
                newton.begin(taken, guesses)
                state.begin(taken, key, rows)
            if not state.active.any():
                return

            waiting = state.left_over(self._together)
            status, counted, t, *_ = newton.step_without(waiting, state.active)
            state.steps += counted
            state.step_sum += t
            at_limit = (status == GOES_ON) & (state.steps >= self._max_iterations)
            status[at_limit] = Status.ITERATION_LIMIT
            if observer is not None:
                moved = np.flatnonzero(t)
                for lane, field in zip(moved, lanes.unload(moved), strict=True):
                    observer(state.key[lane], state.row[lane], field)
            ended = np.flatnonzero(state.active & (status != GOES_ON))
            state.active[ended] = False
            for key in np.unique(state.key[ended]).tolist():
                mine = ended[state.key[ended] == key]
                state.record(mine, status[mine], lanes.unload(mine), queue.outcomes[key])
                queue.unfinished[key] -= mine.size
                if queue.unfinished[key] == 0:
                    del queue.unfinished[key]
                    yield key, queue.outcomes.pop(key)
