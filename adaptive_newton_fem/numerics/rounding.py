"""The rounding error of a residual, and whether it may excuse one that is not zero."""

from functools import partial

import numpy as np

from ..newton.verdict import ROUNDING, TOLERANCE
from .protocols import INFLATION, Map, Operator
from .unknowns import Unknowns


def rounding_error(
    residual: Map, unknowns: Unknowns, x: np.ndarray, change: np.ndarray, error: np.ndarray
) -> np.ndarray:
    """How large each row of F may be at a solution, by sampling it.

    Args:
        residual: F.
        unknowns: Its vectors.
        x: Where to sample.
        change: For each component, a change of x that counts as rounding.
        error: A change that F feels, though its constants may hide a smaller one. Only what is not
            linear in the response to it counts.
    """
    values, level = residual(x), np.zeros_like(x)
    for stream in range(8):
        moved = residual(x + unknowns.scattered(change, stream))
        level = np.fmax(level, np.abs(moved - values))
        if stream < 3 and error.any():
            offset = unknowns.scattered(error, stream)
            level = np.fmax(level, np.abs(residual(x + offset) + residual(x - offset) - 2 * values))
    return 4 * np.where(level < np.inf, level, 0)


def sizes_or_others(unknowns: Unknowns, x: np.ndarray) -> np.ndarray:
    """For displacements, which must also move the components that are zero."""
    sizes = unknowns.sizes(x)
    return np.where(sizes > ROUNDING * sizes.max(), sizes, sizes.max() or 1.0)


def is_rounding_error(operator: Operator, x: np.ndarray, values: np.ndarray) -> bool:
    unknowns, sizes = operator.unknowns, operator.unknowns.sizes(x)
    level = rounding_error(operator.residual, unknowns, x, ROUNDING * sizes, 0 * sizes)
    if unknowns.total(int((np.abs(values) > level).any())):
        return False
    # Components at zero borrow the others' size, which may hide that F is bounded in those.
    excuses = partial(excuses_anything, operator.residual, unknowns, x, level)
    return not (excuses(np.greater_equal) or excuses(sizes=sizes) or _hides_equations(operator, x))


def _hides_equations(operator: Operator, x: np.ndarray) -> bool:
    """Whether fields of this size have a singular Jacobian, while smaller ones do not.

    Far out, the highest powers swamp all other terms. Rounding error then hides what they ask for.
    """
    unknowns, sizes = operator.unknowns, sizes_or_others(operator.unknowns, x)
    probe = unknowns.scattered(sizes, 4)

    def is_regular(field: np.ndarray) -> bool:
        jacobian = operator.jacobian(field)
        miss = unknowns.sizes(jacobian.solve(jacobian.times(probe)) - probe)
        return bool((miss < sizes / INFLATION**2).all())

    away = _far_offset(unknowns, sizes, 1)
    if is_regular(x + away) or is_regular(x - away):
        return False
    return any(is_regular((x + away) / 10.0**decades) for decades in (3, 6, 12, 24))


def _far_offset(unknowns: Unknowns, sizes: np.ndarray, stream: int) -> np.ndarray:
    """It changes each entry by most of its component's size."""
    offset = sizes[unknowns.labels] * (0.9 * np.sign(unknowns.random(stream)))
    return offset * (1 - abs(unknowns.random(stream + 1)) / INFLATION)


def excuses_anything(
    residual: Map,
    unknowns: Unknowns,
    x: np.ndarray,
    level: np.ndarray,
    exceeds: np.ufunc = np.greater,
    sizes: np.ndarray | None = None,
) -> bool:
    """Whether this rounding error is not far below the residuals of fields that are well away.

    That is so at a pole, on a wall such as (1 − x)·exp(y), and for the sine of a huge angle. Where
    F underflows both are zero.
    """
    sizes = sizes_or_others(unknowns, x) if sizes is None else sizes
    # In one direction, an equation may nearly hold by chance.
    offsets = [_far_offset(unknowns, sizes, stream) for stream in (1, 2)]
    lesser = np.fmax(*(np.fmin(abs(residual(x + d)), abs(residual(x - d))) for d in offsets))
    in_most_rows = unknowns.sums(exceeds(level, TOLERANCE * lesser)) > unknowns.entries / 2
    return bool((in_most_rows | (unknowns.sizes(level) > TOLERANCE * unknowns.sizes(lesser))).any())
