"""Newton's method under a step rule. Every solve of this package runs through `Newton.step`."""

from collections.abc import Callable, Iterable
from typing import NamedTuple

import numpy as np

from .admissible import Confine
from .components import Components
from .evidence import Evidence, Past
from .lanes import Indices, Lanes, Mask, Measures, Numbers, Rows
from .rule import StepRule, Trial, Update
from .status import Status
from .verdict import ROUNDING, TOLERANCE, Verdict

GOES_ON = -1
type Stretch = Callable[[Rows, Rows], Numbers]


class Stepped(NamedTuple):
    """What one step did in each lane."""

    status: np.ndarray  # a Status, or GOES_ON
    counted: Mask  # where an update was computed
    t: Numbers  # 0 where the iterate stayed
    off_path: Mask
    update: Measures


class Newton:
    """The iteration on any `Lanes`. The caller counts the steps, and ends at its limit."""

    def __init__(
        self,
        lanes: Lanes,
        rule: StepRule,
        components: Components,
        tolerance: float = TOLERANCE,
        stretch: Stretch | None = None,
        confine: Confine | None = None,
    ) -> None:
        """`stretch` maps iterates and updates to factors on their steps, as deflation needs."""
        self._lanes, self._rule, self._stretch = lanes, rule, stretch
        self._confine = confine
        self._memory = rule.memory_type.blank(lanes.count)
        self._components, self._evidence = components, Evidence.blank(lanes.count)
        self._verdict = Verdict(lanes, components, self._evidence, tolerance)

    def begin(self, lanes: Indices, guesses: Rows, first_residual: float = 0.0) -> None:
        """Give `first_residual`, that of the guess, if the lanes are to go on from elsewhere."""
        self._lanes.load(lanes, guesses)
        self._memory.clear(lanes)
        self._evidence.clear(lanes)
        self._evidence.guess_largest[lanes] = self._components.largest(guesses).max(axis=1)
        self._evidence.first_residual[lanes] = first_residual

    @property
    def faded_residual(self) -> Numbers:
        """That of the evidence, which a later attempt on the same equations should be given."""
        return self._evidence.faded_residual

    @np.errstate(all="ignore")
    def recall(self, past: Iterable[Past]) -> None:
        """Let the verdict know of full steps that have been taken without it."""
        for step in past:
            self._evidence.observe(*np.outer(step, np.ones(self._lanes.count)))
            self._evidence.last_t[:] = 1

    @np.errstate(all="ignore")
    def step(self, active: Mask) -> Stepped:
        lanes, evidence, verdict = self._lanes, self._evidence, self._verdict
        sizes = lanes.linearise(active)
        overflowed = (sizes.failure == 0) & ~(sizes.norm < np.inf)
        failure = np.where(overflowed, Status.NON_FINITE, sizes.failure)
        exact = active & (failure == 0) & (sizes.largest == 0) & (sizes.residual == 0)
        counted = active & (failure == 0) & ~exact

        evidence.observe(sizes.residual, sizes.largest, sizes.point_largest)
        negligible, ray = verdict.is_negligible_update(sizes), _Ray(lanes, verdict, sizes)
        unsettled = counted & ~negligible
        bottomed = verdict.stays_at_bottom(sizes, unsettled & evidence.stagnates(sizes))
        if self._rule.uses_trials:
            bottomed |= verdict.is_rounding_error(sizes, ray, unsettled & ~bottomed)

        stepping = counted & ~bottomed
        update = Update(sizes.norm, sizes.largest / sizes.point_largest, sizes.residual, negligible)
        step = self._rule.choose(update, ray, self._memory, stepping)
        moved = stepping & (step.t > 0)
        t = np.where(moved, step.t, 0.0)
        evidence.last_t[:] = t
        is_cut, is_stuck = self._advance(
            self._stretched(t, moved & ~negligible), moved & step.corrected, moved
        )

        # A correction vouches for the end of its step, which a cut step has not reached.
        ends = moved & step.negligible & (negligible | ~is_cut)
        settled, unexplained = verdict.settles(sizes, step.corrected, ends)
        bottomed |= verdict.bottoms_out(sizes, stepping & ~moved)
        status = np.full(lanes.count, GOES_ON)
        status[(stepping & ~moved) | (unexplained & negligible)] = Status.SINGULAR_JACOBIAN
        status[is_stuck] = Status.NOT_ADMISSIBLE
        status[stepping & (sizes.largest == 0)] = Status.LINEAR_SOLVE_FAILED
        status[exact | settled | bottomed] = Status.CONVERGED
        return Stepped(np.where(failure > 0, failure, status), counted, t, step.off_path, sizes)

    def step_without(self, waiting: Indices, active: Mask) -> Stepped:
        """A step that leaves some unfinished lanes as they are, which `step` alone would not."""
        if not waiting.size:
            return self.step(active)
        saved = [(state, state.among(waiting)) for state in (self._memory, self._evidence)]
        moving = active.copy()
        moving[waiting] = False
        stepped = self.step(moving)
        for state, earlier in saved:
            state.restore(waiting, earlier)
        return stepped

    def _advance(self, t: Numbers, corrected: Mask, moved: Mask) -> tuple[Mask, Mask]:
        """Gives where the admissible set has cut the step, and where it has left nothing of it."""
        lanes, is_cut, is_stuck = self._lanes, *np.zeros((2, moved.size), bool)
        if self._confine is None or not (chosen := np.flatnonzero(moved)).size:
            lanes.advance(t, corrected, moved)
            return is_cut, is_stuck
        x = lanes.unload(chosen)
        lanes.advance(t, corrected, moved)
        if (kept := self._confine(x, y := lanes.unload(chosen))) is not y:
            largest = self._components.largest
            is_cut[chosen] = own = largest(kept - y).any(axis=1)
            is_stuck[chosen] = own & (largest(kept - x) <= ROUNDING * largest(x)).all(axis=1)
            if own.any():
                lanes.load(chosen[own], kept[own])
        return is_cut, is_stuck

    def _stretched(self, t: Numbers, chosen: Mask) -> Numbers:
        if self._stretch is None or not (lanes := np.flatnonzero(chosen)).size:
            return t
        t = t.copy()
        t[lanes] *= self._stretch(self._lanes.unload(lanes), self._lanes.update(lanes))
        return t


class _Ray:
    def __init__(self, lanes: Lanes, verdict: Verdict, update: Measures) -> None:
        self._lanes, self._verdict, self._update = lanes, verdict, update

    def trial(self, t: Numbers, corrected: bool, lanes: Indices) -> Trial:
        sizes, norm = self._lanes.trial(t, corrected, lanes), self._update.norm[lanes]
        if (negligible := t == 1).any():
            negligible &= self._verdict.is_negligible_correction(sizes, lanes)
        solved = sizes.failure == 0
        error = np.where(solved, sizes.norm / norm, np.inf)
        along = np.where(solved, sizes.along / norm / norm, np.nan)
        return Trial(error, along, sizes.residual / self._update.residual[lanes], negligible)

    def keep(self, lanes: Indices, accumulate: bool) -> None:
        if lanes.size:
            self._lanes.keep(lanes, accumulate)
