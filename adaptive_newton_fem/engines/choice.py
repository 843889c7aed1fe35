"""Choosing and building an engine."""

from collections.abc import Callable
from functools import partial

from ..newton.admissible import Confine
from ..newton.lanes import Lanes
from ..newton.rule import StepRule
from ..problems.algebraic import DiscreteSystem
from ..problems.discrete import DiscreteProblem
from ..steps.fixed import FixedStep
from .array_lanes import ArrayLanes
from .batched.model import BatchedModel
from .batched.simd_lanes import SimdLanes
from .lanes import LaneEngine
from .petsc import PetscEngine
from .protocol import Engine, NotBatchable

NAMES = ("auto", "petsc", "batched")
PRECISIONS = ("auto", "double")
# A solve in PETSc costs about as much as its unknowns, plus this many for the calls into Python.
_UNKNOWNS_PER_CALL = 150
# With less work than this, PETSc is done before the kernels would be compiled: in 0.1 to 0.5 s.
_WORK_OF_COMPILING = 4000


def check_engine(name: str) -> None:
    if name not in NAMES:
        raise ValueError(f"Unknown engine {name!r}. Use one of {', '.join(NAMES)}.")


def check_precision(name: str) -> None:
    if name not in PRECISIONS:
        raise ValueError(f'precision must be "auto" or "double", not {name!r}.')


def make_engine(
    name: str,
    problem: DiscreteProblem | DiscreteSystem,
    rule: StepRule,
    max_iterations: int,
    guess_count: int,
    confine: Confine | None = None,
    precision: str = "double",
) -> tuple[Engine, str | None]:
    """The engine and, where "auto" could not batch, a line that says why."""
    if isinstance(problem, DiscreteSystem):
        if name == "petsc":
            raise ValueError('A System has no PETSc engine. Use engine="auto".')
        lanes: Callable[[int], Lanes] = partial(ArrayLanes, problem)
        return LaneEngine(lanes, problem.component, rule, max_iterations, confine=confine), None

    notice = None
    worth_compiling = guess_count * (problem.size + _UNKNOWNS_PER_CALL) > _WORK_OF_COMPILING
    if name == "batched" or (name == "auto" and worth_compiling):
        try:
            model, component = BatchedModel(problem), problem.component
            # Steps of a fixed size magnify errors so much that a few more guesses would differ.
            is_single = precision == "auto" and not isinstance(rule, FixedStep)
            is_single &= model.gains_by_single
            lanes = partial(SimdLanes, model, rule.uses_trials, is_single=is_single)
            together = model.lanes * (1 + is_single)
            engine = LaneEngine(lanes, component, rule, max_iterations, together, confine)
            engine.precision = "single" if is_single else "double"
            return engine, None
        except NotBatchable as reason:
            if name == "batched":
                raise ValueError(
                    f'The batched engine does not apply: {reason}. Use engine="auto" or "petsc".'
                ) from None
            notice = f"Using the PETSc engine, as the batched one does not apply: {reason}."
    return PetscEngine(problem, rule, max_iterations, confine=confine), notice
