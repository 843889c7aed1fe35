"""Guesses for a `System`, and Newton's method on many of them at once.

Each unknown is measured by its own size, so no unit matters. In a diagram the parameter may move
too, by the Gauss-Newton step of least length. That leads to the nearest branch, however short.
"""

from typing import Any, NamedTuple

import numpy as np

from ..newton.admissible import confined
from ..numerics.protocols import EPSILON, INFLATION, UNDERFLOW
from ..operators.amplitudes import Amplitudes
from ..operators.systems import SystemOperator

# A guess that needs more steps is better replaced by a fresh one.
_ITERATIONS = 50
# One in so many guesses lies far out.
_FAR_SHARE = 16


class Reached(NamedTuple):
    """Where some solves have ended, one in each row."""

    rows: np.ndarray  # of their guesses
    fields: np.ndarray
    errors: np.ndarray  # for each component
    parameter: np.ndarray | None = None


def root_guesses(
    amplitudes: Amplitudes, parents: np.ndarray, random: np.random.Generator, count: int
) -> np.ndarray:
    """Rows of guesses: of the probed sizes, or from three `parents` each, if there are any."""
    shape = count, len(amplitudes.base)

    def some(share: float) -> np.ndarray:
        return random.random((count, 1)) < share

    heights = amplitudes.heights[np.arange(shape[1]), random.integers(9, size=shape)]
    decades = random.normal(size=shape) * np.where(some(0.7), 0.4, 2) + random.normal(
        size=(count, 1)
    )
    signs = np.where(some(0.3), 1, random.choice([-1, 1], shape))
    fresh = amplitudes.base + signs * heights * 10**decades * (
        some(0.7) | (random.random(shape) < 0.5)
    )
    if not parents.size:
        fresh[0] = amplitudes.base
        return fresh
    first, second, third = parents
    sizes = np.where(some(0.5), np.maximum(abs(first), abs(second)), heights)
    moves = [
        fresh,
        first + sizes * random.normal(size=shape) * 10 ** random.uniform(-5, 1, (count, 1)),
        first + sizes * random.normal(size=shape) * 10 ** random.uniform(-1, 1, (count, 1)),
        first + random.uniform(-1.5, 1, (count, 1)) * (second - first),
        first + second - third,
        np.where(random.random(shape) < 0.5, first, np.where(some(0.5), second, fresh)),
        first * random.choice([-1, 1], shape),
    ]
    kinds = np.maximum(random.integers(-1, len(moves), size=count), 0)
    return np.array(moves)[kinds, np.arange(count)]


@np.errstate(all="ignore")
def newton(
    operator: SystemOperator,
    guesses: np.ndarray,
    sizes: np.ndarray,
    strides: np.ndarray | float = np.inf,
    s: np.ndarray | None = None,
    freedom: np.ndarray | None = None,
    interval: tuple[float, float] = (-np.inf, np.inf),
    stays_inside: np.ndarray | None = None,
) -> Reached:
    """Solve from each row of `guesses`.

    Args:
        operator: The system.
        guesses: Where to start.
        sizes: For each guess, the least size by which each unknown is measured.
        strides: For each guess, the longest step in those measures.
        s: For each guess, its value of the parameter.
        freedom: The change of that which counts as much; zero holds it.
        interval: It stays within this.
        stays_inside: For each guess, whether its iterates keep to the admissible set.
    """
    count, size = guesses.shape
    z = np.column_stack([guesses, np.zeros(count) if s is None else s])
    strides, steps = np.broadcast_to(strides, count), np.zeros_like(z)
    errors, active = np.full((count, size), np.inf), np.arange(count)
    for _ in range(_ITERATIONS):
        x, own = z[active, :-1], None if s is None else z[active, -1]
        values = operator.residuals(x.T.copy(), own)
        rights, weights = [-values], np.maximum(abs(x), sizes[active])
        if own is not None and freedom is not None:
            shift = np.maximum(EPSILON**0.5 * freedom[active], INFLATION * np.spacing(abs(own)))
            shift = np.where(own + shift > interval[1], -shift, shift)
            rights.append((values - operator.residuals(x.T.copy(), own + shift)) / shift)
        solved = _solved(operator.jacobians(x.T.copy(), own, rough=True), np.array(rights), weights)
        step = np.column_stack([solved[..., 0], np.zeros(len(x))])
        if own is not None and freedom is not None:
            plain, response = np.nan_to_num(solved / weights[..., None], posinf=0, neginf=0).T
            move = -(plain * response).sum(0) / ((response**2).sum(0) + freedom[active] ** -2.0)
            step[:, -1] = move = np.clip(own + move, *interval) - own
            step[:, :-1] += move[:, None] * response.T * weights
        # An iterate outside the domain goes back: at first only just, for a root on its edge.
        is_outside = ~np.isfinite(values).all(axis=0)
        was_outside = np.isinf(errors[active, 0])
        back = steps[active] * np.where(was_outside, 0.75, 0.01)[:, None]
        lengths = np.abs(step[:, :-1] / weights).max(axis=1)
        step *= np.fmin(strides[active] / lengths, 1)[:, None]
        errors[active] = np.where(is_outside[:, None], np.inf, INFLATION * abs(step[:, :-1]))
        taken = step.copy()
        if (inside := operator.problem.admissible) and stays_inside is not None:
            rows = np.flatnonzero(stays_inside[active])
            if rows.size:
                taken[rows, :-1] = confined(inside, x[rows], x[rows] + step[rows, :-1]) - x[rows]
        z[active] += np.where(is_outside[:, None], -back, taken)
        steps[active] = np.where(is_outside[:, None], steps[active] - back, taken)
        is_done = (
            ~is_outside
            & (lengths <= EPSILON**0.75)
            & (abs(step[:, :-1]) <= EPSILON**0.5 * abs(x) + EPSILON * sizes[active]).all(axis=1)
        )
        goes_on = np.isfinite(z[active]).all(axis=1) & steps[active].any(axis=1) & ~is_done
        if not (active := active[goes_on]).size:
            break
    # At a multiple or badly conditioned root the steps stay larger. The test of a solution decides.
    (rows,) = np.nonzero((errors <= EPSILON**0.25 * np.maximum(abs(z[:, :-1]), sizes)).all(axis=1))
    fields = z[rows, :-1]
    return Reached(
        rows, fields, errors[rows] + EPSILON ** (2 / 3) * abs(fields) + UNDERFLOW, z[rows, -1]
    )


