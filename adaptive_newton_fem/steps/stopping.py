"""The stopping test. It sees the undamped update, so a short step never passes for convergence."""

from typing import Any

import numpy as np

TOLERANCE = 1e-8
_EPSILON = float(np.finfo(float).eps)
_UNDERFLOW = float(np.finfo(float).tiny) / _EPSILON
# An update this small beside the iterate may be rounding error, which does not contract.
ROUNDING = _EPSILON**0.75


def is_negligible(
    update: Any, landing: Any, initial: Any, contracted: Any, tolerance: float = TOLERANCE
) -> Any:
    """Whether an update ends the iteration. Sizes are maximum norms: numbers, or arrays of them.

    Args:
        update: Size of the undamped update.
        landing: Size of the iterate plus that update.
        initial: Size of the guess. It sets the scale where the solution is zero.
        contracted: The size under which the update shows that the iteration contracts. Without
            this, a solution of 10⁹ + 1 would pass while still wrong by 10.
        tolerance: The relative tolerance.
    """
    small = (update <= tolerance * landing) & (landing < np.inf)
    trusted = (update <= contracted) | (update <= ROUNDING * landing)
    lands_on_zero = (landing <= 1e-4 * update) & (update <= tolerance * initial)
    creeps_to_zero = update + landing <= _EPSILON**2 * initial + _UNDERFLOW
    return (small & trusted) | lands_on_zero | creeps_to_zero


def is_negligible_in_each(update: Any, size: Any, initial: Any) -> Any:
    """Whether no component that is too small for `is_negligible` to see is still on the move.

    The arguments are maximum norms, with one row for each component.
    """
    allowed = np.maximum(TOLERANCE**0.5 * size, TOLERANCE * initial)
    return ((update <= allowed) | (update <= 1e-13 * size.max(axis=0))).all(axis=0)


def contraction_after(t: Any, update: Any) -> Any:
    """The `contracted` bound for the update that follows a step of size t."""
    return (1 - t / 2) * update


def contraction_within(update: Any) -> Any:
    """The `contracted` bound for a correction to a full step."""
    return update / 4
