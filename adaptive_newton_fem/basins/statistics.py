"""Measures of a sweep: how true it is to the Newton flow, and how chaotic its basins are."""

from dataclasses import dataclass

import numpy as np
import scipy.special
from numpy.typing import ArrayLike

from .._checks import whole_number
from ..results.catalogue import common_labels, relabelled
from .result import SweepResult


@dataclass(frozen=True, eq=False)
class Fidelity:
    """How a sweep compares with the Newton flow from the same guesses.

    Attributes:
        share: Among the guesses whose flow reaches a solution, the share that end at that one.
        faithful: For each guess, whether it ends at the solution to which its flow leads.
        left_basin: For each guess, whether its flow reaches a solution and it ends elsewhere.
    """

    share: float
    faithful: np.ndarray
    left_basin: np.ndarray


def fidelity(result: SweepResult, flow: SweepResult) -> Fidelity:
    """Compare a sweep with one of the same problem and guesses under `NewtonFlow()`."""
    if not comparable(result, flow):
        raise ValueError("Fidelity compares two sweeps with the same mesh and the same guesses.")
    own, reference = common_labels([result.solutions, flow.solutions])
    same = relabelled(result.solution, own) == relabelled(flow.solution, reference)
    faithful = flow.converged & same
    share = float(faithful.sum() / flow.converged.sum()) if flow.converged.any() else np.nan
    return Fidelity(share, faithful, flow.converged & ~same)


def comparable(one: SweepResult, other: SweepResult) -> bool:
    """Whether two sweeps start from the same guesses for the same problem."""
    return (
        _problem_of(one) == _problem_of(other)
        and all(one.settings[key] == other.settings[key] for key in ("unknowns", "guesses"))
        and one.parameters.shape == other.parameters.shape
        and np.array_equal(one.parameters[:], other.parameters[:])
    )


def _problem_of(result: SweepResult) -> tuple[str, dict[str, float]]:
    name, values = result.settings["problem"], result.settings.get("values", {})
    if name == "u″ + exp(u + 1) = 0":  # as Bratu's was stored before it had a parameter
        return "u″ + λ exp(u) = 0", {"lam": np.e}
    return name, values


@dataclass(frozen=True)
class Chaos:
    """The structure of the basins on a grid. Failed guesses count as one more basin, −1.

    Attributes:
        fractions: The share of the guesses in each basin.
        basin_entropy: The mean, over boxes of the grid, of −Σ p ln p for the basins in the box.
        boundary_entropy: The same mean over boxes with more than one basin. A value above ln 2
            shows a fractal boundary.
        uncertainty_exponent: The α in f(ε) ∝ ε^α, where f is the share of pairs of guesses, ε apart
            along an axis, that lie in different basins. It is 1 for a smooth boundary and near 0
            for noise; the boundary's dimension is the grid's less α. NaN without a boundary.
    """

    fractions: dict[int, float]
    basin_entropy: float
    boundary_entropy: float
    uncertainty_exponent: float


def chaos(basins: SweepResult | ArrayLike, *, box: int = 5) -> Chaos:
    """Measure the basins of a sweep on a grid, or of an array of labels.

    Args:
        basins: The sweep or the labels. Axes with fewer than 2·box points, such as the heights of
            a few slices, are taken as separate samples.
        box: The side of the entropy's boxes, in grid points.
    """
    box = whole_number("box", box, at_least=2)
    if isinstance(basins, SweepResult):
        if basins.parameters.axes is None:
            raise ValueError(
                "Chaos is measured on a grid of guesses, and these are a list of rows."
            )
        basins = basins.solution.reshape(basins.parameters.shape)
    labels = np.asarray(basins)
    axes = [axis for axis, length in enumerate(labels.shape) if length >= 2 * box]
    if not axes:
        raise ValueError(f"The grid {labels.shape} is too coarse: an axis needs {2 * box} points.")
    names, counts = np.unique(labels, return_counts=True)
    entropies = _box_entropies(labels, axes, box)
    mixed = entropies[entropies > 1e-12]
    return Chaos(
        dict(zip(names.tolist(), (counts / labels.size).tolist(), strict=True)),
        float(entropies.mean()),
        float(mixed.mean()) if mixed.size else np.nan,
        _uncertainty_exponent(labels, axes),
    )


def _box_entropies(labels: np.ndarray, axes: list[int], box: int) -> np.ndarray:
    windows = np.lib.stride_tricks.sliding_window_view(labels, [box] * len(axes), tuple(axes))
    tiles = windows[tuple(slice(None, None, box if a in axes else 1) for a in range(labels.ndim))]
    tiles = np.sort(tiles.reshape(-1, box ** len(axes)), axis=1)
    begins_run = np.ones(tiles.shape, bool)
    begins_run[:, 1:] = tiles[:, 1:] != tiles[:, :-1]
    starts = np.flatnonzero(begins_run)
    shares = np.diff(starts, append=tiles.size) / tiles.shape[1]
    return np.bincount(starts // tiles.shape[1], scipy.special.entr(shares))


def _uncertainty_exponent(labels: np.ndarray, axes: list[int]) -> float:
    # Distances near the size of a basin would flatten the slope.
    longest = max(min(labels.shape[axis] for axis in axes) // 25, 2)
    distances = 2 ** np.arange(int(np.log2(longest)) + 1)
    lines = [np.moveaxis(labels, axis, 0) for axis in axes]
    shares = np.array([np.mean([np.mean(a[d:] != a[:-d]) for a in lines]) for d in distances])
    return float(np.polyfit(np.log(distances), np.log(shares), 1)[0]) if shares.all() else np.nan
