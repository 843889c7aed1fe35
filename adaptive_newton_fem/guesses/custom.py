"""Guesses that the user spells out."""

from collections.abc import Callable, Sequence
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from .base import Domain, Maker, grid, listed, row_width
from .family import Guesses


class Family(Guesses):
    """Your own function of position and parameters, on the grid of the parameters' values.

    Example:
        >>> waves = Family(lambda x, a, m: a * np.sin(m * np.pi * x[0]), a=[-1, 1], m=[1, 2, 3])
        >>> len(waves)
        6

    Args:
        function: Called as `function(x, **parameters)` for each guess, with x of shape (3, points)
            as in DOLFINx's `interpolate`. It returns one value for each point, or a row of them
            for each component.
        **axes: The values of each parameter.
    """

    def __init__(self, function: Callable[..., ArrayLike], /, **axes: ArrayLike) -> None:
        if not callable(function):
            raise TypeError("Family needs a function of x and the parameters first.")
        self._function, self._parameters = function, grid(axes)

    @classmethod
    def at(cls, function: Callable[..., ArrayLike], rows: ArrayLike, names: Sequence[str]) -> Self:
        """The guesses with the given rows of parameters, which have the given names."""
        family = cls(function, **dict.fromkeys(names, 0.0))
        family._parameters = listed(names, rows)
        return family

    def _maker(self, domain: Domain, basis: Any) -> Maker:
        layout = self._layout(domain)
        x, points = np.ascontiguousarray(layout.points.T), np.arange(domain.size)
        x.flags.writeable = False
        shape = (int(layout.component.max()) + 1, domain.size)

        def field(row: np.ndarray) -> np.ndarray:
            named = dict(zip(self._parameters.names, row, strict=True))
            values = np.asarray(self._function(x, **named))
            if values.dtype.kind not in "biuf" or values.shape not in ((), shape[1:], shape):
                raise ValueError(
                    f"The guess function must return real values of shape {shape[1:]} or {shape}, "
                    f"not {values.dtype} of shape {values.shape}. Coordinates are x[0], x[1], x[2]."
                )
            return np.broadcast_to(values, shape)[layout.component, points]

        return lambda rows: np.array([field(row) for row in rows], float)


class Points(Guesses):
    """Guesses for a `System`: the grid of the values given for each unknown, in their order.

    Example:
        >>> len(Points(x=np.linspace(-5, 5, 11), y=[0, 1]))
        22
    """

    def __init__(self, **axes: ArrayLike) -> None:
        self._parameters = grid(axes)

    @classmethod
    def at(cls, rows: ArrayLike) -> Self:
        """The guesses in the given rows."""
        points = cls(x=0.0)
        points._parameters = listed([f"x{i}" for i in range(row_width(rows))], rows)
        return points

    def _maker(self, domain: Domain, basis: Any) -> Maker:
        if (given := len(self._parameters.names)) != domain.size:
            raise ValueError(
                f"The problem has {domain.size} unknowns, but each of the Points has {given}. "
                "For fields on a mesh, use guesses.Family."
            )
        return np.array
