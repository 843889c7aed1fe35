"""The next mesh: cells are split until none is expected to add more error than a common bound.

A cell may be split several times over, since each new mesh costs a solve. How fast its error falls
is known for smooth solutions, and is measured from mesh to mesh beside singularities.
"""

from typing import NamedTuple

import numpy as np

from ..numerics.protocols import UNDERFLOW
from .meshes import Subdivision, WholeMesh

# The tip of a crack halves its error with its cells' width. Little is slower.
_SLOWEST = 1 / 2
_MOST_SPLITS = 8
_MOST_CONTRAST = 32


class Forecast(NamedTuple):
    """For each cell of a mesh."""

    errors: np.ndarray  # the indicator of its ancestor in the last mesh
    halvings: np.ndarray  # of its width since then
    rates: np.ndarray  # by which one halving multiplied the error, when that was last seen

    def measured(self, errors: np.ndarray) -> np.ndarray:
        rates = np.nan_to_num(errors / self.errors) ** (1 / np.maximum(self.halvings, 1))
        return np.where(self.halvings.round(1) >= 1, rates, self.rates)


def adapted(
    whole: WholeMesh,
    errors: np.ndarray,
    last: Forecast | None,
    degree: int,
    reduction: float,
    growth: float,
) -> tuple[WholeMesh, Subdivision, Forecast]:
    """A mesh that has the `reduction` of the error, unless that takes more `growth` of its size."""
    smooth = 2.0 ** -(2 * degree + whole.dimension)
    rates = np.clip(0 * errors if last is None else last.measured(errors), smooth, _SLOWEST)
    guarded = _guarded(whole, errors, smooth)
    bound = _bound(guarded, rates, smooth, 2**whole.dimension, reduction, growth)
    # A singularity lies at the vertex with the most error round it, and only cells there are slow.
    around = np.bincount(whole.vertices.ravel(), np.repeat(errors, whole.vertices.shape[1]))
    peaks = whole.unsplit.corners[0][around[whole.vertices].argmax(axis=1)]
    fine, step, expected, most = whole, whole.unsplit, guarded, growth * len(errors)
    for _ in range(_MOST_SPLITS):
        fine, split = fine.split(expected >= bound)
        step = step.then(split)
        at_peak = (step.corners == peaks[step.parents, None]).all(axis=2).any(axis=1)
        own = np.where(at_peak, rates[step.parents], smooth)
        expected = expected[split.parents] * own**split.halvings
        if expected.max() < bound or len(expected) > 2 * most:
            break
    return fine, step, Forecast(errors[step.parents], step.halvings, own)


def _guarded(whole: WholeMesh, errors: np.ndarray, smooth: float) -> np.ndarray:
    """No cell counts as much better than a neighbour of its size would be.

    The next degree may gain nothing in a cell, as where the solution is even about its middle. If
    that cell were never split, no change from mesh to mesh would show its error either.
    """
    powers = (whole.volumes / whole.volumes.max()) ** (-np.log2(smooth) / whole.dimension)
    powers, around = np.maximum(powers, UNDERFLOW), np.zeros(len(whole.nodes))
    np.maximum.at(around, whole.vertices, (errors / powers)[:, None])
    return np.maximum(errors, around[whole.vertices].max(axis=1) * powers / _MOST_CONTRAST)


def _bound(
    errors: np.ndarray,
    rates: np.ndarray,
    smooth: float,
    children: int,
    reduction: float,
    growth: float,
) -> float:
    """The largest that promises the reduction, within the growth."""
    low, high = errors.max() * smooth**_MOST_SPLITS, errors.max()
    for _ in range(32):
        excess = np.log(np.maximum(errors / (bound := np.sqrt(low * high)), _SLOWEST**0.5))
        everywhere, at_peak = (np.floor(excess / -np.log(rate)) + 1 for rate in (smooth, rates))
        left = np.maximum(
            (children * smooth) ** everywhere, rates ** np.minimum(at_peak, _MOST_SPLITS)
        )
        if errors @ left <= reduction * errors.sum() or (children**everywhere).mean() > growth:
            low = bound
        else:
            high = bound
    # It has closed in on some cell's error, and must not part that cell from its mirror image.
    return high * (1 - 1 / _MOST_CONTRAST)
