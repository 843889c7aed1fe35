"""An engine that solves again, with the rescue, from each guess that another engine fails on."""

from collections.abc import Callable, Iterator
from functools import partial

import numpy as np

from ..newton.admissible import Confine
from ..newton.iteration import Stretch
from ..newton.rule import StepRule
from ..problems.algebraic import DiscreteSystem
from ..problems.discrete import DiscreteProblem
from ..solvers.arrays import find_root
from ..solvers.result import SolveResult
from .petsc import PetscEngine
from .protocol import Chunks, Engine, Observer, Outcomes

type Solve = Callable[[np.ndarray], tuple[SolveResult, np.ndarray]]


def with_rescue(
    engine: Engine,
    problem: DiscreteProblem | DiscreteSystem,
    rule: StepRule,
    max_iterations: int,
    confine: Confine | None,
) -> Engine:
    if isinstance(problem, DiscreteSystem):
        return _Rescuing(engine, partial(_rescued_root, problem, rule, max_iterations))
    return _Rescuing(engine, PetscEngine(problem, rule, max_iterations, True, confine).solve_one)


class _Rescuing:
    def __init__(self, engine: Engine, rescue: Solve) -> None:
        self._engine, self._rescue = engine, rescue
        self.name, self.chunk_limits = engine.name, engine.chunk_limits
        self.precision = engine.precision

    def solve(
        self, chunks: Chunks, observer: Observer | None = None, stretch: Stretch | None = None
    ) -> Iterator[tuple[int, Outcomes]]:
        in_flight: dict[int, np.ndarray] = {}
        noted = ((key, in_flight.setdefault(key, guesses)) for key, guesses in chunks)
        for key, outcomes in self._engine.solve(noted, observer, stretch):
            guesses = in_flight.pop(key)
            for row in np.flatnonzero(outcomes.status).tolist():
                result, field = self._rescue(guesses[row])
                if result.converged:
                    outcomes.record(row, result, field)
            yield key, outcomes


def _rescued_root(
    system: DiscreteSystem, rule: StepRule, max_iterations: int, guess: np.ndarray
) -> tuple[SolveResult, np.ndarray]:
    inside = system.admissible
    is_inside = inside is not None and (inside.margins(guess[None]) >= 0).all()
    root = find_root(
        lambda x: system.residual(x[:, None]),
        guess,
        jac=lambda x: system.jacobian(x[:, None])[..., 0],
        step=rule,
        max_iterations=max_iterations,
        rescue=True,
        admissible=(lambda x: inside.margins(x[None])) if inside and is_inside else None,
    )
    return root, root.x
