"""The paper's hats and hills."""

import math
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from .._checks import positive_number, whole_number
from .base import Domain, Maker, Parameters, grid, listed, unit_coordinates
from .family import Guesses


class Hats(Guesses):
    """Piecewise linear functions on an interval, zero at its ends, with one peak.

    The parameters are (peak, height), where the peak is a fraction of the interval.

    Args:
        n: The default peaks are 1/n, …, (n−1)/n.
        amplitude: The default heights are n values from −amplitude to amplitude.
        peaks: Other peaks, strictly between 0 and 1.
        heights: Other heights.
    """

    def __init__(
        self,
        n: int = 100,
        amplitude: float = 4.0,
        *,
        peaks: ArrayLike | None = None,
        heights: ArrayLike | None = None,
    ) -> None:
        n = whole_number("n", n, at_least=2, at_most=10**7)
        amplitude = positive_number("amplitude", amplitude)
        peaks = np.arange(1, n) / n if peaks is None else peaks
        heights = np.linspace(-amplitude, amplitude, n) if heights is None else heights
        self._parameters = _inside(grid({"peak": peaks, "height": heights}), 1)

    @classmethod
    def at(cls, rows: ArrayLike) -> Self:
        """The hats with the given rows of (peak, height)."""
        hats = cls()
        hats._parameters = _inside(listed(hats._parameters.names, rows), 1)
        return hats

    def _maker(self, domain: Domain, basis: Any) -> Maker:
        (x,) = unit_coordinates(self._layout(domain, 1))

        def make(rows: np.ndarray) -> np.ndarray:
            peak, height = rows[:, :1], rows[:, 1:]
            fields = x * (1 / peak)
            np.minimum(fields, (1 - x) * (1 / (1 - peak)), out=fields)
            fields *= height
            return fields

        return make


class Hills(Guesses):
    """Smooth hills on the bounding box of a plane domain, scaled to a given height.

    With the box as the unit square and ε = 1/n, a hill is a multiple of gₖ(x)gⱼ(y), where
    gₖ(x) = (x/(x+ε))ᵏ((1−x)/(1−x+ε))ⁿ⁻ᵏ. The parameters are (k, j, height).

    Args:
        n: The default positions k and j are 1, …, n−1.
        amplitude: The default heights run from −amplitude to amplitude in steps of 1/n.
        k: Other positions along x, strictly between 0 and n; they may be fractional.
        j: Other positions along y.
        heights: Other heights.
    """

    def __init__(
        self,
        n: int = 40,
        amplitude: float = 8.0,
        *,
        k: ArrayLike | None = None,
        j: ArrayLike | None = None,
        heights: ArrayLike | None = None,
    ) -> None:
        n = whole_number("n", n, at_least=2, at_most=10**5)
        amplitude = positive_number("amplitude", amplitude)
        if heights is None:
            steps = math.ceil(min(2 * amplitude * n, 1e18) - 1e-9)
            steps = whole_number("The number of heights, 2·amplitude·n,", steps, 0, 10**7)
            heights = np.linspace(-amplitude, amplitude, max(steps, 1) + 1)
        k, j = (np.arange(1, n) if given is None else given for given in (k, j))
        self._options = {"n": n}
        self._parameters = _inside(grid({"k": k, "j": j, "height": heights}), n)

    @classmethod
    def at(cls, rows: ArrayLike, n: int = 40) -> Self:
        """The hills with the given rows of (k, j, height)."""
        hills = cls(n, heights=[0])
        hills._parameters = _inside(listed(hills._parameters.names, rows), n)
        return hills

    def _maker(self, domain: Domain, basis: Any) -> Maker:
        x, y = (
            np.unique(values, return_inverse=True)
            for values in unit_coordinates(self._layout(domain, 2))
        )
        n = self._options["n"]

        def profiles(x: np.ndarray, of_point: np.ndarray, positions: np.ndarray) -> np.ndarray:
            distinct, of_row = np.unique(positions, return_inverse=True)
            return _log_profile(x, distinct[:, None], n)[of_row].take(of_point, axis=1)

        def make(rows: np.ndarray) -> np.ndarray:
            hills = profiles(*x, rows[:, 0])
            hills += profiles(*y, rows[:, 1])
            return np.multiply(np.exp(hills, out=hills), rows[:, 2:], out=hills)

        return make


@np.errstate(divide="ignore")
def _log_profile(x: np.ndarray, k: np.ndarray, n: int) -> np.ndarray:
    """ln gₖ(x) less its maximum over (0, 1), where a quadratic vanishes."""
    e = 1 / n
    a, b, c = 2 * k - n, 2 * k + 1, k * (1 + e)
    summit = 2 * c / (b + np.sqrt(b * b - 4 * a * c))

    def logarithm(x: np.ndarray) -> np.ndarray:
        return k * np.log(x / (x + e)) + (n - k) * np.log((1 - x) / (1 - x + e))

    return logarithm(x) - logarithm(summit)


def _inside(parameters: Parameters, end: int) -> Parameters:
    """Check all parameters but the last, the height."""
    for index, name in enumerate(parameters.names[:-1]):
        values = parameters[name] if parameters.axes is None else parameters.axes[index]
        if (outside := values[(values <= 0) | (values >= end)]).size:
            raise ValueError(
                f"{name} must lie strictly between 0 and {end}, not at {outside[0]:g}."
            )
    return parameters
