"""The order in which a solve tries its methods."""

import math
from collections.abc import Callable, Iterator
from itertools import islice
from typing import NamedTuple

import numpy as np

from ..newton.equations import Equations, Vector
from ..newton.rule import StepRule
from ..newton.status import Status
from ..steps.corrected import CorrectedPrediction
from ..steps.fixed import FixedStep
from .arc_length import arc_length
from .backtracking import Backtracking
from .patience import Flow, Iterates, while_hopeful
from .pseudo_time import pseudo_time

type Method = Callable[[Equations, Vector, int], Iterates]  # from a start, within a budget

# A method gets this share of the iterations that are left.
_SHARE = 0.5
# With fewer left than this, the methods that follow a path would not get far.
_AMPLE = 100
# From near a solution, the default rule gets so many iterations to finish. A step shorter than
# this shows that it was not near.
_FINISHING, _NOT_NEAR = 40, 0.05
# Steps that stay under the first size are no faster than a crawling flow; under the second, stuck.
_CRAWLING, _STUCK = 5e-3, 1e-4


class Stage(NamedTuple):
    """One attempt. It ends with its iterates, or at the first that has a status of failure."""

    method: str | None  # None for the step rule
    start: Vector
    iterates: Iterates


class Rescue(NamedTuple):
    name: str
    method: Method
    tiny: float = _STUCK  # a run of steps this short ends it


class Ladder:
    """The stages of one solve: the flow first, and then each rescue."""

    def __init__(
        self,
        equations: Equations,
        newton: Callable[[Vector, StepRule], Iterates],
        limit: int,
        least_squares: Method | None = None,
    ) -> None:
        """`newton` runs a step rule from a start."""
        self._equations, self._newton, self._least_squares = equations, newton, least_squares
        self._left = limit

    def stages(self, guess: Vector, rule: StepRule, rescues: bool) -> Iterator[Stage]:
        if not rescues:
            yield Stage(None, guess, self._newton(guess, rule))
            return
        flow = Flow(self._newton(guess, rule), self._left)
        yield Stage(None, guess, self._counted(iter(flow)))
        if flow.last.off_path and flow.last.status is None:
            # The rule has begun to backtrack by itself.
            yield self._stage(Rescue("backtracking", lambda *_: flow.rest), flow.last.x)
        for rescue in self._rescues(guess, flow):
            yield self._stage(rescue, guess)
        if flow.last.status is None and not flow.last.off_path:
            yield Stage(None, flow.last.x, flow.rest)

    def _rescues(self, guess: Vector, flow: Flow) -> list[Rescue]:
        damped = Rescue("damped Newton", self._by(Backtracking(by_residual=False)), _CRAWLING)
        backtracking = Rescue("backtracking", self._by(Backtracking(by_residual=True)))
        full_steps = Rescue("full steps", self._by(FixedStep(1.0)))
        has_path = flow.last.x is not guess and flow.last.status is not Status.LINEAR_SOLVE_FAILED
        physical = [Rescue("arc length", arc_length)] * has_path
        physical += [Rescue("pseudo-time", pseudo_time)]
        if self._least_squares is not None:
            least_squares = Rescue("least squares", self._least_squares)
            return [damped, least_squares, backtracking, full_steps, *physical]
        if self._left < _AMPLE:
            return [backtracking._replace(tiny=_CRAWLING), damped, full_steps, *physical]
        if flow.last.status is None:
            return [damped, *physical, backtracking, full_steps]
        # Past a fold, prefer the solution that loading or time would reach.
        return [*physical, damped, backtracking, full_steps]

    def _stage(self, rescue: Rescue, start: Vector) -> Stage:
        budget = math.ceil(_SHARE * self._left)
        iterates = self._finished(rescue.method(self._equations, start, budget))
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
            finish = self._newton(iterate.x, CorrectedPrediction()) if iterate.is_near else ()
            for last in islice(finish, _FINISHING):
                yield last if last.status is Status.CONVERGED else last._replace(status=None)
                if last.status or last.step_size < _NOT_NEAR:
                    break

    def _by(self, rule: StepRule) -> Method:
        return lambda equations, start, budget: self._newton(start, rule)


def rescue_or_default(rescue: object, default: bool) -> bool:
    """Check the `rescue` argument of a solver."""
    if not isinstance(rescue, bool | np.bool_ | None):
        raise TypeError(f"rescue must be True, False or None, not {rescue!r}.")
    return default if rescue is None else bool(rescue)
