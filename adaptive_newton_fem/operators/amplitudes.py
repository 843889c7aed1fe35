"""The amplitudes at which a residual turns nonlinear or balances.

They propose guesses, and steps for differences. They never set a tolerance.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ..newton.verdict import ROUNDING

type Residuals = Callable[[np.ndarray], np.ndarray]  # of fields in rows

# The amplitudes that are probed, two to a decade.
_LADDER = 10.0 ** np.arange(-12, 12.1, 0.5)
# A smaller change of slope than this, from one amplitude to the next, is no bend.
_STRAIGHT = 1e-3


class Amplitudes(NamedTuple):
    base: np.ndarray  # lies in the residual's domain, if possible
    heights: np.ndarray  # for each component, a rising sample of the heights that matter
    nonlinear: np.ndarray  # the components in which the residual bends

    @property
    def usual(self) -> np.ndarray:
        return np.median(self.heights, axis=1)


@np.errstate(all="ignore")
def probed(
    residuals: Residuals, labels: np.ndarray, base: np.ndarray, shapes: np.ndarray
) -> Amplitudes:
    """Move each component away from `base` along the rows of `shapes`, in both directions."""
    base, count = _into_domain(residuals, base, shapes[0]), int(labels.max()) + 1

    def marks_from(start: np.ndarray, index: int, own: np.ndarray) -> list[tuple[list, list, list]]:
        own = own * (labels == index)
        moves = [shape for shape in (*own, *-own) if shape.any()]
        return [m for shape in moves for m in _marks(residuals, labels, start, shape, shapes[0])]

    found = [marks_from(base, index, shapes) for index in range(count)]
    nonlinear = np.array([any(bends for bends, *_ in own) for own in found])
    marks = [[mark for bends, turns, _ in own for mark in bends + turns] for own in found]
    # A pressure, or the y in x·y, has a size only beside the other components.
    usual = np.array([np.median(own) if own else np.abs(base).max() or 1.0 for own in marks])
    for index in range(count if count > 1 else 0):
        if not marks[index] or count == labels.size:
            start = base + shapes[0] * usual[labels] * (labels != index)
            beside = marks_from(start, index, shapes[:1])
            marks[index] += [mark for _, turns, equals in beside for mark in turns or equals]
    shares = np.linspace(0, 1, 9)
    heights = [
        np.quantile(m or [u], shares, method="nearest") for m, u in zip(marks, usual, strict=True)
    ]
    return Amplitudes(base, np.array(heights), nonlinear)


def _into_domain(residuals: Residuals, base: np.ndarray, shape: np.ndarray) -> np.ndarray:
    """The base, or else a shift of it at which the residual is finite."""
    if np.isfinite(residuals(base[None])).all():
        return base
    for shift in (shape, -shape):
        finite = _LADDER[np.isfinite(residuals(base + np.outer(_LADDER, shift))).all(axis=1)]
        if finite.size:
            return base + np.clip(1.0, finite[0], finite[-1] / 2) * shift
    return base


def _marks(
    residuals: Residuals, labels: np.ndarray, base: np.ndarray, shape: np.ndarray, test: np.ndarray
) -> list[tuple[list, list, list]]:
    """For each equation that a shape moves: where it bends, changes sign, and doubles."""
    # Along a null direction, such as a constant under natural conditions, all change is rounding.
    # A rough shape shows how large the terms are that cancel there.
    rough = np.where(np.arange(shape.size) % 3, shape, -shape)
    at_base, *rest = residuals(
        base + np.vstack([0 * shape, np.outer(_LADDER, shape), _LADDER[0] * rough])
    )
    moved, terms = (
        np.array(rest[:-1]),
        np.nan_to_num(abs(rest[-1] - at_base), posinf=0) / _LADDER[0],
    )
    marks = []
    feeling = np.unique(labels[(moved != at_base).any(axis=0)])
    for index in np.roll(feeling, -np.searchsorted(feeling, labels[shape.argmax()]))[:5]:
        rows = labels == index
        changes = moved[:, rows] - at_base[rows]
        changes[np.abs(changes).max(axis=1) < ROUNDING * terms[rows].max() * _LADDER] = 0
        balance, weights = moved[:, rows] @ test[rows], np.abs(moved[:, rows]) @ np.abs(test[rows])
        clear = np.abs(balance) > _STRAIGHT * weights
        turns = np.flatnonzero(np.diff(np.sign(balance[clear])))
        # A residual that keeps changing sign oscillates, and only its first turns give a size.
        turns = _LADDER[clear][(turns if turns.size <= 6 else turns[:2]) + 1]
        doubles = np.abs(changes).max(axis=1) > np.abs(at_base[rows]).max()
        equals = [] if doubles[0] else list(_LADDER[doubles][:1])
        marks.append((_bends(changes / _LADDER[:, None]), list(turns), equals))
    return marks


def _bends(slopes: np.ndarray) -> list[float]:
    """Where the slope has first changed by a half, or by half of the most that it ever does."""
    bend = np.abs(np.diff(slopes, axis=0)).max(axis=1) / np.abs(slopes[:-1]).max(axis=1)
    # Rounding error bends the foot of the ladder, ever less on the way up.
    foot = int(np.argmax(np.fmax(bend[:-1], bend[1:]) < max(_STRAIGHT, 2 * np.fmin.reduce(bend))))
    bend = np.nan_to_num(bend[foot:], nan=np.inf)
    if bend[0] < 1 / 4 and bend.max() > _STRAIGHT:
        return [_LADDER[foot + np.argmax(bend >= min(1 / 2, bend.max() / 2))]]
    return []
