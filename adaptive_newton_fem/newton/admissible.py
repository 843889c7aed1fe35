"""Keeping iterates where some expression of them, their *margins*, is not negative.

Only those entries of a step that lead outside are shortened, so a step can slide along the edge.
A small overshoot is reflected, which keeps the convergence to a root on the edge quadratic. See
Coleman and Li, "On the convergence of interior-reflective Newton methods for nonlinear minimization
subject to bounds", Math. Programming 67 (1994).
"""

from collections.abc import Callable
from itertools import pairwise
from typing import Any, Protocol

import numpy as np
import scipy.sparse

from .lanes import Indices, Rows

type Confine = Callable[[Rows, Rows], Rows]  # `confined`, for some set

_EPSILON = float(np.finfo(float).eps)
# The share of its margin that is left after a step which aims far outside.
_LEFT = 1e-2
# A linear margin needs one round. A step that is still outside after these is not taken.
_ROUNDS = 30


class AdmissibleSet(Protocol):
    """Takes whole fields, one in each row."""

    def margins(self, x: Rows) -> Rows: ...

    def effects(self, x: Rows, step: Rows, chosen: Indices) -> scipy.sparse.coo_array:
        """How each entry of a step changes the chosen margins. Both are counted row after row."""


@np.errstate(all="ignore")
def confined(admissible: AdmissibleSet, x: Rows, y: Rows) -> Rows:
    """Where to go in place of the steps from x to y; y itself if they stay inside.

    A margin that is negative at x is free until it comes inside.
    """
    after = admissible.margins(y)
    if (after >= 0).all():
        return y
    before, step = admissible.margins(x), y - x
    is_bound = (before >= 0) & np.isfinite(step).all(axis=1, keepdims=True)
    for _ in range(_ROUNDS):
        if not (chosen := np.flatnonzero(leaves := is_bound & ~(after >= 0))).size:
            return y
        inside, outside = before.flat[chosen], -after.flat[chosen]
        aim = np.minimum(outside, _LEFT * inside) * (inside > _EPSILON**2 * outside)
        effects = admissible.effects(x, step, chosen)
        step = step * _shares(effects, inside - aim).reshape(step.shape)
        y = np.where(leaves.any(axis=1, keepdims=True), x + step, y)
        after = admissible.margins(y)
    return np.where((is_bound & ~(after >= 0)).any(axis=1, keepdims=True), x, y)


def _shares(effects: scipy.sparse.coo_array, room: np.ndarray) -> np.ndarray:
    """Of each entry of a step, with which no margin falls by more than its `room`."""
    is_harmful = ~(effects.data >= 0)
    gain, loss = (
        np.bincount(effects.row, np.where(own, abs(effects.data), 0), room.size)
        for own in (~is_harmful, is_harmful)
    )
    kept = ((room + gain) / loss)[effects.row]
    # A margin whose fall the effects do not explain is far from linear, so all its entries halve.
    is_explained = kept < 1 + _EPSILON**0.5
    own = np.where(is_harmful, np.minimum(kept, 1 - 4 * _EPSILON), 1)
    shares = np.ones(effects.shape[1])
    np.minimum.at(shares, effects.col, np.where(is_explained, own, 0.5))
    return shares


def is_inside(admissible: AdmissibleSet, x: np.ndarray, offsets: Rows) -> bool:
    """Whether no margin of a field is negative by more than these offsets of it change that."""
    (margins,) = admissible.margins(x[None])
    if (margins >= 0).all():
        return True
    with np.errstate(all="ignore"):
        changes = np.abs(admissible.margins(x + offsets) - margins)
    return bool((margins >= -2 * np.fmax.reduce(changes, initial=0)).all())


def as_margins(made: Any, shape: tuple[int, ...] = ()) -> np.ndarray:
    """What a user's function has given, as one row of this shape for each margin."""
    pieces = [np.asarray(piece) for piece in (made if isinstance(made, list | tuple) else [made])]
    if not sum(piece.size for piece in pieces) or any(p.dtype.kind not in "iuf" for p in pieces):
        raise TypeError(
            "admissible must give real numbers that are negative outside, and no truth values. "
            "For x ≥ 1, write x - 1."
        )
    rows = [piece if piece.ndim else np.full(shape, piece) for piece in pieces]
    return np.concatenate([row.reshape(-1, *shape) for row in rows], dtype=float)


class FunctionSet:
    """Where a function of arrays is not negative."""

    def __init__(self, margins: Callable[[Rows], Rows]) -> None:
        self._margins = margins

    def margins(self, x: Rows) -> Rows:
        return self._margins(x)

    def effects(self, x: Rows, step: Rows, chosen: Indices) -> scipy.sparse.coo_array:
        """By halving the entries until single ones are left, so that few need be tried alone."""
        before, shape = self.margins(x), (chosen.size, x.size)
        lanes, places = np.divmod(chosen, before.shape[1])
        used, among_used = np.unique(lanes, return_inverse=True)
        x, step, before = x[used], step[used], before[lanes, places]
        found, pending = [np.empty((3, 0))], [(0, x.shape[1])]
        while pending:
            (start, stop), moved = pending.pop(), x.copy()
            moved[:, start:stop] += step[:, start:stop]
            changes = self.margins(moved)[among_used, places] - before
            if (rows := np.flatnonzero(changes)).size and stop - start == 1:
                found.append(np.array([changes[rows], rows, lanes[rows] * x.shape[1] + start]))
            elif rows.size:
                pending += pairwise([start, (start + stop) // 2, stop])
        data, *indices = np.hstack(found)
        return scipy.sparse.coo_array((data, np.array(indices, int)), shape)
