"""The operator of any built problem."""

from ..problems.algebraic import DiscreteSystem
from ..problems.building import Discrete
from .forms import FormOperator
from .systems import SystemOperator

type ProblemOperator = FormOperator | SystemOperator


def operator_of(
    problem: Discrete, name: str = "", interval: tuple[float, float] = (0, 0), is_exact: bool = True
) -> ProblemOperator:
    """`name` is that of a parameter which will vary within the `interval`.

    A Jacobian that need not be exact, as for counting modes, saves compiling a form.
    """
    if isinstance(problem, DiscreteSystem):
        return SystemOperator(problem, name, interval)
    return FormOperator(problem, is_exact)
