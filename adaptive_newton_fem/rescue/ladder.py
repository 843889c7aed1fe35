"""The order in which a solve tries its methods."""

import math
from collections.abc import Callable, Iterator
from functools import partial
from itertools import islice
from typing import NamedTuple

import numpy as np

from ..newton.equations import Equations
from ..newton.iterates import Iterate, Solve
from ..newton.rule import StepRule
from ..newton.status import Status
from ..steps.corrected import CorrectedPrediction
from ..steps.fixed import FixedStep
from .arc_length import arc_length
from .backtracking import Backtracking
from .patience import Flow, Iterates, while_hopeful
from .pseudo_time import pseudo_time

type Method = Callable[[Equations, Iterate, int], Iterates]  # from a start, within a budget

# A method gets this share of the iterations that are left.
_SHARE = 0.5
# With fewer left than this, the methods that follow a path would not get far.
_AMPLE = 100
# Full steps may wander for ever, so they get as many as in PETSc.
_MOST_FULL_STEPS = 50
# From near a solution, the default rule gets so many iterations to finish. A step shorter than
# this shows that it was not near.
_FINISHING, _NOT_NEAR = 40, 0.05
# Steps that stay under the first size are no faster than a crawling flow; under the second, stuck.
_CRAWLING, _STUCK = 5e-3, 1e-4


class Stage(NamedTuple):
    """One attempt. It ends with its iterates, or at the first that has a status of failure."""

    method: str | None  # None for the step rule
    start: Iterate
    iterates: Iterates


class Rescue(NamedTuple):
    name: str
    method: Method
    tiny: float = _STUCK  # a run of steps this short ends it
    most: float = math.inf  # of the budget


class Ladder:
    """The stages of one solve: the flow first, and then each rescue."""

    def __init__(self, solve: Solve, limit: int, least_squares: Method | None = None) -> None:
        self._solve, self._left, self._least_squares = solve, limit, least_squares
        self._limit = limit

    def stages(self, rule: StepRule, rescues: bool) -> Iterator[Stage]:
        first = self._solve.first
        if not rescues:
            yield Stage(None, first, self._solve.newton(rule, first))
            return
        # A system of arrays is cheap enough for the flow to crawl, unless towards an edge.
        may_crawl = self._least_squares is not None and self._solve.confine is None
        self._flow = flow = Flow(self._solve.newton(rule, first), self._left, may_crawl)
        yield Stage(None, first, self._counted(iter(flow)))
        if self._solve.confine is not None:
            # The flow may end on the edge of the admissible set. Full steps slide along it.
            yield self._stage(Rescue("projected Newton", self._by(FixedStep(1.0))), first)
        if flow.last.off_path and flow.last.status is None:
            # The rule has begun to backtrack by itself.
            yield self._stage(Rescue("backtracking", lambda *_: flow.rest), flow.last)
        for rescue in self._rescues(flow.last):
            yield self._stage(rescue, first)
        if flow.last.status is None and not flow.last.off_path:
            yield Stage(None, flow.last, flow.rest)

    @property
    def flow_end(self) -> Iterate:
        """After the stages: the step rule's last iterate, also if it was backtracking by then."""
        return self._flow.last

    def unfinished_flow(self) -> tuple[Stage, int] | None:
        """After the stages: the rest of a flow that the rescues have cut short, and its due."""
        flow = self._flow
        if flow.last.status is None and flow.count < self._limit:
            return Stage(None, flow.last, flow.rest), self._limit - flow.count
        return None

    def alone(self, name: str, method: Method) -> Stage:
        """One rescue from the guess, with the whole limit, in place of the stages."""
        return self._stage(Rescue(name, method), self._solve.first, share=1)

    def _rescues(self, flow_end: Iterate) -> list[Rescue]:
        damped = Rescue("damped Newton", self._by(Backtracking(by_residual=False)), _CRAWLING)
        backtracking = Rescue("backtracking", self._by(Backtracking(by_residual=True)))
        full_steps = Rescue("full steps", self._by(FixedStep(1.0)), most=_MOST_FULL_STEPS)
        time = Rescue("pseudo-time", pseudo_time)
        descent = [Rescue("least squares", self._least_squares)] if self._least_squares else []
        if flow_end.x is self._solve.first.x and flow_end.update_norm == np.inf:
            return [*descent, time]  # the others need a Newton update at the guess

        physical = [time]
        if flow_end.status is not Status.LINEAR_SOLVE_FAILED:
            backwards = Rescue("arc length", partial(arc_length, towards=2.0))
            physical = [Rescue("arc length", arc_length), time, backwards]
        if descent:
            return [damped, *descent, backtracking, full_steps, *physical]
        if self._left < _AMPLE:
            return [backtracking._replace(tiny=_CRAWLING), damped, full_steps, *physical]
        if flow_end.status is None:
            return [damped, *physical, backtracking, full_steps]
        # Past a fold, prefer the solution that loading or time would reach.
        return [*physical, damped, backtracking, full_steps]

    def _stage(self, rescue: Rescue, start: Iterate, share: float = _SHARE) -> Stage:
        budget = math.ceil(min(share * self._left, rescue.most))
        iterates = self._finished(rescue.method(self._solve.equations, start, budget))
        return Stage(
            rescue.name, start, self._counted(while_hopeful(iterates, budget, rescue.tiny))
        )

    def _counted(self, iterates: Iterates) -> Iterates:
        for iterate in iterates:
            self._left -= 1
            yield iterate

    def _finished(self, iterates: Iterates) -> Iterates:
        """Let the default rule try from wherever a method has come near a solution."""
        for iterate in iterates:
            yield iterate
            finish = self._solve.newton(CorrectedPrediction(), iterate) if iterate.is_near else ()
            for last in islice(finish, _FINISHING):
                yield last if last.status is Status.CONVERGED else last._replace(status=None)
                if last.status or last.step_size < _NOT_NEAR:
                    break

    def _by(self, rule: StepRule) -> Method:
        return lambda equations, start, budget: self._solve.newton(rule, start)


def rescue_or_default(rescue: object, default: bool) -> bool:
    """Check the `rescue` argument of a solver."""
    if not isinstance(rescue, bool | np.bool_ | None):
        raise TypeError(f"rescue must be True, False or None, not {rescue!r}.")
    return default if rescue is None else bool(rescue)
