"""The step rules on NumPy functions."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._checks import positive_number, whole_number
from ..newton.admissible import FunctionSet, as_margins, confined
from ..newton.iterates import Solve
from ..newton.rule import StepRule
from ..newton.verdict import TOLERANCE
from ..rescue.ladder import rescue_or_default
from ..rescue.least_squares import least_squares
from ..steps.corrected import rule_or_default
from .array_equations import ArrayEquations
from .attempts import Attempts
from .result import RootResult
from .run import Observer, Run

_MOST_DIFFERENCED_UNKNOWNS = 10_000


def find_root(
    f: Callable[..., ArrayLike],
    x0: ArrayLike,
    *,
    jac: Callable[..., Any] | None = None,
    step: StepRule | None = None,
    tolerance: float = TOLERANCE,
    max_iterations: int | None = None,
    rescue: bool | None = None,
    admissible: Callable[..., ArrayLike] | None = None,
) -> RootResult:
    """Solve f(x) = 0 by Newton's method under a step rule, in the Euclidean norm.

    Example:
        >>> root = find_root(lambda x: np.arctan(x - 1), [30.0])  # classical Newton diverges
        >>> root.converged, root.x.round(9)
        (True, array([1.]))

    Args:
        f: Maps an array shaped like `x0` to as many values.
        x0: The guess, real or complex. It is not changed.
        jac: Maps x to the Jacobian, dense or SciPy sparse. Finite differences if omitted.
        step: The rule. If omitted, plain Newton steps come first, and are kept if the flow would
            have led to the same root. Otherwise `CorrectedPrediction()` starts again from `x0`.
        tolerance: Stop when the undamped update is this small beside the iterate.
        max_iterations: The most Jacobians for each attempt; what suits the rule if omitted.
        rescue: Whether to go on by other means where the Newton flow ends or crawls. If omitted,
            only where `step` is omitted too.
        admissible: Maps x to numbers that must not be negative, as `lambda x: x` does for
            concentrations. `f` is called only where none is.

    Returns:
        The last iterate `x`, with `converged`, `status`, `iterations` and `history`.
    """
    rule, rescues = rule_or_default(step), rescue_or_default(rescue, step is None)
    tolerance = positive_number("tolerance", tolerance)
    limit = rule.iteration_limit if max_iterations is None else max_iterations
    whole_number("max_iterations", limit)
    guess = np.asarray(x0)
    x = guess.astype(np.result_type(guess, float)).ravel()
    if x.size == 0 or not np.isfinite(x).all():
        raise ValueError("x0 must hold at least one number, and only finite ones.")
    if jac is None and x.size > _MOST_DIFFERENCED_UNKNOWNS:
        raise ValueError(
            f"Finite differences serve at most {_MOST_DIFFERENCED_UNKNOWNS:,} unknowns, not "
            f"{x.size:,}. Pass jac=, returning a sparse matrix."
        )

    inside = None if admissible is None else _admissible_set(admissible, x, guess.shape)
    equations = ArrayEquations(f, jac, guess.shape, inside)
    solve = Solve(equations, x, tolerance, confine=partial(confined, inside) if inside else None)
    run = Run(solve.first, limit, Observer())
    attempts = Attempts(solve, run, _is_out_of_domain, partial(least_squares, equations.jacobian))
    result, ending = attempts.make(step, rescues)
    return RootResult(**vars(result), x=ending.iterate.x.reshape(guess.shape))


def _admissible_set(
    function: Callable[..., ArrayLike], x0: np.ndarray, shape: tuple[int, ...]
) -> FunctionSet:
    if not callable(function):
        raise TypeError("admissible must be a function of x, such as lambda x: x.")
    if np.iscomplexobj(x0):
        raise TypeError("admissible needs real unknowns. Split x0 into its two parts.")

    def margins(rows: np.ndarray) -> np.ndarray:
        return np.array([as_margins(function(x.reshape(shape).copy())) for x in rows])

    if not (first := margins(x0[None])).min() >= 0:
        raise ValueError(
            f"x0 is not admissible, as admissible(x0) has the value {first.min():g}. Start where "
            "none is negative."
        )
    return FunctionSet(margins)


def _is_out_of_domain(error: Exception) -> bool:
    """Python's own functions raise where NumPy's give NaN, and the flow may never go there."""
    return isinstance(error, ValueError | ArithmeticError)
