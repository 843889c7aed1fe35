"""What a solve tries, and in which order.

A named rule runs alone, or with the ladder of rescues. Without one, plain Newton steps come before
the rule, on probation, and a few last resorts after the ladder. Each attempt has the iteration
limit to itself, so that none can cost a solve that another would have managed.
"""

from collections.abc import Callable, Generator, Iterator
from contextlib import closing, contextmanager
from dataclasses import dataclass
from itertools import takewhile

import numpy as np

from ..newton.equations import euclidean, largest
from ..newton.evidence import ADRIFT, FALLEN, SLOWEST_RATE
from ..newton.iterates import Iterate, Solve
from ..newton.linear import LinearSolver
from ..newton.rule import StepRule
from ..newton.status import Status
from ..rescue.descent import energy_descent
from ..rescue.ladder import Ladder, Method, Stage
from ..steps.corrected import rule_or_default
from .diagnosis import diagnosis, leads_outside
from .plain_newton import plain_newton
from .probation import Probation
from .result import SolveResult
from .run import Ending, Run

_LINE_SEARCH = "PETSc's line search"


@dataclass
class Attempts:
    """The attempts of one solve.

    Attributes:
        is_breakdown: Whether an error says only that the iterate was out of bounds.
        least_squares: That rescue, where the Jacobian is a matrix on one rank.
        line_search: The steps of the parent class, and their limit, if there are any to take.
        may_be_singular: Whether plain steps should look for a null space. Afterwards, whether those
            of the next solve should.
    """

    solve: Solve
    run: Run
    is_breakdown: Callable[[Exception], bool]
    least_squares: Method | None = None
    line_search: Callable[[], tuple[Generator[Iterate], int] | None] = lambda: None
    may_be_singular: bool = True

    @np.errstate(all="ignore")
    def make(self, named: StepRule | None, rescues: bool) -> tuple[SolveResult, Ending]:
        """The result, and the last iterate. After a failure both are those of the flow."""
        solve, run = self.solve, self.run
        solve.persists = named is not None
        ending = run.begin() or (None if named else self._on_probation())
        if ending is None:
            ladder = Ladder(solve, run.limit, self.least_squares)
            ending = run.attempt(ladder.stages(rule_or_default(named), rescues), run.limit)
            ending = ending if named else self._unless_faded(ending)
            if ending.status and rescues and not named:
                ending = self._last_resorts(ladder, ending)
        status, message = ending.status, None
        with self._surviving_breakdown():
            if status and leads_outside(solve, ending.iterate.x):
                ending = ending._replace(status=Status.NOT_ADMISSIBLE)
            status, message = diagnosis(solve.equations, ending.iterate, ending.status)
        # A named rule has the statuses of a sweep, which stores them.
        ending = ending if named else ending._replace(status=status)
        return run.result(ending, message), ending

    def _on_probation(self) -> Ending | None:
        solve, ending = self.solve, None
        linear = LinearSolver(solve.equations, self.may_be_singular)
        try:
            steps = plain_newton(solve, solve.first, linear)
            ending = self.run.on_probation(steps, Probation(solve, linear))
        except Exception as error:
            if not self.is_breakdown(error):
                raise
            self.run.take_back()
        self.may_be_singular = ending is None or linear.has_null_space
        return ending

    def _last_resorts(self, ladder: Ladder, ending: Ending) -> Ending:
        solve, run = self.solve, self.run
        if run.unconfirmed is not None:
            return run.unconfirmed
        if line_search := self.line_search():
            with self._surviving_breakdown():
                if not (found := self._unless_faded(self._as_the_parent(*line_search))).status:
                    return found
        if ending.status is Status.STOPPED:
            return ending
        if unfinished := ladder.unfinished_flow():
            ending = self._unless_faded(run.attempt([unfinished[0]], unfinished[1]))
        elif ending.status is Status.ITERATION_LIMIT and (status := ladder.flow_end.status):
            ending = Ending(status, ladder.flow_end)
        if ending.status:
            with self._surviving_breakdown():
                descent = Ladder(solve, run.limit).alone("energy descent", energy_descent)
                if not (found := self._unless_faded(run.attempt([descent], run.limit))).status:
                    return found
        return ending

    def _as_the_parent(self, steps: Generator[Iterate], limit: int) -> Ending:
        """PETSc's claim of convergence is only a guess, which plain steps must confirm."""
        solve, run = self.solve, self.run
        with closing(steps):  # which gives PETSc's objects back
            ending = run.attempt([Stage(_LINE_SEARCH, solve.first, steps)], limit)
        if not (ending.status and (claim := ending.iterate).is_near):
            return ending

        def is_plausible(iterate: Iterate) -> bool:
            # After a wild step, entries may be so huge that they make any update look negligible.
            x = iterate.x
            moved, size, guess = largest(solve.equations, x - claim.x, x, solve.first.x)
            return bool(moved <= size or size <= ADRIFT * guess)

        finish = takewhile(is_plausible, plain_newton(solve, claim, LinearSolver(solve.equations)))
        return run.attempt([Stage(_LINE_SEARCH, claim, finish)], run.limit)

    def _unless_faded(self, ending: Ending) -> Ending:
        if ending.status or not self._has_faded(ending.iterate):
            return ending
        return Ending(Status.ITERATION_LIMIT, ending.iterate)

    def _has_faded(self, end: Iterate) -> bool:
        """Whether the residual fell nearly all the way by full steps that kept their size.

        So does exp(u), which has no root. Within its rounding error, a step may be tiny by chance.
        """
        route = self.run.route_to(end.x)
        steps = [
            (entry.update_norm, entry.residual_norm) for entry in route if entry.step_size == 1
        ]
        norms, residuals = np.reshape(steps, (-1, 2)).T
        fades = abs(np.diff(norms)) < (1 - SLOWEST_RATE) * norms[1:]
        fades &= residuals[1:] < residuals[:-1] / 2
        faded = residuals[3:][fades[2:] & fades[1:-1] & fades[:-2]]
        if not faded.size:
            return False
        equations = self.solve.equations
        noise = euclidean(equations, equations.term_sizes(np.spacing(np.abs(end.x))))
        return bool(FALLEN**0.5 * faded[-1] < max(end.residual, noise))

    @contextmanager
    def _surviving_breakdown(self) -> Iterator[None]:
        try:
            yield
        except Exception as error:
            if not self.is_breakdown(error):
                raise
