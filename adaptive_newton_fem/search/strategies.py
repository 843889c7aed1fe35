"""How a task of a search makes its guesses and solves from them, for systems and for fields."""

from collections.abc import Sequence
from functools import partial
from typing import NamedTuple, Protocol

import numpy as np

from ..engines.choice import make_engine
from ..engines.protocol import Engine
from ..guesses.base import Domain
from ..newton.admissible import confined
from ..newton.rule import StepRule
from ..newton.status import Status
from ..newton.verdict import ROUNDING, TOLERANCE
from ..operators.forms import FormOperator
from ..operators.systems import SystemOperator
from ..problems.building import Discrete
from ..steps.corrected import CorrectedPrediction
from ..steps.fixed import FixedStep
from .collection import Collection, Examiner
from .deflation import Deflation
from .field_guesses import FieldGuesses, Guess, SmoothFields
from .system_solves import Reached, explored, newton, root_guesses

# A guess that needs more classical steps is better replaced by a fresh one.
_ITERATIONS = 40


class Method(NamedTuple):
    """How a task's guesses are solved. Each way reaches solutions that the others seldom do."""

    careful: bool = False  # under the adaptive rule, and not with classical steps
    stride: float = np.inf  # the longest step, as a share of the iterate's distance from the base
    deflated: bool = False
    share: float = 1.0  # of a task's usual number of guesses; the costly methods get fewer
    reflects: bool = False  # whether the first guess is a known solution's likely twin


# For a search that can afford only a few guesses.
FOR_FEW = Method(stride=0.5, deflated=True, reflects=True)


class Strategy(Protocol):
    """Serves a problem at any values of its parameters. `prepare` takes up the present ones."""

    engine: str
    rule: StepRule
    notice: str | None  # why the batched engine does not apply
    domain: Domain
    methods: Sequence[Method]  # one for each task of a round
    task_size: int

    def prepare(self) -> None: ...

    def explore(
        self, known: Collection, method: Method, random: np.random.Generator, count: int
    ) -> Reached:
        """Solve from guesses of the search's own."""

    def follow(self, known: Collection, method: Method, guesses: np.ndarray) -> Reached:
        """Solve from the user's."""


def strategy_for(examiner: Examiner, engine: str, step: StepRule | None) -> Strategy:
    if isinstance(operator := examiner.operator, SystemOperator):
        return SystemStrategy(examiner, operator, engine, step)
    return FieldStrategy(examiner, operator, engine, step)


def _engine(
    name: str, problem: Discrete, rule: StepRule, limit: int, is_careful: bool = False
) -> tuple[Engine, str | None]:
    """A careful one keeps to the admissible set. The other may reach a solution from outside."""
    inside = problem.admissible if is_careful else None
    confine = None if inside is None else partial(confined, inside)
    return make_engine(name, problem, rule, limit, 10**6, confine)


def _reached(
    examiner: Examiner, rows: np.ndarray, guesses: np.ndarray, fields: np.ndarray
) -> Reached:
    """With the errors that an engine's verdict vouches for."""
    sizes = examiner.unknowns.sizes
    errors = [
        TOLERANCE * sizes(x) + ROUNDING * sizes(g) for x, g in zip(fields, guesses, strict=True)
    ]
    return Reached(rows, fields, np.reshape(errors, (len(rows), examiner.unknowns.count)))


