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
from .batched.simd_lanes import Precision, SimdLanes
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
    is_alone: bool = False,
) -> tuple[Engine, str | None]:
    """The engine and, where "auto" could not batch, a line that says why.

    One that `is_alone` gets all the guesses, as no other team shares them.
    """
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
            kind = _precision_for(model, rule) if precision == "auto" else Precision.ALL_DOUBLE
            lanes = partial(SimdLanes, model, rule.uses_trials, precision=kind)
            return LaneEngine(
                lanes,
                component,
                rule,
                max_iterations,
                together=model.lanes * (2 if kind else 1),
                confine=confine,
                precision="single" if kind else "double",
                own_guesses=guess_count if is_alone else 0,
            ), None
        except NotBatchable as reason:
            if name == "batched":
                raise ValueError(
                    f'The batched engine does not apply: {reason}. Use engine="auto" or "petsc".'
                ) from None
            notice = f"Using the PETSc engine, as the batched one does not apply: {reason}."
    return PetscEngine(problem, rule, max_iterations, confine=confine), notice


def _precision_for(model: BatchedModel, rule: StepRule) -> Precision:
    if not model.gains_by_single:
        return Precision.ALL_DOUBLE
    # Steps of a fixed size magnify errors so much that more guesses would end otherwise.
    return Precision.SINGLE_FAR_OFF if isinstance(rule, FixedStep) else Precision.SINGLE_FIRST
