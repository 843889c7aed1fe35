"""Letting D x′ = −F(x) run to rest, by implicit steps (J + μD)δ = −F that grow longer.

D is the norm's diagonal, with each component's own sign and scale, and is zero for multipliers.
"""

from collections.abc import Generator, Iterator

import numpy as np

from ..newton.equations import Equations, Vector, euclidean, largest, norm
from ..newton.iterates import Iterate, arrived_at

# μ at first, where D is about as large as the Jacobian's diagonal.
_FIRST_SHIFT = 1e-2
# A point this far from the guess, beside its size, is nearby.
_NEARBY = 1e-3
# A step is cut until its correction is under the first share of it. The next aims at the second.
_MOST_ERROR, _AIM = 0.5, 0.3
_MOST_TRIALS, _MOST_REFUSALS = 40, 10
# Of a Krylov solver, for that correction's size.
_ACCURACY = 1e-2
# μ falls, and a step is cut, by at most this factor at a time.
_FACTOR = 10
# μ stays this many times above the rate of a growing mode, or time would run backwards for it.
_ABOVE_GROWTH = 1.5
# Where the shift carries less than this share of the residual, the step is nearly Newton's.
_NEARLY_NEWTON = 0.05
# A residual that has grown by this has blown up.
_BLOWN_UP = 1e5
# One that changes by less than this share, for so many steps, drives a drift that never ends.
_UNCHANGED, _MOST_DRIFTS = 1e-2, 30


def pseudo_time(equations: Equations, first: Iterate, budget: int) -> Iterator[Iterate]:
    """Ends near a solution, with `is_near` set, or gives up."""
    inertia = yield from inertia_at(equations, first)
    last, shift, refusals, drifts, level = first, _FIRST_SHIFT, 0, 0, first.residual
    while last.residual < _BLOWN_UP * first.residual and refusals < _MOST_REFUSALS:
        refusals += 1
        x, values = last.x, equations.residual(last.x)
        # Dirichlet values relax like the rest, and so does their pull on their neighbours.
        right = -values - (equations.lifted_residual(x) - values) / (1 + shift)
        delta = equations.solve(right) if equations.factorise(x, shift * inertia) else None
        if delta is None or not (length := norm(equations, delta)) < np.inf:
            shift *= _FACTOR
            yield last.staying()
            continue

        # Along δ, the matrix J + μD acts as `stiffness` times D.
        products = delta.conj() * np.array([np.sign(inertia) * right, np.abs(inertia) * delta])
        work, weight = equations.total(products.real.sum(axis=1, dtype=float))
        stiffness = work / weight
        least_shift = max(_ABOVE_GROWTH * (shift - stiffness), shift / _FACTOR)
        if not stiffness > 0:
            shift = least_shift if least_shift > shift else _FACTOR * shift
            yield last.staying()
            continue

        drag = shift * inertia * delta
        if (cut := _cut(equations, x, delta, values + drag, length)) is None:
            yield last.staying()
            return
        t, error, point = cut
        is_near = t == 1 and euclidean(equations, drag) <= _NEARLY_NEWTON * last.residual
        shift = max(shift + stiffness * (error / _AIM / t - 1), least_shift)
        last, refusals = arrived_at(equations, point, t, length), 0
        yield last._replace(is_near=is_near)
        is_level = abs(last.residual / level - 1) < _UNCHANGED
        drifts, level = (drifts + 1, level) if is_level else (0, last.residual)
        if drifts == _MOST_DRIFTS:
            return


def inertia_at(equations: Equations, first: Iterate) -> Generator[Iterate, None, Vector]:
    """The diagonal of D. It yields once for each Jacobian that it takes."""
    scales = _scales(equations, first.x)
    yield first.staying()
    if not scales.all():
        # Nearby, a degenerate component shows its sign, and a multiplier has none. The first step's
        # trials make up for the size.
        scatter = np.random.default_rng(0).uniform(0.5, 1, first.x.size) * _NEARBY
        nearby = _scales(equations, first.x + (largest(equations, first.x)[0] or 1) * scatter)
        scales = np.where(scales, scales, nearby)
        yield first.staying()
    inertia = (
        equations.norm_diagonal()
        * (scales if scales.any() else scales + 1)[equations.components.labels]
    )
    inertia[equations.held] = 1
    return inertia


def _cut(
    equations: Equations, x: Vector, delta: Vector, promised: Vector, length: float
) -> tuple[float, float, Vector] | None:
    """The share t of δ on which F falls by t·promised, with its relative error and its end."""
    t, values = 1.0, equations.residual(x)
    for _ in range(_MOST_TRIALS):
        point = x + t * delta
        defect, error = values - t * promised - equations.residual(point), np.inf
        finite = largest(equations, defect)[0] < np.inf
        if finite and (correction := equations.solve(defect, _ACCURACY)) is not None:
            error = norm(equations, correction) / (t * length)
        if error <= _MOST_ERROR:
            return t, error, point
        t *= max(_AIM / error, 1 / _FACTOR)
    return None


def _scales(equations: Equations, x: Vector) -> np.ndarray:
    """For each component, the Jacobian's diagonal over the norm's."""
    equations.factorise(x)
    diagonals = np.array([equations.diagonal().real, equations.norm_diagonal().real], float)
    diagonals[~np.isfinite(diagonals)] = diagonals[:, equations.held] = 0
    labels, count = equations.components.labels, equations.components.count
    own, of_norm = equations.total(
        np.array([np.bincount(labels, d, count) for d in diagonals], float)
    )
    return np.divide(own, of_norm, out=np.zeros_like(own), where=of_norm > 0)