class SystemStrategy:
    methods: Sequence[Method] = (Method(), Method())

    def __init__(
        self, examiner: Examiner, operator: SystemOperator, engine: str, step: StepRule | None
    ) -> None:
        self._examiner, self._operator, size = examiner, operator, operator.problem.size
        self.rule, self.domain = step or CorrectedPrediction(), Domain(size)
        limit = step.iteration_limit if step else 2 * _ITERATIONS
        self._careful, self.notice = _engine(engine, operator.for_engines(), self.rule, limit, True)
        self.engine, self.task_size = self._careful.name, int(np.clip(2**15 // size**2, 16, 256))

    def prepare(self) -> None:
        self.amplitudes = self._operator.probed()

    def explore(
        self, known: Collection, method: Method, random: np.random.Generator, count: int
    ) -> Reached:
        chosen = (
            random.choice(len(known), (3, count), p=known.chances()) if len(known) else slice(0)
        )
        guesses = root_guesses(self.amplitudes, known.fields()[chosen], random, count)
        return explored(self._operator, self.amplitudes, guesses, random)

    def follow(self, known: Collection, method: Method, guesses: np.ndarray) -> Reached:
        if not method.careful:
            sizes = np.where(guesses == 0, self.amplitudes.heights[:, 0], abs(guesses))
            return newton(self._operator, guesses, sizes)
        ((_, outcomes),) = self._careful.solve([(0, guesses)])
        (rows,) = np.nonzero(outcomes.status == Status.CONVERGED)
        return _reached(self._examiner, rows, guesses[rows], outcomes.fields[rows])


class FieldStrategy:
    methods: Sequence[Method] = (
        Method(stride=1.0),
        Method(careful=True, share=1 / 8),
        Method(stride=0.3),
        Method(stride=0.5, deflated=True, share=1 / 2),
        Method(),
        Method(stride=0.5),
    )

    def __init__(
        self, examiner: Examiner, operator: FormOperator, engine: str, step: StepRule | None
    ) -> None:
        self._examiner, self._operator, problem = examiner, operator, operator.problem
        self.rule, self._limit = (
            step or CorrectedPrediction(),
            step.iteration_limit if step else 2 * _ITERATIONS,
        )
        classical, self.notice = _engine(engine, problem, FixedStep(), _ITERATIONS)
        self._engines = {False: classical}  # by whether it is careful; built when first needed
        self.engine, self._values = classical.name, dict(problem.values)
        self.domain = Domain.of(problem)
        self.task_size = int(np.clip(2**15 // problem.size, 16, 128))
        self.smooth = SmoothFields(operator)
        self._kept_for = np.empty(0)

    def keep_amplitudes(self) -> None:
        """Probe now, and not again while the Dirichlet data stay the same."""
        self._kept, self._kept_for = self.smooth.probed(), self._operator.problem.prescribed.copy()

    def prepare(self) -> None:
        problem = self._operator.problem
        is_kept = np.array_equal(self._kept_for, problem.prescribed, equal_nan=True)
        self.amplitudes = self._kept if is_kept else self.smooth.probed()
        if self.engine == "batched" and self._values != problem.values:  # it holds their values
            self._values, self._engines = dict(problem.values), {}

    def explore(
        self, known: Collection, method: Method, random: np.random.Generator, count: int
    ) -> Reached:
        maker = FieldGuesses(known, self.smooth, self.amplitudes, random)
        deflation = None
        if method.stride < np.inf or method.deflated:
            roots = known.fields()[: None if method.deflated else 0]
            deflation = Deflation(self.amplitudes.base, maker.weights(), roots, method.stride)
        return self._solve(maker.guesses(count, method.reflects), method, deflation)

    def follow(self, known: Collection, method: Method, guesses: np.ndarray) -> Reached:
        base = self.amplitudes.base
        guesses = np.pad(guesses, [(0, 0), (0, base.size - guesses.shape[1])])  # for any scalars
        return self._solve([Guess(base, field - base) for field in guesses], method, None)

    def _solve(self, guesses: list[Guess], method: Method, stretch: Deflation | None) -> Reached:
        if method.careful not in self._engines:
            name = "auto" if self.engine == "batched" else self.engine
            rule = (self.rule, self._limit) if method.careful else (FixedStep(), _ITERATIONS)
            self._engines[method.careful], _ = _engine(
                name, self._operator.problem, *rule, method.careful
            )
        engine = self._engines[method.careful]
        anchors, offsets = map(np.array, zip(*guesses, strict=True))
        rows, fields = np.arange(len(guesses)), np.empty_like(anchors)
        problem = self._operator.problem
        has_converged = np.zeros(len(guesses), bool)
        for _ in range(7):  # a guess outside the residual's domain retreats towards its anchor
            starts = problem.completed((anchors[rows] + offsets[rows])[:, : problem.field_size])
            ((_, outcomes),) = engine.solve([(0, starts)], stretch=stretch)
            fields[rows], has_converged[rows] = outcomes.fields, outcomes.status == Status.CONVERGED
            rows = rows[(outcomes.status == Status.NON_FINITE) & (outcomes.iterations == 0)]
            if not rows.size:
                break
            offsets[rows] /= 4
        (rows,) = np.nonzero(has_converged)
        return _reached(self._examiner, rows, (anchors + offsets)[rows], fields[rows])