def _solved(jacobians: np.ndarray, rights: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """Of shape (points, size, rights). LAPACK would fail them all for one that is singular."""
    matrices = np.moveaxis(jacobians, 2, 0) * weights[:, None]
    rows = np.abs(matrices).max(axis=2, keepdims=True)
    rows[rows == 0] = 1
    matrices, rights = matrices / rows, rights.T / rows
    is_finite = np.isfinite(matrices).all(axis=(1, 2))
    matrices[~is_finite] = np.eye(len(jacobians))
    is_singular = np.linalg.slogdet(matrices)[0] == 0
    solved = np.full(rights.shape, np.nan)
    solved[~is_singular] = np.linalg.solve(matrices[~is_singular], rights[~is_singular])
    if is_singular.any():
        solved[is_singular] = np.linalg.pinv(matrices[is_singular]) @ rights[is_singular]
    return np.where(is_finite[:, None, None], solved * weights[..., None], np.nan)


@np.errstate(all="ignore")
def _in_valleys(
    operator: SystemOperator,
    amplitudes: Amplitudes,
    count: int,
    random: np.random.Generator,
    s: np.ndarray | None,
) -> np.ndarray:
    """Guesses far out, where Gauss-Newton steps have made the residual least on a sphere.

    A far root lies where the highest powers nearly cancel. From any other direction, Newton's
    method heads straight back for the middle.
    """
    size = len(amplitudes.base)
    radii = amplitudes.usual * 10 ** random.uniform(1, 6, (count, 1))
    directions = random.normal(size=(count, size))
    for _ in range(8):
        directions /= np.linalg.norm(directions, axis=1, keepdims=True)
        x = (amplitudes.base + radii * directions).T.copy()
        matrices = np.moveaxis(operator.jacobians(x, s, rough=True), 2, 0) * radii[:, None]
        rows = np.abs(matrices).max(axis=2, keepdims=True)
        across = np.eye(size) - directions[:, :, None] * directions[:, None]
        matrices, values = (
            np.nan_to_num(terms / rows, posinf=0, neginf=0)
            for terms in (matrices @ across, operator.residuals(x, s).T[..., None])
        )
        directions -= (np.linalg.pinv(matrices, EPSILON**0.5) @ values)[..., 0]
    return amplitudes.base + radii * directions


def explored(
    operator: SystemOperator,
    amplitudes: Amplitudes,
    guesses: np.ndarray,
    random: np.random.Generator,
    **moving: Any,
) -> Reached:
    """As `newton`, with measures and strides that vary from guess to guess."""
    sizes = amplitudes.heights[:, 0] * 10 ** random.uniform(-3, 0, (len(guesses), 1))
    sizes = np.where(guesses == 0, sizes, abs(guesses) * 10 ** random.uniform(-3, 0, guesses.shape))
    strides = random.choice([0.9, 3, np.inf, np.inf], len(guesses))
    if guesses.shape[1] > 1:
        far, s = slice(_FAR_SHARE - 1, None, _FAR_SHARE), moving.get("s")
        guesses = guesses.copy()
        guesses[far] = _in_valleys(
            operator, amplitudes, len(guesses[far]), random, None if s is None else s[far]
        )
    # The others may reach an admissible root from outside.
    stays_inside = np.arange(len(guesses)) % 2 == 0
    return newton(operator, guesses, sizes, strides, stays_inside=stays_inside, **moving)
