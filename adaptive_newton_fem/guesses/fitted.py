"""Guesses that fit any domain, and vanish where the problem has Dirichlet conditions."""

from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from .._checks import positive_number, whole_number
from .._hashing import scattered
from .base import Domain, Maker, grid, listed, row_width, unit_coordinates
from .family import Guesses
from .laplacian import Laplacian

_MOST_MODES = 200


class Bumps(Guesses):
    """Gaussian bumps times the solution of −Δw = 1, which fades towards the Dirichlet boundary.

    The parameters are the centre, as fractions of the bounding box, and the height.

    Args:
        x: The first coordinate of the centres.
        y: The second, on a mesh in two or three dimensions.
        z: The third.
        heights: The largest nodal values.
        width: The Gaussian's standard deviation, as a fraction of the bounding box.
    """

    def __init__(
        self,
        x: ArrayLike,
        y: ArrayLike | None = None,
        z: ArrayLike | None = None,
        *,
        heights: ArrayLike,
        width: float = 0.25,
    ) -> None:
        centre = {name: v for name, v in zip("xyz", (x, y, z), strict=True) if v is not None}
        self._parameters = grid(centre | {"height": heights})
        self._options = {"width": positive_number("width", width)}

    @classmethod
    def at(cls, rows: ArrayLike, width: float = 0.25) -> Self:
        """The bumps with the given rows of the centre's coordinates and the height."""
        bumps = cls(0.5, heights=0, width=width)
        bumps._parameters = listed([*"xyz"[: max(row_width(rows) - 1, 1)], "height"], rows)
        return bumps

    def _basis(self, domain: Domain) -> np.ndarray:
        layout = self._layout(domain, len(self._parameters.names) - 1)
        return Laplacian(layout, domain.held).envelope()

    def _maker(self, domain: Domain, basis: Any) -> Maker:
        coordinates = unit_coordinates(self._layout(domain))
        with np.errstate(divide="ignore"):
            log_envelope = np.log(basis.clip(min=0))

        def make(rows: np.ndarray) -> np.ndarray:
            squares = sum((x - rows[:, [i]]) ** 2 for i, x in enumerate(coordinates))
            # In logarithms, so that a centre far outside the domain does not underflow.
            logarithm = log_envelope - squares / (2 * self._options["width"] ** 2)
            return np.exp(logarithm - logarithm.max(axis=1, keepdims=True)) * rows[:, -1:]

        return make


class Eigenmodes(Guesses):
    """Sums c₁φ₁ + c₂φ₂ + … of the Laplacian's lowest eigenfunctions, each scaled to max |φ| = 1.

    All but the first change sign, so they reach the solutions that do.

    Example:
        >>> len(Eigenmodes(np.linspace(-9, 9, 10), 0, [-1, 1]))  # φ₁ and φ₃ only
        20

    Args:
        *coefficients: The values of c₁, c₂, …; the guesses are their grid.
    """

    def __init__(self, *coefficients: ArrayLike) -> None:
        whole_number("The number of modes", len(coefficients), at_most=32)
        self._parameters = grid({f"c{i}": c for i, c in enumerate(coefficients, start=1)})

    @classmethod
    def at(cls, rows: ArrayLike) -> Self:
        """The sums with the given rows of coefficients."""
        count = whole_number("The number of modes", row_width(rows), at_most=_MOST_MODES)
        modes = cls(0)
        modes._parameters = listed([f"c{i + 1}" for i in range(count)], rows)
        return modes

    def _basis(self, domain: Domain) -> np.ndarray:
        return Laplacian(self._layout(domain), domain.held).modes(len(self._parameters.names))

    def _maker(self, domain: Domain, basis: Any) -> Maker:
        return lambda rows: _combined(rows, basis)


class RandomFields(Guesses):
    """Seeded random sums of the Laplacian's lowest eigenfunctions. The parameter is the sample.

    Args:
        count: How many. A larger count with the same seed begins with the same fields.
        amplitude: Each field's largest absolute value is uniform between 0 and this.
        seed: Chooses the fields.
        modes: How many eigenfunctions; the m-th has a weight of up to 1/√m. More are rougher.
    """

    def __init__(
        self, count: int, amplitude: float = 1.0, *, seed: int = 0, modes: int = 12
    ) -> None:
        self._parameters = grid({"sample": np.arange(whole_number("count", count, 1, 10**8))})
        self._options = {
            "amplitude": positive_number("amplitude", amplitude),
            "seed": whole_number("seed", seed, at_least=0, at_most=2**63),
            "modes": whole_number("modes", modes, at_most=_MOST_MODES),
        }

    def _basis(self, domain: Domain) -> np.ndarray:
        layout = self._layout(domain)
        modes = Laplacian(layout, domain.held).modes(self._options["modes"])
        modes /= np.sqrt(np.arange(1, len(modes) + 1))[:, None]
        components = range(layout.component.max() + 1)
        return np.concatenate([modes * (layout.component == index) for index in components])

    def _maker(self, domain: Domain, basis: Any) -> Maker:
        def make(rows: np.ndarray) -> np.ndarray:
            counters = rows.astype(np.int64) * (len(basis) + 1) + np.arange(len(basis) + 1)
            draws = scattered(counters, self._options["seed"])
            fields = _combined(draws[:, 1:], basis)
            heights = self._options["amplitude"] * np.abs(draws[:, :1])
            return fields * (heights / np.abs(fields).max(axis=1, keepdims=True))

        return make


def _combined(coefficients: np.ndarray, basis: np.ndarray) -> np.ndarray:
    # Unlike a BLAS product, this rounds a row in the same way wherever it stands.
    return np.einsum("gm,mp->gp", coefficients, basis)
