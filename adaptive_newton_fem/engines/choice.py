"""Choosing and building an engine."""

from functools import partial

import numpy as np

from ..newton.rule import StepRule
from ..problems.algebraic import DiscreteSystem
from ..problems.discrete import DiscreteProblem
from .array_lanes import ArrayLanes
from .batched.model import BatchedModel
from .batched.simd_lanes import SimdLanes
from .lanes import LaneEngine
from .petsc import PetscEngine
from .protocol import Engine, NotBatchable

NAMES = ("auto", "petsc", "batched")


def check_engine(name: str) -> None:
    if name not in NAMES:
        raise ValueError(f"Unknown engine {name!r}. Use one of {', '.join(NAMES)}.")


def make_engine(
    name: str,
    problem: DiscreteProblem | DiscreteSystem,
    rule: StepRule,
    max_iterations: int,
    guess_count: int,
) -> tuple[Engine, str | None]:
    """The engine and, where "auto" could not batch, a line that says why."""
    if isinstance(problem, DiscreteSystem):
        if name == "petsc":
            raise ValueError('A System has no PETSc engine. Use engine="auto".')
        unknowns = np.arange(problem.size)
        return LaneEngine(partial(ArrayLanes, problem), unknowns, rule, max_iterations), None

    notice = None
    # Below this much work, PETSc is done before the kernels would be compiled.
    worth_compiling = guess_count * (problem.size + 50) > 100_000 and guess_count >= 8
    if name == "batched" or (name == "auto" and worth_compiling):
        try:
            lanes = partial(SimdLanes, BatchedModel(problem), rule.uses_trials)
            return LaneEngine(lanes, problem.layout.component, rule, max_iterations), None
        except NotBatchable as reason:
            if name == "batched":
                raise ValueError(
                    f'The batched engine does not apply: {reason}. Use engine="auto" or "petsc".'
                ) from None
            notice = f"Using the PETSc engine, as the batched one does not apply: {reason}."
    return PetscEngine(problem, rule, max_iterations), notice
