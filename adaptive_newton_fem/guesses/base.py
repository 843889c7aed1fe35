"""What all families share: a table of parameters, and a way to turn its rows into fields."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from .._checks import require_memory
from ..problems.algebraic import DiscreteSystem
from ..problems.building import Discrete
from ..problems.layout import Layout

type Maker = Callable[[np.ndarray], np.ndarray]

# So many numbers are not worth asking the machine about.
_SURELY_FIT = 10**6


@dataclass(frozen=True, eq=False)
class Parameters:
    """One row of named numbers for each guess. Index it as an array, or by a name.

    Attributes:
        names: The columns.
        axes: For a grid, the values of each parameter, of which the last varies fastest.
            Otherwise None.
    """

    names: tuple[str, ...]
    axes: tuple[np.ndarray, ...] | None
    _rows: np.ndarray | None = None

    @property
    def shape(self) -> tuple[int, ...]:
        """The shape of the grid, to which a result's arrays can be reshaped."""
        if self.axes is None:
            return (len(np.asarray(self._rows)),)
        return tuple(len(axis) for axis in self.axes)

    def __len__(self) -> int:
        return math.prod(self.shape)

    def __getitem__(self, key: Any) -> np.ndarray:
        if isinstance(key, str):
            if key not in self.names:
                raise KeyError(f"No parameter {key!r}; there are {', '.join(self.names)}.")
            return self[:][:, self.names.index(key)]
        if self.axes is None:
            return np.asarray(self._rows)[key]
        indices = np.arange(*key.indices(len(self))) if isinstance(key, slice) else np.asarray(key)
        if ((indices < -len(self)) | (indices >= len(self))).any():
            raise IndexError(f"There are only {len(self)} guesses.")
        places = np.unravel_index(indices % len(self), self.shape)
        return np.stack([axis[i] for axis, i in zip(self.axes, places, strict=True)], axis=-1)


def grid(axes: Mapping[str, ArrayLike]) -> Parameters:
    if not axes:
        raise ValueError("There are no guesses. Give the values of at least one parameter.")
    values = tuple(np.atleast_1d(_numbers(name, axis)) for name, axis in axes.items())
    for name, axis in zip(axes, values, strict=True):
        if axis.ndim != 1:
            raise ValueError(f"{name} must be a flat list of numbers, not of shape {axis.shape}.")
    if (count := math.prod(len(axis) for axis in values)) > 2**62:
        raise MemoryError(f"{count:.1e} guesses are too many to store. Use a coarser grid.")
    return Parameters(tuple(axes), values)


def listed(names: Sequence[str], rows: ArrayLike) -> Parameters:
    table = _numbers("rows", rows)
    if table.ndim != 2 or table.shape[1] != len(names):
        raise ValueError(
            f"Each row must hold ({', '.join(names)}), but the rows have shape {table.shape}."
        )
    return Parameters(tuple(names), None, table)


def row_width(rows: ArrayLike) -> int:
    return np.atleast_1d(_numbers("rows", rows)).shape[-1]


def numbered(**counts: int) -> Parameters:
    """The grid of the numbers 0, 1, … below each count."""
    return grid({name: range(count) for name, count in counts.items()})


def _numbers(name: str, values: Any) -> np.ndarray:
    # A range or a broadcast array takes no memory until it is copied.
    count = len(values) if isinstance(values, range) else getattr(values, "size", 0)
    if isinstance(count, int) and count > _SURELY_FIT:
        require_memory(f"{count:,} values of {name}", 16.0 * count, "Use fewer guesses.")
    if isinstance(values, range):
        values = np.arange(values.start, values.stop, values.step)
    try:
        array = np.array(values if np.ndim(values) or np.isscalar(values) else list(values), float)
    except (TypeError, ValueError):
        raise ValueError(f"{name} must hold real numbers, in rows of equal length.") from None
    if array.size == 0:
        raise ValueError(f"There are no guesses: {name} is empty. Give at least one.")
    if not np.isfinite(array).all():
        raise ValueError(f"{name} must hold finite numbers only.")
    return array


class Domain(NamedTuple):
    """Where the guesses are evaluated."""

    size: int
    layout: Layout | None = None  # None for an algebraic system
    held: np.ndarray | None = None  # which values have a Dirichlet condition

    @classmethod
    def of(cls, problem: Discrete) -> "Domain":
        """Guesses leave out a problem's scalars."""
        if isinstance(problem, DiscreteSystem):
            return cls(problem.size)
        size = problem.field_size
        return cls(size, problem.layout, ~np.isnan(problem.prescribed[:size]))


def unit_coordinates(layout: Layout) -> np.ndarray:
    """The points of the values, one row for each direction, with the bounding box as [0, 1]."""
    low, high = layout.nodes.min(axis=0), layout.nodes.max(axis=0)
    scaled = (layout.points[:, : low.size] - low) / np.where(high > low, high - low, 1)
    # Rounding puts boundary points exactly on the boundary.
    return np.ascontiguousarray(scaled.round(13).clip(0, 1).T)
