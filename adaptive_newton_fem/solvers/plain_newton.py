"""Newton's method with full steps, at the cost of PETSc's own loop.

Most solves in a script are easy ones, where `Newton.step` would spend more on its books than on
the equations. So these steps keep plain numbers, and end a solve only in the clearest case, which
the verdict would accept too. In any doubt they hand the solve to the verdict, with its history.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from ..newton.equations import Vector, euclidean, largest, norm
from ..newton.evidence import FALLEN, Past
from ..newton.iterates import Iterate, Solve, arrived_at, free_residual
from ..newton.lanes import LaneState, Mask
from ..newton.linear import KRYLOV_REST, LinearSolver, unsolved_share
from ..newton.rounding import is_rounding_error
from ..newton.rule import Ray, Step, StepRule, Update
from ..newton.single import ACCURACY
from ..newton.status import Status
from ..newton.verdict import CANCELLED, CORRECTION_CONTRACTS, ROUNDING, is_clearly_settled

# So many corrections on the old factors cost about as much as a step with new ones.
_MOST_CORRECTIONS = 5
# Full steps have failed if so many in a row bring the update no lower than this share of its least.
_PATIENCE, _GAIN = 6, 0.9
# A step from rounding error leaves about as much, which is a share between these.
_UNCHANGED = 0.25, 100
# A residual that was found to be smooth is not tested again until it has fallen to this share.
_RETEST = 1e-2


def plain_newton(solve: Solve, start: Iterate, linear: LinearSolver) -> Iterator[Iterate]:
    """The iterates from `start`. One with a status of failure says that they get no further."""
    before, smooth_residual = start, math.inf
    least_norm, idle_steps, values = math.inf, 0, solve.equations.residual(start.x)
    for iterate in _FullSteps(solve, linear).iterates(start):
        left = iterate.residual / before.residual
        suspect = _UNCHANGED[0] < left < _UNCHANGED[1] and iterate.status is not Status.CONVERGED
        if suspect and before.residual < _RETEST * smooth_residual:
            smooth_residual = before.residual
            if _has_bottomed_out(solve, before.x, values, iterate.x):
                yield before.staying()._replace(
                    update_norm=iterate.update_norm, status=Status.CONVERGED
                )
                return
        length = iterate.update_norm
        least_norm, idle_steps = (
            (length, 0) if length < _GAIN * least_norm else (least_norm, idle_steps + 1)
        )
        if iterate.status is None and idle_steps >= _PATIENCE:
            iterate = iterate._replace(status=Status.ITERATION_LIMIT)
        yield (before := iterate)
        values = solve.equations.residual(iterate.x)


def _has_bottomed_out(solve: Solve, x: Vector, values: Vector, reached: Vector) -> bool:
    """Whether these values of F(x) are rounding error, given where a step from x has led."""
    equations, first = solve.equations, solve.first
    step = reached - x
    if reached is x:
        # There was no update, so Jacobi's step stands in for it.
        diagonal = equations.diagonal()
        step = np.where(diagonal, values / diagonal, 0)
    if not is_rounding_error(equations, x, values, equations.components.largest(step[None])[0]):
        return False
    # An iterate that has drifted far along a null space has noise enough to hide any load.
    added = euclidean(equations, equations.term_sizes(np.spacing(abs(x - first.x))))
    return bool(added <= FALLEN * first.residual)


class _FullSteps:
    def __init__(self, solve: Solve, linear: LinearSolver) -> None:
        self._solve, self._equations, self._linear = solve, solve.equations, linear
        self._guess_size = largest(solve.equations, solve.first.x)[0]

    def iterates(self, iterate: Iterate) -> Iterator[Iterate]:
        equations, first = self._equations, self._solve.first
        past = [] if iterate is first else [Past(first.residual, np.inf, self._guess_size)]
        while True:
            residual = iterate.residual if past else free_residual(equations, iterate)
            x, values = iterate.x, equations.lifted_residual(iterate.x)
            if isinstance(delta := self._linear.update(x, values), Status):
                yield iterate.staying()._replace(status=delta)
                return
            update, size = largest(equations, delta, x).tolist()
            end, change, settled = self._step(x, values, delta, update, residual)
            if settled is None:
                self._linear.repeat(x, delta)
                yield from self._solve.newton(_CheckedFullStep(), iterate, self._linear, past)
                return
            past.append(Past(iterate.residual, update, size))
            reached = equations.vetted(x, end)
            iterate = arrived_at(equations, reached, 1.0, norm(equations, delta), change)
            if settled and reached is end and iterate.status is None:
                iterate = iterate._replace(status=Status.CONVERGED)
            yield iterate

    def _step(
        self, x: Vector, values: Vector, delta: Vector, update: float, residual: float
    ) -> tuple[Vector, float, bool | None]:
        """Take the step δ, and correct it on the same factors if that will soon end the solve.

        Returns:
            The step's end, its last relative change, and whether it has settled; None if in doubt.
        """
        equations, solve, point = self._equations, self._solve, x + delta
        size = largest(equations, point).item()
        negligible = solve.tolerance * max(size, self._guess_size)
        if update <= ROUNDING * size:
            is_settled = self._is_clearly_settled(point, values, residual, delta, delta)
            return point, update / (size or 1), is_settled or None

        def will_end(steps: int, length: float, rate: float, residual: float) -> bool:
            share = min(rate, CORRECTION_CONTRACTS) ** steps
            ends = length * share <= negligible
            return ends or solve.suffices(residual * share, length * share / (size or 1))

        def may_be_final(length: float, landing: float) -> bool:
            aims_at_zero = length <= negligible and landing <= CANCELLED * length
            return length <= solve.tolerance * landing or aims_at_zero

        length, doubt, made = update, may_be_final(update, size), 0
        while made <= _MOST_CORRECTIONS:
            values, before = equations.residual(point), residual
            residual = euclidean(equations, values)
            if not 0 < residual < math.inf or solve.suffices(residual, length / (size or 1)):
                return point, length / (size or 1), False
            # The residual foretells the correction, unless stiff rows swell it. Near the end, so
            # does Newton's quadratic convergence.
            if not made and update * update > negligible * size:
                rate = residual / before
                if rate > CORRECTION_CONTRACTS:
                    break
                if not will_end(_MOST_CORRECTIONS + 1, length, rate, before):
                    break
            accuracy = min(max(residual / before, ACCURACY[0]), ACCURACY[1])
            if (correction := self._linear.correction(-values, accuracy)) is None:
                break
            corrected = point + correction
            error, landing = largest(equations, correction, corrected).tolist()
            rate, change = error / (length or math.inf), error / (landing or 1)
            # The verdict starts again from δ, which would waste any later correction.
            doubt = doubt or (not made and may_be_final(error, landing))
            if not (rate <= CORRECTION_CONTRACTS or error <= ROUNDING * size):
                break
            if change <= solve.tolerance and self._is_clearly_settled(
                corrected, values, residual, correction, delta
            ):
                # A correction that is rounding error is not worth another residual.
                return point if change <= ROUNDING else corrected, change, True
            if error and solve.suffices(residual, change):
                return point, change, False
            if not will_end(_MOST_CORRECTIONS - made, error, rate, residual):
                break
            point, length, size, made = corrected, error, landing, made + 1
        # An update that is tiny beside the guess, and that nothing improves, may be rounding error.
        doubt = doubt or (not made and update <= negligible)
        return point, length / (size or 1), None if doubt else False

    def _is_clearly_settled(
        self, point: Vector, values: Vector, residual: float, last: Vector, delta: Vector
    ) -> bool:
        """`last` is the contracting change that led to `point`, from where F had these values."""
        equations, solve = self._equations, self._solve
        sizes, changes, updates = equations.components.largest(np.array([point, last, delta]))
        fall = residual / solve.first.residual
        is_settled = is_clearly_settled(
            sizes.tolist(),
            changes.tolist(),
            updates.tolist(),
            self._guess_size,
            fall,
            solve.tolerance,
        )
        # With a null space, no solve can balance the rounding error of a fallen residual.
        allowed = KRYLOV_REST if fall <= FALLEN else 0
        return is_settled and unsolved_share(equations, -values, last) <= allowed


@dataclass(frozen=True)
class _CheckedFullStep(StepRule):
    """A full step, and one correction if that is negligible, which spares a factorisation."""

    uses_trials = True

    def choose(self, update: Update, ray: Ray, memory: LaneState, active: Mask) -> Step:
        t, corrected = np.ones(active.size), np.zeros_like(active)
        if (lanes := np.flatnonzero(active & ~update.negligible & (update.norm > 0))).size:
            corrected[lanes] = ray.trial(t[lanes], False, lanes).negligible
            ray.keep(lanes[corrected[lanes]], accumulate=False)
        return Step(t, corrected, update.negligible | corrected, t < 0)
