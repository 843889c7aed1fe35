"""The ways of solving from a guess. Each reaches solutions that the others seldom do."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..engines.choice import make_engine
from ..newton.lanes import Numbers, Rows
from ..newton.rule import StepRule
from ..newton.status import Status
from ..steps.corrected import CorrectedPrediction
from ..steps.fixed import FixedStep
from .collection import Collection
from .moves import Guess

# A guess that needs more classical steps is better replaced by a fresh one.
_ITERATIONS = 40
# A guess outside the residual's domain retreats towards its anchor, so often and by this factor.
_RETREATS, _RETREAT = 6, 0.25
# A known solution repels iterates within about this distance, in the collection's units.
_REPELLING = 0.1
# Squared distances below this are rounding error.
_TOUCHING = 1e-14
# Tells the choice of engine that compiling will pay.
_MANY_GUESSES = 10**6


class Method(NamedTuple):
    """How a task's guesses are solved."""

    careful: bool = False  # under the adaptive rule, and not with classical steps
    stride: float = np.inf  # the longest step, as a share of the iterate's distance from the base
    deflated: bool = False
    share: float = 1.0  # of a task's usual number of guesses; the costly methods get fewer


METHODS = (
    Method(stride=1.0),
    Method(careful=True, share=1 / 8),
    Method(stride=0.3),
    Method(stride=0.5, deflated=True, share=1 / 2),
    Method(),
    Method(stride=0.5),
)


class Solvers:
    """The engines of one rank."""

    def __init__(self, known: Collection, engine: str, step: StepRule | None) -> None:
        self._known, problem = known, known.equations.problem
        self.rule = step or CorrectedPrediction()
        self._classical, self.notice = make_engine(
            engine, problem, FixedStep(), _ITERATIONS, _MANY_GUESSES
        )
        self.engine = self._classical.name
        limit = step.iteration_limit if step else 2 * _ITERATIONS
        self._careful, _ = make_engine(self.engine, problem, self.rule, limit, _MANY_GUESSES)

    def solve(self, guesses: Sequence[Guess], method: Method) -> dict[int, np.ndarray]:
        """The fields that were reached, by the rows of their guesses."""
        engine = self._careful if method.careful else self._classical
        is_plain = method.stride == np.inf and not method.deflated
        stretch = None if is_plain else _Stretch(self._known, method)
        anchors, offsets = map(np.array, zip(*guesses, strict=True))
        rows = np.arange(len(guesses))
        reached: dict[int, np.ndarray] = {}
        for retreat in range(_RETREATS + 1):
            fields = anchors[rows] + _RETREAT**retreat * offsets[rows]
            ((_, outcomes),) = engine.solve([(0, fields)], stretch=stretch)
            converged = outcomes.status == Status.CONVERGED
            reached |= zip(rows[converged].tolist(), outcomes.fields[converged], strict=True)
            rows = rows[(outcomes.status == Status.NON_FINITE) & (outcomes.iterations == 0)]
            if not rows.size:
                break
        return dict(sorted(reached.items()))

    def polished(self, values: np.ndarray) -> np.ndarray:
        """The field after further classical steps, for a solve that ended a little short."""
        return self.solve([Guess(values, 0 * values)], Method()).get(0, values)


class _Stretch:
    """The factor on a Newton step that deflates the known solutions, and limits its length."""

    def __init__(self, known: Collection, method: Method) -> None:
        equations, terrain = known.equations, known.terrain
        # A linear component, such as a pressure, follows the others wherever it starts.
        watched = terrain.nonlinear if terrain.nonlinear.any() else ~terrain.nonlinear
        self._weights = (watched / known.units())[equations.component] * equations.free
        self._base, self._stride = terrain.base, method.stride
        entries = known.entries if method.deflated else []
        fields = np.reshape([entry.values for entry in entries], (-1, equations.size))
        self._roots = (fields - self._base) * self._weights

    def __call__(self, fields: Rows, updates: Rows) -> Numbers:
        x, delta = (fields - self._base) * self._weights, updates * self._weights
        factors = self._deflating(x, delta) if len(self._roots) else np.ones(len(x))
        longest = self._stride * np.maximum(np.abs(x).max(axis=1), 1) / np.abs(delta).max(axis=1)
        return np.clip(factors, -longest, longest)

    def _deflating(self, x: Rows, delta: Rows) -> Numbers:
        """Newton's step for mF is δ/(1 − δ·∇log m). Here m = Π(1 + ρ²/‖x − root‖²)."""
        roots, count = self._roots, max(np.count_nonzero(self._weights), 1)
        squares = (x * x).sum(axis=1)[:, None] - 2 * x @ roots.T + (roots * roots).sum(axis=1)
        squares = np.maximum(squares / count, _TOUCHING)
        along = ((x * delta).sum(axis=1)[:, None] - delta @ roots.T) / count
        return 1 / (1 + (2 * along / squares / (1 + squares / _REPELLING**2)).sum(axis=1))
