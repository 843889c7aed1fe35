"""One solve as a stream of iterates, which its caller may watch, interrupt and resume."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from .admissible import Confine
from .equations import Equations, Vector, euclidean
from .evidence import FALLEN, Past
from .iteration import GOES_ON, Newton, Stretch
from .linear import LinearSolver
from .rule import StepRule
from .single import SingleLane, Suffices
from .status import Status


class Iterate(NamedTuple):
    """Where one factorisation has led."""

    x: Vector
    residual: float  # ‖F(x)‖, lifted
    step_size: float = 0.0  # 0 if x has stayed
    update_norm: float = np.inf  # not finite if there was no update
    relative_change: float = np.inf  # about how far x is from a solution, beside its own size
    status: Status | None = None  # None while the method goes on
    off_path: bool = False  # whether the step rule has let go of the flow's path
    is_near: bool = False  # whether a method that has no verdict wants the step rule to finish

    def staying(self) -> "Iterate":
        """For a factorisation that led nowhere."""
        return Iterate(self.x, self.residual)


def arrived_at(
    equations: Equations,
    x: Vector,
    step_size: float,
    update_norm: float,
    relative_change: float = np.inf,
) -> Iterate:
    residual = euclidean(equations, equations.lifted_residual(x))
    # An exact root needs no verdict.
    status = None if residual else Status.CONVERGED
    status = status if residual < np.inf else Status.NON_FINITE
    return Iterate(x, residual, step_size, update_norm, relative_change, status)


def free_residual(equations: Equations, iterate: Iterate) -> float:
    """‖F‖ without the rows of unmet Dirichlet conditions, which are in the unknown's units."""
    values = equations.lifted_residual(iterate.x)
    if values is equations.residual(iterate.x):
        return iterate.residual
    values = values.copy()
    values[equations.held] = 0
    return euclidean(equations, values) or iterate.residual


class Solve:
    """Equations with a guess, against which every attempt on them is judged."""

    @np.errstate(all="ignore")
    def __init__(
        self,
        equations: Equations,
        guess: Vector,
        tolerance: float,
        stretch: Stretch | None = None,
        suffices: Suffices = lambda residual, change: False,
        confine: Confine | None = None,
    ) -> None:
        self.confine = confine
        self.equations, self.first = equations, arrived_at(equations, guess, 0.0, np.inf)
        self.tolerance, self._stretch, self.suffices = tolerance, stretch, suffices
        self._faded_residual = 0.0
        self.persists = True  # with trials, as for `SingleLane`

    def newton(
        self,
        rule: StepRule,
        start: Iterate,
        linear: LinearSolver | None = None,
        past: Sequence[Past] = (),
    ) -> Iterator[Iterate]:
        """The iteration on one lane, for ever. It may follow `past` steps, with their solver."""
        equations, lanes, active = self.equations, np.arange(1), np.ones(1, bool)
        linear = linear or LinearSolver(equations)
        lane = SingleLane(equations, linear, self.suffices, self.persists)
        newton = Newton(
            lane, rule, equations.components, self.tolerance, self._stretch, self.confine
        )
        newton.begin(lanes, self.first.x[None], self.first.residual)
        newton.faded_residual[0] = self._faded_residual
        newton.recall(past)
        lane.x = start.x
        while True:
            (status,), _, (t,), (off_path,), update = newton.step(active)
            if faded := float(newton.faded_residual[0]):
                self._faded_residual = min(faded, self._faded_residual or np.inf)
            # A term that has faded into rounding error leaves a null space, and no other sign.
            has_faded = 0 < self._faded_residual <= FALLEN * self.first.residual
            if status == Status.CONVERGED and has_faded and linear.has_null_space:
                status = Status.SINGULAR_JACOBIAN
            iterate = arrived_at(equations, lane.x, float(t), float(update.norm[0]))
            if iterate.status is None and status != GOES_ON:
                iterate = iterate._replace(status=Status(int(status)))
            change = lane.relative_change if t else np.inf
            yield iterate._replace(relative_change=change, off_path=off_path)
